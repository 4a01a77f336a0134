"""`stopwise backup`."""

import argparse
from pathlib import Path

from app.backup.save import save
from app.cli.store_options import add_store_flags, with_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="the file to write; it holds webhook secrets, so keep it private"
    )
    add_store_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    saved = with_store(arguments, lambda link: save(link, arguments.file), create=False)
    print(f"Experiments saved to {arguments.file}: {saved:,}.")
    return 0
