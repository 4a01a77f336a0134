import math

import numpy as np
import pytest
from scipy.integrate import quad

from tests.engine.bounded_mean import plain
from tests.engine.bounded_mean.support import (
    INTERVAL_BETS,
    PRIOR_POSTERIOR,
    TIED_BETS,
    build,
    decide,
    each_decision,
    feed,
    name,
)

VALUES = np.random.default_rng(1).beta(1.2, 1, 40).tolist()
ALPHA = 1e-9  # So that nothing stops.
POPULATIONS = pytest.mark.parametrize("population", [None, 120])


def kelly(weights):
    return lambda size: plain.mixture(
        VALUES, 0.5, size, [k / (len(weights) + 1) for k in range(1, len(weights) + 1)], weights
    )


def by_factor(factor):
    return lambda size: plain.product(VALUES, 0.5, size, factor)


def uniform_mixture(size):
    return math.log(quad(lambda c: math.exp(plain.mixture(VALUES, 0.5, size, [c], [1])), 0.2, 0.9)[0] / 0.7)


FORMULAS = [
    ({"type": "fixed", "c": 0.3}, by_factor(lambda j, x, m: 1 + 0.3 * (x - m) / m)),
    ({"type": "mixture", "range": [0.2, 0.9]}, uniform_mixture),
    ({"type": "auto", "stakes": [0.25, 0.5, 0.75], "weights": [5, 1, 2]}, kelly([5, 1, 2])),
    ({"type": "sprt", "eta": 0.51}, by_factor(lambda j, x, m: plain.likelihood_ratio(x, 0.51, m))),
    ({"type": "alpha", "eta": 0.7}, lambda size: plain.alpha(VALUES, 0.5, size, 0.7, 100, 0.1)),
    (
        {"type": "alpha", "eta": 0.6, "d": 2, "c": 0.4},
        lambda size: plain.alpha(VALUES, 0.5, size, 0.6, 2, 0.4),
    ),
    ({"type": "apriori_kelly", "winner": 7, "loser": 3}, by_factor(lambda j, x, m: 1 + 0.8 * (x - m))),
    (
        {"type": "apriori_kelly", "winner": 7, "loser": 0},
        by_factor(lambda j, x, m: 1 + min(2, 1 / m) * (x - m)),
    ),
    ({"type": "d_kelly", "d": 4}, kelly([1] * 4)),
    ({"type": "sq_kelly"}, kelly([max(1 / 3 - k / 10, 0) ** 2 for k in range(1, 11)])),
    ({"type": "dist_kelly", "weights": [3, 0, 1]}, kelly([3, 0, 1])),
    ({"type": "hoeffding"}, lambda size: plain.hoeffding(VALUES, 0.5, size, ALPHA)),
    ({"type": "empirical_bernstein"}, lambda size: plain.empirical_bernstein(VALUES, 0.5, size, ALPHA)),
]


@POPULATIONS
@pytest.mark.parametrize(("bet", "formula"), FORMULAS, ids=[name(bet) for bet, _ in FORMULAS])
def test_wealth_follows_the_formula(bet, formula, population):
    design = {"null_mean": 0.5, "alternative": "greater", "alpha": ALPHA, "population": population}
    assert decide(VALUES, bet=bet, **design)["log_e_value"] == pytest.approx(formula(population), abs=1e-10)


@POPULATIONS
@pytest.mark.parametrize("bet", INTERVAL_BETS + TIED_BETS, ids=name)
def test_less_in_other_units_mirrors_greater(bet, population):
    shared = {"alpha": ALPHA, "population": population}
    greater = decide(VALUES, bet=bet, null_mean=0.5, alternative="greater", **shared)
    mirrored = {**bet, "eta": 30 - 20 * bet["eta"]} if "eta" in bet else bet
    values = 30 - 20 * np.array(VALUES)
    less = decide(values, bet=mirrored, null_mean=20, alternative="less", bounds=[10, 30], **shared)
    assert less["log_e_value"] == pytest.approx(greater["log_e_value"], abs=1e-10)
    assert greater["upper"] is None and less["lower"] is None
    assert less["upper"] == (None if bet in TIED_BETS else pytest.approx(30 - 20 * greater["lower"]))


@POPULATIONS
@pytest.mark.parametrize("bet", INTERVAL_BETS, ids=name)
def test_two_sides_share_the_money(bet, population):
    design = {"bet": bet, "null_mean": 0.45, "population": population}
    sides = [decide(VALUES, alternative=way, alpha=ALPHA, **design)["e_value"] for way in ("greater", "less")]
    combine = max if name(bet) in ("hoeffding", "empirical_bernstein") else sum
    assert decide(VALUES, alpha=2 * ALPHA, **design)["e_value"] == pytest.approx(combine(sides) / 2)


@POPULATIONS
def test_prior_posterior_is_the_prior_over_the_posterior(population):
    values = np.round(VALUES).tolist()
    report = decide(values, bet=PRIOR_POSTERIOR, null_mean=0.4, alpha=ALPHA, population=population)
    assert report["log_e_value"] == pytest.approx(plain.prior_posterior(values, 0.4, population, 2, 3))


def test_a_supplied_stake_applies_from_the_next_draw_and_lasts():
    method = build(bet={"type": "supplied", "c": 0.5}, null_mean=0.5, alternative="greater")
    state, _ = feed(method, method.start(), value=[1, 1, 1, 0], next_c=[np.nan, 0.2, np.nan, 0.1])
    state, _ = feed(method, state, value=[1])
    assert method.report(state)["e_value"] == pytest.approx(1.5 * 1.5 * 1.2 * 0.8 * 1.1)


def test_the_plugin_stake_settles_on_the_best_one():
    values = np.tile([1.0] * 7 + [0.0] * 3, 10)  # The best stake against 0.6 is 0.25.
    method = build(bet={"type": "plugin"}, null_mean=0.6, alternative="greater", alpha=ALPHA)
    *_, before, after = each_decision(method, [*values, 0])
    assert 1 - after["e_value"] / before["e_value"] == pytest.approx(0.25, abs=0.05)


def test_the_plugin_stake_stays_below_one():
    report = decide([1] * 30 + [0], bet={"type": "plugin"}, null_mean=0.9, alternative="greater")
    assert report["e_value"] > 0


def test_wealth_of_exactly_one_over_alpha_rejects():
    report = decide([1] * 9, bet={"type": "fixed", "c": 1}, null_mean=0.1, alternative="greater", alpha=0.001)
    assert (report["stopped_at"], report["reason"]) == (3, "wealth_reached")
    assert report["p_value"] <= 0.001


def test_ruin_is_reported():
    report = decide([0, 1, 0], bet={"type": "fixed", "c": 1}, null_mean=0.05, alternative="less")
    assert (report["decision"], report["e_value"], report["log_e_value"]) == ("continue", 0, None)
    assert report["upper"] == 1
    assert [warning["code"] for warning in report["warnings"]] == ["wealth_exhausted"]


def test_a_brief_peak_inside_a_large_batch_is_not_missed():
    method = build(intervals=False, null_mean=0.5, alpha=1e-6)
    state, _ = feed(method, method.start(), value=np.tile([0, 1], 50_000))
    surge = np.concatenate([np.ones(400), np.zeros(400)])
    whole, _ = feed(method, state, value=surge)
    for piece in surge.reshape(-1, 8):
        state, _ = feed(method, state, value=piece)
    quiet = method.report(whole)
    assert quiet["p_value"] == pytest.approx(method.report(state)["p_value"])
    assert feed(method, whole, value=np.concatenate([np.ones(3000), np.zeros(3000)]))[0].stopped
