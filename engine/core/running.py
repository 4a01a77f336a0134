"""Running figures that come out the same however the rows were split into batches."""

import numpy as np

from engine.core.columns import Floats, Mask


def running_sum(carried: float | Floats, steps: Floats) -> Floats:
    """The total after each row. Rows are added strictly in order, so no split changes a bit of it."""
    totals = np.array(steps, dtype=np.float64)
    totals[0] += carried
    return totals if len(totals) == 1 else np.add.accumulate(totals, axis=0, out=totals)


def before_each(carried: float | Floats, after: Floats) -> Floats:
    """Shift values known after each row to the values known before it: what a predictable bet may use."""
    before = np.empty_like(after)
    before[0] = carried
    before[1:] = after[:-1]
    return before


def first(mask: Mask) -> int | None:
    """The index of the first true entry."""
    index = int(mask.argmax())
    return index if mask[index] else None
