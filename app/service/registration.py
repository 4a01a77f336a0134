"""Registering a design."""

import asyncio

import msgspec

from app.errors import DesignConflictError
from app.service.methods import decision_of, method_for, takes_events
from app.store.codec import Progress, encode_progress
from app.store.experiments import Experiments, Record
from engine.registry import build_method


async def register(experiments: Experiments, experiment_id: str, submitted: object) -> tuple[Record, bool]:
    """The experiment, and whether this call created it."""
    record = await experiments.find(experiment_id)
    design = await asyncio.to_thread(_complete, submitted)
    created = False
    if record is None:
        fields = await asyncio.to_thread(_first_fields, experiment_id, design)
        fields["submitted"] = msgspec.json.encode(submitted)
        created = await experiments.create(experiment_id, fields, takes_events(method_for(design)))
        record = await experiments.get(experiment_id)
    ours, theirs = msgspec.json.decode(design), msgspec.json.decode(record.design)
    if ours != theirs and submitted != msgspec.json.decode(record.submitted):
        differing = ", ".join(name for name in ours if ours[name] != theirs.get(name))
        raise DesignConflictError(
            f"Experiment {experiment_id!r} is registered with another design (it differs in {differing}). "
            "A design never changes: use a new id."
        )
    return record, created


def _complete(submitted: object) -> bytes:
    """The design with every default filled in."""
    return msgspec.json.encode(build_method(submitted).design.model_dump(mode="json"))


def _first_fields(experiment_id: str, design: bytes) -> dict[str, bytes]:
    method = method_for(design)
    progress = Progress(method.start())
    return {
        "design": design,
        "trace_fields": " ".join(method.trace_fields).encode(),
        "progress": encode_progress(progress),
        "decision": msgspec.json.encode(decision_of(experiment_id, method, progress)),
    }
