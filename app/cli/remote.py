"""One experiment on a running service, over HTTP."""

import argparse
import ipaddress
import json
import os
import random
import shutil
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from http.client import HTTPException, HTTPResponse, IncompleteRead
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit

from app.cli.errors import CommandError

T = TypeVar("T")

DEFAULT_URL = "http://127.0.0.1:8000"

_PASSING_STATUSES = (429, 502, 503, 504)
_REPLY_SECONDS = 120  # Above the longest `?wait=`.
_LONGEST_PAUSE = 10.0


class RefusedError(CommandError):
    """The service answered, and said no."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def add_remote_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("service")
    group.add_argument("--url", help=f"where it runs (default: $STOPWISE_URL, or {DEFAULT_URL})")
    group.add_argument("--key", help="an API key (default: $STOPWISE_API_KEY, which stays out of `ps`)")


def seconds(text: str) -> float:
    """An argument type."""
    if not (value := float(text)) >= 0:
        raise ValueError(text)
    return value


class Remote:
    """Every request made through it is safe to repeat."""

    def __init__(self, arguments: argparse.Namespace, patience: float = 60) -> None:
        self.patience = patience
        """For how many seconds to retry a service that is busy, or that answered before and has gone away."""
        self._base = (arguments.url or os.environ.get("STOPWISE_URL") or DEFAULT_URL).rstrip("/")
        self._experiment = f"{self._base}/v1/experiments/{quote(arguments.id, safe='')}"
        self._opener = _opener(self._base)
        self._headers = _authorization(arguments.key or os.environ.get("STOPWISE_API_KEY") or "")
        self._has_answered = False

    def call(self, method: str, path: str = "", body: bytes | None = None, content_type: str = "") -> Any:
        """The JSON reply to a request under the experiment's address."""
        content = self._retrying(lambda: _read_all(self._open(method, path, body, content_type)))
        try:
            return json.loads(content)
        except ValueError:
            raise CommandError(f"The reply from {self._base} is not JSON. Check --url.") from None

    def download(self, path: str, target: Path) -> None:
        def attempt() -> None:
            with self._open("GET", path) as reply, target.open("wb") as file:
                shutil.copyfileobj(reply, file)
                if reply.length:  # Reading in blocks does not notice a reply that was cut short.
                    raise IncompleteRead(b"")

        self._retrying(attempt)

    def _open(
        self, method: str, path: str, body: bytes | None = None, content_type: str = ""
    ) -> HTTPResponse:
        headers = self._headers | {"Content-Type": content_type or "application/json"}
        request = urllib.request.Request(self._experiment + path, body, headers, method=method)
        reply: HTTPResponse = self._opener.open(request, timeout=_REPLY_SECONDS)
        return reply

    def _retrying(self, attempt: Callable[[], T]) -> T:
        failed_at, pause = None, 0.1
        while True:
            try:
                result = attempt()
            except (urllib.error.URLError, HTTPException, ConnectionError, TimeoutError) as error:
                failure, asked_pause = self._diagnose(error)
            else:
                self._has_answered = True
                return result
            if failed_at is None:
                failed_at = time.monotonic()
                print(f"stopwise: {failure} Trying again.", file=sys.stderr)
            left = failed_at + self.patience - time.monotonic()
            if left <= 0:
                raise failure
            time.sleep(min(max(asked_pause, pause * random.uniform(1, 1.5)), left))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _diagnose(self, error: Exception) -> tuple[CommandError, float]:
        """The failure and the pause that the service asked for. Raises the failure if it will not pass."""
        if not isinstance(error, urllib.error.HTTPError):
            cause = f"Cannot reach {self._base} ({getattr(error, 'reason', error)})."
            if not self._has_answered:
                raise CommandError(f"{cause} Start it with `stopwise serve`, or give --url.")
            return CommandError(cause), 0
        self._has_answered = True
        with error:
            refusal = RefusedError(error.code, _message(error))
        if error.code not in _PASSING_STATUSES:
            raise refusal
        retry_after = error.headers.get("Retry-After", "")
        return refusal, int(retry_after) if retry_after.isdecimal() else 0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would hand the key to another host, and turn a POST into a GET."""

    def redirect_request(self, *_: Any) -> None:
        return None


def _opener(url: str) -> urllib.request.OpenerDirector:
    try:
        parts = urlsplit(url)
        host = parts.hostname if parts.scheme in ("http", "https") and parts.port != 0 else None
    except ValueError:
        host = None
    if not host or not url.isascii() or " " in url:
        raise CommandError(f"The URL {url!r} must look like {DEFAULT_URL}.")
    return urllib.request.build_opener(
        _NoRedirects, urllib.request.ProxyHandler({} if _is_loopback(host) else None)
    )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _authorization(key: str) -> dict[str, str]:
    key = key.strip()
    if not (key.isascii() and key.isprintable()):
        raise CommandError("The API key holds characters that no key has. Copy it again.")
    return {"Authorization": f"Bearer {key}"} if key else {}


def _read_all(reply: HTTPResponse) -> bytes:
    with reply:
        return reply.read()


def _message(error: urllib.error.HTTPError) -> str:
    try:
        message = str(json.load(error)["message"])
    except (ValueError, KeyError, TypeError, OSError, HTTPException):
        moved = f", to {error.headers['Location']}" if "Location" in error.headers else ""
        return f"The server answered {error.code} {error.reason}{moved}."
    return f"{message} Give the key as --key or STOPWISE_API_KEY." if error.code == 401 else message
