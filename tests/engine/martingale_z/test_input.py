import pytest

from engine import DesignError, Experiment, ObservationError

DISCRETE = {"type": "discrete", "values": [0, 1, 2], "probabilities": [0.5, 0.5, 0]}
NORMAL = {"type": "normal", "mean": 0, "variance": 1}
MOMENTS = {"type": "moments", "bounds": [0, 2], "mean": 1, "variance": 0.5}
DECK = {"type": "deck", "values": [0, 1, 2]}
FAIR = {"probability": 0.5}


def start(stimulus, **design):
    return Experiment({"method": "martingale_z", "stimulus": stimulus, **design})


@pytest.mark.parametrize(
    ("stimulus", "row", "field", "words"),
    [
        (FAIR, {"stimulus": 0}, "stimulus", "values are -1, 1"),
        (FAIR, {"probability": 80}, "probability", "percentage"),
        (FAIR, {"probability": 0}, "stimulus", "no chance"),
        (FAIR, {"stimulus": -1, "probability": 1}, "stimulus", "no chance"),
        (FAIR, {"stimulus": None}, "stimulus", "missing"),
        (FAIR, {"response": 1e160}, "response", "too large"),
        (FAIR, {"baseline": -1e160}, "baseline", "too large"),
        (DISCRETE, {"stimulus": 2}, "stimulus", "no chance"),
        (DISCRETE, {"stimulus": 0.5}, "stimulus", "values are 0, 1, 2"),
        (DISCRETE, {"probabilities": [0.5, 0.4, 0]}, "probabilities", "adding up to 1"),
        (DISCRETE, {"probabilities": [-0.5, 1.5, 0]}, "probabilities", "none negative"),
        (NORMAL, {"variance": -1}, "variance", "negative"),
        (NORMAL, {"variance": 0}, "stimulus", "no chance"),
        (NORMAL, {"stimulus": 1e60}, "stimulus", "too large"),
        (MOMENTS, {"stimulus": 3}, "stimulus", "outside"),
        (MOMENTS, {"variance": 2}, "variance", "the most is"),
        (DECK, {"stimulus": None}, "stimulus", "every card"),
        (DECK, {"stimulus": 5}, "stimulus", "values are 0, 1, 2"),
    ],
)
@pytest.mark.parametrize("good_rows", [0, 1])
def test_a_bad_row_is_named_and_nothing_is_kept(stimulus, row, field, words, good_rows):
    experiment, good = start(stimulus), {"stimulus": 1, "response": 1}
    with pytest.raises(ObservationError, match=words) as caught:
        experiment.observe([good] * good_rows + [good | row])
    assert (caught.value.row, caught.value.field, experiment.decision.n) == (good_rows + 1, field, 0)


def test_a_card_dealt_twice_is_refused_unless_the_test_had_stopped():
    columns = {"stimulus": [0, 1, 2, 2, 2], "response": [1] * 5}
    with pytest.raises(ObservationError, match=r"Row 5.*already dealt"):
        start(DECK).observe(columns)
    assert start(DECK, rule={"type": "fixed_variance", "variance": 0.9}).observe(columns).stopped_at == 2


def test_a_missing_response_uses_its_card_and_a_blank_row_does_not():
    rows = [
        {"stimulus": 0, "response": None},
        {"stimulus": None, "response": None},
        {"stimulus": 2, "response": 1},
    ]
    decision = start(DECK).observe(rows)
    assert (decision.n, decision.s, decision.v) == (2, 0.5, 0.25)


def test_rounded_chances_are_scaled_to_add_up_to_one():
    stimulus = {"type": "discrete", "values": [0, 3, 6], "probabilities": [0.3333] * 3}
    decision = start(stimulus).observe({"stimulus": 6, "response": 1})
    assert (decision.s, decision.v) == pytest.approx((3, 6))


def test_a_certain_stimulus_on_a_bound_gives_no_evidence():
    rows = [{"stimulus": edge, "mean": edge, "variance": 0, "response": 1} for edge in (0, 2)]
    decision = start(MOMENTS).observe(rows)
    assert (decision.n, decision.v, decision.e_value) == (2, 0, 1)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"stimulus": {"values": [1, 1]}}, "must differ"),
        ({"stimulus": {"type": "deck", "values": [1, 1]}}, "different values"),
        ({"stimulus": {**DISCRETE, "probabilities": [0.5, 0.5]}}, "one probability for each"),
        ({"stimulus": {"type": "moments"}}, "needs `bounds`"),
        ({"stimulus": {**MOMENTS, "mean": 3}}, "within `bounds`"),
        ({"rule": {"type": "first_crossing", "n": 100}}, "as a `variance`"),
        ({"rule": {"type": "fixed_variance", "variance": 0}}, "variance"),
    ],
)
def test_a_design_that_cannot_work_is_refused(design, words):
    with pytest.raises(DesignError, match=words):
        Experiment({"method": "martingale_z", **design})
