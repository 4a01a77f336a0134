"""The few figures and claims that the page works out for itself, against the engine's."""

import math

import pytest
from scipy.special import ndtri

from engine.registry import build_method
from tests.app.web.browsing import call_module, post

LOOKS = {"type": "group_sequential", "looks": [100, 250, 400]}


@pytest.fixture
def page(server, visit):
    return visit(server, "#/experiments/absent", provokes=[404])


def test_normal_quantiles(page):
    for tail in (0.9, 0.5, 0.025, 0.00135, 1e-6, 1e-15):
        assert call_module(page, "plots/rule", "upperQuantile", tail) == pytest.approx(-ndtri(tail), abs=1e-9)


def test_the_plotted_boundary_is_the_one_that_decides(server, register, page):
    guarded = {"slow": {"role": "guardrail", "margin": 1}, "bought": {}}
    cases = [
        ({"method": "martingale_z", "rule": {"type": "fixed_variance", "variance": 30}}, 0.05, "two_sided"),
        (
            {"method": "martingale_z", "rule": {**LOOKS, "looks": [0.5, 2.25]}, "alpha": 0.01},
            0.01,
            "two_sided",
        ),
        (
            {"method": "mean", "rule": {"type": "first_crossing", "n": 90}, "alternative": "less"},
            0.05,
            "less",
        ),
        ({"method": "mean", "rule": LOOKS, "max_n": 300, "alternative": "greater"}, 0.05, "greater"),
        (
            {
                "method": "ab",
                "arms": list("abc"),
                "metrics": guarded,
                "rule": LOOKS,
                "alternative": "greater",
            },
            0.025,
            "two_sided",
        ),
    ]
    for design, *level in cases:
        stored = server.http.get(register(design)).json()
        traced = call_module(page, "design", "tracedLevel", stored["design"], stored["decision"])
        points = call_module(page, "plots/rule", "boundaryOf", stored["design"], traced)
        monitor = build_method(design).design.rule.monitor(*level)
        assert points[-1][0] == monitor.horizon
        assert [z for _, z in points] == pytest.approx([monitor.boundary(at) for at, _ in points])


@pytest.mark.parametrize("kind", ["exact", "wald"])
def test_the_plotted_thresholds_are_the_ones_that_decide(page, kind):
    method = build_method({"method": "sprt", "family": "supplied", "beta": 0.2, "thresholds": kind})
    shown = call_module(page, "design", "thresholds", method.design.model_dump(mode="json"))
    assert shown == pytest.approx({"reject": math.exp(method.upper), "accept": math.exp(method.lower)})


def test_headlines_claim_what_the_decision_does(server, register, page):
    half = {"method": "bounded_mean", "null_mean": 0.5}
    coin = {"method": "sprt", "family": "bernoulli", "null_value": 0.5, "alt_value": 0.9, "beta": 0.1}
    arms = {"method": "ab", "arms": ["old", "new"], "max_n": 400}
    rig = {"method": "martingale_z", "stimulus": {"probability": 0.5}, "max_n": 60}
    cases = [
        (half, {"value": [0] * 60}, "The mean is below 0.5."),
        (half, {"value": [1] * 60}, "The mean is above 0.5."),
        ({**half, "alternative": "greater", "population": 4}, {"value": [0] * 4}, "The mean is at most 0.5."),
        ({"method": "bounded_mean", "max_n": 2}, {"value": [0, 1]}, "The estimate is final."),
        (
            {"method": "mean", "sd": 1, "null_mean": 1000.25},
            {"value": [990] * 9},
            "The mean is below 1,000.25.",
        ),
        (coin, {"value": [0] * 9}, "The data favour a mean of 0.5 over 0.9."),
        (rig, {"stimulus": [1, -1] * 30, "response": [1, -1] * 30}, "The stimulus affects the response."),
        (rig, {"stimulus": [1, -1] * 30, "response": [1] * 60}, "No effect of the stimulus was shown."),
        (arms, {"arm": ["old", "new"] * 200, "value": [5, 1, 6, 2] * 100}, "Roll back, and keep “old”."),
        (arms, {"arm": ["old", "new"] * 200, "value": [1, 1, 2, 2] * 100}, "It ended with no winner."),
        (arms, {"arm": ["old"] * 300, "value": [1] * 300}, "Check how units are assigned before you act."),
    ]
    for design, body, expected in cases:
        path = register(design)
        decision = post(server, path, body)
        verdict = call_module(page, "verdict", "verdictOf", server.http.get(path).json()["design"], decision)
        assert verdict["headline"] == expected


def test_a_bound_never_rounds_onto_the_null(page):
    script = "async values => values.map((await import('/static/js/format.js')).distinctly(values))"
    assert page.evaluate(script, [0.0499996, 0.05]) == ["0.0499996", "0.05"]
    assert page.evaluate(script, [1e9 + 0.2, 1e9]) == ["1,000,000,000.2", "1,000,000,000"]
    assert page.evaluate(script, [1e9 + 0.001, 1e9]) == ["1,000,000,000.001", "1,000,000,000"]
    assert page.evaluate(script, [1 / 3, 1 - 2 / 3]) == ["0.333", "0.333"]
    assert call_module(page, "format", "pValue", 0.050004, 0.05) == "0.050004"
    assert page.evaluate(script, [1e-20, 1.5e300, None]) == ["1e\N{MINUS SIGN}20", "1.5e300", "\N{EN DASH}"]
