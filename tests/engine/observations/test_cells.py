"""What one cell means, whichever way it is spelt."""

from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.core.columns import Column
from engine.core.errors import DesignError, ObservationError
from engine.observations import read_data
from tests.engine.observations.toy import ARM, PROBABILITY, RESPONSE, VALUE, WEIGHTS, plain, toy


def responses(cells, **design):
    return plain(read_data(toy(RESPONSE, **design), [{"response": cell} for cell in cells]))["response"]


def kept(cells, wanted):
    rows = [{"value": position, "tag": cell} for position, cell in enumerate(cells)]
    return [cells[int(p)] for p in read_data(toy(where={"tag": wanted}), rows).columns["value"]]


@pytest.mark.parametrize(
    ("number", "spellings"),
    [
        (1, [1, 1.0, "1", " 1 ", "+1", "1.", "01", True, "TRUE", "yes", "WAHR", [1], [[1]], "[1]", "['1']"]),
        (0, [0, False, "False", "No", "0,0", "0.000", np.False_, np.int64(0)]),
        (0.5, ["0,5", ".5", ",5", "5e-1", "5,0E-01", "50%", "50 %", np.float32(0.5), Decimal("0.5")]),
        (-1234.5, ["-1,234.50", "-1.234,5", "\u22121\u00a0234,5", "($1,234.50)", "-1'234.5", "-1234,5 €"]),
        (1234567, ["1,234,567", "1.234.567", "1 234 567"]),
        (0.125, ["0,125", "0.125"]),
        (None, [None, np.nan, "", " ", "NA", "n/a", "NaN", "None", "null", "#N/A", [], {}, ["NA"], "[]"]),
    ],
)
def test_spellings_of_one_value(number, spellings):
    for cell in spellings:
        assert responses([cell]) == [number], cell
        assert responses([cell, cell, 2]) == [number, number, 2], cell


@pytest.mark.parametrize(
    "cell",
    ["left", "f", "1_000", "1,2,3", "12,34.5", "1 2", "--1", "0x10", "٣", "2024-01-02", "-", ".", "[1, 2]",
     [1, 2], {"a": 1}, "Infinity", "-inf", "1e999", float("inf"), 10**400, "1,000", "-12,345"],
)  # fmt: skip
def test_what_is_not_one_usable_number_is_refused_in_its_row(cell):
    for neighbour in (0, "0"):
        with pytest.raises(ObservationError) as error:
            responses([neighbour, cell])
        assert (error.value.row, error.value.field) == (2, "response")


def test_other_cells_of_the_column_settle_an_ambiguous_one():
    assert responses(["1,250", "0,5"]) == [1.25, 0.5]
    assert responses(["1,250", "2,000.5"]) == [1250, 2000.5]
    assert responses(["1.250", "2.000,5"]) == [1250, 2000.5]
    for unsettled in (["1,250", "0.5"], ["1.250", "0,5"], ["1,250", "0,5", "2,000.5"]):
        with pytest.raises(ObservationError, match="ambiguous"):
            responses(unsettled)


@given(st.lists(st.floats(-1e100, 1e100) | st.integers(-(10**30), 10**30), min_size=1), st.integers(1, 120))
def test_numbers_and_their_text_read_exactly(numbers, repeats):
    expected = [float(number) for number in numbers] * repeats
    assert responses(numbers * repeats) == expected
    assert responses([repr(number) for number in numbers] * repeats) == expected
    assert responses([f"{number:+}" for number in numbers] * repeats) == expected


def test_labels_ignore_case_and_spaces():
    assert responses(["Left", " RIGHT ", "['left']", 3], labels={"left ": -1, "Right": 1}) == [-1, 1, -1, 3]


def test_a_label_beats_the_usual_meaning_of_its_text():
    labels = {"1": -1, "2": 1, "None": 0, "yes": 5, "nan": 7}
    assert responses(["1", "2", "None", "yes", "nan", "NA"], labels=labels) == [-1, 1, 0, 5, 7, None]
    assert responses([1, 2.0, "1.0", None, True], labels=labels) == [-1, 1, -1, None, 1]
    assert responses([True, "TRUE", 1], labels={"true": 9}) == [9, 9, 1]


