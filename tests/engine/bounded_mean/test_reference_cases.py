import json

import numpy as np
import pytest

from engine.core.errors import ObservationError
from engine.registry import build_method


def run(case, size):
    method = build_method(case["design"])
    rows = [row for pattern, times in case["runs"] for row in pattern * times]
    state = method.start()
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        columns = {field: np.array([row[field] for row in part], dtype=float) for field in part[0]}
        method.screen(columns)
        state, _ = method.advance(state, columns)
    return method.report(state)


def check(case, size):
    if case["expect"].get("status") == 422:
        with pytest.raises(ObservationError):
            run(case, size)
        return
    report = run(case, size)
    for field, wanted in case["expect"].items():
        if field == "warning":
            assert wanted in [warning["code"] for warning in report["warnings"]], case["name"]
        elif isinstance(wanted, dict):
            assert wanted["min"] <= report[field] <= wanted["max"], case["name"]
        else:
            wanted = pytest.approx(wanted, rel=1e-9) if isinstance(wanted, float) else wanted
            assert report[field] == wanted, case["name"]


@pytest.mark.parametrize("size", [1, 10**6], ids=["row by row", "whole"])
def test_every_reference_case(shared, size):
    cases = json.loads((shared / "cases.json").read_text())
    cases = [case for case in cases if case["name"].startswith("bounded/")]
    assert len(cases) > 30
    for case in cases:
        check(case, size)
