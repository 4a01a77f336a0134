"""The mean width of the default 95% interval, over that of confseq's `betting_cs` on the same values."""

import argparse
import sys

import numpy as np

from benchmarks.peers.bridge import ask_confseq, require_peers
from engine import analyze
from engine.core.columns import Floats

LAWS = {
    "Bernoulli(0.5)": lambda rng, n: (rng.random(n) < 0.5) * 1.0,
    "Bernoulli(0.1)": lambda rng, n: (rng.random(n) < 0.1) * 1.0,
    "Bernoulli(0.01)": lambda rng, n: (rng.random(n) < 0.01) * 1.0,
    "uniform": lambda rng, n: rng.random(n),
    "Beta(10, 30)": lambda rng, n: rng.beta(10, 30, n),
    "Beta(0.3, 5)": lambda rng, n: rng.beta(0.3, 5, n),
}
# For each n, the samples of each law and the largest ratio allowed.
SIZES = {100: (80, None), 1000: (80, 1.0), 20_000: (30, 0.8)}


def our_width(values: Floats) -> float:
    decision = analyze({"method": "bounded_mean"}, {"value": values}).model_dump()
    return float(decision["upper"] - decision["lower"])


def print_row(law: str, n: int, samples: int, target: float | None) -> bool:
    """Returns whether the row misses its target."""
    draws = [LAWS[law](np.random.default_rng([n, sample]), n) for sample in range(samples)]
    ours = np.mean([our_width(values) for values in draws])
    # The whole of `betting_cs` takes seconds on the longest samples, so it checks only one of those.
    check = n <= 1000 or law == "uniform"
    theirs = np.mean([ask_confseq("last_width", each, checked=check and each is draws[0]) for each in draws])
    missed = target is not None and ours > target * theirs
    verdict = "" if target is None else f"at most {target:g}: {'**missed**' if missed else 'met'}"
    print(
        f"| {law} | {n:,} | {samples} | {ours:.4f} | {theirs:.4f} | {ours / theirs:.3f} | {verdict} |",
        flush=True,
    )
    return bool(missed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=1, help="multiplies the number of samples")
    times = parser.parse_args().times
    require_peers()
    print("| Values | n | Samples | Stopwise | confseq | Ratio | Target |")
    print("|---|--:|--:|--:|--:|--:|---|")
    missed = [print_row(law, n, count * times, most) for n, (count, most) in SIZES.items() for law in LAWS]
    return int(any(missed))


if __name__ == "__main__":
    sys.exit(main())
