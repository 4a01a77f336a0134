"""From trials to the test's steps: X = B (R - E[R]), with variance B^2 Var[R]."""

from dataclasses import dataclass

import numpy as np

from engine.core.columns import Floats
from engine.martingale_z.history import History, residuals
from engine.martingale_z.rows import PerTrial, Trials, clip, count, or_else, where
from engine.martingale_z.stimuli.base import Draws, Source

# A smaller variance step has lost its precision, or all of it, to underflow.
SMALLEST_STEP = 1e-300


@dataclass(slots=True)
class Steps:
    draws: Draws
    response: PerTrial
    """B: the response less its baseline and prediction; 0 on a trial with no evidence."""
    variance: PerTrial
    clipped: int
    negligible: int
    dealt: Floats
    history: History | None


def take_steps(
    source: Source, response_bound: float | None, dealt: Floats, history: History | None, trials: Trials
) -> Steps:
    draws, dealt = source.draws(dealt, trials)
    response, clipped = trials["response"], 0
    if response_bound is not None:
        clipped = count(abs(response) > response_bound)
        response = clip(response, -response_bound, response_bound)
    if "baseline" in trials:
        response = response - or_else(trials["baseline"], 0.0)
    if history is not None:
        response, history = _adjusted(history, response, draws)
    variance = response * draws.variance * response
    usable = variance >= SMALLEST_STEP  # False too for a missing response.
    negligible = count((variance < SMALLEST_STEP) & (response != 0) & (draws.variance > 0))
    response, variance = where(usable, response, 0.0), where(usable, variance, 0.0)
    return Steps(draws, response, variance, clipped, negligible, dealt, history)


def _adjusted(history: History, response: PerTrial, draws: Draws) -> tuple[PerTrial, History]:
    given = response == response
    if not count(given):
        return response, history
    if isinstance(response, float):
        left, history = residuals(history, *np.array([[response], [draws.mean], [draws.deviation]]))
        return left.item(), history
    adjusted = response.copy()
    mean = np.broadcast_to(draws.mean, response.shape)
    adjusted[given], history = residuals(history, response[given], mean[given], draws.deviation[given])
    return adjusted, history
