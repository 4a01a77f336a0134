import subprocess

import pytest
from stopwise_client import Events, Experiment, Recorder, RefusedError

from tests.client.support import MEAN, record_values, stored
from tests.support.processes import STOPWISE, Server

ADMIN = "an-admin-key-that-only-these-tests-use"


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    service = Server(tmp_path_factory.mktemp("locked"), env={"STOPWISE_ADMIN_KEY": ADMIN})
    service.http.headers["Authorization"] = f"Bearer {ADMIN}"
    try:
        yield service.start()
    finally:
        service.close()


@pytest.fixture(scope="module")
def write_key(locked):
    command = [STOPWISE, "keys", "create", "--role", "write", "--prefix", "rig-", *locked.store_flags]
    return subprocess.run(command, env=locked.env, check=True, capture_output=True, text=True).stdout


def test_a_wrong_key_is_raised_and_leftovers_wait_for_the_right_one(locked, name, monkeypatch):
    with Recorder(name, MEAN, timeout=0) as offline:
        offline.record(value=1)
    with pytest.raises(RefusedError, match="STOPWISE_API_KEY"):
        Recorder(name, MEAN, url=locked.url, key="wrong", timeout=60)
    monkeypatch.setenv("STOPWISE_API_KEY", ADMIN)
    with Recorder(name, MEAN, url=locked.url, timeout=60) as recorder:
        recorder.record(value=2)
    assert stored(locked, name) == [1, 2]


def test_a_write_key_records_without_seeing_the_decision(locked, write_key, name, caplog):
    design = {**MEAN, "max_n": 2}
    Experiment(name, url=locked.url, key=ADMIN).register(design)
    with Recorder(name, design, url=locked.url, key=write_key, timeout=60) as recorder:
        record_values(recorder, [1, "bad", 2, 3])
    assert stored(locked, name) == [1, 2, 3]
    assert (recorder.stopped, recorder.decision, len(recorder.refused)) == (False, None, 1)
    assert caplog.text.count("`stopped` will stay False") == 1

    blind = Experiment(name, url=locked.url, key=write_key)
    assert set(blind.send({"value": 4})) == {"id", "accepted", "duplicates", "skipped", "ignored_fields"}
    with pytest.raises(RefusedError, match="role"):
        blind.wait()


@pytest.mark.parametrize(
    ("experiment_id", "cause"), [("rig-unknown", "no experiment"), ("other", "confined")]
)
def test_a_write_key_that_cannot_write_there_is_raised(locked, write_key, experiment_id, cause):
    with pytest.raises(RefusedError, match=cause):
        Recorder(experiment_id, MEAN, url=locked.url, key=write_key, timeout=60)


def test_a_write_key_sends_events(locked, write_key):
    with Events(url=locked.url, key=write_key, timeout=60) as events:
        events.track("user", "Order Completed")
        assert events.flush(60)
