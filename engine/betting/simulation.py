"""Planning by running the real test on simulated data, within a fixed amount of work."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.core.columns import Floats, Mask
from engine.core.errors import LimitError
from engine.core.method import Method

# Makes one run's source of values, given the effect. The source is asked for so many values at a time.
Source = Callable[[float, np.random.Generator], Callable[[int], Floats]]

MOST_RUNS = 1000
FEWEST_RUNS = 100
_FIRST_BATCH = 128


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


@dataclass(frozen=True)
class Simulator:
    """Work is counted, not timed, so that a plan can be repeated. A unit is about a microsecond."""

    method: Method[Any, Any]
    source: Source
    seed: int
    work: Callable[[int, int], float]
    """The work of taking a run from one sample size to another."""

    def runs(self, effect: float, horizon: int, budget: float, most: int = MOST_RUNS) -> Runs | None:
        """As many runs as the budget allows, or None if that is too few to go by."""
        outcomes, full_budget = [], budget
        for run in range(most):
            draw = self.source(effect, np.random.default_rng([self.seed, run]))
            state = self.method.start()
            while not state.stopped and state.n < horizon and budget > 0:
                size = min(max(state.n, _FIRST_BATCH), self.method.chunk_rows, horizon - state.n)
                budget -= self.work(state.n, state.n + size)
                state, _ = self.method.advance(state, {"value": draw(size)})
            if not state.stopped and state.n < horizon:
                break
            outcomes.append((state.n, state.decision == "reject_null", state.stopped))
            if full_budget - budget > 4 * full_budget * (run + 5) / FEWEST_RUNS:
                break  # At this rate there will be too few.
        if len(outcomes) < FEWEST_RUNS:
            return None
        sizes, rejected, stopped = zip(*outcomes, strict=True)
        return Runs(np.array(sizes, dtype=np.float64), np.array(rejected), np.array(stopped))

    def smallest_effect(
        self, guess: float, largest: float, horizon: int, power: float, budget: float
    ) -> float | None:
        """Search from `guess`, on the same random numbers each time, to within a few percent."""
        weak, strong, effect, trials = 0.0, math.inf, min(guess, largest), 7
        for _ in range(trials):
            runs = self.runs(effect, horizon, budget / trials, most=MOST_RUNS // 4)
            if runs is None:
                raise LimitError(
                    f"Searching for the smallest effect detected by {horizon:,} observations is more work "
                    "than a plan may do. Give the `effect` to plan for, or a smaller `n`."
                )
            if runs.power < power and effect == largest:
                return None
            weak, strong = (weak, effect) if runs.power >= power else (effect, strong)
            effect = min(2 * effect, largest) if math.isinf(strong) else (weak + strong) / 2
        return None if math.isinf(strong) else strong
