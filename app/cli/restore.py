"""`stopwise restore`."""

import argparse
from pathlib import Path

from app.backup.load import load
from app.cli.store_options import add_store_flags, with_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a file written by `stopwise backup`")
    add_store_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    loaded = with_store(arguments, lambda link: load(link, arguments.file), create=True)
    others = {
        "Already there, and left as they were": loaded.experiments_kept,
        "API keys restored": loaded.api_keys,
        "API keys left out, as this store may have revoked them": loaded.api_keys_withheld,
    }
    told = "".join(f" {what}: {count:,}." for what, count in others.items() if count)
    print(f"Experiments restored: {loaded.experiments:,}.{told}")
    return 0
