"""Designs and events for the tests. Times are seconds after START, which is long past."""

import csv
import io
import uuid
from datetime import UTC, datetime

from tests.support.processes import eventually

START = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
WINDOW = 1000


def stamp(seconds):
    return datetime.fromtimestamp(START + seconds, UTC)


class Flag:
    """An experiment whose name and outcome event no other test uses."""

    def __init__(self):
        self.name = f"flag-{uuid.uuid4().hex}"
        self.event = f"Bought {self.name}"

    def design(self, window=WINDOW, lateness=0, **fields):
        source = {"experiment": self.name, "window_seconds": window, "lateness_seconds": lateness}
        metrics = {
            "bought": {"event": self.event},
            "orders": {"event": self.event, "aggregate": "count"},
            "revenue": {"event": self.event, "aggregate": "sum", "property": "revenue"},
        }
        source["type"] = "events"
        return {"method": "ab", "arms": ["old", "new"], "source": source, "metrics": metrics, **fields}

    def exposure(self, user, arm, at, **fields):
        properties = {"experiment_id": self.name, "variation_name": arm}
        return _track("Experiment Viewed", user, at, properties) | fields

    def outcome(self, user, at, revenue=1, **fields):
        return _track(self.event, user, at, {"revenue": revenue}) | fields


def _track(event, user, at, properties):
    return {
        "type": "track",
        "event": event,
        "userId": user,
        "messageId": uuid.uuid4().hex,
        "timestamp": None if at is None else stamp(at).isoformat(),
        "properties": properties,
    }


def post(server, *events):
    reply = server.http.post("/v1/batch", json={"batch": events})
    assert reply.status_code == 200, reply.text
    return reply.json()


def decision(server, path):
    return server.http.get(f"{path}/decision").json()


def matured(server, path, units):
    """The decision, once so many units have entered the test."""
    found = eventually(lambda: (now := decision(server, path))["received"] >= units and now)
    assert found["received"] == units
    return found


def logged(server, path):
    rows = csv.DictReader(io.StringIO(server.http.get(f"{path}/observations").text))
    return [(row["arm"], *(float(row[name]) for name in ("bought", "orders", "revenue"))) for row in rows]
