import subprocess
import sys
import uuid

import pytest
from stopwise_client import Recorder

from tests.client.support import MEAN, Network
from tests.support.processes import clean_environment


@pytest.fixture(autouse=True)
def spool(tmp_path, monkeypatch):
    """No test can reach the user's own service, key or spool."""
    monkeypatch.setenv("STOPWISE_URL", "http://127.0.0.1:1")
    monkeypatch.setenv("STOPWISE_SPOOL", str(tmp_path / "spool"))
    monkeypatch.delenv("STOPWISE_API_KEY", raising=False)
    return tmp_path / "spool"


@pytest.fixture
def name():
    return f"rig-{uuid.uuid4().hex}"


@pytest.fixture
def network(server):
    with Network(server.url) as between:
        yield between


@pytest.fixture
def recorder_for(name, network):
    """Opens recorders that reach the shared service through `network`."""
    opened = []

    def open_recorder(design=MEAN, **options):
        opened.append(Recorder(name, design, **{"url": network.url, "timeout": 60, **options}))
        return opened[-1]

    yield open_recorder
    network.mend()
    for recorder in opened:
        recorder.close()


@pytest.fixture
def start_rig(name, spool):
    """Runs a script as a process of its own, in which NAME and DESIGN are defined."""
    started = []

    def start(script, url, python=sys.executable, **variables):
        preamble = f"import os, sys\nfrom stopwise_client import *\nNAME, DESIGN = {name!r}, {MEAN!r}\n"
        environment = clean_environment(STOPWISE_URL=url, STOPWISE_SPOOL=str(spool), **variables)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [python, "-u", "-c", preamble + script]
        started.append(subprocess.Popen(command, env=environment, text=True, **pipes))
        return started[-1]

    yield start
    for rig in started:
        with rig:
            rig.kill()
