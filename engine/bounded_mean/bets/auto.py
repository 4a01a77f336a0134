"""The default bet: a mixture that does well at every sample size."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.bounded_mean.bets.base import ConstantBet
from engine.core.columns import Floats
from engine.core.design import Positive

# Wealth peaks over about a factor of 2 in the stake, so a finer grid would gain nothing. Large stakes suit
# rare events and short runs. The best stake falls like 1 / sqrt(n), and the least here suits 10**10 draws.
_LARGE = {0.95: 120, 0.7: 250, 0.42: 250, 0.23: 150, 0.12: 100, 0.067: 80, 0.036: 80, 0.02: 90, 0.011: 90}
_SMALL = {5.7e-3: 30, 3.1e-3: 18, 1.7e-3: 12, 9e-4: 8, 4.9e-4: 6, 2.6e-4: 4, 1.4e-4: 3, 7.7e-5: 2, 4.2e-5: 2}
_STAKES = (*_LARGE, *_SMALL)
_WEIGHTS = tuple(map(float, (*_LARGE.values(), *_SMALL.values())))


class AutoBet(ConstantBet):
    """A mixture over stakes of every size. The registered design records them."""

    type: Literal["auto"] = "auto"
    """The name of the bet."""
    stakes: tuple[Annotated[float, Field(ge=1e-12, lt=1)], ...] = Field(_STAKES, min_length=1, max_length=100)
    """The stakes that it resolved to."""
    weights: tuple[Positive, ...] = Field(_WEIGHTS, min_length=1, max_length=100)
    """In proportion to each stake's share of the money."""

    rough_bounds: ClassVar[bool] = True

    @model_validator(mode="after")
    def _pair_up(self) -> Self:
        if len(self.stakes) != len(self.weights):
            raise ValueError("give one weight for each stake, or leave out both `stakes` and `weights`")
        return self

    def spread(self) -> tuple[Floats, Floats]:
        return np.array(self.stakes), np.array(self.weights)
