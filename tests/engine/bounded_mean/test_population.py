import itertools
from fractions import Fraction

import numpy as np
import pytest

from tests.engine.bounded_mean.support import (
    INTERVAL_BETS,
    PRIOR_POSTERIOR,
    TIED_BETS,
    build,
    decide,
    feed,
    name,
)


def certain_outcome(tenths, size, total):
    """In whole numbers: where and how the draws settle the null that all sum to at most `total`."""
    for n, drawn in enumerate(itertools.accumulate(tenths), 1):
        if drawn > total:
            return "reject_null", n
        if drawn + 10 * (size - n) <= total:
            return "accept_null", n
    raise AssertionError("the last draw settles it")


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_rounding_does_not_move_the_draw_that_settles_the_null(alternative):
    rng = np.random.default_rng(0)
    for _ in range(150):
        size = int(rng.integers(2, 40))
        tenths = rng.choice([0, 1, 3, 7, 10], size).tolist()
        total = min(max(sum(tenths) + int(rng.integers(-1, 2)), 1), 10 * size - 1)
        flip = (lambda share: 1 - share) if alternative == "less" else (lambda share: share)
        values = [float(flip(Fraction(tenth, 10))) for tenth in tenths]
        design = {"null_mean": float(flip(Fraction(total, 10 * size))), "population": size}
        report = decide(values, alternative=alternative, bet={"type": "supplied", "c": 0}, **design)
        assert (report["decision"], report["stopped_at"]) == certain_outcome(tenths, size, total)


def test_a_long_sum_of_inexact_values_still_meets_the_nulls_total():
    method = build(intervals=False, null_mean=0.1, population=500_000, bet={"type": "fixed", "c": 0.5})
    report = method.report(feed(method, method.start(), value=np.full(500_000, 0.1))[0])
    assert (report["decision"], report["reason"]) == ("accept_null", "population_exhausted")
    assert report["estimate"] == 0.1


@pytest.mark.parametrize("bet", INTERVAL_BETS + TIED_BETS, ids=name)
def test_an_impossible_null_is_rejected_on_that_draw(bet):
    design = {"bet": bet, "null_mean": 0.5, "alternative": "greater", "population": 6, "alpha": 1e-6}
    report = decide([1, 1, 1, 0, 0.25, 0], **design)
    assert (report["decision"], report["reason"], report["stopped_at"]) == (
        "reject_null",
        "null_impossible",
        5,
    )
    assert report["p_value"] == report["anytime_p_value"] == 0
    assert report["e_value"] > 1e308 and report["log_e_value"] is None


def test_two_sides_reject_below_and_accept_only_at_the_end():
    below = decide([0, 0, 0, 1], null_mean=0.5, population=4, alpha=1e-6)
    assert (below["reason"], below["stopped_at"], below["upper"]) == (
        "null_impossible",
        3,
        pytest.approx(0.25),
    )
    equal = decide([0, 0, 1, 1], null_mean=0.5, population=4)
    assert (equal["decision"], equal["stopped_at"], equal["lower"], equal["upper"]) == (
        "accept_null",
        4,
        0.5,
        0.5,
    )


def test_an_open_end_leaves_the_null_uncertain_until_the_last_draw():
    report = decide([0] * 9, null_mean=5, alternative="greater", bounds=[0, None], population=8)
    assert (report["decision"], report["stopped_at"]) == ("accept_null", 8)


@pytest.mark.parametrize("bet", [*INTERVAL_BETS, *TIED_BETS, PRIOR_POSTERIOR], ids=name)
def test_over_every_order_of_a_population_the_error_rates_hold(bet):
    alternative = "greater" if bet in TIED_BETS else "two_sided"
    test = build(bet=bet, null_mean=0.5, alternative=alternative, population=8, alpha=0.4)
    estimator = None if bet in TIED_BETS else build(bet=bet, population=8, alpha=0.4)
    rejected, missed = [], []
    for ones in itertools.combinations(range(8), 4):
        values = np.isin(np.arange(8), ones)
        rejected.append(feed(test, test.start(), value=values)[0].decision == "reject_null")
        if estimator is not None:
            state, _ = feed(estimator, estimator.start(), value=values)
            missed.append(not state.best_lower <= 0.5 <= state.best_upper)
    assert np.mean(rejected) <= 0.4
    assert sum(missed) <= 0.4 * len(missed)
