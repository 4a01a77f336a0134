"""`adjust: history`: a ridge regression that predicts each response from E[R] and the earlier trials.

The prediction never sees the trial's own stimulus, so the null still holds for what is left of the response.
Trials with no response are passed over. The constants are part of the stored format.
"""

from bisect import bisect_right
from dataclasses import dataclass, field, replace

import numpy as np

from engine.core.columns import Floats
from engine.core.design import MAX_COUNT
from engine.core.running import running_sum

DECAYS = (0.0, 0.6, 0.9)
RIDGE = 5.0
"""The penalty on standardized coefficients, worth this many trials with no association."""
_AVERAGES = 2 * len(DECAYS)
# A row is the constant 1, E[R], the moving averages, and last the response.
_WIDTH = _AVERAGES + 3
_SMALLEST_SPREAD = 1e-280


def _refit_times() -> list[int]:
    """After 2, 4, 8, 16 and 32 responses, and from there each time half as many again."""
    times = [2, 4, 8, 16, 32]
    while times[-1] < MAX_COUNT:
        times.append(times[-1] * 3 // 2)
    return times


_REFITS = _refit_times()


@dataclass(slots=True, kw_only=True)
class History:
    """Responses are measured from the first one and stimuli from the first mean, so offsets cannot matter."""

    trials: int = 0
    response_origin: float = 0.0
    stimulus_origin: float = 0.0
    averages: Floats = field(default_factory=lambda: np.zeros(_AVERAGES))
    products: Floats = field(default_factory=lambda: np.zeros((_WIDTH, _WIDTH)))
    coefficients: Floats = field(default_factory=lambda: np.zeros(_WIDTH - 1))


def residuals(history: History, response: Floats, mean: Floats, deviation: Floats) -> tuple[Floats, History]:
    """Each response less its prediction, and the history after these trials."""
    if not history.trials:
        history = replace(history, response_origin=float(response[0]), stimulus_origin=float(mean[0]))
    rows, averages = _rows(history, response - history.response_origin, mean - history.stimulus_origin, deviation)
    trials, products, coefficients = history.trials, history.products, history.coefficients
    predictions = []
    while (done := trials - history.trials) < len(rows):
        refit = _REFITS[bisect_right(_REFITS, trials)]
        part = rows[done : done + refit - trials]
        predictions.append(np.add.reduce(part[:, :-1] * coefficients, axis=1))
        products = running_sum(products, part[:, :, None] * part[:, None, :])[-1].copy()
        trials += len(part)
        if trials == refit:
            coefficients = _fit(products)
    # Only absurd data reach the limit, which keeps the variance finite.
    left = rows[:, -1] - np.minimum(np.maximum(np.concatenate(predictions), -1e101), 1e101)
    return left, History(
        trials=trials,
        response_origin=history.response_origin,
        stimulus_origin=history.stimulus_origin,
        averages=averages,
        products=products,
        coefficients=coefficients,
    )


def _rows(history: History, response: Floats, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """The regression's rows, and the moving averages after the last of them."""
    responses, stimuli = response.tolist(), (mean + deviation).tolist()
    series = [(values, decay) for values in (responses, stimuli) for decay in DECAYS]
    levels = history.averages.tolist()
    averages = np.array([_decayed(level, *pair) for level, pair in zip(levels, series, strict=True)])
    rows = np.empty((len(response), _WIDTH))
    rows[:, 0], rows[:, 1], rows[:, 2:-1], rows[:, -1] = 1.0, mean, averages[:, :-1].T, response
    return rows, averages[:, -1].copy()


def _decayed(level: float, values: list[float], decay: float) -> list[float]:
    """The decaying sum before the first value, and after each."""
    if not decay:
        return [level, *values]
    return [level, *[level := decay * level + value for value in values]]


def _fit(products: Floats) -> Floats:
    trials = products[0, 0]
    means = products[0, 1:] / trials
    scatter = products[1:, 1:] - trials * np.outer(means, means)
    spreads = scatter.diagonal()[:-1]
    # A feature that has not varied, beyond rounding, gets no weight.
    varied = spreads > np.maximum(1e-10 * products.diagonal()[1:-1], _SMALLEST_SPREAD)
    scales = np.where(varied, 1 / np.sqrt(np.where(varied, spreads, 1.0)), 0.0)
    correlations = scatter[:-1, :-1] * scales * scales[:, None] + np.eye(len(scales)) * (RIDGE / trials)
    slopes = np.linalg.solve(correlations, scatter[:-1, -1] * scales) * scales
    return np.concatenate([[means[-1] - slopes @ means[:-1]], slopes])
