"""The paper's subjects and counterexamples."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from engine import DesignError, simulate_subject
from tests.engine.martingale_z.support import (
    KINDS,
    codes,
    experiment,
    fixed,
    method,
    most_errors,
    report,
    run,
)

RULES = {
    "fixed_variance": fixed(300),
    "first_crossing": {"type": "first_crossing", "variance": 300},
    "group_sequential": {"type": "group_sequential", "looks": [100, 200, 300]},
    "anytime": {"type": "anytime"},
}


@pytest.fixture(scope="module")
def blind():
    return [simulate_subject(500, 0, seed) for seed in range(600)]


@pytest.fixture(scope="module")
def sighted():
    return [simulate_subject(500, 1, seed) for seed in range(400)]


def rejections(experiments, **design):
    tested = method(**design)
    return sum(run(tested, columns)[0].decision == "reject_null" for columns in experiments)


def test_the_simulated_task_has_the_papers_blocks():
    subject = {name: np.array(values) for name, values in simulate_subject(20_000, 0, 1).items()}
    lengths = np.diff(np.flatnonzero(np.diff(subject["probability"])))
    assert (lengths.min(), lengths.max()) == (50, 100)
    assert set(subject["probability"]) == {0.2, 0.8}
    assert np.mean((subject["stimulus"] > 0) == (subject["probability"] > 0.5)) == pytest.approx(
        0.8, abs=0.01
    )
    assert simulate_subject(seed=3) == simulate_subject(seed=3) != simulate_subject(seed=4)
    with pytest.raises(DesignError):
        simulate_subject(0)


def test_a_naive_correlation_test_rejects_most_blind_subjects(blind):
    z = [np.corrcoef(each["stimulus"], each["response"])[0, 1] * math.sqrt(500) for each in blind]
    assert np.mean(np.array(z) > 1.645) > 0.9


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("alternative", ["greater", "two_sided"])
def test_blind_subjects_are_rejected_at_alpha(blind, rule, alternative):
    errors = rejections(blind, rule=RULES[rule], alternative=alternative)
    assert (1 if rule == "anytime" else 13) <= errors <= most_errors(len(blind))


def test_sighted_subjects_are_found_and_first_crossing_keeps_most_of_the_power(sighted):
    usual = rejections(sighted, rule=fixed(300), alternative="greater")
    assert 0.27 < usual / len(sighted) < 0.41
    assert rejections(sighted, rule=RULES["first_crossing"], alternative="greater") > 0.75 * usual


def test_history_reaches_power_055_at_a_variance_of_45(sighted, blind):
    design = {"rule": fixed(45), "alternative": "greater", "adjust": "history"}
    assert rejections(sighted, **design) >= 0.55 * len(sighted)
    assert rejections(blind[:250], **design) <= most_errors(250)


@pytest.mark.parametrize("kind", KINDS)
def test_anytime_holds_alpha_and_has_power_for_every_stimulus(kind):
    rng = np.random.default_rng(8)
    nulls = [experiment(kind, 200, rng) for _ in range(200)]
    design = {"stimulus": nulls[0][0], "alpha": 0.2}
    assert rejections([columns for _, columns, _ in nulls], **design) <= most_errors(200, 0.2)
    assert rejections([experiment(kind, 400, rng, effect=2)[1] for _ in range(10)], **design) == 10


def _freezing(rng, size=2000):
    """Steps all but stop once Z is significant, so the last Z is significant if any was."""
    stimulus = rng.choice([-1.0, 1.0], size)
    significant = np.cumsum(stimulus) > norm.isf(0.05) * np.sqrt(np.arange(1, size + 1))
    frozen = np.append(False, np.maximum.accumulate(significant)[:-1])
    return {"stimulus": stimulus, "response": np.where(frozen, 1e-6, 1.0)}


def test_steps_that_freeze_once_z_is_significant_do_not_fool_fixed_variance():
    rng = np.random.default_rng(9)
    design = {"stimulus": {"probability": 0.5}, "rule": fixed(1000), "alternative": "greater"}
    decisions = [report(_freezing(rng), **design) for _ in range(300)]
    assert np.mean([decision["z"] > 1.645 for decision in decisions]) > 0.3
    assert sum(decision["decision"] == "reject_null" for decision in decisions) <= most_errors(300)
    assert all(decision["p_value"] is None for decision in decisions if decision["v"] < 999)


def _double_or_quits(losses, chance):
    """The gambler loses this often, wins once and never bets again."""
    stimulus = [-1.0] * losses + [1.0] + [-1.0, 1.0] * 2
    return {
        "stimulus": stimulus,
        "response": [2.0**t for t in range(losses + 1)] + [0.0] * 4,
        "probability": [chance] * len(stimulus),
    }


@pytest.mark.parametrize("chance", [0.5, 0.1, 0.04])
def test_double_or_quits_does_not_fool_anytime(chance):
    """The gambler always ends ahead. Each way the game can go is weighed by its exact chance."""
    error = 0.0
    for losses in range(200):
        decision = report(_double_or_quits(losses, chance), alternative="greater")
        if decision["decision"] == "reject_null":
            error += (1 - chance) ** losses * chance
        else:
            assert decision["s"] > 0 or losses > 50  # By then the gain is lost to rounding.
            assert "few_contributions" in codes(decision)
    assert error + (1 - chance) ** 200 <= 0.05


def test_double_or_quits_draws_the_warning_at_a_fixed_variance():
    decision = report(_double_or_quits(6, 0.5), rule=fixed(5000))
    assert (decision["reason"], codes(decision)) == ("variance_reached", ["few_contributions"])
    assert decision["contributions"] == pytest.approx(5 / 3, abs=0.01)
