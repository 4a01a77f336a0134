"""`adjust: history`: a ridge regression that predicts each response from E[R] and the earlier trials.

The prediction never sees the trial's own stimulus, so the null still holds for what is left of the response.
Trials with no response are passed over. The constants are part of the stored format.
"""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from engine.core.columns import Floats
from engine.core.design import MAX_COUNT
from engine.martingale_z.rows import PerTrial, clip, dot, last, previous, totals

DECAYS = (0.6, 0.9)
RIDGE = 5.0
"""The penalty on standardized coefficients, worth this many trials with no association."""
SAMPLE = 1000
"""Each refit adds at most this many trials to the regression: the latest. More would gain nothing."""

# The response and the stimulus each give their last value and their decaying sums.
_MEMORIES = 2 * (1 + len(DECAYS))
# A row of the regression is the constant 1, E[R], the memories, and last the response.
_WIDTH = _MEMORIES + 3
# A decaying sum is a plain running sum of values scaled up by decay^-k, which numpy does without a loop.
# The scale restarts after each block, before it could overflow.
_BLOCK = 800
_SCALES = [decay ** -np.arange(_BLOCK + 1.0) for decay in DECAYS]
_SMALLEST_SPREAD = 1e-280
# Only absurd data reach this limit, which keeps the variance finite.
_LARGEST_PREDICTION = 1e101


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
    origins: list[float] = field(default_factory=lambda: [0.0, 0.0])
    memories: list[float] = field(default_factory=lambda: [0.0] * _MEMORIES)
    products: Floats = field(default_factory=lambda: np.zeros((_WIDTH, _WIDTH)))
    coefficients: list[float] = field(default_factory=lambda: [0.0] * (_WIDTH - 1))


def residuals(
    history: History, response: PerTrial, mean: PerTrial, deviation: PerTrial
) -> tuple[PerTrial, History]:
    """Each response less its prediction, and the history after these trials."""
    if not history.trials:
        history = History(origins=[float(np.ravel(response)[0]), float(np.ravel(mean)[0])])
    response, mean = response - history.origins[0], mean - history.origins[1]
    stimulus = mean + deviation
    if isinstance(response, float):
        return _stretch(history, 1, response, mean, stimulus)
    parts, done = [], 0
    while done < len(response):
        trials = history.trials
        size = min(len(response) - done, _next_refit(trials) - trials, _BLOCK - trials % _BLOCK)
        rows = slice(done, done + size)
        part, history = _stretch(history, size, response[rows], mean[rows], stimulus[rows])
        parts.append(part)
        done += size
    return np.concatenate(parts), history


def _next_refit(trials: int) -> int:
    return _REFITS[bisect_right(_REFITS, trials)]


def _stretch(
    history: History, size: int, response: PerTrial, mean: PerTrial, stimulus: PerTrial
) -> tuple[PerTrial, History]:
    """Trials that share one block and one set of coefficients."""
    remembered, memories = _remember(history, size, response, stimulus)
    features, coefficients, products = [mean, *remembered], history.coefficients, history.products
    prediction = coefficients[0] + dot(features, coefficients[1:])
    trials, refit = history.trials + size, _next_refit(history.trials)
    if (sampled := min(trials - (refit - SAMPLE), size)) > 0:
        products = _with_rows(products, [*features, response], sampled)
    after = History(
        trials=trials,
        origins=history.origins,
        memories=memories,
        products=products,
        coefficients=_fit(products) if trials == refit else coefficients,
    )
    return response - clip(prediction, -_LARGEST_PREDICTION, _LARGEST_PREDICTION), after


def _remember(
    history: History, size: int, response: PerTrial, stimulus: PerTrial
) -> tuple[list[PerTrial], list[float]]:
    """The memories before each trial, and those to store after the last."""
    start, single = history.trials % _BLOCK, isinstance(response, float)
    carried = iter(history.memories)
    before, stored = [], []
    for values in (response, stimulus):
        before.append(previous(next(carried), values))
        stored.append(last(values))
        for scales in _SCALES:
            old = scales.item(start) if single else scales[start : start + size]
            new = scales.item(start + 1) if single else scales[start + 1 : start + size + 1]
            level = next(carried)
            sums = totals(level, values * new)
            before.append(previous(level, sums) / old)
            stored.append(last(sums) / (scales.item(_BLOCK) if start + size == _BLOCK else 1.0))
    return before, stored


def _with_rows(products: Floats, columns: list[PerTrial], latest: int) -> Floats:
    """Add the outer products of the latest rows, strictly in order."""
    if isinstance(columns[-1], float):
        row = np.array([1.0, *columns])
        return np.asarray(products + row[:, None] * row)
    rows = np.array([np.ones(latest), *(values[-latest:] for values in columns)])
    terms = rows[:, None] * -rows
    terms[..., 0] = products - terms[..., 0]
    # A sum would be taken pairwise, and so depend on the batch. A difference is taken in order.
    return np.asarray(np.subtract.reduce(terms, axis=-1))


def _fit(products: Floats) -> list[float]:
    trials = products[0, 0]
    means = products[0, 1:] / trials
    scatter = products[1:, 1:] - trials * means * means[:, None]
    spreads = scatter.diagonal()[:-1]
    # A feature that has not varied, beyond rounding, gets no weight.
    varied = spreads > np.maximum(1e-10 * products.diagonal()[1:-1], _SMALLEST_SPREAD)
    scales = 1 / np.sqrt(np.where(varied, spreads, np.inf))
    correlations = scatter[:-1, :-1] * scales * scales[:, None] + np.eye(len(scales)) * (RIDGE / trials)
    slopes = np.linalg.solve(correlations, scatter[:-1, -1] * scales) * scales
    return [float(means[-1] - slopes @ means[:-1]), *slopes.tolist()]
