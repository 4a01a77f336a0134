"""`stopwise status`: an experiment's decision now."""

import argparse

from app.cli.remote import Remote, add_remote_arguments
from app.cli.verdict import EXIT_CODES_HELP, add_output_arguments, exit_code, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXIT_CODES_HELP
    parser.add_argument("id", metavar="ID", help="the experiment")
    add_output_arguments(parser)
    add_remote_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    decision = Remote(arguments, patience=10).call("GET", "/decision")
    show(decision, arguments)
    return exit_code(decision)
