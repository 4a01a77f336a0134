"""Answers questions about confseq at its default settings, one JSON line each. Runs in .venv-peers."""

import json
import math
import sys
from bisect import bisect_left

import numpy as np
from confseq.betting import betting_cs, betting_mart


def rejection(values: np.ndarray, null_mean: float, two_sided: bool, population: int | None) -> int | None:
    """The first draw at which wealth reaches 20. One-sided, it bets on a greater mean."""
    crossed = betting_mart(values, null_mean, N=population, theta=0.5 if two_sided else 1) >= 20
    return int(crossed.argmax()) + 1 if crossed.any() else None


def last_width(values: np.ndarray, checked: bool) -> float:
    """The width of `betting_cs`'s last interval, found by bisection where it tries all of its 1,001 means."""

    def rejected(point: int) -> bool:
        return betting_mart(values, point / 1000)[-1] > 20

    middle = round(1000 * values.mean())
    assert not rejected(middle)
    # Its bounds are the first rejected points on either side.
    below = bisect_left(range(middle, 0, -1), True, key=rejected)
    above = bisect_left(range(middle, 1000), True, key=rejected)
    width = (below + above) / 1000
    if checked:
        lower, upper = betting_cs(values)
        assert math.isclose(width, upper[-1] - lower[-1])
    return width


if __name__ == "__main__":
    for line in sys.stdin:
        question, numbers, options = json.loads(line)
        answer = {"rejection": rejection, "last_width": last_width}[question]
        with np.errstate(all="ignore"):
            print(json.dumps(answer(np.array(numbers), **options)), flush=True)
