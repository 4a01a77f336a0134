"""`stopwise sample`: a worksheet of audit items, ready to be filled in and posted."""

import argparse
import csv
import io
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from app.cli.errors import CommandError
from app.cli.file_options import add_file_arguments, naming, options_from
from app.export import escape_formula
from app.intake import Options
from app.intake.files import read_tables
from engine.audit.sampling import Ledger
from engine.core.columns import refuse
from engine.core.design import MAX_MAGNITUDE
from engine.core.errors import DataError, ObservationError
from engine.observations import Table, convert
from engine.observations.names import Header, fold

_MOST_DRAWS = 1_000_000
_OTHER_BOOK_COLUMNS = ("book", "amount", "balance", "value")
_WORKSHEET_COLUMNS = ("observation_id", "ledger_row", "book_value", "audited_value")
# A ledger's own column of such a name would be mistaken for one of ours when the worksheet is posted.
_RESERVED = {fold(name) for name in (*_WORKSHEET_COLUMNS, "value", "next_c")}
_TOTAL_LABEL = re.compile(r"\W*(grand\s+)?(totals?|sum|summe|gesamt|totaal)\b", re.IGNORECASE)
_SUBTOTAL_LABEL = re.compile(r"\W*(sub\W?totals?|zwischensumme)\b", re.IGNORECASE)


