"""Answers questions about confseq at its default settings, one JSON line each. Runs in .venv-peers."""

import json
import sys

import numpy as np
from confseq.betting import betting_cs, betting_mart


def rejection(values: np.ndarray, null_mean: float, two_sided: bool, population: int | None) -> int | None:
    """The first draw at which wealth reaches 20. One-sided, it bets on a greater mean."""
    crossed = betting_mart(values, null_mean, N=population, theta=0.5 if two_sided else 1) >= 20
    return int(crossed.argmax()) + 1 if crossed.any() else None


def widths(values: np.ndarray) -> list[float]:
    """Of the last interval, and of the running intersection."""
    lower, upper = betting_cs(values)
    return [upper[-1] - lower[-1], max(upper.min() - lower.max(), 0.0)]


if __name__ == "__main__":
    for line in sys.stdin:
        question, numbers, options = json.loads(line)
        answer = {"rejection": rejection, "widths": widths}[question]
        with np.errstate(all="ignore"):
            print(json.dumps(answer(np.array(numbers), **options)), flush=True)
