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
    log = log or Path(f"{experiment['id']}.export.{kind}")
    record = record_path(log)
    for path in (log, record):
        if path.exists() and not (arguments.force and path.is_file()):
            raise CommandError(
                f"{path} is already there. Give another --output, or --force to replace a file."
            )
    partial = log.with_name(f"{log.name}.partial")
    try:
        remote.download(f"/observations?format={kind}", partial)
        partial.replace(log)
    finally:
        partial.unlink(missing_ok=True)
    record.write_text(json.dumps(experiment, indent=2) + "\n", encoding="utf-8")
    print(f"Saved the log as {log}, and the design and decision as {record}.")
    return 0


def record_path(log: Path) -> Path:
    """Where the design and decision of an exported log are kept. The log may have been gzipped since."""
    return log.with_name(f"{log.name.removesuffix('.gz')}.experiment.json")
