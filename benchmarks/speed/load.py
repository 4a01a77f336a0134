"""A closed-loop HTTP load generator for loopback, light enough to leave the server as the bottleneck."""

import asyncio
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import httptools
import numpy as np
import uvloop


def request(path: str, body: bytes | None = None) -> bytes:
    if body is None:
        return f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()
    head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


@dataclass
class Result:
    latencies: list[float]
    seconds: float

    @property
    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def percentile(self, percent: float) -> float:
        return float(np.percentile(self.latencies, percent))


class _Connection(asyncio.Protocol):
    """Sends its next request as soon as the last is answered. Any status but 200 fails the run."""

    def __init__(self, requests: Iterator[bytes], go_on: Callable[[], bool], latencies: list[float]) -> None:
        self._requests, self._go_on, self._latencies = requests, go_on, latencies
        self._parser = httptools.HttpResponseParser(self)
        self.done = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.Transport) -> None:
        self._transport = transport

    def connection_lost(self, error: Exception | None) -> None:
        if not self.done.done():
            self.done.set_exception(RuntimeError("the server closed the connection"))

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)

    def on_message_complete(self) -> None:
        self._latencies.append(time.perf_counter() - self._sent_at)
        if (status := self._parser.get_status_code()) == 200:
            self.send()
        else:
            self.done.set_exception(RuntimeError(f"the server answered {status}"))

    def send(self) -> None:
        data = next(self._requests, None) if self._go_on() else None
        if data is None:
            self.done.set_result(None)
            self._transport.close()
        else:
            self._sent_at = time.perf_counter()
            self._transport.write(data)


def run(
    port: int,
    requests: Iterator[bytes],
    connections: int = 1,
    seconds: float = 60,
    until: Callable[[], bool] = lambda: False,
) -> Result:
    """Ends after `seconds`, when the requests run out, or when `until` is true."""

    async def drive() -> Result:
        latencies: list[float] = []

        def go_on() -> bool:
            return time.perf_counter() < began + seconds and not until()

        dial = asyncio.get_running_loop().create_connection
        lines = [
            (await dial(lambda: _Connection(requests, go_on, latencies), "127.0.0.1", port))[1]
            for _ in range(connections)
        ]
        began = time.perf_counter()
        for line in lines:
            line.send()
        await asyncio.gather(*(line.done for line in lines))
        return Result(latencies, time.perf_counter() - began)

    return uvloop.run(drive())
