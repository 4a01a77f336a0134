"""The outcomes of simulated experiments."""

import math
from dataclasses import dataclass

import numpy as np

from engine.core.columns import Floats, Mask


@dataclass(frozen=True)
class Runs:
    sizes: Floats
    """The observations that each run used."""
    rejected: Mask
    stopped: Mask

    @property
    def power(self) -> float:
        return float(self.rejected.mean())

    def size_for(self, power: float) -> int | None:
        """The sample by which that share of the runs had rejected."""
        sizes, needed = np.sort(self.sizes[self.rejected]), math.ceil(power * len(self.sizes) - 1e-9)
        return int(sizes[needed - 1]) if needed <= len(sizes) else None
