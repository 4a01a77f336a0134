"""Tells a table's header from the title, notes and blank rows above it."""

import re
from collections import Counter
from collections.abc import Sequence

from engine.observations.names import fold, splits

ROWS_SEARCHED = 100

NUMBER = re.compile(r"[-+ ]?[0-9][0-9., ]*")


class HeaderFinder:
    def __init__(self, expected: Sequence[str]) -> None:
        heads = [head for name in expected for head, _ in splits(name)]
        self._expected = set(map(fold, [*expected, *heads]))

    def matches(self, row: Sequence[str]) -> int:
        """How many of the expected names a row has."""
        return len(self._expected.intersection(fold(cell) for cell in set(row) if len(cell) < 1_000))

    def best(self, rows: Sequence[Sequence[str]]) -> tuple[tuple[int, int], int]:
        """The best candidate's strength, to compare with other readings of the file, and its position."""
        filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
        ranks = [(self.matches(row), count) for row, count in zip(rows, filled, strict=True)]
        if ranks and max(ranks)[0]:
            return max(ranks), ranks.index(max(ranks))
        # With no name to go by, take the first row without numbers that is about as full as most.
        counts = Counter(filter(None, filled))
        usual = max(counts, key=lambda count: (counts[count], count), default=0)
        worded = [p for p, row in enumerate(rows) if filled[p] and not any(map(NUMBER.fullmatch, row))]
        position = max(worded, key=lambda p: min(filled[p], usual - (usual > 2)), default=0)
        return (0, min(usual, filled[position]) if rows else 0), position


def names_in(row: Sequence[str]) -> tuple[str, ...]:
    """The header without the empty names that trailing delimiters leave."""
    names = [cell.strip() for cell in row]
    while names and not names[-1]:
        names.pop()
    return tuple(names)
