"""The default bet: a mixture that does well at every sample size."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.bounded_mean.bets.base import ConstantBet
from engine.core.columns import Floats
from engine.core.design import Positive

# Wealth peaks over about a factor of 2 in the stake, so a finer grid would gain nothing. The best stake
# falls like 1 / sqrt(n), and the weights fall slowly enough to leave money for a billion draws.
_STAKES = (0.95, 0.7, 0.42, *(float(f"{0.23 / 1.85**step:.2g}") for step in range(15)))
_WEIGHTS = tuple(float(f"{stake**0.35:.2g}") for stake in _STAKES)


class AutoBet(ConstantBet):
    """A mixture over stakes of every size. The registered design records them."""

    type: Literal["auto"] = "auto"
    """The name of the bet."""
    stakes: tuple[Annotated[float, Field(ge=1e-12, lt=1)], ...] = Field(_STAKES, min_length=1, max_length=100)
    """The stakes that it resolved to."""
    weights: tuple[Positive, ...] = Field(_WEIGHTS, min_length=1, max_length=100)
    """In proportion to each stake's share of the money."""

    @model_validator(mode="after")
    def _pair_up(self) -> Self:
        if len(self.stakes) != len(self.weights):
            raise ValueError("give one weight for each stake, or leave out both `stakes` and `weights`")
        return self

    def spread(self) -> tuple[Floats, Floats]:
        return np.array(self.stakes), np.array(self.weights)
