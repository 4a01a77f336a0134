"""Java's HttpClient and `curl --http2` offer HTTP/2 with a request, which must be served as it stands."""

import json

import pytest

from tests.app.access.keyed import ADMIN, dial, head, read_until, register

OFFER = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAAAAIAAAAB")


def stored(server, path):
    reply = server.http.get(f"{path}/observations?format=jsonl", headers=ADMIN)
    return [json.loads(line)["value"] for line in reply.text.splitlines()]


@pytest.mark.parametrize("padding", [0, 200_000])
def test_each_body_that_comes_with_an_offer_is_stored_once(keyed, padding):
    _, path = register(keyed)
    first, second, third = (f'{{"value": {value}{" " * padding}}}' for value in (1, 2, 3))

    def post(*headers):
        return head(f"POST {path}/observations", *OFFER, *headers)

    requests = [
        post(f"Content-Length: {len(first)}") + first,
        post("Transfer-Encoding: chunked") + f"{len(second):x}\r\n{second}\r\n0\r\n\r\n",
        post(f"Content-Length: {len(third)}", "Connection: close") + third,
    ]
    with dial(keyed, "".join(requests)) as connection:
        assert read_until(connection).count("HTTP/1.1 200") == 3
    assert stored(keyed, path) == [1, 2, 3]


def test_a_body_may_come_after_its_offer(keyed):
    _, path = register(keyed)
    request = head(f"POST {path}/observations", *OFFER, "Content-Length: 12", "Expect: 100-continue")
    with dial(keyed, request) as connection:
        assert read_until(connection, b"\r\n\r\n").startswith("HTTP/1.1 100")
        connection.sendall(b'{"value": 1}')
        assert read_until(connection, b"}").startswith("HTTP/1.1 200")
    assert stored(keyed, path) == [1]
