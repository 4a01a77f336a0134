"""Prints the service's speed as a Markdown table. Run it on an otherwise idle machine."""

import argparse

from benchmarks.speed.bench import running
from benchmarks.speed.measures import MEASURES, Row


def print_row(row: Row) -> None:
    target, met = "", True
    if row.at_least is not None:
        target, met = f"{row.at_least} or more", row.value >= row.at_least
    elif row.at_most is not None:
        target, met = f"at most {row.at_most}", row.value <= row.at_most
    value = f"{row.value:.3g}" if met else f"**{row.value:.3g} (missed)**"
    print(f"| {row.work} | {value} | {target} | {row.detail} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.5, help="the length of one round")
    arguments = parser.parse_args()
    print("| Work | Result | Target | Measured |\n|---|--:|---|---|")
    with running(arguments.rounds, arguments.seconds) as bench:
        for name in arguments.only:
            for row in MEASURES[name](bench):
                print_row(row)


if __name__ == "__main__":
    main()
