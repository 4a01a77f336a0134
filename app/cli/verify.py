"""`stopwise verify`: replays an export and confirms its decision, with no server."""

import argparse
import math
import os
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from app.cli.design_options import read_design
from app.cli.errors import EXIT_ERROR, CommandError
from app.cli.export import record_path
from app.cli.file_options import add_file_arguments, naming, options_from, progress_bar
from app.cli.seen_ids import SeenIds
from app.cli.verdict import Decision, readable, say
from app.export import read_log
from app.intake import Options, read_file
from app.intake.files import file_blocks
from engine.core.columns import Batch
from engine.core.ingest import admit, advance
from engine.core.method import Method
from engine.registry import build_method

TOLERANCE = 1e-9

# The service's own fields, and sentences, whose wording may change between releases.
_NOT_REPLAYED = ("id", "events", "summary", "message")
_ESSENTIAL = {"decision": str, "stopped": bool, "n": int, "received": int}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit codes: 0 if the decision is confirmed, 1 if not."
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a log that `stopwise export` saved; if the experiment keeps none, the files that were sent",
    )
    parser.add_argument(
        "--experiment",
        type=Path,
        metavar="JSON",
        help="its design and decision (default: FILE.experiment.json)",
    )
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    paths = arguments.files
    design, stored = _read_record(arguments.experiment or record_path(Path(paths[0])))
    replay = Replay(build_method(design), stored)
    _read_into(replay, paths, options_from(arguments))
    if faults := replay.differences():
        say("\n  ".join([f"NOT confirmed: replaying {', '.join(paths)} gives another result.", *faults]))
        return EXIT_ERROR
    say(f"Confirmed: replaying {replay.used:,} observations gives the stored decision.")
    if after_stop := stored["received"] - replay.used:
        say(f"Another {after_stop:,} came after the stop. The decision does not rest on them.")
    if later := replay.rows - stored["received"]:
        say(f"The data goes on for {later:,} more, which came after the decision was read and were not used.")
    say(f"\n{readable(replay.decision())}")
    return 0


def _read_into(replay: "Replay", paths: list[str], options: Options) -> None:
    method = replay.method
    with closing(SeenIds(method.columns)) as seen, progress_bar(paths) as progress:
        for path in paths:
            with naming(path):
                if not method.design.keep_observations:
                    for batch in read_file(path, method, options, progress):
                        replay.add(replay.without_restated_totals(seen.without_repeats(batch)))
                elif path == "-" or os.path.getsize(path):  # With no observations, JSON Lines is no bytes.
                    for batch in read_log(file_blocks(path, progress), method):
                        replay.add(batch)


class Replay:
    """An experiment taken as far as it had come when `stored` was its decision."""

    def __init__(self, method: Method[Any, Any], stored: Decision) -> None:
        self.method = method
        self.rows = 0
        self.used = 0
        self._stored = stored
        self._state = method.start()

    def without_restated_totals(self, batch: Batch) -> Batch:
        return admit(self.method, self._state, batch, {}).batch

    def add(self, batch: Batch) -> None:
        stored, method = self._stored, self.method
        # `finish` may have ended it between two rows, so rows past the stored n must not be used.
        last = stored["n"] if stored["stopped"] and not method.cumulative else stored["received"]
        positions = np.arange(len(batch))
        wanted = positions[: max(last - self.rows, 0)]
        self.rows += len(batch)
        if stored["stopped"] and method.cumulative:
            for position in wanted:
                if not self._has_ended():
                    self._use(batch.select(positions == position))
        elif len(wanted):
            self._use(batch.select(positions <= wanted[-1]))

    def decision(self) -> dict[str, Any]:
        state = self.method.finish(self._state) if self._stored["stopped"] else self._state
        return self.method.report(state) | {"received": min(self.rows, self._stored["received"])}

    def differences(self) -> list[str]:
        return list(_differences("", self._stored, self.decision()))

    def _use(self, batch: Batch) -> None:
        self._state, _ = advance(self.method, self._state, batch)
        self.used += len(batch)

    def _has_ended(self) -> bool:
        """Totals can change while n does not, so n alone cannot tell after which look it ended."""
        if self._state.n != self._stored["n"]:
            return bool(self._state.n > self._stored["n"])
        reached = self.decision() | {"received": self._stored["received"]}
        return not any(_differences("", self._stored, reached))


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
