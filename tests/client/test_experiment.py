import pickle
import threading

import numpy as np
import pytest
from stopwise_client import Experiment, RefusedError, UnavailableError

from tests.client.support import DROP_REPLY, DROP_REQUEST, MEAN, PASS, stored


@pytest.fixture
def experiment(name, network, monkeypatch):
    monkeypatch.setenv("STOPWISE_URL", network.url + "/")
    registered = Experiment(name, timeout=60)
    assert registered.register(MEAN)["design"]["alpha"] == 0.05
    return registered


def test_trials_go_in_any_shape(server, name, experiment):
    shapes = [{"value": 0}, [{"value": 1}], ({"value": n} for n in (2, 3)), {"value": np.arange(4, 7)}]
    assert [experiment.send(trials)["accepted"] for trials in shapes] == [1, 1, 2, 3]
    assert stored(server, name) == list(range(7))
    assert experiment.decision()["n"] == 7


def test_a_lost_reply_counts_once_and_an_equal_trial_again(server, name, experiment, network):
    fates = iter([DROP_REPLY, (503, b""), PASS, PASS])
    network.on_posts(lambda body: next(fates))
    experiment.send({"value": 1})
    experiment.send({"value": 1})
    assert stored(server, name) == [1, 1]


def test_a_refusal_names_the_row_and_stores_nothing(server, name, experiment):
    with pytest.raises(RefusedError, match="Row 2, field 'value'") as caught:
        experiment.send([{"value": 1}, {"value": "x"}])
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.status, error.code, error.row) == (422, "invalid_observation", 2)
    assert stored(server, name) == []


def test_a_service_that_stays_away_is_an_error(name):
    with pytest.raises(UnavailableError, match=r"Cannot reach http://127\.0\.0\.1:1"):
        Experiment(name, timeout=0.1).decision()


def test_waiting_ends_at_the_timeout(experiment):
    assert experiment.wait(0.05)["decision"] == "continue"


def test_waiting_outlasts_a_cut_and_ends_at_the_stop(server, name, experiment, network):
    finisher = threading.Thread(target=Experiment(name, url=server.url).finish)
    steps = iter([lambda: PASS, lambda: DROP_REQUEST, lambda: finisher.start() or PASS])
    network.fault = lambda method, body: next(steps)()
    assert experiment.wait()["reason"] == "finished"
    finisher.join()
