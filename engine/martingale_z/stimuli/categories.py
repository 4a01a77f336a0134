"""What `discrete` and `deck` share: a few values, each with a chance on each trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core.columns import Floats
from engine.martingale_z.rows import PerTrial, column, refuse
from engine.martingale_z.stimuli.base import Draws, Source, match_tolerance, not_a_value


@dataclass(slots=True)
class CategoryDraws(Draws):
    values: Floats
    chances: Floats
    """The last axis follows `values`."""
    drawn: PerTrial

    def log_factors(self, stake: PerTrial, rates: Floats) -> Floats:
        # E[exp(t (R' - R))], and the chances summed in the same order so that a stake of 0 gives exactly 1.
        expected, total = 0.0, 0.0
        for value, chance in zip(self.values.tolist(), self.chances.T, strict=True):
            expected += column(chance) * np.exp(column(stake * (value - self.drawn)) * rates)
            total += chance
        return np.asarray(np.log(column(total) / expected))

    def redraw(self, trials: slice, resamples: int, generator: np.random.Generator) -> Floats:
        shape = (len(self.deviation), len(self.values))
        below = np.broadcast_to(self.chances, shape)[trials].cumsum(axis=1)
        uniform = generator.random((len(below), resamples))
        index = np.zeros(uniform.shape, dtype=np.uint8)
        for threshold in below.T[:-1]:
            index += uniform >= threshold[:, None]
        return np.asarray(self.values[index] - np.broadcast_to(self.mean, shape[:1])[trials, None])


class CategorySource(Source):
    def __init__(self, values: Sequence[float]) -> None:
        self.values = np.array(values, dtype=np.float64)
        self._order = np.argsort(self.values)
        ordered = self.values[self._order]
        self._midpoints = (ordered[:-1] + ordered[1:]) / 2
        self._tolerance = match_tolerance(values)
        self._not_a_value = not_a_value(values)
        self.centre, self.span = (min(values) + max(values)) / 2, max(values) - min(values)
        self.redraw_cost = 1 + len(values) // 4

    def index(self, stimulus: PerTrial) -> PerTrial:
        """The position in `values` of the nearest value."""
        return self._order[self._midpoints.searchsorted(stimulus)]

    def known_index(self, stimulus: PerTrial) -> PerTrial:
        index = self.index(stimulus)
        refuse(abs(stimulus - self.values[index]) > self._tolerance, "stimulus", stimulus, self._not_a_value)
        return index

    def drawn_from(self, chances: Floats, index: PerTrial) -> CategoryDraws:
        # Measured from the centre, so that large values close together keep their precision.
        offsets = self.values - self.centre
        mean = np.add.reduce(chances * offsets, axis=-1)
        variance = np.add.reduce(chances * (offsets - column(mean)) ** 2, axis=-1)
        figures = [mean + self.centre, variance, offsets[index] - mean]
        plain = [figure if figure.ndim else float(figure) for figure in figures]
        return CategoryDraws(plain[0], plain[1], plain[2], self.values, chances, self.values[index])


def at_index(table: Floats, index: PerTrial) -> PerTrial:
    """Each trial's entry, from one row for all trials or from a row for each."""
    return table[index] if table.ndim == 1 else table[np.arange(len(table)), index]
