"""The sample sizes at which the trace and other costly figures are evaluated.

Every observation up to 1,000, then every 1%. The schedule depends on n alone, so batching cannot move it.
Stored experiments rely on it: it must not change.
"""

from bisect import bisect_right

from engine.core.design import MAX_COUNT

EVERY_OBSERVATION_UNTIL = 1000


def _build() -> list[int]:
    sizes = list(range(1, EVERY_OBSERVATION_UNTIL + 1))
    while sizes[-1] < MAX_COUNT:
        sizes.append(sizes[-1] + sizes[-1] // 100)
    return sizes


_SIZES = _build()


def scheduled(before: int, after: int) -> list[int]:
    """The scheduled n with before < n <= after."""
    return _SIZES[bisect_right(_SIZES, before) : bisect_right(_SIZES, after)]
