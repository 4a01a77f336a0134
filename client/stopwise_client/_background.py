"""What `Recorder` and `Events` share: an outbox for each process, closed when the interpreter exits."""

from __future__ import annotations

import atexit
import itertools
import os
import secrets
import threading
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from stopwise_client._outbox import Destination, Outbox

_Self = TypeVar("_Self", bound="Background")

# By process id: a lock that a child inherits may be held by a thread that did not come along.
_starting: dict[int, threading.Lock] = {}
_id_numbers = itertools.count()


def new_id() -> str:
    """Counted, because asking the system for each would hand the interpreter's lock to the sender."""
    return f"{_id_prefix(os.getpid())}-{next(_id_numbers):x}"


@lru_cache(maxsize=1)
def _id_prefix(pid: int) -> str:
    """From the system, and anew in each process, so that neither a seed nor a fork can repeat an id."""
    return secrets.token_hex(10)


if hasattr(os, "register_at_fork"):  # A descendant may be given the pid of a dead ancestor.
    os.register_at_fork(after_in_child=_id_prefix.cache_clear)


class Background:
    def __init__(self, folder: Path, destination: Destination, timeout: float) -> None:
        self._destination = destination
        self._timeout = timeout
        self._pid = os.getpid()
        self._latest = Outbox(folder, destination)
        atexit.register(self.close)

    @property
    def unsent(self) -> int:
        """How many are waiting to be sent."""
        return self._outbox().spool.unsent

    def flush(self, timeout: float | None = None) -> bool:
        """Waits until nothing is left to send. False if `timeout` seconds pass first."""
        return self._outbox().flush(timeout)

    def close(self) -> bool:
        """Sends what it can within the constructor's `timeout`. False if some are left for the next run."""
        atexit.unregister(self.close)
        return self._pid != os.getpid() or self._latest.close(self._timeout)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _outbox(self) -> Outbox:
        pid = os.getpid()
        if pid != self._pid:
            with _starting.setdefault(pid, threading.Lock()):
                if pid != self._pid:
                    inherited = self._latest.spool
                    self._latest = Outbox(inherited.folder, self._destination, inherited.owner)
                    self._pid = pid
        return self._latest
