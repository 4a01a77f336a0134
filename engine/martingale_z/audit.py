"""An anytime test, at 0.001, that the stimuli follow their declared distribution.

It bets on r = (R - E[R]) / sd(R), which should have mean 0 and variance 1 given the past. Three bets look for
a mean: overall, towards the likelier end, and following the previous r. With g the bet's direction,
M = sum g r and Q = sum g^2 (r^2 + 2) / 3, exp(l M - l^2 Q / 2) is a supermartingale (Delyon 2009), mixed here
over a normal l. The fourth bet looks for a variance above the declared one, which would inflate Z.
The constants are part of the stored format.
"""

import math
from dataclasses import dataclass, field

from engine.martingale_z.rows import PerTrial, clip, exp, highest, last, log, previous, sqrt, totals, where
from engine.martingale_z.stimuli.base import Draws

LEVEL = 0.001
_PRIOR_TRIALS = 100.0
_VARIANCE_STAKE = 0.1
_BETS = 4
# Past this, one bet settles the test alone.
_ENOUGH = math.log(2 * _BETS / LEVEL)
# Far past anything that the variance bet would let by, and safe to square.
_LARGEST_R = 1e100


@dataclass(slots=True, kw_only=True)
class Audit:
    suspect: bool = False
    previous: float = 0.0
    sums: list[float] = field(default_factory=lambda: [0.0] * 3)
    spreads: list[float] = field(default_factory=lambda: [0.0] * 3)
    log_variance_wealth: float = 0.0


def audited(audit: Audit, draws: Draws, centre: float) -> Audit:
    if audit.suspect:
        return audit
    random = draws.variance > 0
    r = clip(draws.deviation / sqrt(where(random, draws.variance, math.inf)), -_LARGEST_R, _LARGEST_R)
    square = r * r
    spread = (square + 2) / 3 * random
    variance_wealth = totals(audit.log_variance_wealth, log(1 + _VARIANCE_STAKE * (square - random)))
    wealth = _capped(variance_wealth)
    likelier_end = 1.0 * (draws.mean > centre) - (draws.mean < centre)
    directions = (1.0, likelier_end, clip(previous(audit.previous, r), -1.0, 1.0))
    sums, spreads = [], []
    for direction, carried_sum, carried_spread in zip(directions, audit.sums, audit.spreads, strict=True):
        total = totals(carried_sum, direction * r)
        total_spread = totals(carried_spread, direction * direction * spread)
        precision = total_spread + _PRIOR_TRIALS
        wealth += _capped((total * total / precision - log(precision / _PRIOR_TRIALS)) / 2)
        sums.append(last(total))
        spreads.append(last(total_spread))
    if highest(wealth) >= _BETS / LEVEL:
        return Audit(suspect=True)
    return Audit(previous=last(r), sums=sums, spreads=spreads, log_variance_wealth=last(variance_wealth))


def _capped(log_wealth: PerTrial) -> PerTrial:
    return exp(clip(log_wealth, -100.0, _ENOUGH))
