import numpy as np
from pydantic import TypeAdapter

from engine.bounded_mean.design import BoundedMeanDesign
from engine.bounded_mean.method import BoundedMean
from engine.core.model import validate

_DESIGNS = TypeAdapter(BoundedMeanDesign)

INTERVAL_BETS = [
    {"type": "auto"},
    {"type": "fixed", "c": 0.3},
    {"type": "mixture"},
    {"type": "plugin"},
    {"type": "hoeffding"},
    {"type": "empirical_bernstein"},
]
PRIOR_POSTERIOR = {"type": "prior_posterior", "a": 2, "b": 3}
# For the null 0.5 and the alternative `greater`.
TIED_BETS = [
    {"type": "supplied", "c": 0.4},
    {"type": "sprt", "eta": 0.6},
    {"type": "alpha", "eta": 0.6},
    {"type": "apriori_kelly", "winner": 60, "loser": 40},
    {"type": "d_kelly"},
    {"type": "sq_kelly"},
    {"type": "dist_kelly", "weights": [3, 0, 1]},
]


def name(bet):
    return bet["type"]


def build(intervals=True, **design):
    return BoundedMean(validate(_DESIGNS, {"method": "bounded_mean", **design}), intervals)


def feed(method, state, **columns):
    columns = {field: np.array(values, dtype=float) for field, values in columns.items()}
    assert method.screen(columns) is None
    return method.advance(state, columns)


def decide(values, **design):
    method = build(**design)
    return method.report(feed(method, method.start(), value=values)[0])


def each_decision(method, values):
    state = method.start()
    for value in values:
        state, _ = feed(method, state, value=[value])
        yield method.report(state)
        if state.stopped:
            return
