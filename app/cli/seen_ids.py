"""The `observation_id`s of a file, kept on disk so that memory does not grow with them."""

import sqlite3
from collections.abc import Sequence
from dataclasses import replace

from engine.core.columns import Batch, Column
from engine.core.identity import digests, sift

_IDS_A_QUERY = 500


class SeenIds:
    def __init__(self, layout: Sequence[Column]) -> None:
        self._layout = layout
        self._database = sqlite3.connect("")  # A temporary file, which SQLite itself removes.
        self._database.execute("PRAGMA journal_mode = OFF")
        self._database.execute("CREATE TABLE seen (id TEXT PRIMARY KEY, digest BLOB) WITHOUT ROWID")

    def without_repeats(self, batch: Batch) -> Batch:
        """The rows not seen before, without their ids. Raises if an id comes back with other values."""
        if batch.ids is None:
            return batch
        earlier = self._look_up([name for name in batch.ids if name is not None])
        fresh, added = sift(batch, digests(self._layout, batch), earlier)
        self._database.executemany("INSERT INTO seen VALUES (?, ?)", added.items())
        batch = replace(batch, ids=None)
        return batch if fresh.all() else batch.select(fresh)

    def close(self) -> None:
        self._database.close()

    def _look_up(self, ids: list[str]) -> dict[str, bytes]:
        found: dict[str, bytes] = {}
        for start in range(0, len(ids), _IDS_A_QUERY):
            some = ids[start : start + _IDS_A_QUERY]
            query = f"SELECT id, digest FROM seen WHERE id IN ({','.join('?' * len(some))})"
            found.update(self._database.execute(query, some))
        return found
