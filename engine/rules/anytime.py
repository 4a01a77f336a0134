"""Reject when wealth reaches 1/alpha, with no horizon (Ville's inequality).

The monitor is the normal mixture for a Z that is asymptotically normal, with information counted in
observations. `martingale_z` knows its stimulus's distribution, and so keeps an exact wealth of its own.
"""

import math
from typing import Literal

import numpy as np
from scipy.special import log_ndtr

from engine.core.columns import Floats, Mask
from engine.core.design import Alternative, Count
from engine.core.model import Model
from engine.rules.monitor import Monitor

# Stored experiments rely on these: (the n at which a component is tightest, its weight).
_BROAD_MIXTURE = ((300.0, 0.2), (1e4, 0.4), (3e5, 0.3), (1e7, 0.1))
# With `expected_n`, as multiples of it. Most tests that reject do so before the end, hence 0.7.
_TUNED_MIXTURE = ((0.02, 0.02), (0.7, 0.96), (30.0, 0.02))
# Past this the square of Z overflows; wealth is long since capped.
_LARGEST_Z = 1e150
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_MAX_NEWTON_STEPS = 50


class Anytime(Model):
    """Reject when wealth reaches 1/alpha. There is no horizon, and you may look as often as you like."""

    type: Literal["anytime"] = "anytime"
    """The rule."""
    expected_n: Count | None = None
    """About how many observations you expect. The test is valid at any size, and most powerful near this."""

    def monitor(self, alpha: float, alternative: Alternative, slack: float = 0.0) -> "MixtureMonitor":
        if self.expected_n is None:
            return MixtureMonitor(_BROAD_MIXTURE, alpha, alternative)
        tuned = tuple((share * self.expected_n, weight) for share, weight in _TUNED_MIXTURE)
        return MixtureMonitor(tuned, alpha, alternative)


class MixtureMonitor(Monitor):
    """Wealth is a weighted sum of q^(-1/2) exp(Z^2 (q - 1) / (2 q)), q = 1 + n r (Robbins 1970).

    For one side each term is multiplied by 2 Phi(Z sqrt((q - 1) / q)), which mixes over one sign only.
    """

    crossed_reason = "wealth_reached"

    def __init__(self, mixture: tuple[tuple[float, float], ...], alpha: float, alternative: Alternative):
        super().__init__(alpha, alternative)
        self.log_threshold = -math.log(alpha)
        # n r at which a single normal mixture's boundary is lowest (Waudby-Smith et al. 2024, B.2).
        best = 2 * self.log_threshold + math.log1p(2 * self.log_threshold)
        self._rates = np.array([best / size for size, _ in mixture])
        self._log_weights = np.log([weight * 2 / self.sides for _, weight in mixture])

    def evidence(self, information: Floats, z: Floats) -> Floats:
        """The log wealth."""
        offsets, slopes = self._components(information.reshape(-1, *(1,) * (z.ndim - 1)))
        shrunk = np.minimum(np.maximum(self.oriented(z), -_LARGEST_Z), _LARGEST_Z) * slopes
        # Far on the wrong side the two large terms cancel; clamping there only changes a tiny wealth.
        terms = np.fmax(self._log_terms(offsets, np.maximum(shrunk, -1e4)), -np.inf)
        return np.asarray(np.logaddexp.reduce(terms, axis=0))

    def crossed(self, before: float, information: Floats, z: Floats) -> Mask:
        return self.evidence(information, z) >= self.log_threshold

    def p_value(self, information: float, z: float, peak: float) -> float | None:
        return math.exp(-max(peak, 0.0))

    def boundary(self, information: float) -> float | None:
        return float(self.critical(np.array([information]))[0]) if information > 0 else None

    def critical(self, information: Floats) -> Floats:
        """`boundary` for many positive sizes. Log wealth is convex in Z, so Newton's method converges."""
        offsets, slopes = self._components(information)
        z = (np.sqrt(2 * (self.log_threshold - offsets + math.log(2) * (2 - self.sides))) / slopes).min(0)
        for _ in range(_MAX_NEWTON_STEPS):
            shrunk = z * slopes
            terms = np.exp(self._log_terms(offsets, shrunk) - self.log_threshold)
            growth = terms * shrunk
            if self.sides == 1:
                growth += np.exp(offsets - self.log_threshold - _LOG_ROOT_TWO_PI)
            total = terms.sum(axis=0)
            step = np.log(total) * total / (growth * slopes).sum(axis=0)
            z = z - step
            # The error after a step is about its square.
            if (np.abs(step) <= 1e-7 * z).all():
                break
        return np.asarray(z)

    def _components(self, information: Floats) -> tuple[Floats, Floats]:
        """With the components on the first axis, so that numpy's inner loops run along the long one."""
        spread = np.multiply.outer(self._rates, information)
        log_weights = self._log_weights.reshape(-1, *(1,) * information.ndim)
        return log_weights - 0.5 * np.log1p(spread), np.sqrt(spread / (1 + spread))

    def _log_terms(self, offsets: Floats, shrunk: Floats) -> Floats:
        terms = offsets + 0.5 * shrunk * shrunk
        return terms if self.sides == 2 else np.asarray(terms + log_ndtr(shrunk))
