"""Loads a backup into a store. It never overwrites, and running it again completes an interrupted run."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path

from app.backup.archive import Page, Start, records
from app.errors import DesignConflictError
from app.store import keys
from app.store.codec import FORMAT_VERSION, check_format
from app.store.commands import SCRATCH_SECONDS, scratch_key
from app.store.experiments import Experiments
from app.store.keys import ExperimentKeys
from app.store.link import Link
from app.store.script import Script

_STAGE = Script(__package__, "stage")
_PUBLISH = Script(__package__, "publish")

_WRITES = {"string": "APPEND", "list": "RPUSH", "hash": "HSET", "set": "SADD", "zset": "ZADD"}


@dataclass(slots=True)
class _Staged:
    name: str
    expires_at_ms: int
    length: int = 0


@dataclass(slots=True)
class _Arrival:
    """An experiment that is rebuilt under other names, and then appears whole."""

    link: Link
    experiment: str
    incarnation: str
    staged: dict[str, _Staged] = field(default_factory=dict)

    async def add(self, page: Page) -> None:
        fresh = _Staged(scratch_key(page.key.encode(), secrets.token_hex(8)).decode(), page.expires_at_ms)
        key = self.staged.setdefault(page.key, fresh)
        await self.link.run(_STAGE, [key.name], SCRATCH_SECONDS, key.length, _WRITES[page.kind], *page.items)
        key.length += len(page.items[0] if page.kind == "string" else page.items)

    async def publish(self) -> None:
        pairs = [name for place, key in self.staged.items() for name in (key.name, place)]
        expiries = [key.expires_at_ms for key in self.staged.values()]
        stored = await self.link.run(_PUBLISH, [ExperimentKeys(self.experiment).meta, *pairs], *expiries)
        if stored.decode() != self.incarnation:
            raise _taken([self.experiment])


async def load(link: Link, path: Path) -> tuple[int, int]:
    """The number of experiments restored, and of those left as they were because the store has them."""
    check_format(await link.call("GET", keys.FORMAT) or 0, "This store")
    offered = _contents(path)
    experiments = Experiments(link)
    present = {name: found.incarnation for name in offered if (found := await experiments.find(name))}
    if clashes := [name for name, incarnation in present.items() if incarnation != offered[name]]:
        raise _taken(clashes)
    await link.call("SET", keys.FORMAT, FORMAT_VERSION, "NX")
    arrival, shared = None, False
    for record in records(path):
        if isinstance(record, Start):
            if arrival is not None:
                await arrival.publish()
            name, shared = record.experiment or "", record.experiment is None
            wanted = offered.get(name) == record.incarnation and name not in present
            arrival = _Arrival(link, name, record.incarnation) if wanted else None
        elif shared:
            await link.call(_WRITES[record.kind], record.key, *record.items)
        elif arrival is not None:
            await arrival.add(record)
    return len(offered) - len(present), len(present)


def _contents(path: Path) -> dict[str, str]:
    """The incarnation of each experiment. Reading it all first proves the file whole before any write."""
    offered, start = {}, Start(None)
    for record in records(path):
        if isinstance(record, Start):
            start = record
        elif start.experiment is not None and record.key == ExperimentKeys(start.experiment).meta:
            offered[start.experiment] = start.incarnation
    return offered


def _taken(names: list[str]) -> DesignConflictError:
    return DesignConflictError(
        f"The store has other experiments under ids that the backup uses ({', '.join(names[:10])}). "
        "Delete those, or restore into an empty store."
    )
