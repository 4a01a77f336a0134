"""Rows below the header that are not observations, and would otherwise pass in silence."""

import re
from collections.abc import Iterable

from app.intake.header import is_like, names_in
from engine.core.columns import Batch
from engine.core.errors import DataError
from engine.observations import Table

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt")
# Alone, these may be a name or a place. They only lead up to a total above them.
_STATISTICS = ("sd", "std", "stdev", "std dev", "se", "sem", "variance", "median", "min", "max", "n", "count")
_FOOTER_ROWS = 10
_LABEL_END = re.compile(r"(?:\([^()]*\))?:?$")


def refuse_stray_rows(table: Table, batch: Batch, words: Iterable[str]) -> None:
    """`batch` is what the design kept of `table`, and `words` the text that it expects in cells."""
    if batch.skipped:  # A header that is not skipped is refused for its cells.
        _refuse_other_header(table)
    if len(table.rows) > 2:
        _refuse_total(table, set(batch.rows[-_FOOTER_ROWS:]), words)


def second_header(row: int) -> DataError:
    return DataError(
        f"Row {row} is a second header, with other columns than the first. Save each table as its own file."
    )


def _refuse_other_header(table: Table) -> None:
    """Below it, the cells would be read under the wrong names."""
    names = set(table.names) - {""}
    for column in table.columns[:2]:
        for name in names.intersection(column):
            for position in (position for position, cell in enumerate(column) if cell == name):
                row = names_in([str(cells[position]) for cells in table.columns])
                if row != table.names and is_like(row, table.names):
                    raise second_header(table.rows[position])


def _refuse_total(table: Table, kept: set[int], words: Iterable[str]) -> None:
    """A spreadsheet's closing "Total" row would pass for one more observation."""
    for position in range(len(table.rows))[: -_FOOTER_ROWS - 1 : -1]:
        if table.rows[position] not in kept:
            continue
        column = next((cells for cells in table.columns if str(cells[position]).strip()), table.columns[0])
        label = column[position]
        text = _LABEL_END.sub("", str(label).strip()).strip().casefold()
        if text in _TOTALS and column.count(label) == 1 and text not in map(str.casefold, words):
            raise DataError(
                f"Row {table.rows[position]} starts with {label!r}, so it looks like a total and not an "
                "observation. Remove the row, or rename that cell."
            )
        if text not in _STATISTICS:
            return
