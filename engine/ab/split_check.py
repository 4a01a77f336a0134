"""The sample-ratio check: an anytime test that units reach the arms with the chances declared for them.

For a steady split its wealth is the Dirichlet-multinomial odds of Lindon and Malek (2022), with a prior of
100 units. Stored experiments rely on both constants.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from engine.ab.arrays import accumulate
from engine.ab.chances import Chances
from engine.core.columns import Floats
from engine.core.running import running_sum

_PRIOR_UNITS = 100
LOG_ALARM = math.log(1 / 0.001)


@dataclass(slots=True)
class SplitBets:
    tallies: Floats
    """The units that each arm got, then those it was due, both starting from the prior."""
    log_odds: float


def first_bets(split: Floats) -> SplitBets:
    return SplitBets(_PRIOR_UNITS * np.array([split[:, 0]] * 2), 0.0)


def bet_on_arms(
    before: SplitBets, got: Floats, chances: Chances, split: Floats, last: int
) -> tuple[SplitBets, float]:
    """Bet that each arm's chance is off by the ratio of the units it got to those it was due.

    Returns the bets after the row `last`, and the highest log odds on the way there.
    """
    steps = np.empty((2, *got.shape))
    steps[0], steps[1] = got, chances.shares
    if chances.blind is not None:
        steps = np.where(chances.blind, split * np.array([chances.inverse, np.ones_like(got)]), steps)
    tallies = accumulate(before.tallies, steps)
    earlier = tallies - steps
    ratios = earlier[0] / earlier[1]
    payouts = np.add.reduce(steps * ratios, axis=1)
    factors = payouts[0] / payouts[1]
    if chances.blind is not None:
        # Only an excess can be tested here: an arm that is never seen may have had no chance.
        stakes = split * np.clip(ratios - 1, 0, 0.5)
        factors = np.where(chances.blind, 1 + np.add.reduce(stakes * (chances.inverse - 1)), factors)
    log_odds = running_sum(before.log_odds, np.log(factors[: last + 1]))
    return SplitBets(tallies[..., last].copy(), log_odds.item(last)), log_odds.item(log_odds.argmax())


def log_odds_of_counts(counts: Floats, split: Floats) -> float:
    """The wealth of `bet_on_arms` for a steady split, which does not depend on the order of the units."""
    prior = _PRIOR_UNITS * split
    by_arm = gammaln(prior + counts) - gammaln(prior) - counts * np.log(split)
    return float(by_arm.sum() - gammaln(_PRIOR_UNITS + counts.sum()) + gammaln(_PRIOR_UNITS))
