"""What can be checked without a Docker engine: the files agree, and their commands and settings work."""

import json
import re
import subprocess
import sys

import yaml

from app.settings import Settings
from tests.support.guides import ROOT
from tests.support.processes import clean_environment, free_port

DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def instructions(name):
    return re.findall(rf"^{name} (.*)$", DOCKERFILE, re.MULTILINE)


def test_the_image_copies_what_exists_and_does_not_run_as_root():
    allowed = (ROOT / ".dockerignore").read_text().split()
    sources = [name for line in instructions("COPY") if "--from" not in line for name in line.split()[:-1]]
    assert sources and all((ROOT / name).exists() and f"!{name}" in allowed for name in sources)
    assert int(instructions("USER")[-1]) > 0


def test_the_health_check_tells_up_from_down(server):
    _, *arguments = json.loads(instructions("HEALTHCHECK")[0].partition("CMD ")[2])

    def check(port):
        environment = clean_environment(STOPWISE_PORT=str(port))
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True).returncode

    assert (check(server.port), check(free_port())) == (0, 1)


def test_every_variable_is_a_setting():
    names = {*re.findall(r"(STOPWISE_\w+)=", DOCKERFILE), *SERVICES["stopwise"]["environment"]}
    assert {name.removeprefix("STOPWISE_").lower() for name in names} <= set(Settings.model_fields)


def test_compose_needs_a_key_and_keeps_a_durable_redis_private(start_redis):
    assert SERVICES["stopwise"]["environment"]["STOPWISE_ADMIN_KEY"].startswith("${STOPWISE_ADMIN_KEY:?")
    assert "ports" not in SERVICES["redis"]
    assert SERVICES["redis"]["volumes"] == ["redis-data:/data"]
    store = start_redis("--appendonly", "no", "--appendfsync", "no", *SERVICES["redis"]["command"][1:])
    assert store.client.config_get("appendonly", "appendfsync") == {
        "appendonly": "yes",
        "appendfsync": "always",
    }
