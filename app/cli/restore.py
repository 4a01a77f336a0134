"""`stopwise restore`."""

import argparse
from pathlib import Path

from app.backup.load import load
from app.cli.store_options import add_store_flags, with_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a file written by `stopwise backup`")
    add_store_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    restored, kept = with_store(arguments, lambda link: load(link, arguments.file), create=True)
    print(
        f"Experiments restored: {restored:,}."
        + (f" Already there, and left as they were: {kept:,}." if kept else "")
    )
    return 0
