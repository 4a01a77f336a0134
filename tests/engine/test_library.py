"""The names that `engine` promises to keep."""

import numpy as np
import pytest

import engine


def test_the_public_names():
    assert engine.__all__ == [
        *("Decision", "DesignError", "Experiment", "ObservationError", "Plan", "StopwiseError"),
        *("analyze", "plan", "simulate_subject"),
    ]
    assert all(getattr(engine, name).__name__ == name for name in engine.__all__)


def test_a_refused_batch_changes_nothing():
    experiment = engine.Experiment({"method": "bounded_mean", "null_mean": 0.5})
    before = experiment.observe({"value": np.array([0.2, 0.9])})
    with pytest.raises(engine.ObservationError, match="Row 2, field 'value'"):
        experiment.observe({"value": [0.5, 7]})
    assert experiment.decision == before


def test_ids_count_once_and_the_trace_reaches_the_latest():
    experiment = engine.Experiment({"method": "mean", "sd": 1})
    for _ in range(2):
        decision = experiment.observe({"observation_id": [1, 2, 3], "value": [1.0, 2.0, 4.0]})
    assert (decision.n, decision.s) == (3, 7)
    assert experiment.trace["n"].tolist() == [1, 2, 3]
    assert experiment.finish().decision == "not_rejected"


def test_an_unknown_field_suggests_the_nearest():
    with pytest.raises(engine.DesignError, match="Did you mean 'alpha'"):
        engine.analyze({"method": "mean", "alhpa": 0.1}, [])
