import numpy as np
import pytest
from scipy.stats import binom

from engine import DesignError
from engine.core.columns import take
from engine.core.errors import LimitError
from tests.engine.martingale_z.support import NEVER, experiment, fixed, method, run


def tangent(tested, columns, resamples=4000, seed=0):
    return tested.tangent_test(run(tested, columns)[0], [columns], resamples, seed)


@pytest.mark.parametrize(
    ("alternative", "exact"),
    [
        ("greater", binom.sf(13, 20, 0.5)),
        ("less", binom.cdf(14, 20, 0.5)),
        ("two_sided", 2 * binom.sf(13, 20, 0.5)),
    ],
)
def test_a_fair_coin_gives_the_binomial_test_with_its_ties(alternative, exact):
    columns = {"stimulus": np.repeat([1.0, -1.0], [14, 6]), "response": np.full(20, 0.1)}
    tested = method(stimulus={"probability": 0.5}, rule=NEVER, alternative=alternative)
    assert tangent(tested, columns, 100_000) == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("kind", ["binary", "discrete", "deck", "normal"])
@pytest.mark.parametrize("adjust", ["none", "history"])
def test_it_agrees_with_z_on_the_trials_before_the_stop(kind, adjust):
    stimulus, columns, _ = experiment(kind, 1500, np.random.default_rng(3), effect=0.02)
    tested = method(stimulus=stimulus, rule=fixed(500), adjust=adjust, alternative="greater")
    state, _ = run(tested, columns)
    assert state.stopped
    assert tangent(tested, columns) == pytest.approx(tested.report(state)["p_value"], abs=0.03)


def test_the_seed_alone_decides_the_draws():
    stimulus, columns, _ = experiment("deck", 60, np.random.default_rng(4))
    tested = method(stimulus=stimulus, rule=NEVER, adjust="history")
    log = [take(columns, slice(row, row + 1)) for row in range(60)]
    one_by_one = tested.tangent_test(run(tested, columns)[0], log, 4000, 0)
    assert one_by_one == tangent(tested, columns) != tangent(tested, columns, seed=1)


def test_it_is_fooled_by_double_or_quits_as_the_paper_says():
    for losses in (0, 3, 9):
        columns = {"stimulus": np.array([-1.0] * losses + [1.0]), "response": 2.0 ** np.arange(losses + 1)}
        assert (
            tangent(method(stimulus={"probability": 0.02}, rule=NEVER, alternative="greater"), columns) < 0.03
        )


def test_no_variance_has_no_p_value_and_impossible_requests_are_refused():
    columns = {"stimulus": np.ones(1000), "response": np.zeros(1000)}
    assert tangent(method(stimulus={"probability": 0.5}), columns) is None
    with pytest.raises(LimitError, match="at most 500,000 resamples"):
        tangent(method(stimulus={"probability": 0.5}), columns, 10**6)
    with pytest.raises(DesignError, match="no known distribution"):
        tangent(method(stimulus={"type": "moments", "mean": 0, "variance": 1}, rule=NEVER), columns)
