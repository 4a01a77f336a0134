"""What every plan asks and answers. A method adds its own fields in subclasses."""

from pydantic import Field

from engine.core.design import Count, Number
from engine.core.model import Model


class Assumptions(Model):
    """What the planner believes about the experiment."""

    effect: Number | None = None
    """The true distance from the null to plan for, in the data's units."""
    power: float = Field(0.8, ge=0.5, le=0.999)
    """The wanted chance of detecting that effect."""
    n: Count | None = None
    """The observations that can be afforded, where the design does not say."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seeds any simulation, so that a plan can be repeated."""


class Plan(Model):
    """What to expect of a design. A figure that the assumptions do not determine is null."""

    method: str
    """The statistical method."""
    boundaries: list[float] | None = None
    """The critical Z at each look or at the horizon; for a bet, the wealth at which it stops."""
    max_n: int | None = None
    """The largest sample: the design's horizon, or else the size by which it has the wanted power."""
    required_n: int | None = None
    """The sample (the horizon, where the rule has one) that gives the wanted power at `effect`."""
    expected_n: float | None = None
    """The mean sample size at the stop, when the effect is `effect`."""
    power: float | None = None
    """The chance of rejecting the null by `max_n`, when the effect is `effect`."""
    minimum_detectable_effect: float | None = None
    """The smallest effect detected by `max_n` with the wanted power."""
    summary: str
    """The plan in one plain sentence."""
