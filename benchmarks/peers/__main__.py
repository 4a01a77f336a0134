"""The engine against confseq and RiLACS on the same 100,000 values, each task in a new process."""

import json
import math
import os
import subprocess
import sys

from benchmarks.peers.bridge import PEERS_PYTHON, ROOT, require_peers

# For each task: what is compared, the speed-up wanted, and whether both must reach the same wealth.
COMPARISONS = {
    "stake": ("One constant stake, against confseq's `betting_mart`", 5, True),
    "adaptive": ("`alpha`, against `betting_mart` with its own adaptive bet", 5, False),
    "d_kelly": ("`d_kelly` without replacement, against RiLACS's", 5, True),
    "interval": ("The default interval along the way, against confseq's `betting_cs`", 100, False),
}
MEMORY_TARGET = 10
NOTE = (
    "Times are median CPU times. Stopwise tests after every value, and evaluates its trace and intervals\n"
    "on a schedule: every value up to 1,000, then every 1%. The peers return a figure for every value."
)


def measure(task: str) -> list[dict[str, float]]:
    """Stopwise's figures, then the peer's."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    commands = (
        [str(python), "-m", "benchmarks.peers.tasks", f"{side} {task}"]
        for side, python in (("stopwise", sys.executable), ("peer", PEERS_PYTHON))
    )
    return [json.loads(subprocess.check_output(command, cwd=ROOT, env=environment)) for command in commands]


def print_row(work: str, ours: float, theirs: float, unit: str, target: float | None) -> bool:
    """Returns whether the row misses its target."""
    ratio = theirs / ours if ours else math.inf
    missed = target is not None and ratio < target
    verdict = "" if target is None else f"{target:g} or more: {'**missed**' if missed else 'met'}"
    print(f"| {work} | {ours:,.1f} {unit} | {theirs:,.1f} {unit} | {ratio:,.1f} | {verdict} |", flush=True)
    return missed


def main() -> int:
    require_peers()
    print("| Work | Stopwise | Peer | Peer / Stopwise | Target |\n|---|--:|--:|--:|---|")
    missed = False
    for task, (work, target, same_wealth) in COMPARISONS.items():
        ours, theirs = measure(task)
        if same_wealth and not math.isclose(ours["result"], theirs["result"], rel_tol=1e-8):
            raise SystemExit(f"{work}: the log wealths differ, {ours['result']} and {theirs['result']}.")
        missed |= print_row(work, 1000 * ours["seconds"], 1000 * theirs["seconds"], "ms", target)
        if task == "interval":
            missed |= print_row("Its added memory", ours["added"], theirs["added"], "MiB", MEMORY_TARGET)
            print_row("Its whole process, imports included", ours["peak"], theirs["peak"], "MiB", None)
    print(f"\n{NOTE}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
