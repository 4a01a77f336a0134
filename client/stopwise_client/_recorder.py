"""Recording trials from a running task."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from stopwise_client._background import Background, new_id
from stopwise_client._connection import Connection, Json
from stopwise_client._encoding import encode
from stopwise_client._errors import StopwiseError, logger
from stopwise_client._experiment import experiment_path
from stopwise_client._spool import spool_folder
from stopwise_client._trials import TrialDestination

_ID_FIELD = "observation_id"
# What the service reads as no id at all.
_NO_ID = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "none", "null"})
_SPACING = re.compile(r"[\s_-]")


class Recorder(Background):
    """Keeps trials on disk, and sends them from a background thread, in order and exactly once.

    It registers `design`, if one is given. The constructor waits up to `timeout` seconds for the service,
    and raises RefusedError for a wrong design, id or key. A service that is away is no error.
    """

    def __init__(
        self,
        experiment_id: str,
        design: Mapping[str, Any] | None = None,
        *,
        url: str | None = None,
        key: str | None = None,
        spool: str | os.PathLike[str] | None = None,
        timeout: float = 5.0,
    ) -> None:
        path = experiment_path(experiment_id)
        self._id_field = _id_field(design or {})
        self._trials = TrialDestination(
            Connection(url, key), path, None if design is None else encode(design)
        )
        super().__init__(spool_folder(spool, experiment_id, path), self._trials, timeout)
        outbox = self._outbox()
        if (refusal := outbox.first_refusal(timeout)) is not None:
            self._timeout = 0
            self.close()
            raise refusal
        if outbox.spool.is_shared:
            logger.warning(
                "Stopwise: another recorder of %r is running, so the trials of the two interleave.",
                experiment_id,
            )

    def record(self, trial: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        """Takes one trial, as a mapping, as keywords or as both, and returns without touching the network."""
        if trial is not None:
            if not hasattr(trial, "items"):
                raise StopwiseError(f"A trial is a mapping or keywords, not a {type(trial).__name__}.")
            fields = {**dict(trial.items()), **fields}
        name = self._id_name(fields)
        if str(fields.get(name)).strip().casefold() in _NO_ID:
            fields[name] = new_id()
        self._outbox().put(encode(fields))

    @property
    def stopped(self) -> bool:
        """Whether the service has said that the experiment may stop. Never blocks."""
        return self._trials.stopped

    @property
    def decision(self) -> Json | None:
        """The latest decision that the service gave, if any. Never blocks."""
        return self._trials.decision

    @property
    def refused(self) -> list[Json]:
        """The trials that this recorder had to set aside, each with its reason in `refused_because`."""
        return list(self._trials.refused)

    def _id_name(self, fields: Mapping[str, Any]) -> str:
        """The trial's own spelling of the id's field, since the service takes `Observation ID` too."""
        if self._id_field in fields:
            return self._id_field
        wanted = _folded(self._id_field)
        return next((name for name in fields if _folded(name) == wanted), self._id_field)


def _id_field(design: Mapping[str, Any]) -> str:
    columns = design.get("columns")
    name = columns.get(_ID_FIELD) if isinstance(columns, Mapping) else None
    # A dotted name may reach inside an object, whose id a new field of that name would hide.
    return name if isinstance(name, str) and "." not in name else _ID_FIELD


@lru_cache(maxsize=4096)
def _folded(name: object) -> str:
    return _SPACING.sub("", str(name)).casefold()
