"""Times one task in this process and prints the figures as JSON.

Each environment has only its own libraries, so a task imports what it needs, outside the timing.
"""

import json
import math
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

COUNT = 100_000
POPULATION = 10 * COUNT
STAKE = 0.01
# The null is true and alpha is tiny, so Stopwise never stops early and both use every value.
_TEST = {"null_mean": 0.5, "alternative": "greater", "alpha": 1e-12}
_REPEAT_FOR_SECONDS = 1.0

# Returns the last log wealth, or the last interval's width.
Task = Callable[[np.ndarray], float]


def stopwise(**design: Any) -> Task:
    from engine import analyze

    def task(values: np.ndarray) -> float:
        decision = analyze({"method": "bounded_mean", **design}, {"value": values}).model_dump()
        assert decision["n"] == COUNT
        return decision["log_e_value"] if "null_mean" in design else decision["upper"] - decision["lower"]

    return task


def confseq_wealth(**options: Any) -> Task:
    from confseq.betting import betting_mart

    return lambda values: math.log(betting_mart(values, 0.5, theta=1, **options)[-1])


def confseq_interval() -> Task:
    from confseq.betting import betting_cs

    return lambda values: float(np.ptp(np.array(betting_cs(values))[:, -1]))


def rilacs_d_kelly() -> Task:
    from rilacs.martingales import dKelly_martingale

    return lambda values: math.log(dKelly_martingale(values, m=0.5, N=POPULATION)[-1])


TASKS: dict[str, Callable[[], Task]] = {
    "stopwise stake": lambda: stopwise(bet={"type": "supplied", "c": STAKE}, **_TEST),
    "peer stake": lambda: confseq_wealth(lambdas_fn_positive=lambda values, mean: STAKE / mean),
    "stopwise adaptive": lambda: stopwise(bet={"type": "alpha", "eta": 0.51}, **_TEST),
    "peer adaptive": confseq_wealth,
    "stopwise d_kelly": lambda: stopwise(bet={"type": "d_kelly"}, population=POPULATION, **_TEST),
    "peer d_kelly": rilacs_d_kelly,
    "stopwise interval": stopwise,
    "peer interval": confseq_interval,
}


def peak_mebibytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(task: Task) -> dict[str, float]:
    np.empty(2**21)  # The engine does this to spare itself page faults, so the peers get it too.
    values = np.random.default_rng(0).random(COUNT)
    before, times = peak_mebibytes(), []
    while sum(times) < _REPEAT_FOR_SECONDS:
        start = time.process_time()
        with np.errstate(all="ignore"):
            result = task(values)
        times.append(time.process_time() - start)
    peak = peak_mebibytes()
    return {"seconds": float(np.median(times)), "peak": peak, "added": peak - before, "result": result}


if __name__ == "__main__":
    print(json.dumps(measure(TASKS[sys.argv[1]]())))
