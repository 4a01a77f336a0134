import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from engine import DesignError
from engine.rules.group_sequential import GroupSequential

BOUNDARIES = ("pocock", "obrien_fleming", "spending_pocock", "spending_obrien_fleming", "spending_power")


def monitor(looks, boundary, alpha=0.05, alternative="two_sided"):
    exponent = 3 if boundary == "spending_power" else None
    rule = GroupSequential(type="group_sequential", looks=list(looks), boundary=boundary, exponent=exponent)
    return rule.monitor(alpha, alternative)


def crossing_chance(looks, bounds, two_sided):
    """By scipy's multivariate normal, which shares nothing with the recursion."""
    looks, bounds = np.array(looks, dtype=float), np.array(bounds)
    covariance = np.sqrt(np.minimum.outer(looks, looks) / np.maximum.outer(looks, looks))
    lower = -bounds if two_sided else np.full(len(bounds), -np.inf)
    return 1 - multivariate_normal(cov=covariance, seed=0).cdf(bounds, lower_limit=lower)


# Jennison and Turnbull (2000), Tables 2.1 and 2.3.
@pytest.mark.parametrize(
    ("looks", "alpha", "pocock", "obrien_fleming"),
    [
        (1, 0.05, 1.960, 1.960),
        (2, 0.05, 2.178, 1.977),
        (3, 0.05, 2.289, 2.004),
        (4, 0.05, 2.361, 2.024),
        (5, 0.05, 2.413, 2.040),
        (10, 0.05, 2.555, 2.087),
        (20, 0.05, 2.672, 2.126),
        (5, 0.01, 2.986, 2.621),
        (5, 0.10, 2.122, 1.751),
    ],
)
def test_the_published_constants(looks, alpha, pocock, obrien_fleming):
    sizes = np.arange(1, looks + 1)
    assert monitor(sizes, "pocock", alpha).boundaries == pytest.approx([pocock] * looks, abs=6e-4)
    scaled = monitor(sizes, "obrien_fleming", alpha).boundaries * np.sqrt(sizes / looks)
    assert scaled == pytest.approx([obrien_fleming] * looks, abs=6e-4)


@pytest.mark.parametrize(
    ("looks", "boundary", "expected"),
    [
        ([1, 2, 3, 4, 5], "spending_obrien_fleming", [4.8769, 3.3570, 2.6803, 2.2898, 2.0310]),
        ([1, 2, 3, 4, 5], "spending_pocock", [2.4380, 2.4268, 2.4102, 2.3966, 2.3860]),
        ([2, 3, 4, 6], "spending_power", [3.1130, 2.7889, 2.5133, 2.0120]),
        ([500, 990, 1000], "spending_obrien_fleming", [2.9626, 1.9813, 2.0526]),
        ([50, 1000], "spending_obrien_fleming", [9.9551, 1.9600]),
    ],
)
def test_the_lan_demets_bounds(looks, boundary, expected):
    assert monitor(looks, boundary).boundaries == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("boundary", "ratio"), [("pocock", 1.2286), ("obrien_fleming", 1.0284)])
def test_the_largest_sample_over_the_fixed_one(boundary, ratio):
    drift = monitor(range(1, 6), boundary).drift_for(0.8)
    assert (drift / (norm.isf(0.025) + norm.ppf(0.8))) ** 2 == pytest.approx(ratio, abs=2e-4)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("alternative", ["two_sided", "less"])
def test_unequal_looks_spend_exactly_alpha(boundary, alternative):
    looks = [10, 35, 40, 100]
    bounds = monitor(looks, boundary, 0.1, alternative).boundaries
    assert crossing_chance(looks, bounds, alternative == "two_sided") == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("boundary", ["pocock", "obrien_fleming"])
