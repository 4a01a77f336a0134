"""Arrays in this package keep rows on their last axis, where numpy is fast however few the arms are."""

from engine.core.columns import Floats
from engine.core.running import running_sum


def accumulate(carried: Floats, steps: Floats) -> Floats:
    """`running_sum` along the last axis."""
    if steps.shape[-1] == 1:
        return steps + carried[..., None]
    return running_sum(carried.T, steps.T).T
