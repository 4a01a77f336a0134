"""The few names of PsychoPy that the recipe uses, with a participant who misses every seventh trial."""

import random
import sys
import time
from types import SimpleNamespace

_shown = SimpleNamespace(direction=None, trial=0)


class _Dots:
    def __init__(self, window, **_):
        self.dir = 0

    def draw(self):
        _shown.direction = "left" if self.dir == 180 else "right"


def _trials(conditions, nReps, method):
    assert method == "random"
    draw = random.Random(1)
    for _ in range(nReps):
        yield from draw.sample(conditions, len(conditions))


def _start_trial():
    _shown.trial += 1
    time.sleep(0.01)


core = SimpleNamespace(quit=sys.exit)
data = SimpleNamespace(TrialHandler=_trials)
event = SimpleNamespace(
    clearEvents=_start_trial, getKeys=lambda keyList: [_shown.direction] if _shown.trial % 7 else []
)
visual = SimpleNamespace(
    DotStim=_Dots, Window=lambda **_: SimpleNamespace(flip=lambda: None, close=lambda: None)
)
