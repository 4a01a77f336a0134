import signal

import pytest

from tests.support.api import assert_problem, create, get, post
from tests.support.processes import eventually

pytestmark = pytest.mark.store


def assert_unavailable(reply, code="store_unavailable"):
    assert_problem(reply, 503, code)
    assert int(reply.headers["retry-after"]) >= 1


def test_the_service_outlasts_a_redis_that_dies_hangs_or_fills_up(start_server, start_redis):
    store = start_redis()
    server = start_server(redis_url=store.url)
    path = create(server, "patient")
    post(server, path, {"value": 1})

    def send(number):
        return server.http.post(f"{path}/observations", json={"observation_id": number, "value": 1})

    store.kill()
    for reply in (send(2), server.http.get(f"{path}/decision"), server.http.get("/readyz")):
        assert_unavailable(reply)
    assert server.http.get("/healthz").status_code == 200
    store.start()
    assert eventually(lambda: send(2).json().get("received")) == 2

    store.process.send_signal(signal.SIGSTOP)
    assert_unavailable(send(3))
    store.process.send_signal(signal.SIGCONT)
    assert eventually(lambda: send(3).json().get("received")) == 3

    store.client.config_set("maxmemory", 1)
    assert_unavailable(send(4), "store_full")
    assert get(server, f"{path}/decision")["received"] == 3
    store.client.config_set("maxmemory", 0)
    assert send(4).json()["received"] == 4

    store.client.config_set("maxmemory", 1)
    assert server.http.delete(path).status_code == 204  # Deleting is how room is made.
