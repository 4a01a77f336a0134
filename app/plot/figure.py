"""Chooses a method's panels and lays them out at the width of a journal's page."""

import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.plot import panels
from app.plot.forest import forest
from app.plot.result import Result
from engine.core.run import Run

Panel = Callable[[Axes, Result], None]

_WIDTH_INCHES = 7.2
_PATH_INCHES = 2.5
_NOTE_CHARACTERS = 140
_MOST_METRICS = 9
_STYLE: Any = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "ytick.minor.width": 0.4,
    "figure.constrained_layout.w_pad": 0.07,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 7,
    # Text stays text, as journals ask.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


def save_figure(run: Run, path: Path) -> None:
    """The verdict's sentence goes in the file's title, since a journal sets the caption itself."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(run).savefig(path, dpi=300, metadata={"Title": run.report()["summary"]})


def draw(run: Run) -> Figure:
    result = Result(run.method, run.report(), run.trace())
    rows = [_panels_for(result), *_forests(result)]
    heights = [_PATH_INCHES, *[0.85 + 0.3 * len(getattr(result.design, "arms", ()))] * (len(rows) - 1)]
    figure = Figure(figsize=(_WIDTH_INCHES, sum(heights) + 0.3), layout="constrained")
    letters = iter(ascii_uppercase)
    strips = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for strip, row in zip(strips, rows, strict=True):
        for axes, panel in zip(strip.subplots(1, len(row), squeeze=False)[0], row, strict=True):
            panel(axes, result)
            axes.set_title(next(letters) if len(rows[0]) > 1 else "")
    _share_horizontal_axes(figure.axes[: len(rows[0])])
    _add_legend(figure)
    if notes := _notes(result):
        figure.supxlabel(notes, x=0.01, ha="left", fontsize=7, color="0.25", parse_math=False)
    return figure


def _share_horizontal_axes(row: list[Axes]) -> None:
    ends = {axes: max(a.get_xlim()[1] for a in row if a.get_xlabel() == axes.get_xlabel()) for axes in row}
    for axes, end in ends.items():
        axes.set_xlim(0, end)


def _add_legend(figure: Figure) -> None:
    """One for all panels, above them, where no path can run through it."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    labels = sorted(entries, key=lambda label: label.startswith("Stop at"))
    if labels:
        handles = [entries[label] for label in labels]
        figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), columnspacing=1.5)


def _notes(result: Result) -> str:
    notes = [f"Warning: {warning['code']}." for warning in result.decision["warnings"]]
    if len(result.comparisons) > 1:
        metrics = len(result.design.metrics)
        shown = (
            "every comparison" if metrics <= _MOST_METRICS else f"{_MOST_METRICS} of the {metrics} metrics"
        )
        notes.insert(
            0, f"A and B follow the first comparison. Below: {shown}, with the null or margin dashed."
        )
    return textwrap.fill(" ".join(notes), _NOTE_CHARACTERS)


def _forests(result: Result) -> list[list[Panel]]:
    """The trace holds only the first comparison, and another may have stopped the test."""
    metrics = list(result.design.metrics)[:_MOST_METRICS] if len(result.comparisons) > 1 else []
    forests: list[Panel] = [partial(forest, metric=metric) for metric in metrics]
    across = 2 if len(forests) == 4 else 3
    return [forests[start : start + across] for start in range(0, len(forests), across)]


def _panels_for(result: Result) -> list[Panel]:
    """Only the registered rule decides, so wealth is shown only where it is that rule."""
    by_wealth = result.rule_type == "anytime"
    if result.design.method == "martingale_z":
        return [panels.walk, panels.z_statistic, *[panels.wealth] * by_wealth]
    if not by_wealth:
        return [panels.estimate, panels.z_statistic]
    has_null = result.design.method != "bounded_mean" or result.design.null_mean is not None
    return [panels.estimate, *[panels.wealth] * has_null]
