"""Real processes, killed."""

import os
import random
import threading

import pytest
from stopwise_client import Recorder

from tests.client.support import (
    DROP_REPLY,
    MEAN,
    PASS,
    finished,
    journals,
    record_values,
    set_aside,
    stored,
)
from tests.support.processes import eventually

NOWHERE = "http://127.0.0.1:1"

ENDLESS = """
import itertools, time, stopwise_client._spool
stopwise_client._spool.ROTATE_BYTES = 2000
recorder = Recorder(NAME, DESIGN, timeout=0)
for value in itertools.count(int(os.environ["FIRST"])):
    recorder.record(value=value if value % 25 else f"bad {value}")
    os.write(1, b"%d\\n" % value)
    time.sleep(0.0005)
"""

RECORD_AND_WAIT = """
recorder = Recorder(NAME, DESIGN, timeout=0)
for value in eval(os.environ["VALUES"]):
    recorder.record(value=value)
print("recorded")
input()
"""


@pytest.fixture
def waiting_rig(start_rig):
    def start(values, url=NOWHERE):
        rig = start_rig(RECORD_AND_WAIT, url, VALUES=repr(values))
        assert rig.stdout.readline() == "recorded\n"
        return rig

    return start


def kill(rig):
    rig.kill()
    rig.wait()


def test_a_rig_killed_again_and_again_loses_and_repeats_nothing(
    server, name, network, start_rig, recorder_for, spool
):
    draw = random.Random(5)
    recorded, in_doubt = [], []
    for run in range(8):
        network.on_posts(lambda body: DROP_REPLY if len(body) % 5 == 0 else PASS)
        rig = start_rig(ENDLESS, NOWHERE if run in (0, 4) else network.url, FIRST=str(run * 10**6))
        lines = [rig.stdout.readline() for _ in range(draw.randrange(1, 300))]
        kill(rig)
        recorded += map(int, lines + rig.stdout.readlines())
        in_doubt.append(recorded[-1] + 1)  # The kill may have come during its `record`.
    network.mend()
    assert recorder_for().close()
    values = stored(server, name)
    refused = [int(trial["value"][4:]) for trial in set_aside(spool) if "value" in trial]
    assert values == sorted(set(values))
    assert sorted(value for value in values + refused if value not in in_doubt) == recorded
    assert journals(spool) == []


def test_a_rig_killed_before_the_reply_comes_counts_once(server, name, network, waiting_rig, recorder_for):
    network.on_posts(DROP_REPLY)
    rig = waiting_rig(range(5), network.url)
    eventually(lambda: network.posts)
    kill(rig)
    assert stored(server, name)
    with recorder_for(url=server.url) as recorder:
        recorder.record(value=5)
    assert stored(server, name) == list(range(6))


def test_the_service_is_killed_and_comes_back(start_server, name):
    service = start_server()
    with Recorder(name, MEAN, url=service.url, timeout=60) as recorder:
        record_values(recorder, range(100))
        assert recorder.flush(60)
        record_values(recorder, range(100, 600))
        service.kill()
        record_values(recorder, range(600, 700))
        assert not recorder.flush(0.05)
        service.start()
        eventually(lambda: recorder.unsent == 0)
    assert stored(service, name) == list(range(700))


def test_an_exit_sends_what_is_left(server, name, start_rig):
    script = "r = Recorder(NAME, DESIGN, timeout=60)\nfor n in range(500): r.record(value=n)\n1 / 0"
    _, errors = start_rig(script, server.url).communicate()
    # A warning about these values may follow, depending on where a batch ends.
    assert "ZeroDivisionError" in errors and errors.count("Traceback") == 1 and "not sent" not in errors
    assert stored(server, name) == list(range(500))


def test_an_exit_without_the_service_says_where_the_trials_are(server, name, start_rig, spool, recorder_for):
    _, errors = finished(start_rig("Recorder(NAME, DESIGN, timeout=0.05).record(value=7)", NOWHERE))
    assert f"1 trial not sent yet, and kept in {spool}" in errors
    assert recorder_for().close()
    assert stored(server, name) == [7]


