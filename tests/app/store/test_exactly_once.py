from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from app.store.commit import _COMMIT
from tests.support.api import (
    ENDLESS,
    assert_problem,
    assert_state_is_a_replay_of_the_log,
    create,
    get,
    log_of,
    post,
)
from tests.support.proxy import Proxy

pytestmark = pytest.mark.store

WEEK = 7 * 24 * 3600


def counts(reply):
    return reply["accepted"], reply["duplicates"], reply["received"]


def test_an_observation_id_counts_once(server, register):
    path = register(ENDLESS)
    assert counts(post(server, path, {"observation_id": [1, 2, 2], "value": [1, 2, 2]})) == (2, 1, 2)
    assert counts(post(server, path, {"observation_id": ["2", "3", None], "value": [2.0, 3, 4]})) == (2, 1, 4)
    conflict = server.http.post(f"{path}/observations", json={"observation_id": [9, 1], "value": [9, 5]})
    assert assert_problem(conflict, 409, "observation_id_conflict", "numbering")["row"] == 2
    assert counts(post(server, path, {"observation_id": 9, "value": 0})) == (1, 0, 5)


def test_ids_count_once_in_a_large_batch(server, register):
    path = register(ENDLESS)
    post(server, path, {"observation_id": list(range(0, 12_000, 2)), "value": [1] * 6000})
    reply = post(server, path, {"observation_id": list(range(12_000)), "value": [1] * 12_000})
    assert (*counts(reply), reply["s"]) == (6000, 6000, 12_000, 12_000)


def test_an_idempotency_key_counts_once_and_lasts_a_week(server, register):
    path = register(ENDLESS)
    assert counts(post(server, path, {"value": [1, 2]}, idempotency_key="a")) == (2, 0, 2)
    assert counts(post(server, path, {"value": [1, 2]}, idempotency_key="a")) == (0, 2, 2)
    assert counts(post(server, path, {"value": [1, 2]}, idempotency_key="b")) == (2, 0, 4)
    reused = server.http.post(f"{path}/observations", json={"value": 3}, headers={"Idempotency-Key": "a"})
    assert_problem(reused, 422, "idempotency_key_reused")
    with server.redis() as redis:
        [bucket] = redis.keys(f"*{path.rpartition('/')[2]}*requests*")
        assert WEEK - 600 < redis.ttl(bucket) <= 2 * WEEK


def test_several_workers_writing_to_one_experiment(start_server, start_redis):
    store = start_redis()
    servers = [start_server("--workers", 2, redis_url=store.url), start_server(redis_url=store.url)]
    path = create(servers[0], "contested")

    def write(writer):
        """Every writer sends every observation, half of them by id and half by key."""
        with httpx.Client(base_url=servers[writer % 2].url, timeout=120, trust_env=False) as http:
            replies = [
                http.post(f"{path}/observations", json={"observation_id": n, "value": n})
                if n % 2
                else http.post(f"{path}/observations", json={"value": n}, headers={"Idempotency-Key": str(n)})
                for n in [*range(writer * 7, 60), *range(writer * 7)]
            ]
            replies += [http.post(f"{path}/observations", json={"value": -1}) for _ in range(20)]
        return sum(reply.raise_for_status().json()["accepted"] for reply in replies)

    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(write, range(8))) == 60 + 8 * 20
    assert sorted(row["value"] for row in log_of(servers[1], path)) == [-1] * 160 + list(range(60))
    assert_state_is_a_replay_of_the_log(servers[0], path)


def test_a_commit_whose_reply_is_lost_counts_once(start_server, start_redis):
    store = start_redis()
    with Proxy(store.port) as proxy:
        server, rival = (
            start_server(redis_url=f"redis://127.0.0.1:{proxy.port}"),
            start_server(redis_url=store.url),
        )
        path = create(server, "lossy")
        post(server, path, {"value": 1})
        post(rival, path, {"value": 1})
        post(server, path, {"value": 1})

        proxy.lose_reply(_COMMIT.sha.encode())
        assert counts(post(server, path, {"value": 10})) == (1, 0, 4)
        # Now another worker commits between the lost reply and the resend.
        proxy.on_loss = lambda: post(rival, path, {"value": 1000})
        proxy.lose_reply(_COMMIT.sha.encode())
        assert post(server, path, {"value": 100})["accepted"] == 1
        assert proxy.lost == 2

        proxy.on_loss = lambda: None
        proxy.lose_reply(b"submitted\r\n$")
        assert get(server, create(server, "created-once"))["decision"]["n"] == 0
        assert proxy.lost == 3
    assert [row["value"] for row in log_of(rival, path)] == [1, 1, 1, 10, 100, 1000]
    assert_state_is_a_replay_of_the_log(rival, path)
