"""The plan of an A/B test: that of its first goal, in the treatment with the smallest share."""

import math

from pydantic import Field

from engine.ab.design import ABDesign
from engine.core.design import Number, Positive
from engine.core.errors import DesignError
from engine.mean.plan import MeanAssumptions, Planner, ZPlan
from engine.mean.small_samples import allowance


class ABAssumptions(MeanAssumptions):
    """What the planner believes about the first goal."""

    effect: Number | None = None
    """The true difference to plan for, arm minus control. For a goal with a margin it may be 0."""
    lift: Number | None = None
    """The effect as a share of `baseline`, instead of `effect`: 0.05 is 5% more."""
    baseline: Positive | None = None
    """The control's mean. Without `sd` it is a conversion rate, from which the spread follows."""
    sd: Positive | None = None
    """The standard deviation of one unit's value."""
    correlation: float = Field(0.0, ge=-0.999, le=0.999)
    """Between the goal and its covariate."""


def plan_ab(design: ABDesign, assumptions: ABAssumptions) -> ZPlan:
    name, goal = next((name, metric) for name, metric in design.metrics.items() if metric.role == "goal")
    if assumptions.correlation and goal.covariate is None:
        raise DesignError(f"`correlation` needs a covariate, and the goal {name!r} has none. Name one.")
    split = dict(zip(design.arms, design.split(), strict=True))
    shares = min(split[arm] for arm in design.treatments()), split[design.control]
    effect = _effect(assumptions)
    noise = _noise(assumptions, effect, *shares)
    if noise is None and effect is not None:
        raise DesignError(
            "An effect needs the spread of the goal. Give `sd`, or a conversion rate as `baseline`."
        )
    goals = design.comparisons("goal")
    fewest = math.ceil(allowance(design.alpha / goals).fewest / min(shares))
    distance = None if effect is None else effect - goal.null_value()
    return Planner(design, design.rule, assumptions, goals).plan(noise, distance, fewest)


def _effect(assumptions: ABAssumptions) -> float | None:
    if assumptions.lift is None:
        return assumptions.effect
    if assumptions.effect is not None or assumptions.baseline is None:
        raise DesignError("Give either `effect`, or `lift` with the `baseline` that it is a share of.")
    return assumptions.lift * assumptions.baseline


def _noise(assumptions: ABAssumptions, effect: float | None, arm: float, control: float) -> float | None:
    """The larger of the two variances that the test compares: each side's own, and the pooled one."""
    variances = _variances(assumptions, effect or 0.0)
    if variances is None:
        return None
    own = variances[0] / arm + variances[1] / control
    pooled = variances[0] / control + variances[1] / arm
    return math.sqrt(max(own, pooled) * (1 - assumptions.correlation**2))


def _variances(assumptions: ABAssumptions, effect: float) -> tuple[float, float] | None:
    """Of one unit in the arm and in control."""
    rate = assumptions.baseline
    if assumptions.sd is not None:
        return assumptions.sd**2, assumptions.sd**2
    if rate is None:
        return None
    if rate >= 1 or not 0 <= rate + effect <= 1:
        raise DesignError(
            f"Without `sd` the goal is a conversion, but its rates would be {rate:g} and {rate + effect:g}. "
            "Give fractions between 0 and 1, or give `sd`."
        )
    return (rate + effect) * (1 - rate - effect), rate * (1 - rate)
