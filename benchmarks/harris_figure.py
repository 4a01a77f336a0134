"""Redraws Figure 1 of Harris (2022) from the simulator and the engine."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from engine import Experiment, analyze, simulate_subject
from engine.core.columns import Floats

VARIANCE = 300
CRITICAL = 1.645
TRIALS_SHOWN = 100
DEFAULT_PATH = Path(__file__).resolve().parents[1] / "docs" / "images" / "harris-figure-1.png"
_BLUE, _ORANGE, _RED = "#0072b2", "#e69f00", "#c0392b"


def _design(variance: float) -> dict[str, object]:
    rule = {"type": "fixed_variance", "variance": variance}
    return {"method": "martingale_z", "alternative": "greater", "rule": rule}


def _whole_path(subject: dict[str, list[float]]) -> dict[str, Floats]:
    """The paper plots past the stop, so this run has a variance that is never reached."""
    experiment = Experiment(_design(1e9))
    experiment.observe(subject)
    return experiment.trace


def _draw_trials(axes: Axes, subject: dict[str, list[float]], steps: Floats) -> None:
    trials = np.arange(1, TRIALS_SHOWN + 1)
    block = np.sign(np.array(subject["probability"]) - 0.5)
    rows = {
        "Block": block,
        "Stimulus": subject["stimulus"],
        "Choice": subject["response"],
        "$X_t$": steps / 1.2,
    }
    for level, values in enumerate(rows.values()):
        shown = np.array(values[:TRIALS_SHOWN])
        axes.bar(trials, shown, 0.85, bottom=-3 * level, color=np.where(shown > 0, _BLUE, _ORANGE))
    axes.set_yticks(-3 * np.arange(len(rows)), list(rows))
    axes.set(xlabel="Trial (up is right, or positive)", xlim=(0, TRIALS_SHOWN + 1))


def _draw_sum(axes: Axes, path: dict[str, Floats]) -> None:
    axes.plot(path["v"], path["s"], color=_BLUE)
    axes.plot(
        path["v"], CRITICAL * np.sqrt(path["v"]), "k--", linewidth=1, label="5% level at each single $V_t$"
    )
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="Cumulative variance $V_t$", ylabel="$S_t$")


def _draw_z(axes: Axes, subject: dict[str, list[float]], path: dict[str, Floats]) -> None:
    decision = analyze(_design(VARIANCE), subject)
    axes.plot(path["v"], path["z"], color=_BLUE)
    axes.plot([VARIANCE] * 2, [CRITICAL, 3.5], color=_RED, linewidth=2, label=f"Rejects at V = {VARIANCE}")
    axes.plot(
        decision.v, decision.z, "ko", markersize=5, label=f"Z = {decision.z:.2f}, p = {decision.p_value:.2g}"
    )
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="Cumulative variance $V_t$", ylabel="$Z_t$")
    axes.legend(frameon=False, loc="lower right")


def draw(seed: int) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    panels = figure.subplots(3, 2, sharey="row")
    for column, (name, sensitivity) in enumerate([("Blind subject", 0), ("Sighted subject", 1)]):
        subject = simulate_subject(500, sensitivity, seed)
        path = _whole_path(subject)
        _draw_trials(panels[0, column], subject, np.diff(path["s"], prepend=0))
        _draw_sum(panels[1, column], path)
        _draw_z(panels[2, column], subject, path)
        panels[0, column].set_title(name)
    panels[1, 0].legend(frameon=False, loc="upper left")
    for letter, axes in zip("ABCDEF", panels.flat, strict=True):
        axes.set_title(letter, loc="left", fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=DEFAULT_PATH)
    parser.add_argument("--seed", type=int, default=10, help="about one in three shows the paper's outcome")
    arguments = parser.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    draw(arguments.seed).savefig(arguments.out, dpi=110)
    print(arguments.out)


if __name__ == "__main__":
    main()
