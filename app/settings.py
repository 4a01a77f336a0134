"""What the operator chooses. Each setting is a flag of `stopwise serve` and a STOPWISE_* variable."""

import argparse
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from pydantic import Field, TypeAdapter

from engine.core.model import Model, validate

# Workers are separate processes, and get the finished settings through this variable.
WORKER_VARIABLE = "_STOPWISE_WORKER_SETTINGS"


def _default_data_dir() -> Path:
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "stopwise"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "stopwise"


class Settings(Model):
    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(8000, ge=1, le=65535)
    """The port to listen on."""
    data_dir: Path = Field(default_factory=_default_data_dir)
    """Where the embedded store keeps its data."""
    redis_url: str | None = Field(None, repr=False)
    """Use this Redis 7+ or Valkey in place of the embedded store."""
    workers: int = Field(1, ge=1, le=256)
    """The number of worker processes."""
    demo: bool = False
    """Stream a few simulated experiments."""
    wait_replicas: int = Field(0, ge=0, le=16)
    """Answer a write only once this many replicas have it."""
    allow_private_webhooks: bool = False
    """Let webhooks reach loopback, private and link-local addresses."""


def add_flags(parser: argparse.ArgumentParser, names: Iterable[str] = Settings.model_fields) -> None:
    for name in names:
        field = Settings.model_fields[name]
        flag, default = f"--{name.replace('_', '-')}", field.get_default(call_default_factory=True)
        shown = f" Default: {default}." if default else ""
        text = f"{field.description}{shown} [{_variable(name)}]".replace("%", "%%")
        if field.annotation is bool:
            parser.add_argument(flag, action="store_true", default=None, help=text)
        else:
            parser.add_argument(flag, help=text)


def read_settings(arguments: argparse.Namespace) -> Settings:
    """A flag wins over its variable."""
    given = {
        name: getattr(arguments, name) or os.environ.get(_variable(name))
        for name in Settings.model_fields
        if hasattr(arguments, name)
    }
    return validate(TypeAdapter(Settings), {name: value for name, value in given.items() if value})


def _variable(name: str) -> str:
    return f"STOPWISE_{name.upper()}"