def test_a_numeric_label_leaves_probabilities_alone():
    batch = read_data(toy(VALUE, PROBABILITY, labels={"0": -1}), {"value": 0, "probability": 0})
    assert plain(batch) == {"value": [-1], "probability": [0]}


def test_labels_that_contradict_each_other():
    with pytest.raises(DesignError, match="two numbers"):
        responses([1], labels={"left": 1, "LEFT": 2})


@pytest.mark.parametrize(
    ("wanted", "matching", "others"),
    [
        (0, [0, 0.0, "0", "0.0", "0,0", "-0", False], [1, "0.1", None, "", "NA", "zero"]),
        ("0", [0, "0.0"], [None]),
        (True, [True, "TRUE", "yes", 1], [False, "FALSE", None]),
        ("Test", ["test", " TEST", ["test"]], ["tests", None]),
        (["a", 2], ["A", "2.0"], ["b", 3]),
        ("*", [0, "x", False, [1, 2], "1,000"], [None, "", "NA", "None", []]),
        ("None", ["none"], ["NA", None, "x"]),
        ("", ["", None, "NA"], [0]),
        ("12345678901234567891", [12345678901234567891], ["12345678901234567890"]),
    ],
)
def test_where(wanted, matching, others):
    assert kept(others + matching, wanted) == matching


@pytest.mark.parametrize(
    ("arms", "cells", "positions"),
    [
        (("1", "0"), [0, "0", 1.0, "1.0", np.int64(1)], [1, 1, 0, 0, 0]),
        (("None", "Some"), ["None", "none", " some "], [0, 0, 1]),
        (("false", "true"), [True, "FALSE"], [1, 0]),
        (("1.1", "1.10"), ["1.10", "1.1"], [1, 0]),
    ],
)
def test_arms_by_name(arms, cells, positions):
    method = toy(Column("arm", "", choices=arms), labels={"0": 7})
    assert plain(read_data(method, {"arm": cells}))["arm"] == positions


def test_an_unknown_or_missing_arm():
    with pytest.raises(ObservationError, match=r"Row 2.*'third'.*not one of 'old', 'new'"):
        read_data(toy(ARM), {"arm": ["old", "third"]})
    with pytest.raises(ObservationError, match=r"Row 2.*missing"):
        read_data(toy(Column("arm", "", choices=("None", "b"))), {"arm": ["None", None]})


@pytest.mark.parametrize(
    "cell",
    [[0.2, 0.8], [[0.2, 0.8]], {"new": 0.8, "Old": [0.2]}, "[0.2, 0.8]", "{'old': 0.2, 'new': 0.8}",
     np.array([0.2, 0.8]), ["0.2", "80%"]],
)  # fmt: skip
def test_parts(cell):
    assert plain(read_data(toy(VALUE, WEIGHTS), {"value": 1, "weights": cell}))["weights"] == [[0.2, 0.8]]


@pytest.mark.parametrize(
    "cell",
    [0.2, [0.2], [0.2, 0.3, 0.5], [0.2, None], {"old": 1}, {"old": 0.5, "other": 0.5}, {"old": 1, "OLD": 0}],
)
def test_the_wrong_parts(cell):
    with pytest.raises(ObservationError, match="needs 2 numbers"):
        read_data(toy(VALUE, WEIGHTS), {"value": 1, "weights": cell})


def ids_of(cells):
    return read_data(toy(), [{"value": 1, "observation_id": cell} for cell in cells]).ids


@pytest.mark.parametrize(
    ("cell", "name"),
    [(7, "7"), ("7", "7"), (7.0, "7"), ("7.0", "7"), ([7], "7"), (" 7\t", "7"), (np.int64(7), "7"),
     ("007", "007"), ("1.10", "1.10"), (10**30 + 1, f"1{'0' * 29}1"), ("Aß", "Aß"),
     ("NA", None), ("", None), (None, None)],
)  # fmt: skip
def test_ids(cell, name):
    assert ids_of([cell, "x"]) == [name, "x"]
    assert ids_of([cell]) == (name and [name])


@pytest.mark.parametrize("cell", [True, 7.5, 1e17, "1.23457E+17", "x" * 257, 10**300, [1, 2], float("inf")])
def test_ids_that_could_be_confused_are_refused(cell):
    with pytest.raises(ObservationError, match="Row 1, field 'observation_id'"):
        ids_of([cell])
