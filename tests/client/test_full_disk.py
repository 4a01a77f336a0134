"""A limit on the size of a process's files makes real writes fail, and fall short, as a full disk does."""

import pytest

from tests.client.support import finished, journals, record_values, set_aside, stored
from tests.support.processes import eventually

NOWHERE = "http://127.0.0.1:1"

LIMITS = """
import resource, time
def allow(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
"""

pytest.importorskip("resource")


@pytest.mark.parametrize("room", [0, 150, 1000])
def test_sending_goes_on_in_order(server, name, start_rig, spool, room):
    script = f"""
allow({room})
recorder = Recorder(NAME, DESIGN, timeout=60)
for value in range(300):
    recorder.record(value=value)
"""
    _, errors = finished(start_rig(LIMITS + script, server.url))
    assert errors.count("cannot write") == 1
    assert stored(server, name) == list(range(300))
    assert set_aside(spool) == []


def test_trials_reach_the_disk_once_it_has_room_again(server, name, start_rig, spool, recorder_for):
    script = """
recorder = Recorder(NAME, DESIGN, timeout=0)
for value in range(30):
    allow(300 if value < 20 else resource.RLIM_INFINITY)
    recorder.record(value=value)
input()
"""
    rig = start_rig(LIMITS + script, NOWHERE)
    eventually(lambda: any(b'"value":29' in path.read_bytes() for path in journals(spool)[-1:]))
    rig.kill()
    rig.wait()
    assert recorder_for().close()
    assert stored(server, name) == list(range(30))
    assert set_aside(spool) == []


def test_with_neither_disk_nor_service_the_trials_are_printed(start_rig):
    script = "allow(0)\nRecorder(NAME, DESIGN, timeout=0).record(value=12345)"
    _, errors = finished(start_rig(LIMITS + script, NOWHERE))
    assert 'This is the only copy:\n{"value":12345,' in errors


def test_a_refusal_that_cannot_be_written_stays_in_the_spool(server, name, recorder_for, spool):
    recorder = recorder_for()
    obstacle = journals(spool)[0].with_name("refused.jsonl")
    obstacle.mkdir()
    record_values(recorder, [1, "bad", 2])
    assert recorder.close()
    assert stored(server, name) == [1, 2]
    obstacle.rmdir()
    assert recorder_for().close()
    assert stored(server, name) == [1, 2]
    assert [trial["value"] for trial in set_aside(spool)] == ["bad"]


def test_a_spool_that_cannot_be_made_does_not_stop_the_rig(server, name, recorder_for, tmp_path, caplog):
    (tmp_path / "file").touch()
    with recorder_for(spool=tmp_path / "file") as recorder:
        record_values(recorder, [1, "bad", 2])
    assert stored(server, name) == [1, 2]
    assert "cannot write" in caplog.text
    assert '"value":"bad"' in caplog.text
