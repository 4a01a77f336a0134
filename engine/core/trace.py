"""The path of an experiment, for plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from engine.core.method import Trace


def with_latest(fields: Sequence[str], parts: Sequence[Trace], report: Mapping[str, Any]) -> Trace:
    """The scheduled points, ending in the decision's own figures so that a plot always reaches the stop."""
    points = np.concatenate([np.empty((0, len(fields))), *parts])
    if not report["n"]:
        return points
    latest = np.array([[report[name] for name in fields]], dtype=np.float64)
    return np.concatenate([points[points[:, 0] < report["n"]], latest])
