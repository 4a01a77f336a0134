"""The design of a test of one mean."""

from typing import Any, Literal

from pydantic import Field

from engine.core.design import Design, Number, Positive
from engine.core.method import Method
from engine.mean.sources import ObservationsSource, SummariesSource
from engine.mean.ztest import SizeRule
from engine.rules.anytime import Anytime


class MeanDesign(Design):
    """Is the mean of unbounded values `null_mean`?"""

    method: Literal["mean"]
    """The statistical method."""
    null_mean: Number = 0.0
    """The mean under the null."""
    sd: Positive | None = None
    """The standard deviation of one value, if it is known. Otherwise it is estimated."""
    rule: SizeRule = Anytime()
    """When to stop: `anytime`, `first_crossing` or `group_sequential`."""
    source: ObservationsSource | SummariesSource = Field(ObservationsSource(), discriminator="type")
    """Where the data come from."""

    def build(self) -> Method[Any, Any]:
        from engine.mean.method import MeanOfSummaries, MeanOfValues  # They import this module.

        return MeanOfSummaries(self) if isinstance(self.source, SummariesSource) else MeanOfValues(self)
