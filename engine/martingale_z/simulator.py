"""The simulated subject of Harris (2022), who chooses left or right in a task with biased blocks."""

import math

import numpy as np

from engine.core.columns import Floats
from engine.core.errors import DesignError

_BLOCK_LENGTHS = (50, 100)
_BLOCK_BIAS = 0.8
_DECAY = 0.65


def simulate_subject(
    trials: int = 500, sensitivity: float = 1.0, seed: int | np.random.Generator = 0
) -> dict[str, list[float]]:
    """The columns `stimulus`, `response` and `probability`, ready to post to a default martingale_z design.

    The likelier side switches every 50 to 100 trials. The subject learns from rewards (+1 or -1) and forms
    habits, so it beats chance even when blind. `sensitivity` is the weight of the stimulus in the log odds
    of its choice: 0 for the paper's blind subject, of whom the null is true, and 1 for the sighted one.
    """
    if trials < 1 or not math.isfinite(sensitivity):
        raise DesignError("A simulated subject needs at least one trial and a finite sensitivity.")
    generator = np.random.default_rng(seed)
    probability = _block_probabilities(trials, generator)
    stimuli = np.where(generator.random(trials) < probability, 1.0, -1.0).tolist()
    choices, reward_trace, habit = [], 0.0, 0.0
    for stimulus, noise in zip(stimuli, generator.logistic(size=trials).tolist(), strict=True):
        choice = 1.0 if reward_trace + habit + sensitivity * stimulus > noise else -1.0
        reward = choice * stimulus
        reward_trace, habit = _DECAY * reward_trace + choice * reward, _DECAY * habit + choice
        choices.append(choice)
    return {"stimulus": stimuli, "response": choices, "probability": probability.tolist()}


def _block_probabilities(trials: int, generator: np.random.Generator) -> Floats:
    lengths = generator.integers(*_BLOCK_LENGTHS, size=trials // _BLOCK_LENGTHS[0] + 1, endpoint=True)
    right = (np.arange(len(lengths)) + generator.integers(2)) % 2 == 0
    return np.repeat(np.where(right, _BLOCK_BIAS, round(1 - _BLOCK_BIAS, 12)), lengths)[:trials]
