"""The service with a store of its own."""

import csv
import os
import signal
import socket
import subprocess

import pytest

import engine
from tests.support.api import create, get, post
from tests.support.processes import (
    STOPWISE,
    clean_environment,
    eventually,
    free_port,
    is_listening,
    is_running,
)


def refusal(*flags):
    done = subprocess.run(
        [STOPWISE, "serve", *map(str, flags)],
        capture_output=True,
        text=True,
        env=clean_environment(),
        timeout=120,
    )
    assert done.returncode != 0
    [sentence] = done.stderr.splitlines()
    return sentence


def test_a_real_mouse_across_a_kill(shared, start_server):
    with (shared / "data/ibl/SWC_054_2020-08-28.csv").open(newline="") as file:
        trials = list(csv.DictReader(file))
    design = {
        "method": "martingale_z",
        "stimulus": {"type": "binary", "values": [1, -1]},
        "columns": {"stimulus": "side", "response": "choice", "probability": "probabilityLeft"},
        "rule": {"type": "fixed_variance", "variance": 300},
    }
    server = start_server()
    path = create(server, "mouse-54", design)
    for number, trial in enumerate(trials[:450]):
        if number == 200:
            server.kill()
            server.start()
        decision = post(server, path, trial)
    assert (decision["stopped_at"], decision["z"]) == (419, pytest.approx(-11.697750648830619, rel=1e-12))


def test_it_comes_back_whoever_was_killed(start_server):
    server = start_server("--workers", 2)
    path = create(server, "survivor", {"method": "martingale_z"})
    subject = engine.simulate_subject(300, sensitivity=0)
    parts = [
        {name: values[start : start + 100] for name, values in subject.items()} for start in (0, 100, 200)
    ]

    post(server, path, parts[0])
    os.kill(server.store_pid(), signal.SIGKILL)
    eventually(lambda: server.http.get(path).status_code == 200)

    post(server, path, parts[1])
    orphan = server.store_pid()
    server.kill()
    server.start()
    assert not is_running(orphan)

    post(server, path, parts[2])
    server.kill()
    os.kill(server.store_pid(), signal.SIGKILL)
    server.start()
    wanted = engine.analyze({"method": "martingale_z"}, subject)
    decision = get(server, f"{path}/decision")
    assert (decision["received"], decision["s"]) == (300, pytest.approx(wanted.s))

    store = server.store_pid()
    assert server.stop() == 0
    assert not is_running(store)


def test_it_is_durable_private_and_not_shared(start_server):
    server = start_server()
    with server.redis() as redis:
        settings = redis.config_get("appendonly", "appendfsync", "maxmemory-policy", "port")
    assert settings == {
        "appendonly": "yes",
        "appendfsync": "always",
        "maxmemory-policy": "noeviction",
        "port": "0",
    }
    assert server.data_dir.stat().st_mode & 0o077 == 0
    assert "in use by another Stopwise" in refusal("--port", free_port(), "--data-dir", server.data_dir)
    assert server.http.get("/readyz").status_code == 200


def test_a_port_in_use_or_an_unusable_folder_gets_one_sentence(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal("--port", taken.getsockname()[1], "--data-dir", tmp_path / "data")
    (tmp_path / "file").touch()
    assert "--data-dir" in refusal("--port", free_port(), "--data-dir", tmp_path / "file")


def test_sigterm_lets_a_request_in_flight_finish(start_server):
    server = start_server()
    path = create(server, "draining")
    head = f"POST {path}/observations HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 12\r\n"
    with socket.create_connection(("127.0.0.1", server.port)) as line:
        line.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
        assert line.recv(1000).startswith(b"HTTP/1.1 100")
        server.process.terminate()
        eventually(lambda: not is_listening(server.port))
        line.sendall(b'{"value": 7}')
        assert line.recv(1000).startswith(b"HTTP/1.1 200")
    assert server.process.wait(60) == 0
    assert get(server.start(), f"{path}/decision")["s"] == 7