@pytest.mark.parametrize("alternative", ["two_sided", "greater"])
def test_monte_carlo_agrees_with_the_recursion(boundary, alternative):
    tested = monitor([2, 3, 7, 10], boundary, alternative=alternative)
    simulated = tested.simulated_boundaries(200_000, seed=1)
    assert simulated == pytest.approx(tested.boundaries, rel=0.006)
    assert (
        simulated
        == tested.simulated_boundaries(200_000, seed=1)
        != tested.simulated_boundaries(200_000, seed=2)
    )


def test_monte_carlo_is_bounded_and_only_for_shapes():
    with pytest.raises(DesignError, match="at most 10,000,000"):
        monitor([1, 2], "pocock").simulated_boundaries(10**9, 0)
    with pytest.raises(DesignError, match="only"):
        monitor([1, 2], "spending_pocock").simulated_boundaries(10**4, 0)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("sizes", [[130, 480, 1000], [250, 500, 700, 1900], [5000]])
def test_unplanned_looks_keep_earlier_bounds_and_spend_what_is_left(boundary, sizes):
    planned, taken, bounds = monitor([250, 500, 750, 1000], boundary), [], []
    for size in sizes:
        taken = planned.take_look(taken, size)
        assert planned.at_looks(taken).boundaries[:-1] == bounds
        bounds = planned.at_looks(taken).boundaries
    assert taken == planned.take_look(taken, 9000) == sizes
    assert crossing_chance(sizes, bounds, True) == pytest.approx(0.05, abs=1e-4)


def test_a_stream_of_summaries_takes_a_bounded_number_of_looks():
    planned, taken = monitor([5001, 10_000], "spending_pocock"), []
    for size in range(1, 10_050):
        taken = planned.take_look(taken, size)
    assert len(taken) <= 202
    assert {5001, 10_000} <= set(taken)


@settings(max_examples=25)
@given(
    st.lists(st.integers(1, 10**6), min_size=1, max_size=6, unique=True).map(sorted),
    st.sampled_from(BOUNDARIES),
    st.sampled_from([1e-12, 0.05, 0.5]),
    st.sampled_from(["two_sided", "greater"]),
)
def test_the_p_value_agrees_with_the_boundary(looks, boundary, alpha, alternative):
    tested = monitor(looks, boundary, alpha, alternative)
    assert np.isfinite(tested.boundaries).all()
    for size, bound in zip(looks, tested.boundaries, strict=True):
        assert tested.boundary(size) == bound
        assert tested.p_value(size, bound + 1e-4, 0) <= alpha
        below = tested.p_value(size, bound - 1e-4, 0)
        assert below >= alpha * (1 - 1e-9) if size == looks[-1] else below is None


def test_the_stage_wise_p_value_is_uniform_under_the_null():
    looks = np.array([1.0, 2.0, 4.0])
    tested = monitor(looks, "pocock", 0.3)
    paths = np.cumsum(np.random.default_rng(0).normal(size=(2000, 3)) * np.sqrt([1, 1, 2]), axis=1) / np.sqrt(
        looks
    )
    rows = [tested.find_stop(0, looks, z).row for z in paths]
    p_values = np.array([tested.p_value(looks[row], z[row], 0) for row, z in zip(rows, paths, strict=True)])
    for level in (0.05, 0.2, 0.3, 0.7):
        assert np.mean(p_values <= level) == pytest.approx(
            level, abs=3 * math.sqrt(level * (1 - level) / 2000)
        )


def test_only_a_row_that_reaches_a_look_is_tested_and_once():
    tested = monitor([10, 20, 30, 40], "obrien_fleming")
    information, z = np.array([9.0, 10.0, 11.0, 35.0]), np.array([9.0, 0.0, 9.0, 2.4])
    assert tested.crossed(0, information, z).tolist() == [False, False, False, True]
    assert tested.look(35) == 3


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"looks": [2, 2]}, "must rise"),
        ({"looks": [1, 2], "boundary": "spending_power"}, "needs an `exponent`"),
        ({"looks": [1, 2], "exponent": 2}, "belongs to spending_power"),
    ],
)
def test_an_inconsistent_rule_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        GroupSequential(type="group_sequential", **fields)
