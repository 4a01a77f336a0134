"""`stopwise serve`: the store, if it is ours to run, and the workers."""

import argparse
import errno
import os
import signal
import socket
import sys
import time

import uvicorn

from app.cli.errors import CommandError
from app.settings import WORKER_VARIABLE, Settings, add_flags, read_settings
from app.store.location import store_url

DRAIN_SECONDS = 30
# The workers of a service that was just killed need a moment to let go of the port.
PORT_PATIENCE_SECONDS = 1.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments)
    # uvicorn raises the signal again once it has drained; unhandled, that would skip stopping the store.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    _check_port(settings)
    with store_url(settings.redis_url, settings.data_dir) as url:
        os.environ[WORKER_VARIABLE] = settings.model_copy(update={"redis_url": url}).model_dump_json()
        place = "your Redis" if settings.redis_url else settings.data_dir
        print(
            f"Stopwise is starting on http://{settings.host}:{settings.port}, with its data in {place}",
            flush=True,
        )
        uvicorn.run(
            "app.http.application:worker_application",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.workers,
            ws="none",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            log_level="warning",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
    return 0


def _check_port(settings: Settings) -> None:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    deadline = time.monotonic() + PORT_PATIENCE_SECONDS
    while True:
        try:
            socket.create_server((settings.host, settings.port), family=family).close()
            return
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise CommandError(
                    f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}."
                ) from None
            if time.monotonic() > deadline:
                raise CommandError(
                    f"Port {settings.port} is already in use; stop what is using it or choose another --port."
                ) from None
        time.sleep(0.1)
