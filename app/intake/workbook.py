"""Excel workbooks (.xlsx)."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice, pairwise, zip_longest
from typing import Any

from app.intake.delimited import STATED_NOTATION
from app.intake.header import ROWS_SEARCHED, HeaderFinder, names_in
from app.intake.limits import MAX_BODY_BYTES, MAX_CELLS, MAX_ROW_BYTES, row_too_long, too_large, too_many
from app.intake.options import Options
from engine.core.errors import DataError, LimitError, StopwiseError
from engine.observations import Table
from engine.observations.layout import refuse_too_wide
from engine.observations.notation import UNKNOWN, infer_notation

ZIP_MAGIC = b"PK\x03\x04"

_CELLS_A_TABLE = 100_000
_EXCEL_ROWS = 2**20
_MOST_STYLES = 500_000
_SHEETS = "xl/worksheets/"
_LOADED_WHOLE = ("xl/styles.xml", "xl/workbook.xml")
_ROW_END = re.compile(rb"row>")
_UNCALCULATED = re.compile(rb'<c r="\w+"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, options: Options) -> Iterator[Table]:
    """Tables from the one worksheet that has the expected columns."""
    import openpyxl  # Late, because it is slow to load and seldom needed.

    with _as_data_error():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _refuse_too_large(archive)
            # A formula that was never calculated would read as an empty cell. As text it is refused.
            sheets = (name for name in archive.namelist() if name.startswith(_SHEETS))
            calculated = not any(_UNCALCULATED.search(archive.read(name)) for name in sheets)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=calculated, keep_links=False
        )
    with closing(book):
        with _as_data_error():
            tables = _tables(*_choose_sheet(book, options), options)
        while True:
            with _as_data_error():
                table = next(tables, None)
            if table is None:
                return
            yield table


def _refuse_too_large(archive: zipfile.ZipFile) -> None:
    """Counts bytes, since openpyxl spends far more time and memory on each tag than a refusal may."""
    # zipfile never inflates a member past the size that it declares.
    if sum(member.file_size for member in archive.infolist()) > MAX_BODY_BYTES:
        raise too_large("The inflated workbook")
    for name in archive.namelist():
        xml = archive.read(name) if name.endswith(".xml") else b""
        tags = xml.count(b"<") - xml.count(b"</")
        if name in _LOADED_WHOLE and tags > _MOST_STYLES:
            raise LimitError(
                f"The workbook has more than the limit of {_MOST_STYLES:,} styles or names. Save it as CSV."
            )
        if tags > MAX_CELLS:
            raise too_many(MAX_CELLS, "cells in a worksheet")
        if name.startswith(_SHEETS):
            ends = chain([0], (end.end() for end in _ROW_END.finditer(xml)), [len(xml)])
            if any(end - start > MAX_ROW_BYTES for start, end in pairwise(ends)):
                raise row_too_long()


@contextmanager
def _as_data_error() -> Iterator[None]:
    """openpyxl warns of styles that it drops, and has no exception of its own for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (StopwiseError, MemoryError):
        raise
    except Exception:
        raise DataError(
            "The file is a zip archive, but not a readable .xlsx. Save it as .xlsx or CSV."
        ) from None


def _choose_sheet(book: Any, options: Options) -> tuple[Any, int, tuple[str, ...]]:
    """The worksheet, the position of its header, and the names there."""
    titles = ", ".join(repr(sheet.title) for sheet in book.worksheets[:20])
    sheets = [s for s in book.worksheets if s.title == options.sheet or not options.sheet]
    if not sheets:
        raise DataError(f"The workbook has no sheet {options.sheet!r:.80}. Its sheets are {titles}.")
    finder, candidates = HeaderFinder(options.names), []
    for sheet in [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets:
        top = [list(map(_text, row)) for row in islice(_rows(sheet), ROWS_SEARCHED)]
        (matches, width), position = finder.best(top)
        if width:
            candidates.append((matches, sheet, position, names_in(top[position])))
    if not candidates:
        raise DataError("The workbook is empty.")
    most = max(candidate[0] for candidate in candidates)
    best = [candidate[1:] for candidate in candidates if candidate[0] == most]
    if len(best) > 1 and (most or not options.names):
        raise DataError(
            f"The sheets {best[0][0].title!r} and {best[1][0].title!r} could both hold the data. Name one: "
            "--sheet NAME on the command line, or `; sheet=NAME` after the content type."
        )
    return best[0]


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some writers state too small a size, which would cut rows off.
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if number > _EXCEL_ROWS:
            raise too_many(_EXCEL_ROWS, "rows in a worksheet")
        if cells > MAX_CELLS:
            raise too_many(MAX_CELLS, "cells in a worksheet")
        yield row


def _tables(sheet: Any, header: int, names: tuple[str, ...], options: Options) -> Iterator[Table]:
    refuse_too_wide(len(names))
    stated = STATED_NOTATION.get(options.decimal or "")
    below = islice(enumerate(_rows(sheet), 1), header + 1, None)
    filled = ((number, row[: len(names)]) for number, row in below if any(map(_text, row[: len(names)])))
    size = 1 + _CELLS_A_TABLE // len(names)
    while True:
        part = dict(islice(filled, size))
        # The header comes first so that a column which no row reaches is there too.
        columns = [list(map(_cell, column[1:])) for column in zip_longest(names, *part.values())]
        # A workbook has no locale for the numbers that were typed into it as text.
        yield Table(names, columns, list(part), stated or infer_notation(chain(*columns), UNKNOWN))
        if len(part) < size:
            return


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else _text(value)


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()
