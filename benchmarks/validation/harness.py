"""What a validation scenario is, and how one is run."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.core.columns import Columns, take
from engine.registry import build_method


@dataclass(frozen=True)
class Outcome:
    """How one test fared on one simulated experiment, watched throughout."""

    rejected: bool
    n: int
    """The observations used: at the stop, or all of them."""
    covered: bool | None = None
    """Whether every interval along the way held the truth; None where there is no interval."""


Test = Callable[[Columns], Outcome]


@dataclass(frozen=True)
class Scenario:
    name: str
    null: bool
    """The null is true, so the rejection rate is an error rate. Otherwise it is the power."""
    draw: Callable[[np.random.Generator], Columns]
    """One experiment's data, as the engine's float columns."""
    ours: Mapping[str, Test]
    """Stopwise's tests by label. They must hold `alpha`, and all see the same data."""
    others: Mapping[str, Test] = field(default_factory=dict)
    """Naive tests and peers on the same data, for comparison."""
    alpha: float = 0.05
    max_runs: int | None = None
    """A cap for a scenario too costly for the full number of runs."""
    max_other_runs: int | None = None
    """A cap for slow peers alone."""


def stopwise(design: Mapping[str, Any], truth: float | None = None) -> Test:
    """The product's engine on `design`. With `truth`, coverage is judged on the trace and at the end."""
    method = build_method(design)

    def test(columns: Columns) -> Outcome:
        keep = method.screen(columns)
        state, trace = method.advance(method.start(), columns if keep is None else take(columns, keep))
        rejected = state.decision == "reject_null"
        if truth is None:
            return Outcome(rejected, state.n)
        report = method.report(state)
        bounds = {name: [np.nan if report[name] is None else report[name]] for name in ("lower", "upper")}
        for name, values in bounds.items():
            if trace is not None and name in method.trace_fields:
                values.extend(trace[:, method.trace_fields.index(name)])
        missed = np.any(np.greater(bounds["lower"], truth)) or np.any(np.less(bounds["upper"], truth))
        return Outcome(rejected, state.n, not missed)

    return test


def simulate(scenario: Scenario, runs: range) -> dict[str, list[Outcome]]:
    """Each run has its own seed, so the figures do not depend on how runs are shared among processes."""
    outcomes: dict[str, list[Outcome]] = {label: [] for label in (*scenario.ours, *scenario.others)}
    for run in runs:
        columns = scenario.draw(np.random.default_rng([zlib.crc32(scenario.name.encode()), run]))
        with_others = scenario.max_other_runs is None or run < scenario.max_other_runs
        for label, test in {**scenario.ours, **(scenario.others if with_others else {})}.items():
            outcomes[label].append(test(columns))
    return outcomes
