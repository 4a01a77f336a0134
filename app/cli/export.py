"""`stopwise export`: an experiment's log, with its design and decision beside it."""

import argparse
import json
from pathlib import Path

from app.cli.errors import CommandError
from app.cli.remote import Remote, add_remote_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", metavar="ID", help="the experiment")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="the log (default: ID.export.csv)")
    parser.add_argument("--format", choices=["csv", "jsonl"], help="default: by the file's ending, or csv")
    parser.add_argument("--force", action="store_true", help="replace files that are already there")
    add_remote_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    log: Path | None = arguments.output
    kind = arguments.format or ("jsonl" if log and log.suffix.lower() in (".jsonl", ".ndjson") else "csv")
    remote = Remote(arguments)
    # The decision is read first, so that the log holds at least the rows that it rests on.
    experiment = remote.call("GET")
    if not experiment["design"]["keep_observations"]:
        record = record_path(log or Path(experiment["id"]))
        _refuse_to_replace(record, arguments.force)
        _save_record(experiment, record)
        print(f"This experiment keeps no observations. Saved only the design and decision, as {record}.")
        print(f"Check them against your own data with: stopwise verify FILE --experiment {record}")
        return 0
    log = log or Path(f"{experiment['id']}.export.{kind}")
    record = record_path(log)
    for path in (log, record):
        _refuse_to_replace(path, arguments.force)
    _save_log(remote, kind, log)
    _save_record(experiment, record)
    print(f"Saved the log as {log}, and the design and decision as {record}.")
    return 0


def record_path(log: Path) -> Path:
    """Where the design and decision of an exported log are kept. The log may have been gzipped since."""
    return log.with_name(f"{log.name.removesuffix('.gz')}.experiment.json")


def _refuse_to_replace(path: Path, force: bool) -> None:
    if path.exists() and not (force and path.is_file()):
        raise CommandError(f"{path} is already there. Give another --output, or --force to replace a file.")
    if not path.parent.is_dir():
        raise CommandError(f"There is no folder {path.parent}. Make it, or give another --output.")


def _save_log(remote: Remote, kind: str, log: Path) -> None:
    partial = log.with_name(f"{log.name}.partial")
    try:
        remote.download(f"/observations?format={kind}", partial)
        partial.replace(log)
    finally:
        partial.unlink(missing_ok=True)


def _save_record(experiment: object, record: Path) -> None:
    record.write_text(json.dumps(experiment, indent=2) + "\n", encoding="utf-8")