@pytest.mark.parametrize(
    ("damage", "survivors", "damaged"),
    [
        (lambda data: data[:-9], [0, 1, 9], 1),
        (lambda data: data + bytes(300), [0, 1, 2, 9], 1),
        (lambda data: data.replace(b'{"value":1,', bytes(11)), [0, 2, 9], 1),
        (lambda data: bytes(128) + data[128:], [0, 1, 2, 9], 0),
        (lambda data: data[:50], [9], 0),
    ],
    ids=["torn last line", "zeros after a power cut", "hole", "lost header", "torn header"],
)
def test_damage_costs_only_the_damaged_line(
    server, name, waiting_rig, recorder_for, spool, damage, survivors, damaged
):
    kill(waiting_rig(range(3)))
    (journal,) = journals(spool)
    journal.write_bytes(damage(journal.read_bytes()))
    with recorder_for() as recorder:
        recorder.record(value=9)
    assert stored(server, name) == survivors
    assert sum("damaged_line" in line for line in set_aside(spool)) == damaged


def test_a_crash_just_after_a_refusal_keeps_it_once(server, name, waiting_rig, recorder_for, spool):
    kill(waiting_rig([1, "bad", 2]))
    (journal,) = journals(spool)
    before = journal.read_bytes()
    recorder_for().close()
    journal.write_bytes(before)
    recorder_for().close()
    assert stored(server, name) == [1, 2]
    assert len(set_aside(spool)) == 1


def test_a_living_recorders_trials_are_left_to_it_until_it_dies(
    server, name, waiting_rig, recorder_for, caplog
):
    other = waiting_rig(range(10, 20))
    recorder = recorder_for()
    assert "another recorder" in caplog.text
    record_values(recorder, range(10))
    assert recorder.flush(60)
    assert stored(server, name) == list(range(10))
    kill(other)
    eventually(lambda: stored(server, name) == list(range(20)))


def test_two_recorders_in_one_process_share_a_spool(server, name, recorder_for, spool):
    recorders = recorder_for(), recorder_for()
    for value in range(400):
        recorders[value % 2].record(value=value)
    assert all(recorder.close() for recorder in recorders)
    values = stored(server, name)
    assert sorted(values, key=lambda value: value % 2) == [*range(0, 400, 2), *range(1, 400, 2)]
    assert journals(spool) == []


def test_a_successor_keeps_the_order_though_a_request_still_hangs(server, name, network, recorder_for):
    arrived, released = threading.Event(), threading.Event()
    network.on_posts(lambda body: (arrived.set(), released.wait(120), PASS)[-1])
    first = recorder_for(timeout=0)
    record_values(first, range(3))
    assert arrived.wait(60)
    assert not first.close()
    with recorder_for(url=server.url) as second:
        second.record(value=3)
    released.set()
    eventually(lambda: network.posts)
    assert stored(server, name) == [0, 1, 2, 3]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_records_on_its_own(server, name, start_rig):
    script = """
recorder = Recorder(NAME, DESIGN, timeout=60)
recorder.record(value=0)
child = os.fork()
for value in range(1, 50):
    recorder.record(value=value if child else -value)
if child:
    assert os.waitpid(child, 0)[1] == 0
"""
    finished(start_rig(script, server.url))
    assert sorted(stored(server, name)) == list(range(-49, 50))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_child_that_outlives_the_rig_does_not_hold_its_trials(server, name, start_rig, recorder_for):
    script = """
Recorder(NAME, DESIGN, timeout=0).record(value=1)
if not os.fork():
    print("forked")
sys.stdin.read()
"""
    rig = start_rig(script, NOWHERE)
    assert rig.stdout.readline() == "forked\n"
    kill(rig)
    assert recorder_for().close()
    assert stored(server, name) == [1]
