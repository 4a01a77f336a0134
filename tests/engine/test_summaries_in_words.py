"""A sentence keeps the digits that its claim rests on."""

import pytest

import engine

BASE = 10**9
VALUES = {"value": [BASE + 0.25, BASE + 0.75] * 100}


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (
            {"method": "mean", "null_mean": BASE + 0.125, "max_n": 20},
            ["mean is 1000000000.5,", " 1000000000.125."],
        ),
        (
            {"method": "bounded_mean", "bounds": [BASE, BASE + 1], "null_mean": BASE + 0.49},
            ["from 1000000000.49 ", "mean is 1000000000.5 ", "interval 1000000000.4"],
        ),
        (
            {"method": "sprt", "family": "normal", "sd": 1, "null_value": BASE, "alt_value": BASE + 0.5},
            ["a mean of 1000000000.5"],
        ),
    ],
)
def test_a_small_difference_on_a_large_value(design, words):
    summary = engine.analyze(design, VALUES).summary
    assert [phrase for phrase in words if phrase not in summary] == []


def test_an_ordinary_mean_stays_short():
    assert "the mean is 0.333333;" in engine.analyze({"method": "mean"}, {"value": [0, 0, 1]}).summary
