"""Data as the user laid it out, before any cell is interpreted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from engine.observations.notation import PLAIN, Notation

Cells = Sequence[Any]


@dataclass(slots=True)
class Table:
    """Columns under a header. Two columns may have one name."""

    names: tuple[str, ...]
    columns: Sequence[Cells]
    rows: Sequence[int]
    """The user's number for each row."""
    notation: Notation = PLAIN


@dataclass(slots=True)
class Records:
    """One object for each row. Their keys may differ."""

    objects: Sequence[Mapping[str, Any]]
    rows: Sequence[int]
    """The user's number for each row."""
