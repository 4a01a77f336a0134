"""Work too long for the event loop that stores nothing."""

from typing import Any

from app.service.methods import method_for
from app.service.service import Service
from app.store.codec import decode_log, decode_progress
from app.store.experiments import Record
from engine.analysis import plan_for
from engine.core.columns import length
from engine.core.errors import LimitError

MAX_TANGENT_ROWS = 1_000_000


def plan_as_json(design: object, assumptions: dict[str, Any]) -> bytes:
    return plan_for(design, assumptions).model_dump_json().encode()


async def tangent_p_value(
    service: Service, record: Record, resamples: int, seed: int
) -> tuple[float | None, int]:
    """The p-value, and the number of trials it is based on."""
    progress = await service.experiments.progress(record)
    n = decode_progress(method_for(record.design), progress).state.n
    if n > MAX_TANGENT_ROWS:
        raise LimitError(f"The tangent test takes at most {MAX_TANGENT_ROWS:,} trials. At this size, use Z.")
    chunks: list[bytes] = []
    rows = 0
    async for page in service.experiments.log(record):
        chunks += page
        rows += sum(length(decode_log(chunk).columns) for chunk in page)
        if rows >= n:
            break
    return await service.side_work.run(_tangent_test, record.design, progress, chunks, resamples, seed), n


def _tangent_test(
    design: bytes, progress: bytes, chunks: list[bytes], resamples: int, seed: int
) -> float | None:
    method = method_for(design)
    log = (decode_log(chunk).columns for chunk in chunks)
    return method.tangent_test(decode_progress(method, progress).state, log, resamples, seed)
