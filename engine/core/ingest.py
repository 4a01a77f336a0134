"""One batch against one state: the step that the service and the offline tools share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from engine.core.columns import Batch
from engine.core.errors import ObservationError
from engine.core.identity import digests, sift
from engine.core.method import Method, State, Trace


@dataclass(slots=True)
class Admitted:
    """The rows of a batch that are not repeats."""

    batch: Batch
    duplicates: int
    new_ids: dict[str, bytes]


def admit(method: Method[Any, Any], state: State, batch: Batch, seen: Mapping[str, bytes]) -> Admitted:
    """Drop the rows that repeat an id in `seen`, or totals that `state` already holds."""
    offered = len(batch)
    new_ids: dict[str, bytes] = {}
    if batch.ids is not None:
        fresh, new_ids = sift(batch, digests(method.columns, batch), seen)
        if len(new_ids) < offered and not fresh.all():
            batch = batch.select(fresh)
    if method.cumulative and len(batch):
        try:
            repeats = method.repeats(state, batch.columns)
        except ObservationError as error:
            raise error.renumbered(batch.rows) from None
        if repeats is not None:
            batch = batch.select(~repeats)
    return Admitted(batch, offered - len(batch), new_ids)


def advance(method: Method[Any, Any], state: State, batch: Batch) -> tuple[State, Trace | None]:
    """`Method.advance`, with errors that name the user's own row."""
    try:
        return method.advance(state, batch.columns)
    except ObservationError as error:
        raise error.renumbered(batch.rows) from None
