"""Rows, columns and nested objects, under the user's own names."""

import copy
import json
import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.core.columns import Column, concatenate
from engine.core.errors import DataError, DesignError, LimitError, ObservationError, StopwiseError
from engine.observations import read_data
from tests.engine.observations.toy import ARM, PROBABILITY, RESPONSE, VALUE, WEIGHTS, plain, toy


class Frame:
    """As much of a pandas frame as the reader relies on."""

    columns = ("arm", "value", 3)

    def items(self):
        return zip(self.columns, [np.array(["new", "old"], object), np.array([1, 2]), [0, 0]], strict=True)

    def __len__(self):
        return 2


@pytest.mark.parametrize(
    "data",
    [
        [{"arm": "new", "value": 1}, {"value": 2, "arm": "old"}],
        [{"Arm": "new", " VALUE ": 1}, {"arm": ["old"], "value": [2]}],
        {"arm": ["new", "old"], "value": [1, 2]},
        {"arm": ("new", "old"), "value": range(1, 3), "note": "not a column"},
        {"arm": np.array(["new", "old"]), "value": np.array([[1], [2]])},
        np.array([("new", 1), ("old", 2)], dtype=[("arm", "U3"), ("value", "f4")]),
        Frame(),
    ],
)
def test_shapes(data):
    batch = read_data(toy(ARM, VALUE), data)
    assert plain(batch) == {"arm": [1, 0], "value": [1, 2]}
    assert list(batch.rows) == [1, 2]


@pytest.mark.parametrize("data", [[], {"value": []}, {"value": np.array([])}])
def test_no_rows(data):
    assert len(read_data(toy(), data)) == 0


def test_a_masked_value_is_missing():
    assert plain(read_data(toy(RESPONSE), {"response": np.ma.array([1, 2], mask=[0, 1])})) == {
        "response": [1, None]
    }


def test_the_batch_does_not_share_the_callers_array():
    values = np.array([1.0, 2.0])
    assert not np.shares_memory(read_data(toy(), {"value": values}).columns["value"], values)


def test_one_row_with_a_list_of_parts_is_not_two_rows():
    method = toy(VALUE, WEIGHTS)
    for value in (1, [1]):  # MATLAB, R
        assert plain(read_data(method, {"value": value, "weights": [0.2, 0.8]}))["weights"] == [[0.2, 0.8]]
    expected = [[0.2, 0.8], [0.3, 0.7]]
    for weights in (expected, np.array(expected), {"old": [0.2, 0.3], "new": [0.8, 0.7]}):
        assert plain(read_data(method, {"value": [1, 2], "weights": weights}))["weights"] == expected
    spread = {"value": [1, 2], "weights.new": [0.8, 0.7], "weights.old": [0.2, 0.3]}
    assert plain(read_data(method, spread))["weights"] == expected
    with pytest.raises(ObservationError, match="needs 2 numbers"):
        read_data(method, {"value": [1, 2], "weights": [0.2, 0.8]})


@pytest.mark.parametrize("probability", [0.5, [0.5], [0.5] * 3, []])
def test_columns_of_unequal_length(probability):
    with pytest.raises(DataError, match="'value' has 2, 'probability' has"):
        read_data(toy(VALUE, PROBABILITY), {"value": [1, 2], "probability": probability})


@pytest.mark.parametrize(
    "row",
    [
        {"resp.keys.0": 3, "resp": {"keys": [9]}},
        {"resp": {"keys": [3, 9]}},
        {"Resp": {"Keys": [3]}},
        {"resp.keys": [3, 9]},
        {"resp": {"keys.0": 3}},
        {"resp": '{"keys": [3, 9]}'},
    ],
)
def test_dotted_names(row):
    method = toy(columns={"value": "resp.keys.0"})
    assert plain(read_data(method, row)) == {"value": [3]}
    assert plain(read_data(method, [row, row])) == {"value": [3, 3]}


def test_aliases_are_tried_in_each_row():
    method = toy(Column("old.n", "", aliases=("old.value.n",)))
    rows = [{"old": {"n": 1}}, {"old": {"value": {"n": 2}}}, {"old.value.n": 3}]
    assert plain(read_data(method, rows)) == {"old.n": [1, 2, 3]}


def test_the_exact_name_beats_a_lookalike_and_two_lookalikes_are_refused():
    batch = read_data(toy(), {"Value": 9, "value": 1})
    assert (plain(batch), batch.ignored_fields) == ({"value": [1]}, ["Value"])
    with pytest.raises(DataError, match="Two columns could be 'value'"):
        read_data(toy(), {"Value": 9, "VALUE": 1})


def test_a_mapped_column_has_one_meaning():
    method = toy(VALUE, PROBABILITY, columns={"value": "probability"})
    assert plain(read_data(method, {"probability": 5, "value": 1})) == {"value": [5]}


