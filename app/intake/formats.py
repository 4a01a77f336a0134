"""Recognises a format by its content, whatever the name or content type says."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from app.intake.delimited import read_delimited
from app.intake.json_text import read_json
from app.intake.options import Options
from app.intake.stray_rows import Footer, refuse_other_header
from app.intake.text import GZIP_MAGIC, capped, decode_lines, inflate, peek
from app.intake.workbook import ZIP_MAGIC, read_workbook
from engine.core.columns import Batch
from engine.core.errors import DataError
from engine.core.method import Method
from engine.observations import Table, reader_for
from engine.observations.fields import Field

# A title such as "[Session 2]" above a CSV header does not start JSON.
_JSON_START = re.compile(r"\s*(\{|\[\s*([\[\]{\"]|$|[-0-9.e]+\s*[,\]]|null|true|false))")
_REMARK_ABOVE_JSON = re.compile(r'\s*+((?://|/\*|#|```).*+)\s++[\[{]\s*+[{"]')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or one with a password",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"\x93NUM": "a numpy file",
    b"%PDF": "a PDF",
}


def read_pieces(blocks: Iterable[bytes], options: Options) -> Iterator[object]:
    """The data in pieces of bounded size: each a Table, Records, or a whole JSON document."""
    head, blocks = peek(blocks)
    if head.startswith(GZIP_MAGIC):
        head, blocks = peek(inflate(blocks))
    if head.startswith(ZIP_MAGIC):
        return read_workbook(b"".join(capped(blocks, "The workbook")), options)
    for magic, kind in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise DataError(f"The data is {kind}. Save it as CSV, JSON, JSON Lines or .xlsx.")
    lines, blank_lines = decode_lines(blocks, options), 0
    for piece in lines:
        if piece.strip():
            if remark := _REMARK_ABOVE_JSON.match(piece):
                raise DataError(f"JSON has no comments or fences. Remove the line {remark[1]!r:.80}.")
            text = chain(["\n" * blank_lines + piece], lines)
            return read_json(text) if _JSON_START.match(piece) else read_delimited(text, options)
        blank_lines += piece.count("\n")
    raise DataError("The data is empty. Send observations as JSON, JSON Lines or CSV.")


def read_batches(blocks: Iterable[bytes], method: Method[Any, Any], options: Options) -> Iterator[Batch]:
    reader = reader_for(method)
    seen: set[Field] = set()
    options = options.expecting(method)
    footer = Footer(options.words)
    for piece in read_pieces(blocks, options):
        batch = reader.read(method, piece, seen)
        if isinstance(piece, Table):
            if batch.skipped:  # A header that is not skipped is refused for its cells.
                refuse_other_header(piece)
            footer.see(piece, batch.rows)
            if footer.total:
                raise footer.total
        yield batch
