"""The confidence sequence of constant stakes and their mixtures (Hendriks 2018, section 5)."""

import numpy as np

from engine.bounded_mean.histogram import CLOSED_NODES, OPEN_NODES, Histogram, solve, with_mirror
from engine.bounded_mean.interval import Interval
from engine.bounded_mean.setting import Draws, Setting
from engine.core.columns import Floats


class MixtureInterval(Interval[Histogram]):
    def __init__(self, setting: Setting, stakes: Floats, weights: Floats) -> None:
        self.setting = setting
        self.nodes = CLOSED_NODES if setting.closed else OPEN_NODES
        self.stakes = stakes
        self.log_stakes = np.log(stakes)
        # 1 - c + c x / m is c (cushion + x / m), which costs one addition a cell.
        self.cushions = (1 - stakes) / stakes
        self.needed = setting.side_threshold - np.log(weights)

    def start(self) -> Histogram:
        return Histogram.empty(self.setting.population, 1.0 if self.setting.closed else 0.0)

    def advance(self, memory: Histogram, draws: Draws) -> tuple[Histogram, Floats]:
        setting = self.setting
        memory, path = memory.add(self.nodes, draws.values[0], draws, 0, setting.population)
        n = draws.n[draws.looks]
        if setting.sides == 2:
            path, n = with_mirror(path), np.concatenate([n, n])
        nodes = self.nodes * memory.unit
        floor = draws.sums[:, draws.looks].ravel() / (setting.population or np.inf)
        offsets = n[:, None] * self.log_stakes - self.needed
        bounds = solve(nodes, path, self.cushions, offsets, self._guess(nodes, path, n), floor)
        return memory, bounds.reshape(setting.sides, -1)

    def _guess(self, nodes: Floats, path: Floats, n: Floats) -> Floats:
        """Where the best stake would meet the threshold if log(1 + y) were y - y^2 / 2."""
        total = path[0] @ nodes
        mean = total / n
        half_spread = (path[0] @ (nodes * nodes) / (total * mean) - 1) / 2
        margins = self.needed / (n[:, None] * self.stakes) + half_spread[:, None] * self.stakes
        guess: Floats = mean / (1 + np.fmax(margins.min(axis=1), 0.0))
        if len(path) > 1:
            scale, shift = path[1:].sum(axis=2)
            guess = (guess * n + shift) / scale
        return guess
