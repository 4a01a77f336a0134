"""Sequential tests and confidence sequences on arrays, with no server.

Only the names in `__all__` are public. The modules under this package may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from engine.core.errors import DesignError, ObservationError, StopwiseError

if TYPE_CHECKING:
    from engine.analysis import Experiment, analyze, plan
    from engine.core.decision import Decision
    from engine.core.plan import Plan
    from engine.martingale_z.simulator import simulate_subject

__all__ = [
    "Decision",
    "DesignError",
    "Experiment",
    "ObservationError",
    "Plan",
    "StopwiseError",
    "analyze",
    "plan",
    "simulate_subject",
]

# Loaded on first use, so that commands which compute nothing start without scipy.
_HOMES = {
    "Decision": "engine.core.decision",
    "Experiment": "engine.analysis",
    "Plan": "engine.core.plan",
    "analyze": "engine.analysis",
    "plan": "engine.analysis",
    "simulate_subject": "engine.martingale_z.simulator",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'engine' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
