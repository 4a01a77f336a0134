"""The platforms' own clients, against the running service."""

import pytest
from rudderstack.analytics.client import Client as RudderClient
from segment.analytics.client import Client as SegmentClient

from tests.app.events.traffic import Flag, logged, matured, stamp


@pytest.mark.parametrize(
    ("client_class", "gzip"), [(SegmentClient, False), (SegmentClient, True), (RudderClient, True)]
)
def test_a_client_is_understood(server, register, monkeypatch, client_class, gzip):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    flag, errors = Flag(), []
    path = register(flag.design())
    client = client_class("key", host=server.url, gzip=gzip, on_error=lambda error, _: errors.append(error))
    users = [({"user_id": n} if n % 3 else {"anonymous_id": f"cookie-{n}"}) for n in range(150)]
    for n, user in enumerate(users):
        client.identify(**user, traits={"score": float("nan")})
        for _ in range(2):
            sale = {"properties": {"revenue": n}, "timestamp": stamp(n + 5), "message_id": f"order-{n}"}
            client.track(**user, event=flag.event, **sale)
    client.track("someone", flag.event, {"revenue": float("nan")})
    for n, user in enumerate(users):
        properties = {"experiment_name": flag.name, "variation_name": ["old", "new"][n % 2]}
        client.track(**user, event="Experiment Viewed", properties=properties, timestamp=stamp(n))
    client.shutdown()
    assert errors == []
    assert matured(server, path, 150)["events"] == {"pending": 0, "crossovers": 0, "late": 0, "unusable": 1}
    assert logged(server, path) == [(["old", "new"][n % 2], 1, 1, n) for n in range(150)]
