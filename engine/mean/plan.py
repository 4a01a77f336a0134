"""Plans for `mean` and `ab`, which differ only in what one observation adds to Z."""

import math
from typing import Any

from pydantic import Field

from engine.core.design import MAX_COUNT, Alternative, Design, Positive
from engine.core.errors import DesignError
from engine.core.plan import Assumptions, Plan
from engine.mean.design import MeanDesign
from engine.mean.small_samples import allowance
from engine.mean.walks import Walks
from engine.rules import AnyRule
from engine.rules.anytime import Anytime
from engine.rules.group_sequential import GroupMonitor
from engine.rules.monitor import HorizonMonitor
from engine.rules.numerics import upper_quantile


class MeanAssumptions(Assumptions):
    """What the planner believes about the values."""

    sd: Positive | None = None
    """The standard deviation of one value, where the design does not give it."""
    monte_carlo: int | None = Field(None, ge=1)
    """Find a `pocock` or `obrien_fleming` boundary from this many simulated paths, not by recursion."""


class ZPlan(Plan):
    """Sizes count the observations of all arms."""

    expected_n_under_null: float | None = None
    """The mean sample size at the stop, when there is no effect."""
    fixed_n: int | None = None
    """What a single test at the end would need for the wanted power, for comparison."""


class Planner:
    """`noise` is the standard error of the estimate times the root of n; `distance` is from the null."""

    def __init__(self, design: Design, rule: AnyRule, assumptions: MeanAssumptions, shares: int = 1) -> None:
        self._design = design
        self._rule = rule
        self._assumptions = assumptions
        self._alpha = design.alpha / shares
        self._monitor = rule.monitor(self._alpha, design.alternative)

    def plan(self, noise: float | None, distance: float | None, fewest: int) -> ZPlan:
        """`fewest` is the sample size at which claims begin."""
        drift = (
            None
            if noise is None or distance is None
            else _towards(self._design.alternative, distance) / noise
        )
        if isinstance(self._monitor, HorizonMonitor):
            figures = self._to_horizon(self._monitor, drift)
        else:
            figures = self._open_ended(drift, fewest)
        if self._assumptions.monte_carlo is not None:
            figures["boundaries"] = self._simulated_boundaries(self._assumptions.monte_carlo)
        smallest = figures.pop("smallest_drift", None)
        if noise is not None and smallest is not None:
            figures["minimum_detectable_effect"] = smallest * noise
        single = upper_quantile(self._alpha / self._monitor.sides) - upper_quantile(self._assumptions.power)
        figures["fixed_n"] = _size_for(single, drift)
        return ZPlan(method=self._design.method, summary=self._summary(figures, noise), **figures)

    def _to_horizon(self, monitor: HorizonMonitor, drift: float | None) -> dict[str, Any]:
        horizon, limit = monitor.horizon, self._design.max_n
        if limit is not None and limit < horizon:
            raise DesignError(
                f"max_n ({limit:,}) would end the test before its rule's horizon ({horizon:,.0f}). "
                "Remove max_n, or shorten the rule."
            )
        needed = monitor.drift_for(self._assumptions.power)
        figures = {
            "boundaries": monitor.boundaries,
            "max_n": int(horizon),
            "required_n": _size_for(needed, drift),
            "expected_n_under_null": monitor.performance(0.0).expected_fraction * horizon,
            "smallest_drift": needed / math.sqrt(horizon),
        }
        if drift is not None:
            expected = monitor.performance(min(max(drift * math.sqrt(horizon), -1e3), 1e3))
            figures |= {"power": expected.power, "expected_n": expected.expected_fraction * horizon}
        return figures

    def _open_ended(self, drift: float | None, fewest: int) -> dict[str, Any]:
        assumptions, rule = self._assumptions, self._rule
        assert isinstance(rule, Anytime)
        walks = Walks(rule.monitor(self._alpha, self._design.alternative), fewest, assumptions.seed)
        required = walks.size_for(assumptions.power, drift) if drift and drift > 0 else None
        limits = [size for size in (self._design.max_n, assumptions.n) if size]
        largest = min(limits) if limits else rule.expected_n or required
        figures: dict[str, Any] = {"required_n": required, "max_n": largest}
        if largest is None:
            return figures
        figures["boundaries"] = [self._monitor.boundary(largest)]
        figures["smallest_drift"] = walks.smallest_drift(assumptions.power, largest)
        figures["expected_n_under_null"] = walks.performance(0.0, largest)[1]
        if drift is not None:
            figures["power"], figures["expected_n"] = walks.performance(drift, largest)
        return figures

    def _simulated_boundaries(self, draws: int) -> list[float]:
        if not isinstance(self._monitor, GroupMonitor):
            raise DesignError("monte_carlo is for a group_sequential rule. Leave it out.")
        return self._monitor.simulated_boundaries(draws, self._assumptions.seed)

    def _summary(self, figures: dict[str, Any], noise: float | None) -> str:
        wanted, largest, required = self._assumptions.power, figures["max_n"], figures["required_n"]
        if noise is None:
            spread = "`sd` or `baseline`" if self._design.method == "ab" else "`sd`"
            return f"Give {spread} for the smallest detectable effect, and `effect` too for the power."
        if "power" in figures:
            need = (
                f"no sample reaches power {wanted:g}"
                if required is None
                else f"power {wanted:g} needs {required:,}"
            )
            return (
                f"By n = {largest:,} the power is {figures['power']:.2f}, and the test stops at "
                f"{figures['expected_n']:,.0f} on average; {need}."
            )
        if (smallest := figures.get("minimum_detectable_effect")) is not None:
            return f"By n = {largest:,} an effect {smallest:.4g} from the null is detected with power {wanted:g}."
        if largest is not None:
            return f"Nothing can be claimed by n = {largest:,}: the test needs more observations."
        return "Give `n` for the smallest detectable effect, or a detectable `effect` for the sample size."


def plan_mean(design: MeanDesign, assumptions: MeanAssumptions) -> ZPlan:
    sd = assumptions.sd or design.sd
    if design.sd is not None and sd != design.sd:
        raise DesignError(
            f"The design says that sd is {design.sd:g}, so the plan cannot assume {sd:g}. Give one."
        )
    if sd is None and assumptions.effect is not None:
        raise DesignError(
            "An effect can only be planned for against the spread of the values. Give `sd` too."
        )
    fewest = 1 if design.sd else allowance(design.alpha).fewest
    return Planner(design, design.rule, assumptions).plan(sd, assumptions.effect, fewest)


def _towards(alternative: Alternative, distance: float) -> float:
    return distance if alternative == "greater" else -distance if alternative == "less" else abs(distance)


def _size_for(total_drift: float, drift: float | None) -> int | None:
    """The n at which Z has the mean `total_drift`."""
    if drift is None or drift * math.sqrt(MAX_COUNT) <= total_drift:
        return None
    return max(math.ceil((total_drift / drift) ** 2), 1)
