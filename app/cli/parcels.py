"""A file's rows as request bodies, each row with an id, so that sending again changes nothing."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from engine.core.errors import DataError
from engine.observations import Records, Table
from engine.observations.convert import is_missing
from engine.observations.names import Header, fold
from engine.observations.notation import PLAIN

_ROWS_A_REQUEST = 10_000
_LONGEST_SOURCE = 200


@dataclass(frozen=True, slots=True)
class Parcel:
    body: bytes
    content_type: str
    rows: Sequence[int]
    """The file's number for each row."""
    first_row: int = 1
    """The service's number for the first row."""


class Packer:
    """Packs the pieces of one file, in order. A row with no id of its own gets `source:position`."""

    def __init__(self, source: str, id_field: str) -> None:
        self._source = source[-_LONGEST_SOURCE:].encode(errors="replace").decode()
        self._id_field = id_field
        self._count = 0
        self._keys: dict[str, str] = {}

    def pack(self, piece: object, columns_length: int | None = None) -> Iterator[Parcel]:
        """`columns_length` is the number of rows in a lone JSON object, where the design has told."""
        if isinstance(piece, Table):
            if piece.rows:
                yield self._table(piece)
        elif isinstance(piece, dict) and (count := _row_count(piece, columns_length)) != 1:
            key = self._id_key(piece)
            columns = piece | {key: self._ids(piece.get(key) or [None] * count)}
            yield Parcel(json.dumps(columns).encode(), "application/json", range(1, count + 1))
        else:
            objects: list[Any] = piece if isinstance(piece, list) else [piece]
            records = piece if isinstance(piece, Records) else Records(objects, range(1, len(objects) + 1))
            for start in range(0, len(records.rows), _ROWS_A_REQUEST):
                part = slice(start, start + _ROWS_A_REQUEST)
                yield self._objects(records.objects[part], records.rows[part])

    def _ids(self, own: Sequence[Any]) -> list[Any]:
        first, self._count = self._count + 1, self._count + len(own)
        return [
            f"{self._source}:{position}" if is_missing(cell) or cell != cell else cell
            for position, cell in enumerate(own, first)
        ]

    def _id_key(self, row: Mapping[str, Any]) -> str:
        """Where the row keeps its id. If the design names a nested one, ours is simply ignored."""
        if self._id_field in row:
            return self._id_field
        wanted = fold(self._id_field)
        return next((key for key in row if fold(key) == wanted), "observation_id")

    def _table(self, table: Table) -> Parcel:
        names, columns = list(table.names), list(table.columns)
        position = Header(names).find(self._id_key(dict.fromkeys(names)))
        if position is None:
            names.append("observation_id")
            columns.append(self._ids([None] * len(table.rows)))
        else:
            columns[position] = self._ids(columns[position])
        # A few rows may not show the decimal mark that the whole file does.
        decimal = {"decimal": "; decimal=comma", "thousands": "; decimal=point", None: ""}[
            table.notation.comma
        ]
        if table.notation.comma == "decimal":
            columns = [
                [str(c).replace(".", ",") if type(c) is float else c for c in cells] for cells in columns
            ]
        text = io.StringIO()
        writer = csv.writer(text, delimiter="," if table.notation == PLAIN else ";")
        writer.writerow(names)
        writer.writerows(zip(*columns, strict=True))
        return Parcel(text.getvalue().encode(), f"text/csv{decimal}", table.rows, first_row=2)

    def _objects(self, objects: Sequence[Any], rows: Sequence[int]) -> Parcel:
        for number, row in zip(rows, objects, strict=True):
            if not isinstance(row, dict):
                raise DataError(f'Row {number} is not an object, such as {{"value": 0.2}}.')
        keys = list(map(self._id_key, objects))
        ids = self._ids([row.get(key) for row, key in zip(objects, keys, strict=True)])
        labelled = [row | {key: name} for row, key, name in zip(objects, keys, ids, strict=True)]
        # A key that earlier rows had is missing in these, not unknown, as it would be in one whole request.
        present = {fold(key): key for key in set().union(*labelled)}
        labelled[0] |= {key: None for folded, key in self._keys.items() if folded not in present}
        self._keys |= present
        return Parcel(json.dumps(labelled).encode(), "application/json", rows)


def _row_count(document: dict[str, Any], known: int | None) -> int:
    if known is not None:
        return known
    lengths = {len(cell) if isinstance(cell, list) else 1 for cell in document.values()}
    return lengths.pop() if len(lengths) == 1 else 1
