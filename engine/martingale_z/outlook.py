"""What to expect of the `anytime` rule with equal normal steps, by the group sequential recursion.

A drift is the mean of one step, in its standard deviations, towards the alternative.
"""

import math

import numpy as np

from engine.core.columns import Floats
from engine.martingale_z.design import MartingaleZDesign
from engine.martingale_z.wealth import Wealth
from engine.rules.boundaries import crossings, stages_with
from engine.rules.numerics import solve_rising

# Past this the boundary leaves the range of the recursion.
MOST_TRIALS = 10**9
_LOOKS = 100
# A walk that is seen only at the ends of a long stretch misses crossings within it. Lowering the boundary by
# this many of the stretch's standard deviations makes up for them (Siegmund 1985).
_OVERSHOOT = 0.5826
_BISECTIONS = 50


class Outlook:
    """The test, cut off at `largest` trials."""

    def __init__(self, design: MartingaleZDesign, wealth: Wealth, largest: int) -> None:
        two_sided = design.alternative == "two_sided"
        # A fair coin can at most double the wealth on each trial.
        fewest = math.ceil(math.log2((1 + two_sided) / design.alpha))
        self.possible = largest >= fewest
        self.sizes = np.unique(np.geomspace(min(fewest, largest), largest, _LOOKS).round())
        missed = _OVERSHOOT * np.append(0, np.sqrt(np.diff(self.sizes)) - 1)
        bounds = (_rejecting_sums(design, wealth, self.sizes) - missed) / np.sqrt(self.sizes)
        self._stages = stages_with(self.sizes.tolist(), bounds.tolist(), two_sided)

    def stopped_by(self, drift: float) -> Floats:
        """The chance of having rejected by each of `sizes`."""
        upper, lower = crossings(self._stages, drift)
        return np.minimum(np.cumsum(upper + lower), 1.0) * self.possible

    def performance(self, drift: float) -> tuple[float, float]:
        """The power, and the mean number of trials."""
        sizes, stopped = self.sizes, self.stopped_by(drift)
        midpoints = np.append(sizes[0], (sizes[:-1] + 1 + sizes[1:]) / 2)
        expected = np.diff(stopped, prepend=0) @ midpoints + (1 - stopped[-1]) * sizes[-1]
        return float(stopped[-1]), float(expected)

    def smallest_drift(self, power: float) -> float | None:
        if not self.possible:
            return None
        root = math.sqrt(self.sizes[-1])
        return solve_rising(lambda z: float(self.stopped_by(z / root)[-1]) - power, 0.0, 4.0) / root


def trials_for(design: MartingaleZDesign, wealth: Wealth, drift: float, power: float) -> int | None:
    """The trials by which the test has this power."""
    largest = max(min(6 / drift, math.sqrt(MOST_TRIALS)) ** 2, 64)
    while True:
        outlook = Outlook(design, wealth, min(round(largest), MOST_TRIALS))
        stopped = outlook.stopped_by(drift)
        if stopped[-1] >= power:
            return math.ceil(np.interp(power, stopped, outlook.sizes))
        if largest >= MOST_TRIALS:
            return None
        largest *= 4


def _rejecting_sums(design: MartingaleZDesign, wealth: Wealth, sizes: Floats) -> Floats:
    """The sum of standard steps at which the mixture reaches 1/alpha."""
    rates = wealth.rates[:, None] * (-1 if design.alternative == "less" else 1)
    threshold = -math.log(design.alpha)
    # By here one rate is enough, whatever its weight.
    high = ((threshold + 10) / np.abs(rates) + np.abs(rates) * sizes / 2).min(axis=0)
    low = np.zeros_like(high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        reached = wealth.mix(rates * middle - rates**2 * sizes / 2) >= threshold
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.asarray(high)
