import math
import random
import threading
from decimal import Decimal

import numpy as np
import pytest
from stopwise_client import Experiment, Recorder, RefusedError, StopwiseError, _spool

from tests.client.support import MEAN, PASS, journals, record_values, stored
from tests.support.processes import eventually

SEEING = {"method": "martingale_z", "stimulus": {"probability": 0.5}}


def test_a_backlog_goes_in_order_and_in_few_batches(server, name, network, recorder_for, spool):
    recorder = recorder_for()
    network.cut()
    record_values(recorder, range(1000))
    assert recorder.unsent == 1000
    network.mend()
    assert recorder.close()
    assert stored(server, name) == list(range(1000))
    assert len(network.posts) < 20
    assert journals(spool) == []


def test_the_decision_is_that_of_one_plain_request(server, name, recorder_for):
    draw = random.Random(1)
    sides = [draw.choice((-1, 1)) for _ in range(200)]
    trials = [{"stimulus": side, "response": side if draw.random() < 0.8 else -side} for side in sides]
    recorder = recorder_for(SEEING)
    assert not recorder.stopped
    assert recorder.decision["n"] == 0
    for trial in trials:
        recorder.record(trial)
    assert recorder.flush(60)
    plain = Experiment(f"{name}-plain", url=server.url)
    plain.register(SEEING)
    plain.send(trials)
    assert recorder.stopped
    assert recorder.decision == {**plain.decision(), "id": name}


def test_a_stop_made_elsewhere_is_noticed_without_a_trial(server, name, recorder_for):
    recorder = recorder_for()
    Experiment(name, url=server.url).finish()
    eventually(lambda: recorder.stopped)


def test_nothing_waits_for_a_request_that_hangs(server, name, network, recorder_for):
    recorder = recorder_for()
    arrived, released = threading.Event(), threading.Event()
    network.on_posts(lambda body: (arrived.set(), released.wait(120), PASS)[-1])
    recorder.record(value=0)
    assert arrived.wait(60)
    record_values(recorder, range(1, 50))
    assert (recorder.stopped, recorder.unsent, recorder.decision["n"]) == (False, 50, 0)
    assert not recorder.flush(0.01)
    released.set()
    assert recorder.flush(60)
    assert stored(server, name) == list(range(50))


def test_numpy_values_arrive_as_the_numbers_they_show(server, name, recorder_for):
    recorder = recorder_for({**MEAN, "missing": "skip"})
    values = [np.int64(3), np.float32(0.1), np.float64(1 / 3), np.bool_(True), np.array(5), np.array([6.5])]
    record_values(recorder, [*values, np.longdouble(2), Decimal("1.25"), math.nan, np.ma.masked, None])
    assert recorder.flush(60)
    assert stored(server, name) == [3, 0.1, 1 / 3, 1, 5, 6.5, 2, 1.25]
    assert recorder.refused == []


def test_a_trial_is_copied_and_may_hold_anything_else(server, name, recorder_for, network):
    recorder = recorder_for()
    network.cut()
    trial = {"value": 1, "port": object(), "by_side": {np.int64(35): b"\xff"}, "text": "é\n\ud800", 7: {1}}
    trial["itself"] = trial
    recorder.record(trial, self="a field", trial="another")
    trial["value"] = 2
    network.mend()
    assert recorder.flush(60)
    assert stored(server, name) == [1]
    assert "observation_id" not in trial


@pytest.mark.parametrize(
    ("field", "columns"),
    [("observation_id", {}), ("Observation ID", {}), ("trial_num", {"observation_id": "trial_num"})],
)
def test_own_ids_are_kept_and_missing_ones_filled_in(server, name, recorder_for, field, columns):
    recorder = recorder_for({**MEAN, "columns": columns})
    for given in (0, 0, "b", None, math.nan):
        recorder.record({"value": 1, field: given})
    assert recorder.flush(60)
    ids = stored(server, name, "observation_id")
    assert ids[:2] == ["0", "b"]
    assert len(set(ids) - {None}) == len(ids) == 4


def test_a_seeded_script_keeps_its_draws_and_gets_new_ids(server, name, network, recorder_for):
    for _ in range(2):
        random.seed(1)
        state = random.getstate()
        with recorder_for() as recorder:
            network.cut()
            recorder.record(value=1)
            recorder.flush(0.05)
            network.mend()
        assert random.getstate() == state
    assert stored(server, name) == [1, 1]


def test_threads_keep_their_own_order_while_journals_rotate(server, name, recorder_for, spool, monkeypatch):
    monkeypatch.setattr(_spool, "ROTATE_BYTES", 1000)
    recorder = recorder_for()
    (first_journal,) = journals(spool)

    def work(values):
        for value in values:
            recorder.record(value=value)
            if value % 50 < 4:
                recorder.flush(0.05)

    threads = [threading.Thread(target=work, args=(range(start, 1200, 4),)) for start in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert recorder.flush(60)
    values = stored(server, name)
    for start in range(4):
        assert [value for value in values if value % 4 == start] == list(range(start, 1200, 4))
    eventually(lambda: not first_journal.exists())


def test_a_mistake_in_the_setup_is_raised_before_the_first_trial(recorder_for, spool):
    with pytest.raises(RefusedError, match="There is no experiment"):
        recorder_for(None)
    with pytest.raises(RefusedError, match="alpha"):
        recorder_for({**MEAN, "alhpa": 0.01})
    recorder_for().close()
    with pytest.raises(RefusedError) as caught:
        recorder_for(SEEING)
    assert (caught.value.status, caught.value.code) == (409, "design_conflict")
    assert journals(spool) == []


@pytest.mark.parametrize(
    ("experiment_id", "options", "cause"),
    [
        ("../up", {}, "cannot be an experiment's id"),
        ("a\n", {}, "cannot be an experiment's id"),
        ("a", {"url": "127.0.0.1:1"}, "must look like"),
        ("a", {"url": "http://user:secret@127.0.0.1:1"}, "must look like"),
        ("a", {"key": "secret\nmore"}, "Copy it again"),
    ],
)
def test_bad_arguments_are_named(spool, experiment_id, options, cause):
    with pytest.raises(StopwiseError, match=cause) as caught:
        Recorder(experiment_id, **options)
    assert "secret" not in str(caught.value)
    assert not spool.exists()


def test_a_list_is_not_a_trial(recorder_for):
    with pytest.raises(StopwiseError, match="not a list"):
        recorder_for().record([{"value": 1}])


def test_a_trial_after_closing_is_an_error(recorder_for):
    with recorder_for() as recorder:
        recorder.record(value=1)
    with pytest.raises(StopwiseError, match="after close"):
        recorder.record(value=2)
