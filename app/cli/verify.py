"""`stopwise verify`: replays an export and confirms its decision, with no server."""

import argparse
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from app.cli.design_options import read_design
from app.cli.errors import EXIT_ERROR, CommandError
from app.cli.export import record_path
from app.cli.file_options import naming, progress_bar
from app.cli.verdict import Decision, readable, say
from app.export import read_log
from app.intake.files import file_blocks
from engine.core.columns import Batch
from engine.core.ingest import advance
from engine.core.method import Method
from engine.registry import build_method

TOLERANCE = 1e-9

# The service's own fields, and sentences, whose wording may change between releases.
_NOT_REPLAYED = ("id", "events", "summary", "message")
_ESSENTIAL = {"decision": str, "stopped": bool, "n": int, "received": int}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit codes: 0 if the decision is confirmed, 1 if not."
    parser.add_argument("file", metavar="FILE", help="a log that `stopwise export` saved")
    parser.add_argument(
        "--experiment",
        type=Path,
        metavar="JSON",
        help="its design and decision (default: FILE.experiment.json)",
    )


def run(arguments: argparse.Namespace) -> int:
    path = arguments.file
    design, stored = _read_record(arguments.experiment or record_path(Path(path)))
    replay = Replay(build_method(design), stored)
    with naming(path), progress_bar([path]) as progress:
        # The JSON Lines log of an experiment with no observations is an empty file.
        for batch in read_log(file_blocks(path, progress), replay.method) if os.path.getsize(path) else ():
            replay.add(batch)
    if faults := replay.differences():
        say("\n  ".join([f"NOT confirmed: replaying {path} gives another result.", *faults]))
        return EXIT_ERROR
    say(f"Confirmed: replaying {stored['received']:,} observations gives the stored decision.")
    if later := replay.rows - stored["received"]:
        say(f"The log goes on for {later:,} more, which came after that decision was read and were not used.")
    say(f"\n{readable(replay.decision())}")
    return 0


class Replay:
    """An experiment taken as far as it had come when `stored` was its decision."""

    def __init__(self, method: Method[Any, Any], stored: Decision) -> None:
        self.method = method
        self.rows = 0
        self._stored = stored
        self._state = method.start()

    def add(self, batch: Batch) -> None:
        stored, method = self._stored, self.method
        # `finish` may have ended it between two rows, so rows past the stored n must not be used.
        last = stored["n"] if stored["stopped"] and not method.cumulative else stored["received"]
        positions = np.arange(len(batch))
        wanted = positions[: max(last - self.rows, 0)]
        self.rows += len(batch)
        if stored["stopped"] and method.cumulative:
            for position in wanted:
                self._add_look(batch.select(positions == position))
        elif len(wanted):
            self._state, _ = advance(method, self._state, batch.select(positions <= wanted[-1]))

    def decision(self) -> dict[str, Any]:
        state = self.method.finish(self._state) if self._stored["stopped"] else self._state
        return self.method.report(state) | {"received": min(self.rows, self._stored["received"])}

    def differences(self) -> list[str]:
        return list(_differences("", self._stored, self.decision()))

    def _add_look(self, look: Batch) -> None:
        """Totals can change while n does not, so n alone cannot tell after which look it ended."""
        if self._state.n >= self._stored["n"]:
            reached = self.decision() | {"received": self._stored["received"]}
            if self._state.n > self._stored["n"] or not any(_differences("", self._stored, reached)):
                return
        self._state, _ = advance(self.method, self._state, look)


def _read_record(path: Path) -> tuple[dict[str, Any], Decision]:
    if not path.exists():
        raise CommandError(
            f"There is no {path}, which `stopwise export` saves beside the log. Give --experiment."
        )
    record = read_design(path)
    design, stored = record.get("design"), record.get("decision")
    if not isinstance(design, dict) or not isinstance(stored, dict) or not _is_decision(stored):
        raise CommandError(f"{path} does not hold a design and a decision. Save it with `stopwise export`.")
    return design, stored


def _is_decision(stored: Decision) -> bool:
    return all(isinstance(stored.get(name), kind) for name, kind in _ESSENTIAL.items())


def _differences(name: str, stored: Any, replayed: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(replayed, dict):
        for key in stored:
            if key not in _NOT_REPLAYED or name == "arms":
                yield from _differences(f"{name}.{key}".lstrip("."), stored[key], replayed.get(key))
    elif isinstance(stored, list) and isinstance(replayed, list) and len(stored) == len(replayed):
        for position, pair in enumerate(zip(stored, replayed, strict=True)):
            yield from _differences(f"{name}.{position}", *pair)
    elif stored != replayed and not _is_close(name, stored, replayed):
        yield f"{name} is {stored!r} in the export, but {replayed!r} in the replay"


def _is_close(name: str, stored: Any, replayed: Any) -> bool:
    if not isinstance(stored, float) or not isinstance(replayed, float):
        return False
    # A sum near 0 keeps the rounding of its terms, but a tiny p-value is no less exact than a large one.
    floor = 1e-300 if name.endswith("p_value") or name == "e_value" else TOLERANCE
    return math.isclose(stored, replayed, rel_tol=TOLERANCE, abs_tol=floor)
