"""Short runs of what `python -m benchmarks.validation mean` measures in full."""

import pytest

from benchmarks.validation import mean
from tests.engine.mean.support import assert_holds_alpha, rate

SCENARIOS = [scenario for scenario in mean.scenarios() if scenario.ours]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.name)
def test_alpha_and_coverage_hold_where_a_repeated_z_test_fails(scenario):
    assert rate(assert_holds_alpha(scenario, 150)["naive repeated Z"]) > 0.1
