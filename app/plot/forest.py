"""Every arm against the control on one metric, as the A/B test ended."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from app.plot.result import PATH, REFERENCE, RULE, Result


def forest(axes: Axes, result: Result, metric: str) -> None:
    rows = [comparison for comparison in result.comparisons if comparison["metric"] == metric]
    axes.axvline(rows[0]["null_value"], **REFERENCE)
    for position, row in enumerate(rows):
        if row["estimate"] is None:
            continue
        harmful = row["finding"] in ("worse", "past_margin")
        colour = RULE if harmful else PATH
        ends = [row["estimate"] if row[side] is None else row[side] for side in ("lower", "upper")]
        axes.plot(ends, [position] * 2, color=colour, linewidth=1.5, solid_capstyle="butt")
        axes.plot(row["estimate"], position, "s", color=colour, markersize=3.5)
        for side, marker in (("lower", "<"), ("upper", ">")):
            if row[side] is None and (row["lower"], row["upper"]) != (None, None):
                _open_end(axes, row["estimate"], position, marker, colour)
    names = [
        f"{row['arm']:.16}" + (f"\n({row['finding'].replace('_', ' ')})" if row["finding"] else "")
        for row in rows
    ]
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.margins(x=0.1)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    label = f"{result.name_of(metric)}\narm \N{MINUS SIGN} {result.design.control:.16}"
    axes.set_xlabel(label, parse_math=False)


def _open_end(axes: Axes, start: float, position: int, marker: str, colour: str) -> None:
    """A one-sided interval runs to the edge of the panel."""
    edge = (float(marker == ">"), position)
    arrow = {"arrowstyle": "->", "color": colour, "linewidth": 1.5, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", edge, (start, position), axes.get_yaxis_transform(), "data", arrowprops=arrow)
