import io

import numpy as np
import pytest

from app.plot.figure import draw
from engine.core.run import Run
from engine.observations import read_data
from engine.registry import build_method
from tests.app.cli.commands import EVERY_KIND, EXAMPLES


def run_of(design, columns):
    run = Run(build_method(design))
    run.add(read_data(run.method, columns))
    return run


def line(axes, label):
    return next(line for line in axes.lines if line.get_label().startswith(label))


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_path_ends_at_the_decision(example):
    run = run_of(*EXAMPLES[example])
    figure, decision = draw(run), run.report()
    fields = ("v", "s") if decision["method"] == "martingale_z" else ("n", "estimate")
    assert line(figure.axes[0], "Stop at").get_xydata().tolist() == [[decision[name] for name in fields]]


@pytest.mark.parametrize(
    ("example", "rows"),
    [("martingale_z", 0), ("first_crossing", 2), ("sprt", 0), ("mean", 1), ("guardrail", 1)],
)
def test_an_experiment_that_has_hardly_begun(example, rows):
    design, columns = EVERY_KIND[example]
    figure = draw(run_of(design, {name: cells[:rows] for name, cells in columns.items()}))
    figure.savefig(io.BytesIO(), format="svg")
    assert all(axes.get_xlabel() for axes in figure.axes)


def test_the_lines_of_harris_figure_1():
    design, columns = EXAMPLES["fixed_variance"]
    walk, z = draw(run_of(design | {"alternative": "greater"}, columns)).axes
    v, s = line(walk, "A single test").get_data()
    np.testing.assert_allclose(s, 1.644854 * np.sqrt(v), rtol=1e-6)
    np.testing.assert_allclose(line(z, "Critical value").get_xydata(), [[100, 1.644854]], rtol=1e-6)


def test_every_comparison_is_shown_with_its_interval():
    run = run_of(*EVERY_KIND["guardrail"])
    for axes, comparison in zip(draw(run).axes[2:], run.report()["comparisons"], strict=True):
        null, interval, estimate = (line.get_xdata() for line in axes.lines)
        assert axes.get_xlabel().startswith(comparison["metric"])
        assert [null[0], *interval, *estimate] == [
            comparison[n] for n in ("null_value", "lower", "upper", "estimate")
        ]


def test_names_are_not_read_as_mathematics():
    design = {"method": "ab", "arms": {r"$\oops": 0.5, "5$": 0.5}, "control": "5$"}
    figure = draw(run_of(design, {"arm": [r"$\oops", "5$"] * 100, "value": [0, 5, 1, 6] * 50}))
    figure.savefig(io.BytesIO(), format="svg")
    assert r"$\oops" in figure.axes[0].get_ylabel()
