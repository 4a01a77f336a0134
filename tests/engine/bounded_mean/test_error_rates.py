"""Seeded simulations under continuous monitoring. A large alpha lets a few hundred runs show a fault."""

import numpy as np
import pytest
from scipy.stats import binom

from tests.engine.bounded_mean.support import INTERVAL_BETS, PRIOR_POSTERIOR, TIED_BETS, build, feed, name

ALPHA = 0.2
ALL_BETS = [*INTERVAL_BETS, *TIED_BETS, PRIOR_POSTERIOR]


def draws(seed, ones, size, population):
    rng = np.random.default_rng(seed)
    return (rng.random(size) < ones / size if population is None else rng.permutation(size) < ones) * 1.0


def rejections(bet, ones, population, runs):
    alternative = "two_sided" if bet is PRIOR_POSTERIOR else "greater"
    method = build(False, bet=bet, null_mean=0.5, alternative=alternative, alpha=ALPHA, population=population)
    states = (feed(method, method.start(), value=draws(run, ones, 400, population))[0] for run in range(runs))
    return sum(state.decision == "reject_null" for state in states)


@pytest.mark.parametrize("population", [None, 400])
@pytest.mark.parametrize("bet", ALL_BETS, ids=name)
def test_a_true_null_is_rarely_rejected_and_a_false_one_nearly_always(bet, population):
    assert 0 < rejections(bet, 200, population, 400) <= binom.ppf(0.999, 400, ALPHA)
    assert rejections(bet, 260, population, 50) >= 45


@pytest.mark.parametrize("population", [None, 150])
@pytest.mark.parametrize("bet", [*INTERVAL_BETS, PRIOR_POSTERIOR], ids=name)
def test_every_interval_along_the_way_holds_the_mean(bet, population):
    low, high = (0, 1) if bet is PRIOR_POSTERIOR else (0.013, 0.93)
    truth, method, missed = low + (high - low) * 0.2, build(bet=bet, alpha=ALPHA, population=population), 0
    for run in range(150):
        state, _ = feed(method, method.start(), value=low + (high - low) * draws(run, 30, 150, population))
        missed += not state.best_lower - 1e-12 <= truth <= state.best_upper + 1e-12
    assert missed <= binom.ppf(0.999, 150, ALPHA)
    assert state.upper - state.lower < 0.35


def test_a_heavy_open_tail_does_not_break_the_error_rate():
    method = build(False, null_mean=np.exp(2), alternative="greater", bounds=[0, None], alpha=ALPHA)
    samples = np.random.default_rng(0).lognormal(0, 2, (400, 500))
    rejected = sum(feed(method, method.start(), value=sample)[0].stopped for sample in samples)
    assert rejected <= binom.ppf(0.999, 400, ALPHA)
