"""An experiment held in memory: the core of `engine.Experiment` and of the offline commands."""

from typing import Any

from engine.core.columns import Batch, Floats
from engine.core.decision import Report
from engine.core.ingest import admit, advance
from engine.core.method import Method, Trace
from engine.core.trace import with_latest


class Run:
    def __init__(self, method: Method[Any, Any]) -> None:
        self.method = method
        self.state = method.start()
        self.received = 0
        self.duplicates = 0
        self._traces: list[Trace] = []
        self._seen: dict[str, bytes] = {}

    def add(self, batch: Batch) -> None:
        """Take a batch whole, or raise and change nothing."""
        admitted = admit(self.method, self.state, batch, self._seen)
        self.state, trace = advance(self.method, self.state, admitted.batch)
        self.received += len(admitted.batch)
        self.duplicates += admitted.duplicates
        self._seen.update(admitted.new_ids)
        if trace is not None:
            self._traces.append(trace)

    def finish(self) -> None:
        self.state = self.method.finish(self.state)

    def report(self) -> Report:
        return self.method.report(self.state)

    def trace(self) -> dict[str, Floats]:
        points = with_latest(self.method.trace_fields, self._traces, self.report())
        return dict(zip(self.method.trace_fields, points.T, strict=True))
