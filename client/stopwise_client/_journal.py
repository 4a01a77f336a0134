"""One file of the spool: a header that says how much was sent, then one JSON object a line.

The header has a fixed size and is overwritten in place, which works on a full disk too. Whoever holds the
file's lock sends it. Every line carries its own id, so a header that lags causes only harmless repeats.
"""

from __future__ import annotations

import json
import os
import weakref
from contextlib import suppress
from io import FileIO
from pathlib import Path

from stopwise_client._locks import lock

HEADER_BYTES = 128
_READ_BYTES = 64 * 1024

_open_journals: weakref.WeakSet[Journal] = weakref.WeakSet()


class Journal:
    def __init__(self, path: Path, mode: str) -> None:
        self.path = path
        self.owner: str | None = None
        """The creation time of the experiment that the lines were recorded for, once it is known."""
        self.sent = HEADER_BYTES
        self.pinned = False
        """It has the only copy of a refused line, so it must stay, with its header as it is."""
        self._file = FileIO(path, mode)
        self._appender: FileIO | None = None
        self._synced_size = 0
        _open_journals.add(self)

    @classmethod
    def create(cls, path: Path, owner: str | None) -> Journal:
        journal = cls(path, "x+")
        journal.owner = owner
        try:
            lock(journal._file.fileno())
            journal._write_header()
            journal._appender = FileIO(path, "a")
        except OSError:
            journal.remove()
            raise
        return journal

    @classmethod
    def adopt(cls, path: Path) -> Journal | None:
        """The journal that a recorder left behind, or None if it is in use."""
        # A header is written under the lock, so a shorter file may be about to be locked by its creator.
        if path.stat().st_size < HEADER_BYTES:
            return None
        journal = cls(path, "r+")
        try:
            lock(journal._file.fileno())
            journal._read_header()
        except OSError:
            journal.close()
            return None
        return journal

    @property
    def sealed(self) -> bool:
        """Nothing more will be appended."""
        return self._appender is None

    def append(self, line: bytes) -> None:
        """Once this returns, the line outlives the process. If it raises, the journal is sealed."""
        assert self._appender is not None
        written = 0
        try:
            while written < len(line):
                written += self._appender.write(line[written:])
        except OSError:
            with suppress(OSError):
                self._appender.truncate(self._size() - written)
            self.seal()
            raise

    def unsent(self, most: int) -> list[bytes]:
        """The next lines. A sealed journal's last may be torn; in another, it is still being written."""
        sealed = self.sealed
        self._file.seek(self.sent)
        data = self._file.read(_READ_BYTES)
        while b"\n" not in data and (more := self._file.read(len(data))):
            data += more
        whole = data.split(b"\n", most)[:-1]
        return [line + b"\n" for line in whole] or ([data] if data and sealed else [])

    def count_unsent(self) -> int:
        self._file.seek(self.sent)
        count, last = 0, b"\n"
        while data := self._file.read(_READ_BYTES):
            count, last = count + data.count(b"\n"), data[-1:]
        return count + (last != b"\n")

    def is_spent(self) -> bool:
        return self.sent >= self._size()

    def save(self) -> None:
        if not self.pinned:
            with suppress(OSError):
                self._write_header()

    def sync(self, force: bool = False) -> None:
        """Against a power cut."""
        with suppress(OSError):
            size = self._size()
            if force or size != self._synced_size:
                os.fsync(self._file.fileno())
                self._synced_size = size

    def seal(self) -> None:
        appender, self._appender = self._appender, None
        if appender is not None:
            with suppress(OSError):
                appender.close()

    def close(self) -> None:
        self.seal()
        with suppress(OSError):
            self._file.close()

    def remove(self) -> None:
        self.close()  # Windows cannot delete an open file.
        with suppress(OSError):
            self.path.unlink()

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _write_header(self) -> None:
        header = json.dumps({"format": 1, "sent": self.sent, "owner": self.owner}).encode()
        self._file.seek(0)
        if self._file.write(header.ljust(HEADER_BYTES - 1)[: HEADER_BYTES - 1] + b"\n") < HEADER_BYTES:
            raise OSError("the disk is full")

    def _read_header(self) -> None:
        self._file.seek(0)
        with suppress(ValueError, KeyError, TypeError):  # Damaged: everything is sent again.
            header = json.loads(self._file.read(HEADER_BYTES))
            self.sent, self.owner = max(int(header["sent"]), HEADER_BYTES), header["owner"]


def _disown_all() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent's death."""
    for journal in list(_open_journals):
        journal.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)
