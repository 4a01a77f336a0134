import pytest

from tests.support.api import ENDLESS, assert_problem, create, get, post
from tests.support.processes import eventually
from tests.support.topologies import start_sentinel_group
from tests.support.writers import Writers

pytestmark = pytest.mark.store


def url_of(sentinels):
    return f"redis+sentinel://{','.join(f'127.0.0.1:{each.port}' for each in sentinels)}/main"


def fail_over_after(sentinels, milliseconds):
    for each in sentinels:
        each.client.sentinel_set("main", "down-after-milliseconds", milliseconds)


def test_a_failover_loses_nothing_that_was_acknowledged(start_server, start_redis):
    primary, _, sentinels = start_sentinel_group(start_redis)
    fail_over_after(sentinels, 60_000)  # The test decides when, however busy the machine is.
    servers = [start_server("--wait-replicas", 1, redis_url=url_of(sentinels)) for _ in range(2)]
    paths = [create(servers[0], f"guarded-{limit}", {**ENDLESS, "max_n": limit}) for limit in (20, 90, None)]
    with Writers([server.url for server in servers], paths) as writers:
        writers.make_progress(150)
        primary.kill()
        fail_over_after(sentinels, 1000)
        eventually(
            lambda: all(each.client.sentinel_master("main")["port"] != primary.port for each in sentinels)
        )
        fail_over_after(sentinels, 60_000)
        writers.make_progress(150)
    assert writers.retries
    writers.assert_nothing_lost_doubled_or_changed(servers[1])


def test_it_leaves_a_primary_that_is_deposed_alive_and_outlasts_the_sentinels(start_server, start_redis):
    _, replicas, sentinels = start_sentinel_group(start_redis)
    fail_over_after(sentinels, 60_000)
    server = start_server(redis_url=url_of(sentinels))
    path = create(server, "handed-over")
    eventually(lambda: all(each.client.exists("stopwise:{handed-over}:meta") for each in replicas))
    sentinels[0].kill()

    def promoted():
        return next((each for each in replicas if each.client.info()["role"] == "master"), None)

    sentinels[2].client.execute_command("SENTINEL", "FAILOVER", "main")
    successor = eventually(promoted)
    trial = {"observation_id": 1, "value": 1}
    eventually(lambda: server.http.post(f"{path}/observations", json=trial).is_success)
    assert successor.client.llen("stopwise:{handed-over}:log") == 1
    for each in sentinels[1:]:
        each.kill()
    assert post(server, path, {"value": 2})["s"] == 3


def test_a_write_is_not_acknowledged_until_a_replica_has_it(start_server, start_redis):
    primary = start_redis("--repl-diskless-sync-delay", 0)
    replica = start_redis("--replicaof", "127.0.0.1", primary.port)
    eventually(lambda: primary.client.execute_command("WAIT", 1, 100))
    server = start_server("--wait-replicas", 1, redis_url=primary.url)
    path = create(server, "replicated")
    trial = {"observation_id": 1, "value": 1}
    post(server, path, trial)
    assert replica.client.llen("stopwise:{replicated}:log") == 1

    def send(body):
        return server.http.post(f"{path}/observations", json=body)

    replica.kill()
    assert_problem(send({"value": 1}), 503, "not_replicated")
    # A repeat writes nothing, yet its 200 would vouch for the first try.
    assert_problem(send(trial), 503, "not_replicated")
    assert get(server, f"{path}/decision")["decision"] == "continue"
    replica.start()
    assert eventually(lambda: send(trial).json().get("duplicates")) == 1
