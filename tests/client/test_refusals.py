import math
import random

import pytest
from stopwise_client import Experiment, RefusedError

from tests.client.support import (
    DROP_REPLY,
    DROP_REQUEST,
    MEAN,
    PASS,
    problem,
    record_values,
    set_aside,
    stored,
)
from tests.support.processes import eventually

DECK = {"method": "martingale_z", "stimulus": {"type": "deck", "values": [-1, -1, 1, 1]}, "alpha": 1e-9}


def test_refused_trials_are_kept_and_the_rest_go_on(server, name, network, recorder_for, spool, caplog):
    recorder = recorder_for()
    network.cut()
    record_values(recorder, ["first", 1, 2, math.inf, "left", 3, [4, 4], 5, "last"])
    network.mend()
    assert recorder.flush(60)
    assert stored(server, name) == [1, 2, 3, 5]
    assert [trial["value"] for trial in recorder.refused] == ["first", math.inf, "left", [4, 4], "last"]
    assert set_aside(spool) == recorder.refused
    assert "not a number" in recorder.refused[0]["refused_because"]
    assert sum("REFUSED" in entry.message and entry.levelname == "ERROR" for entry in caplog.records) == 5


def test_a_refusal_shows_in_a_script_that_sets_up_no_logging(server, start_rig):
    _, errors = start_rig("Recorder(NAME, DESIGN, timeout=60).record(value='x')", server.url).communicate()
    assert "1 trial REFUSED" in errors
    assert "refused.jsonl" in errors


def test_a_numbering_that_restarts_is_heard_of(server, name, recorder_for):
    recorder = recorder_for()
    for number, value in [(1, 10), (2, 20), (1, 30), (3, 40)]:
        recorder.record(observation_id=number, value=value)
    assert recorder.flush(60)
    assert stored(server, name) == [10, 20, 40]
    assert "already used" in recorder.refused[0]["refused_because"]


@pytest.mark.parametrize("seed", range(3))
def test_batches_on_a_bad_network_give_what_single_trials_would(server, name, network, recorder_for, seed):
    """A deck makes a refusal depend on the trials before it, and a missing field on those beside it."""
    draw = random.Random(seed)
    trials = [
        {
            "observation_id": number,
            "stimulus": draw.choice((-1, 1) * 6 + ("x",)),
            draw.choice(("response",) * 9 + ("respnse",)): draw.choice((-1, 1) * 6 + ("y",)),
        }
        for number in range(40)
    ]
    singly = Experiment(f"{name}-singly", url=server.url)
    singly.register(DECK)
    refused = []
    for trial in trials:
        try:
            singly.send(trial)
        except RefusedError:
            refused.append(trial["observation_id"])
    assert 3 < len(refused) < 30

    recorder = recorder_for(DECK)
    network.cut()
    for trial in trials:
        recorder.record(trial)
    fates = (PASS,) * 6 + (DROP_REPLY, DROP_REPLY, DROP_REQUEST, (502, b"Bad gateway"))
    network.on_posts(lambda body: draw.choice(fates))
    eventually(lambda: recorder.flush(0.03))
    assert [trial["observation_id"] for trial in recorder.refused] == refused
    assert stored(server, name, "observation_id") == stored(server, f"{name}-singly", "observation_id")


@pytest.mark.parametrize(
    "reply",
    [
        problem(401, "unauthorized"),
        problem(403, "forbidden"),
        problem(404, "unknown_experiment"),
        problem(409, "newer_format"),
        problem(422, "invalid_request"),
        problem(429, "rate_limited"),
        problem(431, "limit_exceeded"),
        problem(500, "internal_error"),
        problem(503, "store_full"),
        (400, b"<h1>Bad request</h1>"),
        (200, b"<h1>Sign in to this network</h1>"),
        (200, b"{}"),
        (302, b"", [("Location", "/healthz")]),
    ],
    ids=lambda reply: str(reply[0]),
)
def test_a_refusal_of_the_whole_request_discards_nothing(server, name, network, recorder_for, caplog, reply):
    recorder = recorder_for()
    network.on_posts(reply)
    record_values(recorder, range(3))
    eventually(lambda: not recorder.flush(0.01) and len(network.posts) >= 3)
    assert (recorder.unsent, recorder.refused) == (3, [])
    assert caplog.text.count("Trying again") == 1
    network.mend()
    assert recorder.flush(60)
    assert stored(server, name) == [0, 1, 2]


def test_a_proxy_with_a_small_limit_costs_only_the_trial_past_it(server, name, network, recorder_for):
    recorder = recorder_for()
    network.cut()
    for value in range(100):
        recorder.record(value=value, notes="x" * (200_000 if value == 60 else 10))
    network.on_posts(lambda body: (413, b"Too large") if len(body) > 2000 else PASS)
    assert recorder.flush(60)
    assert stored(server, name) == [value for value in range(100) if value != 60]
    assert [trial["value"] for trial in recorder.refused] == [60]


def test_a_deleted_experiment_is_not_brought_back_nor_its_namesake_fed(server, name, recorder_for, caplog):
    recorder = recorder_for()
    recorder.record(value=1)
    assert recorder.flush(60)
    server.http.delete(f"/v1/experiments/{name}").raise_for_status()
    recorder.record(value=2)
    eventually(lambda: "There is no experiment" in caplog.text)
    assert (recorder.unsent, server.http.get(f"/v1/experiments/{name}").status_code) == (1, 404)

    namesake = Experiment(name, url=server.url)
    namesake.register(MEAN)
    namesake.finish()
    recorder.record(value=3)
    assert recorder.flush(60)
    assert stored(server, name) == []
    assert [trial["value"] for trial in recorder.refused] == [2, 3]
    assert not recorder.stopped


def test_a_pilots_leftovers_stay_out_of_the_experiment_registered_anew(
    server, name, network, recorder_for, spool, start_rig
):
    script = "r = Recorder(NAME, DESIGN, timeout=60); r.record(value=1); r.record(value=2); os._exit(0)"
    network.on_posts(DROP_REQUEST)
    assert start_rig(script, network.url).wait() == 0
    server.http.delete(f"/v1/experiments/{name}").raise_for_status()
    with recorder_for(url=server.url) as recorder:
        recorder.record(value=3)
    assert stored(server, name) == [3]
    assert [trial["value"] for trial in set_aside(spool)] == [1, 2]
