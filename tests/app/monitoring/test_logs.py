import json
import logging

import pytest

from app.monitoring.logs import LineFormatter
from app.settings import Settings

KEY = f"sw_{'1' * 12}_{'a' * 48}"
SETTINGS = {
    "admin_key": "my-own-admin-key",
    "redis_url": "redis+sentinel://user:pass%40word@localhost/main?sentinel_password=watchword",
}


def formatted(log_format, message, error=None, **fields):
    cause = error and (type(error), error, None)
    record = logging.LogRecord("stopwise", logging.WARNING, "", 0, "%s", (message,), cause)
    record.fields = fields
    return LineFormatter(Settings(log_format=log_format, **SETTINGS)).format(record)


def test_an_event_is_one_line_of_json():
    line = formatted("json", "Two\nlines.", ValueError("why"), path='/"\n', status=200)
    event = json.loads(line)
    assert "\n" not in line
    assert event.pop("time").endswith("Z")
    assert event.pop("pid") > 0
    expected = {"level": "warning", "message": "Two\nlines.", "path": '/"\n', "status": 200}
    assert event == expected | {"exception": "ValueError: why"}


def test_a_callers_text_cannot_forge_a_line_of_text():
    assert formatted("text", "Answered.", path="/a\n\x1b").endswith(' warning Answered. path="/a\\n\\u001b"')


@pytest.mark.parametrize("log_format", ["json", "text"])
@pytest.mark.parametrize(
    ("text", "secret"),
    [
        (KEY, "aaaa"),
        ("my-own-admin-key", "my-own"),
        ("whsec_c2VjcmV0", "c2VjcmV0"),
        (SETTINGS["redis_url"], "pass%40word"),
        ("AUTH pass@word", "pass@word"),
        ("AUTH watchword", "watchword"),
        ("redis://:xy@localhost", "xy"),
    ],
)
def test_secrets_are_struck_out_everywhere(log_format, text, secret):
    line = formatted(log_format, f"Saw {text} here.", OSError(text), path=f"/{text}")
    assert secret not in line
    assert line.count("[secret]") >= 3
    assert "here." in line
