"""The panels. `walk` and `z_statistic` follow Figure 1 of Harris's paper on the martingale Z-test."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from scipy.special import ndtri

from app.plot.result import PATH, REFERENCE, RULE, Result
from engine.core.columns import Floats

_OUTCOMES = {
    "reject_null": ": null rejected",
    "accept_null": ": null accepted",
    "not_rejected": ": null not rejected",
    "estimated": "",
}


def walk(axes: Axes, result: Result) -> None:
    """S against V."""
    v, s = (np.append(0, result.trace[name]) for name in ("v", "s"))
    grid = np.linspace(0, math.sqrt(_end(result, v)), 200) ** 2
    for sign in result.signs:
        label = f"A single test at $\\alpha$ = {result.design.alpha:g}"
        axes.plot(grid, sign * _single_test_z(result) * np.sqrt(grid), label=label, **REFERENCE)
    _draw_rule(axes, result, as_sum=True)
    _draw_path(axes, result, v, s)
    axes.set(xlabel="Cumulative variance $V_t$", ylabel="Cumulative sum $S_t$")


def z_statistic(axes: Axes, result: Result) -> None:
    by_variance = result.design.method == "martingale_z"
    x, z = result.trace["v" if by_variance else "n"], result.trace["z"]
    if result.rule_type == "anytime":
        for sign in result.signs:
            axes.axhline(sign * _single_test_z(result), **REFERENCE)
    _draw_rule(axes, result, as_sum=False)
    _draw_path(axes, result, x, z)
    if result.rule_type == "first_crossing":  # Its boundary on Z starts at infinity.
        reach = 1.15 * np.nanmax(np.abs(z), initial=2.5 * _single_test_z(result))
        axes.set_ylim(max(axes.get_ylim()[0], -reach), min(axes.get_ylim()[1], reach))
    axes.set(xlabel="Cumulative variance $V_t$" if by_variance else "Observations", ylabel="Z statistic")


def wealth(axes: Axes, result: Result) -> None:
    """Drawn as its logarithm, since wealth itself can pass the range of a float."""
    method, is_ratio = result.method, result.design.method == "sprt"
    rejection = getattr(method, "upper", -math.log(result.design.alpha)) / math.log(10)
    axes.axhline(rejection, color=RULE, label=f"Reject at {10**rejection:.3g}")
    if math.isfinite(acceptance := getattr(method, "lower", -math.inf) / math.log(10)):
        axes.axhline(acceptance, color=RULE, linestyle=(0, (4, 3)), label=f"Accept at {10**acceptance:.3g}")
    _draw_path(axes, result, result.trace["n"], result.trace["log_e_value"] / math.log(10))
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -0.1), max(high, 1.1))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    if high - low < 5:
        decades = np.arange(math.floor(low) - 1, math.ceil(high) + 1)
        axes.yaxis.set_minor_locator(
            FixedLocator(np.add.outer(decades, np.log10(range(2, 10))).ravel().tolist())
        )
    axes.set(xlabel="Observations", ylabel="Likelihood ratio" if is_ratio else "Wealth (e-value)")


def estimate(axes: Axes, result: Result) -> None:
    trace, hypotheses = result.trace, _hypotheses(result)
    n, mean = trace["n"], trace["estimate"]
    bounds = [trace[side] for side in ("lower", "upper") if side in trace and np.isfinite(trace[side]).any()]
    # The first few estimates are wild, and would flatten the rest.
    late = n >= (0.15 if bounds else 0.05) * n.max(initial=0)
    shown = np.concatenate([mean[late], *(bound[late] for bound in bounds), list(hypotheses.values())])
    shown = shown[np.isfinite(shown)]
    if len(shown) and np.ptp(shown) > 1e-12 * np.abs(shown).max():
        axes.set_ylim(shown.min() - 0.12 * np.ptp(shown), shown.max() + 0.12 * np.ptp(shown))
    _draw_interval(axes, result, bounds)
    for name, level in hypotheses.items():
        line = axes.axhline(level, label=f"{name} ({level:g})", **REFERENCE)
        if name != "Null":
            line.set_linestyle(":")
    _draw_path(axes, result, n, mean, zero_line=False)
    axes.set_xlabel("Observations")
    axes.set_ylabel(_estimand(result), parse_math=False)


def _draw_interval(axes: Axes, result: Result, bounds: list[Floats]) -> None:
    n, level = result.trace["n"], f"{100 * (1 - result.design.alpha):.12g}%"
    if len(bounds) == 1:
        axes.plot(n, bounds[0], color=PATH, alpha=0.45, label=f"{level} confidence bound")
    elif bounds and result.rule_type == "group_sequential":  # It holds only at the looks.
        new = np.diff(bounds[0], prepend=np.nan) != 0
        axes.vlines(
            n[new], bounds[0][new], bounds[1][new], PATH, alpha=0.45, lw=2.5, label=f"{level} interval"
        )
    elif bounds:
        axes.fill_between(
            n, bounds[0], bounds[1], color=PATH, alpha=0.18, lw=0, label=f"{level} confidence sequence"
        )


def _draw_path(axes: Axes, result: Result, x: Floats, y: Floats, zero_line: bool = True) -> None:
    if zero_line:
        axes.axhline(0, color="0.85", linewidth=0.6, zorder=0)
    axes.plot(x, y, color=PATH, marker="." if len(x) < 30 else "", markersize=3)
    if result.decision["stopped"] and len(x):
        axes.plot(x[-1], y[-1], "o", color="black", markersize=3.5, label=_stop_label(result))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=bool(len(x) and x[-1] >= 2)))
    axes.xaxis.set_major_formatter(FuncFormatter(_count))


def _draw_rule(axes: Axes, result: Result, as_sum: bool) -> None:
    """Where the registered rule rejects, on the scale of S or of Z."""
    kind = result.rule_type
    if kind == "anytime":
        return
    rule = result.design.rule
    monitor = rule.monitor(*result.test_level)
    style: dict[str, Any]
    if kind == "first_crossing":
        x = monitor.horizon * np.linspace(1e-3, 1, 400)
        z, style = np.array([monitor.boundary(point) for point in x]), {"linestyle": "-"}
    else:
        x = np.array(rule.looks if kind == "group_sequential" else [monitor.horizon], dtype=np.float64)
        z, style = np.array(monitor.boundaries), {"linestyle": "", "marker": "_", "markersize": 9, "mew": 1.5}
        axes.axvline(monitor.horizon, color="0.85", linewidth=0.6, zorder=0)
    planned = kind == "group_sequential" and result.method.cumulative  # Summaries may come at other sizes.
    boundary = "Planned boundary" if planned else "Stopping boundary"
    name = "Critical value" if kind == "fixed_variance" else boundary
    for sign in result.signs:
        axes.plot(x, sign * z * (np.sqrt(x) if as_sum else 1), color=RULE, label=name, **style)


def _end(result: Result, v: Floats) -> float:
    horizon = 0 if result.rule_type == "anytime" else result.design.rule.monitor(*result.test_level).horizon
    return float(np.nanmax(v, initial=horizon)) or 1.0


def _stop_label(result: Result) -> str:
    """With several comparisons the verdict may not be that of the path drawn."""
    outcome = _OUTCOMES[result.decision["decision"]] * (len(result.comparisons) < 2)
    return f"Stop at n = {result.decision['stopped_at']:,}{outcome}"


def _single_test_z(result: Result) -> float:
    return -float(ndtri(result.test_level[0] / len(result.signs)))


def _hypotheses(result: Result) -> dict[str, float]:
    design = result.design
    if design.method == "ab":
        return {"Null": design.metrics[result.comparisons[0]["metric"]].null_value()}
    if design.method == "sprt":
        levels = {"Null": design.null_value, "Alternative": design.alt_value}
    else:
        levels = {"Null": design.null_mean}
    return {name: level for name, level in levels.items() if level is not None}


def _estimand(result: Result) -> str:
    if result.design.method != "ab":
        return "Mean"
    first = result.comparisons[0]
    return f"{result.name_of(first['metric'])}\n{first['arm']:.16} \N{MINUS SIGN} {result.design.control:.16}"


def _power_of_ten(exponent: float, _position: object) -> str:
    return f"{10**exponent:g}" if abs(exponent) <= 2 else f"$10^{{{exponent:g}}}$"


def _count(value: float, _position: object) -> str:
    if 1_000 <= value < 1e6:
        return f"{value:,.0f}"
    return f"{value / 1e6:g}M" if 1e6 <= value < 1e12 else f"{value:g}"
