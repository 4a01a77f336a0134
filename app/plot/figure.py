"""Chooses a method's panels and lays them out at the width of a journal's page."""

import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.plot import panels
from app.plot.panels import Result
from engine.core.run import Run

_WIDTH_INCHES = 7.2
_CAPTION_CHARACTERS = 140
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
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 7,
    # Text stays text, as journals ask.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}


def save_figure(run: Run, path: Path) -> None:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(run).savefig(path, dpi=300)


def draw(run: Run) -> Figure:
    result = Result(run.method, run.report(), run.trace())
    chosen = _panels_for(result)
    caption = textwrap.wrap(result.decision["summary"], _CAPTION_CHARACTERS)
    caption += [f"Warning: {warning['code']}." for warning in result.decision["warnings"]]
    figure = Figure(figsize=(_WIDTH_INCHES, 3.0 + 0.12 * len(caption)), layout="constrained")
    for position, panel in enumerate(chosen):
        axes = figure.add_subplot(1, len(chosen), position + 1)
        panel(axes, result)
        if len(chosen) > 1:
            axes.set_title(ascii_uppercase[position])
        if axes.get_legend_handles_labels()[0]:
            _legend_below(axes, columns=1 if len(chosen) > 2 else 2)
    figure.supxlabel("\n".join(caption), x=0.01, ha="left", fontsize=7, color="0.25", parse_math=False)
    return figure


def _legend_below(axes: Axes, columns: int) -> None:
    """Outside the panel, where no path can run through it."""
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.22), ncols=columns, borderaxespad=0, borderpad=0)


def _panels_for(result: Result) -> list[Callable[[Axes, Result], None]]:
    """Only the registered rule decides, so wealth is shown only where it is that rule."""
    by_wealth = result.rule_type == "anytime"
    if result.design.method == "martingale_z":
        return [panels.walk, panels.z_statistic, *[panels.wealth] * by_wealth]
    if not by_wealth:
        return [panels.estimate, panels.z_statistic]
    return [panels.estimate, *[panels.wealth] * (result.decision["e_value"] is not None)]
