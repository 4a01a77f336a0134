"""The exact anytime test: a mixture over l of the products of exp(l B R) / E[exp(l B R)].

Each factor has mean 1 under the null, given the history and B. Every l is divided by the root mean square of
B sd(R) so far, so the units cannot matter. The rates and weights are part of the stored format.
"""

import math

import numpy as np

from engine.core.columns import Floats
from engine.core.design import Alternative
from engine.core.running import running_sum
from engine.martingale_z.rows import PerTrial, clip, sqrt, where
from engine.martingale_z.stimuli.base import Draws

# A rate l suits an effect that takes about 9 / l^2 trials to show. Whole weights make wealth start at exactly 1.
RATES = (1.2, 0.6, 0.3, 0.15, 0.075, 0.035, 0.015, 0.006, 0.002, 0.0005)
WEIGHTS = (8, 12, 14, 12, 7, 4, 3, 2, 1, 1)
# With `expected_n`, one more rate, tuned to it, takes three quarters of the weight.
_TUNED_WEIGHT = 3 * sum(WEIGHTS)
# No stake moves a factor's exponent by more than this, so that none overflows.
_LARGEST_EXPONENT = 200.0
_LARGEST_LOG = 600.0


class Wealth:
    def __init__(self, alpha: float, alternative: Alternative, expected_n: int | None, span: float) -> None:
        signs = {"two_sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
        rates, weights = list(RATES), list(WEIGHTS)
        if expected_n is not None:
            rates.append(min(math.sqrt(2 * math.log(len(signs) / alpha) / (0.7 * expected_n)), 2.0))
            weights.append(_TUNED_WEIGHT)
        self.rates = np.array([sign * rate for sign in signs for rate in rates])
        self._weights = np.array(weights * len(signs), dtype=np.float64)
        self._total_weight = float(self._weights.sum())
        self._largest_stake = _LARGEST_EXPONENT / (max(rates) * span) if span else math.inf

    def grow(
        self, logs: Floats, draws: Draws, response: PerTrial, v: PerTrial, contributing: PerTrial
    ) -> Floats:
        """Each rate's log wealth after each trial. `v` and `contributing` include that trial."""
        stake = response * sqrt(contributing) / sqrt(where(v > 0, v, 1.0))
        factors = draws.log_factors(clip(stake, -self._largest_stake, self._largest_stake), self.rates)
        return logs + factors if factors.ndim == 1 else running_sum(logs, factors)

    def mix(self, logs: Floats) -> PerTrial:
        """The log of the mixture."""
        if logs.ndim == 1:
            top = max(logs.tolist())
            terms = np.exp(logs if abs(top) < _LARGEST_LOG else logs - top)
            mixed = np.add.reduce(terms * self._weights) / self._total_weight
            return float(np.log(mixed)) + (0.0 if abs(top) < _LARGEST_LOG else top)
        top = logs.max(axis=1)
        shift = np.where(np.abs(top) < _LARGEST_LOG, 0.0, top)
        terms = logs - shift[:, None]
        # Underflow is slow, and what it would drop is lost to rounding anyway.
        np.exp(np.maximum(terms, -700.0, out=terms), out=terms)
        terms *= self._weights
        return np.log(np.add.reduce(terms, axis=1) / self._total_weight) + shift