@pytest.mark.parametrize(
    ("design", "row", "message"),
    [
        ({}, {"valeu": 1, "rt": 2}, "field 'value'.*found are 'valeu', 'rt'. Is it 'valeu'"),
        ({}, {}, "found are none"),
        ({"columns": {"value": "choice"}}, {"value": 1}, "'choice', which the design reads value from"),
        ({"columns": {"value": "resp.keys"}}, {"resp": {"rt": 1}}, "'resp.keys'"),
        ({"columns": {"probability": "p"}}, {"value": 1}, "'p'"),
        ({"columns": {"observation_id": "trial"}}, {"value": 1}, "'trial'"),
        ({"where": {"phase": "test"}}, {"value": 1, "phaze": "test"}, "'phase', which `where` tests"),
    ],
)
def test_a_field_that_no_row_has(design, row, message):
    for data in (row, [row, row]):
        with pytest.raises(DataError, match=message):
            read_data(toy(VALUE, PROBABILITY, **design), data)


def test_a_row_without_the_key_is_empty_for_where():
    method = toy(where={"n": "*"})
    assert read_data(method, {"instructions": 1}).skipped == 1
    assert list(read_data(method, [{"instructions": 1}, {"value": 1, "n": 0}]).rows) == [2]
    with pytest.raises(DataError, match="'n'"):
        read_data(method, {"value": [1, 2]})


def test_rows_that_are_left_out_are_not_read_and_are_counted():
    method = toy(where={"phase": "test"}, missing="skip")
    data = {
        "phase": ["intro", "test", "test", "test"],
        "value": ["<p>Hi", None, 3, 4],
        "observation_id": list("abcd"),
    }
    batch = read_data(method, data)
    assert (list(batch.rows), batch.ids, batch.skipped, batch.ignored_fields) == ([3, 4], ["c", "d"], 2, [])


def test_the_methods_refusal_has_the_users_row_name_and_value():
    method = toy(VALUE, PROBABILITY, columns={"probability": "p left"}, where={"go": 1}, missing="skip")
    with pytest.raises(ObservationError) as caught:
        read_data(method, {"go": [0, 1, 1], "value": [1, None, 1], "P_Left": [9, 9, "80,0"]})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.row, error.field, error.value) == (3, "P_Left", "80,0")


def test_columns_must_name_fields_of_the_method():
    with pytest.raises(DesignError, match="Did you mean 'value'"):
        read_data(toy(columns={"valeu": "x"}), {})
    with pytest.raises(DesignError, match='Write it as "value": "score"'):
        read_data(toy(columns={"score": "value"}), {})


@pytest.mark.parametrize("data", [None, 3, "text", [1, 2], [{"value": 1}, None], np.zeros(3)])
def test_data_with_no_names(data):
    with pytest.raises(DataError, match="object"):
        read_data(toy(), data)


def test_too_many_keys():
    with pytest.raises(LimitError, match="10,000 columns"):
        read_data(toy(), [{"value": 1, str(key): 1} for key in range(10_001)])


KEYS = st.sampled_from(
    ["value", "Value", "arm", "weights", "weights.old", "old", "a", "b", "a.b", "observation_id"]
)
CELLS = st.sampled_from(
    [None, True, 0, 1, 0.5, np.nan, np.inf, 10**400, "", "old", "1,000", "[1", "[0, 1]", "{}"]
)
VALUES = st.recursive(CELLS, lambda v: st.lists(v, max_size=3) | st.dictionaries(KEYS, v), max_leaves=12)
METHODS = [
    toy(VALUE, WEIGHTS, missing="skip"),
    toy(ARM, where={"b": "*"}),
    toy(RESPONSE, columns={"response": "a.b"}, labels={"old": 1}),
    toy(PROBABILITY, WEIGHTS, where={"a.0": [0, "old"]}),
]


@settings(max_examples=200)
@given(VALUES | st.dictionaries(KEYS, VALUES) | st.lists(st.dictionaries(KEYS, VALUES), max_size=3))
def test_any_data_is_read_or_refused_and_left_untouched(data):
    before = repr(copy.deepcopy(data))
    for method in METHODS:
        try:
            batch = read_data(method, data)
        except StopwiseError as error:
            json.dumps(getattr(error, "value", None), allow_nan=False)
        else:
            assert {len(values) for values in batch.columns.values()} <= {len(batch)}
    assert repr(data) == before


ROWS = st.fixed_dictionaries({"go": st.booleans()}, optional={"probability": CELLS}).flatmap(
    lambda row: st.tuples(st.sampled_from(["value", "Value"]), CELLS).map(lambda cell: row | dict([cell]))
)


@settings(max_examples=100)
@given(st.lists(ROWS, min_size=1, max_size=4))
def test_rows_mean_the_same_alone_and_together(rows):
    method = toy(VALUE, PROBABILITY, where={"go": True}, labels={"old": 2}, missing="skip")
    alone = together = None
    with suppress(ObservationError):
        alone = concatenate([read_data(method, row).columns for row in rows])
    with suppress(ObservationError):
        together = read_data(method, rows).columns
    np.testing.assert_equal(alone, together)