@dataclass(slots=True)
class _Item:
    row: int
    book_value: Decimal
    audited_value: Decimal | None
    details: Sequence[Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ledger", metavar="LEDGER", help="a CSV or .xlsx file with a row for each item, or -")
    parser.add_argument("--seed", required=True, help="any text, chosen at random once the ledger is final")
    parser.add_argument("-n", "--size", type=int, default=100, help="how many draws to make (default 100)")
    parser.add_argument(
        "--after", type=int, default=0, metavar="N", help="extend a sample that already has N draws"
    )
    parser.add_argument("--column", metavar="NAME", help="the column of book values (default book_value)")
    parser.add_argument("-o", "--output", metavar="FILE", help="a new CSV file (default: standard output)")
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    with naming(arguments.ledger):
        column, names, items = _read(arguments.ledger, arguments.column, options_from(arguments))
        notes = _drop_total_row(items) + _never_drawn(items)
        _refuse_other_totals(items)
        ledger = Ledger(item.book_value for item in items)
    numbers = range(arguments.after + 1, arguments.after + arguments.size + 1)
    drawn = [items[ledger.draw(arguments.seed, number)] for number in numbers]
    _write(arguments.output, _worksheet(names, numbers, drawn))
    print(
        f"Draws {numbers[0]} to {numbers[-1]} by {column!r}: {len({item.row for item in drawn}):,} different "
        f"items of {len(items):,}. The total_book_value is {_plain(ledger.total)}.",
        *notes,
        sep="\n",
        file=sys.stderr,
    )
    return 0


def _check(arguments: argparse.Namespace) -> None:
    if not arguments.seed.strip() or not arguments.seed.isprintable():
        raise CommandError("--seed must be printable text, such as 20 rolls of a ten-sided die.")
    if not 1 <= arguments.size <= _MOST_DRAWS:
        raise CommandError(f"--size is {arguments.size}, but it must be from 1 to {_MOST_DRAWS:,}.")
    if arguments.after < 0:
        raise CommandError("--after is the number of draws already made, so it cannot be negative.")


def _read(path: str, column: str | None, options: Options) -> tuple[str, list[str], list[_Item]]:
    """The name of the book values' column, the names of the items' other details, and the items."""
    expected = (column,) if column else ("book_value", *_OTHER_BOOK_COLUMNS)
    items: list[_Item] = []
    for table in read_tables(path, replace(options, names=expected)):
        header = Header(table.names)
        book, audited = _book_column(header, column), header.find("audited_value")
        others = [position for position in range(len(table.names)) if position not in (book, audited)]
        items += _items(table, book, audited, others)
    if not items:
        raise DataError("The ledger has no items. It needs a header, then a row for each.")
    return table.names[book], [table.names[position] for position in others], items


def _book_column(header: Header, column: str | None) -> int:
    if (named := header.find(column or "book_value")) is not None:
        return named
    likely = [position for name in _OTHER_BOOK_COLUMNS if (position := header.find(name)) is not None]
    if column is None and len(likely) == 1:
        return likely[0]
    found = ", ".join(f"{name!r:.80}" for name in header.names[:60])
    raise DataError(
        f"There is no column {column or 'book_value'!r}. The columns are {found}. "
        "Name the one with the book values by --column."
    )


def _items(table: Table, book: int, audited: int | None, others: list[int]) -> Iterator[_Item]:
    audited_values = [None] * len(table.rows) if audited is None else _amounts(table, audited)
    rows = zip(
        table.rows, _amounts(table, book), audited_values, zip(*table.columns, strict=True), strict=True
    )
    for row, book_value, audited_value, cells in rows:
        if book_value is not None:
            yield _Item(row, book_value, audited_value, [cells[position] for position in others])
        elif any(_text(cell).strip() for cell in cells):
            problem = "the book value is missing. Fill it in, or remove the row if it is not an item."
            raise ObservationError(row, table.names[book], None, problem)


def _amounts(table: Table, position: int) -> list[Decimal | None]:
    cells = table.columns[position]
    try:
        amounts = convert.Numbers({})(cells, table.notation)
        refuse(np.abs(amounts) > MAX_MAGNITUDE, "", None, "it is too large to be an amount. Correct it.")
    except ObservationError as error:
        # The reader's advice on `labels` and `where` is for designs.
        problem = "it is not an amount. Correct it." if "labels" in error.problem else error.problem
        row, cell = table.rows[error.row - 1], cells[error.row - 1]
        raise ObservationError(row, table.names[position], cell, problem) from None
    return [None if amount != amount else Decimal(repr(amount)) for amount in amounts.tolist()]


def _drop_total_row(items: list[_Item]) -> list[str]:
    """A total under the items would otherwise take half of the draws."""
    *rest, last = items
    details = [text for cell in last.details if (text := _text(cell).strip())]
    labelled = any(map(_TOTAL_LABEL.match, details)) or (bool(last.details) and not details)
    if not (rest and labelled and abs(sum(item.book_value for item in rest) - last.book_value) < 0.01):
        return []
    return [f"Row {items.pop().row} is the total of the rows above it, and was left out."]


def _refuse_other_totals(items: list[_Item]) -> None:
    """A name may start with "Total", so a longer label counts only where it sums the rows above."""
    above = Decimal(0)
    for item in items:
        for text in (cell.strip(" :") for cell in item.details if isinstance(cell, str)):
            adds_up = above and abs(above - item.book_value) < 0.01
            is_total = _TOTAL_LABEL.match(text) if adds_up else _TOTAL_LABEL.fullmatch(text)
            if is_total or _SUBTOTAL_LABEL.match(text):
                raise DataError(
                    f"Row {item.row} has {text!r:.80}, so it looks like a subtotal, or a total that the "
                    "items do not add up to. Remove the row, or rename that cell if it is an item."
                )
        above += item.book_value


def _never_drawn(items: list[_Item]) -> list[str]:
    amounts = [item.book_value for item in items if item.book_value <= 0]
    note = f"Items with a book value of 0 or less are never drawn: {len(amounts):,}, in all "
    return [f"{note}{_plain(sum(amounts, Decimal(0)))}. Audit them separately."] if amounts else []


def _worksheet(names: list[str], numbers: range, drawn: list[_Item]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    renamed = [f"{name} in ledger" if fold(name) in _RESERVED else name for name in names]
    writer.writerow([*_WORKSHEET_COLUMNS, *map(escape_formula, renamed)])
    for number, item in zip(numbers, drawn, strict=True):
        amounts = [_plain(item.book_value), _plain(item.audited_value)]
        writer.writerow([number, item.row, *amounts, *(escape_formula(_text(cell)) for cell in item.details)])
    return text.getvalue().encode()


def _write(output: str | None, worksheet: bytes) -> None:
    if output is None:
        sys.stdout.buffer.write(worksheet)
        sys.stdout.buffer.flush()
        return
    try:
        with Path(output).open("xb") as file:
            file.write(worksheet)
    except FileExistsError:
        raise CommandError(f"{output} exists, and may hold audited values. Name a new file.") from None


def _plain(amount: Decimal | None) -> str:
    text = "" if amount is None else f"{amount:f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell)
