import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import export
from engine.core.columns import Column
from engine.registry import build_method
from tests.engine.observations.toy import PROBABILITY, WEIGHTS, toy

METHOD = toy(Column("arm", "", choices=("=A1", "b")), Column("@value", ""), PROBABILITY, WEIGHTS)
COLUMNS = {
    "arm": np.array([0.0, 1.0]),
    "@value": np.array([-3, 0.1]),
    "weights": np.array([[0.5, 0.5], [np.nan] * 2]),
}
TIME = "1970-01-01T00:00:01.500Z"


def test_csv():
    text = export.csv_header(METHOD) + export.csv_chunk(METHOD, COLUMNS, ['+1,"x"', None], 1.5)
    assert list(csv.reader(io.StringIO(text.decode()))) == [
        ["observation_id", "arm", "'@value", "probability", "weights.old", "weights.new", "received_at"],
        ['\'+1,"x"', "'=A1", "-3", "", "0.5", "0.5", TIME],
        ["", "b", "0.1", "", "", "", TIME],
    ]


def test_json_lines():
    assert list(map(json.loads, export.jsonl_chunk(METHOD, COLUMNS, None, 1.5).splitlines())) == [
        {"observation_id": None, "arm": "=A1", "@value": -3, "weights": [0.5, 0.5], "received_at": TIME},
        {"observation_id": None, "arm": "b", "@value": 0.1, "weights": None, "received_at": TIME},
    ]


def test_a_metric_named_like_the_time():
    assert export.csv_header(toy(Column("received_at", ""))) == b"observation_id,received_at,_received_at\r\n"


@given(st.text("=+-@\t\r\n' a"))
def test_escaping_disarms_and_can_be_undone(text):
    escaped = export.escape_formula(text)
    assert not escaped.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    assert export.unescape_formula(escaped) == text


@pytest.mark.parametrize("as_csv", [True, False])
@given(
    values=st.lists(st.floats(-1e100, 1e100), min_size=1), name=st.text(min_size=1).filter(str.isprintable)
)
def test_floats_come_back_exactly(as_csv, values, name):
    method = build_method(
        {"method": "mean", "labels": {"0": 5}, "columns": {"value": "x"}, "where": {"y": 1}}
    )
    chunk = (method, {"value": np.array(values)}, [name] * len(values), 0.0)
    log = export.csv_header(method) + export.csv_chunk(*chunk) if as_csv else export.jsonl_chunk(*chunk)
    assert [value for batch in export.read_log([log], method) for value in batch.columns["value"]] == values
