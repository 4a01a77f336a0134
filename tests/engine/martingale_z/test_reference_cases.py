import csv
import json

import pytest

from engine.analysis import Experiment
from engine.core.errors import ObservationError


def _rows(case, shared):
    if "runs" in case:
        return [row for pattern, times in case["runs"] for row in pattern * times]
    with (shared / "data" / case["file"]).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _check(case, bodies):
    experiment, expect = Experiment(case["design"]), dict(case["expect"])
    if expect.pop("status", 200) == 422:
        with pytest.raises(ObservationError):
            experiment.observe(bodies[0])
        return
    for body in bodies:
        experiment.observe(body)
    decision = (experiment.finish() if case.get("finish") else experiment.decision).model_dump()
    expect.pop("received", None)
    for field, wanted in expect.items():
        if isinstance(wanted, dict):
            assert wanted["min"] <= decision[field] <= wanted["max"], (case["name"], field)
        elif isinstance(wanted, float):
            assert decision[field] == pytest.approx(wanted, rel=1e-9, abs=0), (case["name"], field)
        else:
            assert decision[field] == wanted, (case["name"], field)


@pytest.mark.parametrize("one_by_one", [False, True])
def test_every_reference_case(shared, one_by_one):
    cases = [
        case for case in json.loads((shared / "cases.json").read_text()) if case["name"].startswith("z/")
    ]
    assert cases
    for case in cases:
        rows = _rows(case, shared)
        _check(case, rows if one_by_one else [rows])
