"""Short by default; `make faults` runs it long."""

import itertools
import os
import random
import signal
import subprocess
from collections import Counter

import pytest

from app.store.commit import _COMMIT
from tests.support.api import ENDLESS, create, get
from tests.support.processes import eventually
from tests.support.proxy import Proxy
from tests.support.writers import Writers

FAULTS = int(os.environ.get("STOPWISE_TEST_FAULTS", 6))
EXPERIMENTS = 8

pytestmark = pytest.mark.store


class Rig:
    def __init__(self, store, redis_line, server, http_line, writers):
        self.store, self.server, self.writers = store, server, writers
        self.redis_line, self.http_line = redis_line, http_line

    def kill_a_worker(self):
        os.kill(random.choice(eventually(self._workers)), signal.SIGKILL)

    def kill_the_service(self):
        self.server.kill()
        self.server.start()

    def kill_redis(self):
        self.store.kill()
        self.store.start()

    def lose_a_commits_reply(self):
        self._lose(self.redis_line, _COMMIT.sha.encode())

    def lose_an_http_reply(self):
        self._lose(self.http_line, b"POST ")

    def run_redis_out_of_memory(self):
        refused = self.writers.retries["store_full"]
        self.store.client.config_set("maxmemory", 1)
        eventually(lambda: self.writers.retries["store_full"] > refused)
        self.store.client.config_set("maxmemory", 0)

    def _lose(self, line, marker):
        lost = line.lost
        while line.lost == lost:  # A doomed connection may die of another fault first.
            line.lose_reply(marker)
            self.writers.make_progress()

    def _workers(self):
        command = ["pgrep", "--parent", str(self.server.process.pid), "--full", "spawn_main"]
        return list(map(int, subprocess.run(command, capture_output=True, text=True).stdout.split()))


KINDS = [getattr(Rig, name) for name in vars(Rig) if not name.startswith("_")]


def test_every_acknowledged_observation_is_stored_exactly_once(start_server, start_redis):
    random.seed(8)
    faults = list(itertools.islice(itertools.cycle(KINDS), FAULTS))
    random.shuffle(faults)
    store = start_redis()
    with Proxy(store.port) as redis_line:
        server = start_server("--workers", 2, redis_url=f"redis://127.0.0.1:{redis_line.port}")
        # They stop one after another during the faults, and the last never does.
        limits = [*(number * FAULTS for number in range(1, EXPERIMENTS)), None]
        paths = [create(server, f"stops-at-{limit}", {**ENDLESS, "max_n": limit}) for limit in limits]
        with (
            Proxy(server.port) as http_line,
            Writers([f"http://127.0.0.1:{http_line.port}"], paths, 6) as writers,
        ):
            rig = Rig(store, redis_line, server, http_line, writers)
            for fault in faults:
                writers.make_progress(random.randint(30, 90))
                fault(rig)
            writers.make_progress()
        eventually(lambda: server.http.get("/readyz").is_success)
        writers.assert_nothing_lost_doubled_or_changed(server)
        stopped = sum(get(server, f"{path}/decision")["stopped"] for path in paths)
    assert stopped and writers.retries
    print(f"\n{FAULTS} faults: {dict(Counter(fault.__name__ for fault in faults))}")
    print(f"{writers.total:,} observations acknowledged, {stopped} stops, retries: {dict(writers.retries)}")
