import subprocess
import time

import pytest

from tests.support.api import ENDLESS, create, get
from tests.support.processes import STOPWISE, clean_environment
from tests.support.topologies import move_slot_of, start_cluster
from tests.support.writers import Writers

pytestmark = pytest.mark.store


def test_two_services_on_three_masters_through_a_resharding(start_server, start_redis, tmp_path):
    nodes = start_cluster(start_redis)
    every_node = f"redis://{','.join(f'127.0.0.1:{node.port}' for node in nodes)}"
    servers = [start_server(redis_url=nodes[0].url), start_server(redis_url=every_node)]
    names = [f"sharded-{number}" for number in range(6)]
    paths = [create(servers[n % 2], name, {**ENDLESS, "max_n": 30 * (n + 1)}) for n, name in enumerate(names)]
    assert all(node.client.keys("*sharded*meta") for node in nodes)

    with Writers([server.url for server in servers], paths) as writers:
        writers.make_progress(150)
        for name in names:
            assert move_slot_of(name, nodes, lambda: time.sleep(0.02)) >= 4
            writers.make_progress()
        assert move_slot_of("stopwise:index", nodes, writers.make_progress) == 1
        nodes[1].kill()
        nodes[1].start()
        writers.make_progress(150)
    for server in servers:
        writers.assert_nothing_lost_doubled_or_changed(server)
    listed = get(servers[0], "/v1/experiments")["experiments"]
    assert [item["id"] for item in listed] == names[::-1]

    def run(*command):
        subprocess.run([STOPWISE, *command, "--redis-url", every_node], check=True, env=clean_environment())

    run("backup", tmp_path / "backup")
    for path in paths:
        assert servers[1].http.delete(path).status_code == 204
    assert not any(node.client.keys("*sharded*") for node in nodes)
    run("restore", tmp_path / "backup")
    writers.assert_nothing_lost_doubled_or_changed(servers[0])
