"""Running a design on arrays, and judging rates."""

import json
from itertools import pairwise

import numpy as np
from scipy.stats import binomtest

from benchmarks.validation.harness import simulate
from engine import Experiment

ANYTIME = {"type": "anytime"}


def crossing(n):
    return {"type": "first_crossing", "n": n}


def looks(*sizes, boundary="spending_obrien_fleming"):
    return {"type": "group_sequential", "looks": list(sizes), "boundary": boundary}


def in_batches(design, columns, cuts=()):
    """The experiment after `columns`, sent in pieces that end at `cuts`."""
    experiment, rows = Experiment(design), len(next(iter(columns.values())))
    edges = sorted({0, rows, *(cut for cut in cuts if cut < rows)})
    for start, end in pairwise(edges):
        decision = experiment.observe({name: values[start:end] for name, values in columns.items()})
        json.dumps(decision.model_dump(), allow_nan=False)
    return experiment


def assert_same(one, other):
    assert one.decision == other.decision
    np.testing.assert_equal(one.trace, other.trace)


def codes(decision):
    return [warning.code for warning in decision.warnings]


def outcomes(scenario, runs):
    return simulate(scenario, range(runs))


def rate(results):
    return float(np.mean([outcome.rejected for outcome in results]))


def is_plausible(count, runs, chance, alternative="greater"):
    return binomtest(round(count), runs, chance, alternative).pvalue > 0.005


def assert_holds_alpha(scenario, runs):
    """Returns every test's outcomes, the peers' too."""
    results = outcomes(scenario, runs)
    assert scenario.ours
    for label in scenario.ours:
        errors = sum(outcome.rejected for outcome in results[label]) if scenario.null else 0
        misses = sum(outcome.covered is False for outcome in results[label])
        assert is_plausible(max(errors, misses), runs, scenario.alpha), (label, errors, misses)
    return results
