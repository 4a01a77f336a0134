"""A Z-test at each of a few looks, against boundaries that together hold alpha."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.core.columns import Floats, Mask
from engine.core.design import Alternative, Positive
from engine.core.errors import DesignError
from engine.core.model import Model
from engine.core.running import before_each
from engine.rules.boundaries import (
    SHAPES,
    Spending,
    Stage,
    crossings,
    simulated_bounds,
    stages_at,
    stages_with,
)
from engine.rules.monitor import HorizonMonitor, Performance, by_row

MAX_LOOKS = 100
# A summary that passes no planned look is a look only if it adds this share of the planned end. So at most
# 200 unplanned looks are ever stored or computed. Stored experiments rely on it.
SMALLEST_UNPLANNED_STEP = 0.005
_MAX_SIMULATED_VALUES = 20_000_000
_FEWEST_SIMULATED_CROSSINGS = 100


class GroupSequential(Model):
    """Test at each look, and stop at the first whose boundary is crossed or else at the last."""

    type: Literal["group_sequential"]
    """The rule."""
    looks: list[Positive] = Field(min_length=1, max_length=MAX_LOOKS)
    """The cumulative sample size at each look, rising. For `martingale_z`, the summed variance V_t."""
    boundary: Literal[
        "pocock", "obrien_fleming", "spending_pocock", "spending_obrien_fleming", "spending_power"
    ] = "spending_obrien_fleming"
    """The boundary. Pocock's stop sooner on a large effect; O'Brien-Fleming's keep more power for the end."""
    exponent: float | None = Field(None, ge=0.1, le=20)
    """For `spending_power`: alpha t^exponent is spent by the share t of the last look."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for earlier, later in pairwise(self.looks):
            if later <= earlier:
                raise ValueError(f"looks are cumulative and must rise, but {later:g} follows {earlier:g}")
        if self.boundary == "spending_power" and self.exponent is None:
            raise ValueError("spending_power needs an `exponent`, such as 3")
        if self.boundary != "spending_power" and self.exponent is not None:
            raise ValueError(f"`exponent` belongs to spending_power. Leave it out for {self.boundary}")
        return self

    def monitor(self, alpha: float, alternative: Alternative, slack: float = 0.0) -> "GroupMonitor":
        return GroupMonitor(self, self.looks, alpha, alternative, slack)


class GroupMonitor(HorizonMonitor):
    """A row that passes several looks is tested once, against the last of them."""

    def __init__(
        self,
        rule: GroupSequential,
        looks: Sequence[float],
        alpha: float,
        alternative: Alternative,
        slack: float,
    ) -> None:
        super().__init__(alpha, alternative, slack)
        self.horizon = rule.looks[-1]
        self._rule = rule
        self._times = tuple(look / self.horizon for look in looks)
        self._thresholds = [look * (1 - slack) for look in looks]
        planned = tuple(look / self.horizon for look in rule.looks)
        self._spending = Spending(rule.boundary, alpha / self.sides, self.sides == 2, rule.exponent, planned)

    @cached_property
    def _stages(self) -> tuple[Stage, ...]:
        return stages_at(self._spending, self._times) if self._times else ()

    @property
    def boundaries(self) -> list[float]:
        return [stage.bound for stage in self._stages]

    def look(self, information: float) -> int:
        return bisect_right(self._thresholds, information)

    def tested(self, before: float, information: Floats) -> Mask:
        reached = np.searchsorted(self._thresholds, information, side="right").astype(np.float64)
        return reached > before_each(self.look(before), reached)

    def tests_between(self, before: float, information: float) -> bool:
        return self.look(before) != self.look(information)

    def crossed(self, before: float, information: Floats, z: Floats) -> Mask:
        if not self.tests_between(before, information[-1]):
            return np.zeros(z.shape, dtype=np.bool_)
        bounds = np.array([np.inf, *self.boundaries])[np.searchsorted(self._thresholds, information, "right")]
        return self.oriented(z) >= by_row(np.where(self.tested(before, information), bounds, np.inf), z)

    def boundary(self, information: float) -> float | None:
        look = self.look(information)
        return self._stages[look - 1].bound if look else None

    def p_value(self, information: float, z: float, peak: float) -> float | None:
        """Stage-wise ordering: the chance of stopping at an earlier look, or here with a Z as extreme.

        It exists only at a stop. `z` must be the value at the last look reached, not one between looks.
        """
        look, z = self.look(information), self.oriented_value(z)
        if not look or math.isnan(z) or not (self.ended(information) or z >= self._stages[look - 1].bound):
            return None
        earlier = self._stages[look - 2].spent if look > 1 else 0.0
        return min(1.0, self.sides * (earlier + max(self._stages[look - 1].look.above(z), 0.0)))

    def take_look(self, taken: Sequence[float], information: float) -> list[float]:
        last = taken[-1] if taken else 0.0
        passes_a_planned_look = bisect_right(self._rule.looks, information) > bisect_right(
            self._rule.looks, last
        )
        far_enough = information - last >= SMALLEST_UNPLANNED_STEP * self.horizon
        is_look = not self.ended(last) and (passes_a_planned_look or far_enough)
        return [*taken, float(information)] if is_look else list(taken)

    def at_looks(self, taken: Sequence[float]) -> "GroupMonitor":
        return GroupMonitor(self._rule, taken, self.alpha, self.alternative, self.slack)

    def with_raised_bounds(self, factor: Callable[[float], float]) -> "GroupMonitor":
        """For `performance` only: each bound times `factor` of its look's size. Infinity drops the look."""
        bounds = np.array(self.boundaries) * [factor(look) for look in self._rule.looks]
        kept, raised = np.isfinite(bounds), copy(self)
        times = np.array(self._times)[kept].tolist()
        raised._stages = stages_with(times, bounds[kept].tolist(), self.sides == 2)
        return raised

    def performance(self, drift: float) -> Performance:
        upper, lower = crossings(self._stages, drift)
        stopped = np.minimum(np.cumsum(upper + lower), 1.0)
        expected = (1 - before_each(0.0, stopped)) @ np.diff(
            [0.0, *(stage.look.time for stage in self._stages)]
        )
        return Performance(float(stopped[-1]), float(expected), min(float(upper.sum()), 1.0))

    def simulated_boundaries(self, draws: int, seed: int) -> list[float]:
        """The planned boundaries by Le's Monte Carlo instead of the recursion. Raises DesignError."""
        if self._rule.boundary not in SHAPES:
            raise DesignError(
                f"Monte Carlo gives the boundaries {' and '.join(SHAPES)} only. Leave out the simulation."
            )
        fewest = math.ceil(_FEWEST_SIMULATED_CROSSINGS / self.alpha)
        most = _MAX_SIMULATED_VALUES // len(self._rule.looks)
        if not fewest <= draws <= most:
            raise DesignError(
                f"Monte Carlo needs at least {fewest:,} draws at this alpha, and allows at most {most:,} "
                "with this many looks. Change the number, or leave it out to use the exact recursion."
            )
        return simulated_bounds(self._spending, draws, seed)
