"""Running centred sums of values (Welford 1962), for many rows at once or for one."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from engine.core.columns import Floats
from engine.core.running import running_sum


@dataclass(slots=True)
class Moments:
    """The sums after some value. From `with_values`, all but `origin` have an entry for each row."""

    origin: float = 0.0
    """The first value. Sums are taken from it, so that a large offset costs no precision."""
    total: Any = 0.0
    squares: Any = 0.0
    cubes: Any = 0.0

    def with_values(self, values: Floats, n: Floats) -> "Moments":
        return self._with(values, n, running_sum)

    def with_value(self, value: float, n: float) -> "Moments":
        """The same arithmetic, bit for bit, without numpy's cost for each call."""
        return self._with(value, n, operator.add)

    def at(self, row: int) -> "Moments":
        return Moments(self.origin, self.total.item(row), self.squares.item(row), self.cubes.item(row))

    def _with(self, values: Any, n: Any, add: Callable[[Any, Any], Any]) -> "Moments":
        centred = values - self.origin
        total = add(self.total, centred)
        # The value's distance from the mean before it, times that from the mean after.
        after = centred - total / n
        products = after * after * (n / (n - 1.0 + (n == 1.0)))
        return Moments(self.origin, total, add(self.squares, products), add(self.cubes, products * after))
