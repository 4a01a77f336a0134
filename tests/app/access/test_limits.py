"""Goes past each limit on one request, against a service under a memory cap."""

import gzip
import io
import json
import re
import signal
import zipfile
from contextlib import ExitStack
from functools import cache

import openpyxl
import pytest

from tests.app.access.keyed import ADMIN, MEAN, dial, head, read_until, register
from tests.support.guides import ROOT

MIB = 2**20
Z = {"method": "martingale_z"}
BOUNDED = {"method": "bounded_mean", "null_mean": 0.5, "alternative": "greater"}
VAST = {"method": "bounded_mean", "null_mean": 0.5, "population": 10**9}


@cache
def inflating():
    """Two megabytes that stand for two gigabytes."""
    return gzip.compress(b" " * (8 * MIB)) * 256


def names(count):
    return [f"n{number}" for number in range(count)]


def ab(arms, metrics):
    return {"method": "ab", "arms": names(arms), "metrics": {f"m{name}": {} for name in names(metrics)}}


def workbook_that_inflates():
    plain, packed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z,
    ):
        for name in source.namelist():
            z.writestr(name, source.read(name) + b" " * (129 * MIB * name.endswith("sheet1.xml")))
    return packed.getvalue()


def assert_refused_by_name(server, reply, figure):
    assert reply.status_code in (413, 422), reply.text[:500]
    message = re.sub(r"[,+]", "", reply.json()["message"])
    written = f"1{'0' * int(figure[2:])}" if figure.startswith("1e") else figure.replace(",", "")
    assert re.search(rf"\b({figure}|{written})\b", message), message
    assert figure in (ROOT / "docs/limits.md").read_text()
    assert server.http.get("/readyz").status_code == 200


BODIES = {
    "bytes": ("128 MiB", lambda: (b" " * MIB for _ in range(129))),
    "inflated": ("128 MiB", inflating),
    "workbook": ("128 MiB", workbook_that_inflates),
    "rows": ("2,000,000", lambda: b'{"value": [%b0]}' % (b"0," * 2_000_000)),
    "lines": ("2,000,000", lambda: b"value\n" + b"0\n" * 5_000_000),
    "columns": ("10,000", lambda: ",".join(["value", *names(10_000)]) + "\n" + "0," * 10_000 + "0\n"),
    "keys": ("10,000", lambda: json.dumps(dict.fromkeys(["value", *names(10_000)], 0))),
    "nesting": ("64", lambda: b'{"value": 0, "a": %b%b}' % (b"[" * 64, b"]" * 64)),
    "endless nesting": ("64", lambda: b"[" * MIB),
    "values": ("10,000,000", lambda: b'{"value": [%b0]}' % (b"0," * 10_000_000)),
    "containers": ("2,500,000", lambda: b"[%b{}]" % (b"{}," * 2_500_000)),
    "row": ("8 MiB", lambda: b"value,note\n0,%b\n" % (b"a" * (8 * MIB))),
    "id": ("256", lambda: json.dumps({"value": 0, "observation_id": "a" * 257})),
    "magnitude": ("1e100", lambda: b'{"value": 1e101}'),
}


@pytest.mark.parametrize("name", BODIES)
def test_a_body_past_a_limit_is_refused_by_name_and_stores_nothing(keyed, name):
    figure, body = BODIES[name]
    _, path = register(keyed)
    reply = keyed.http.post(f"{path}/observations", content=body(), headers=ADMIN)
    assert_refused_by_name(keyed, reply, figure)
    assert keyed.http.get(f"{path}/decision", headers=ADMIN).json()["received"] == 0


def test_a_declared_length_is_refused_before_the_body_is_sent(keyed):
    _, path = register(keyed)
    with dial(
        keyed, head(f"POST {path}/observations", f"Content-Length: {2**40}", "Expect: 100-continue")
    ) as c:
        reply = read_until(c, b"}")
    assert reply.startswith("HTTP/1.1 413")
    assert "128 MiB" in reply


DESIGNS = {
    "arms": ("100", ab(101, 1)),
    "metrics": ("50", ab(2, 51)),
    "comparisons": ("1,000", ab(22, 50)),
    "looks": (
        "100",
        MEAN | {"rule": {"type": "group_sequential", "looks": [*range(1, 102)], "boundary": "pocock"}},
    ),
    "cards": ("10,000", Z | {"stimulus": {"type": "deck", "values": [*range(10_001)]}}),
    "stimuli": ("100", Z | {"stimulus": {"type": "discrete", "values": [*range(101)]}}),
    "stimulus": ("1e30", Z | {"stimulus": {"type": "binary", "values": [0, 1e31]}}),
    "count": ("1e15", MEAN | {"max_n": 10**15 + 1}),
    "stakes": ("500", BOUNDED | {"bet": {"type": "d_kelly", "d": 501}}),
    "description": ("10,000", MEAN | {"description": "a" * 10_001}),
    "name": ("200", MEAN | {"columns": {"value": "a" * 201}}),
    "columns": ("5,000", MEAN | {"columns": dict.fromkeys(names(5_001), "a")}),
    "labels": ("10,000", MEAN | {"labels": dict.fromkeys(names(10_001), 0)}),
    "where": ("100", MEAN | {"where": dict.fromkeys(names(101), 0)}),
    "bytes": ("4 MiB", MEAN | {"description": "a" * (4 * MIB)}),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_past_a_limit_is_refused_by_name(keyed, name):
    figure, design = DESIGNS[name]
    assert_refused_by_name(keyed, keyed.http.put("/v1/experiments/past", json=design, headers=ADMIN), figure)
    assert keyed.http.get("/v1/experiments/past", headers=ADMIN).status_code == 404


PILOT = {"stimulus": [1] * 200_001, "response": [1] * 200_001, "probability": [0.5] * 200_001}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
REQUESTS = {
    "inflated plan": ("4 MiB", "POST", "/v1/plan", {"content": inflating}),
    "inflated events": ("16 MiB", "POST", "/v1/batch", {"content": inflating}),
    "inflated with no key": ("4 MiB", "POST", "/v1/batch", {"content": inflating, "key": {}}),
    "large with no key": ("4 MiB", "POST", "/v1/batch", {"content": lambda: b" " * (4 * MIB + 1), "key": {}}),
    "form": ("10,000", "POST", "{}/observations", {"content": lambda: "a=1&" * 10_001, "key": ADMIN | FORM}),
    "key": ("255", "POST", "{}/observations", {"json": {}, "key": ADMIN | {"Idempotency-Key": "a" * 256}}),
    "id": ("128", "PUT", f"/v1/experiments/{'a' * 129}", {"json": MEAN}),
    "page": ("1,000", "GET", "/v1/experiments?limit=1001", {}),
    "wait": ("60", "GET", "{}/decision?wait=61", {}),
    "resamples": ("1,000,000", "GET", "{}/tangent-test?resamples=1000001", {}),
    "pilot": ("200,000", "POST", "/v1/plan", {"json": {"design": Z, "pilot": PILOT}}),
    "simulation": (
        "more work than a plan may do",
        "POST",
        "/v1/plan",
        {"json": {"design": VAST, "mean": 0.50001}},
    ),
    "precision": (
        "2,000,000",
        "POST",
        "/v1/plan",
        {"json": {"design": {"method": "bounded_mean", "precision": 1e-5}, "mean": 0.5}},
    ),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_another_request_past_a_limit_is_refused_by_name(keyed, name):
    figure, method, path, options = REQUESTS[name]
    reply = keyed.http.request(
        method,
        path.format(register(keyed, Z)[1]),
        json=options.get("json"),
        content=options.get("content", lambda: None)(),
        headers=options.get("key", ADMIN),
    )
    assert_refused_by_name(keyed, reply, figure)


@pytest.mark.parametrize(
    ("trials", "resamples", "named"), [(1000, 10**6, "500,000"), (10**6 + 2, 1, "1,000,000")]
)
def test_the_tangent_test_has_a_limit_on_its_work(keyed, trials, resamples, named):
    design = Z | {"stimulus": {"type": "binary", "probability": 0.5}}
    _, path = register(keyed, design | {"rule": {"type": "fixed_variance", "variance": 1e9}})
    columns = {"stimulus": [1, -1] * (trials // 2), "response": [1] * trials}
    assert keyed.http.post(f"{path}/observations", json=columns, headers=ADMIN).status_code == 200
    reply = keyed.http.get(f"{path}/tangent-test?resamples={resamples}", headers=ADMIN)
    assert_refused_by_name(keyed, reply, named)


def test_an_experiment_has_a_limit_on_webhooks(keyed):
    _, path = register(keyed)
    hook = {"url": f"{keyed.url}/healthz", "secret": "whsec_" + "abcd" * 8}
    *_, last, past = (
        keyed.http.put(f"{path}/webhooks/{name}", json=hook, headers=ADMIN) for name in names(11)
    )
    assert last.status_code == 201
    assert_refused_by_name(keyed, past, "10")
    keyed.http.delete(path, headers=ADMIN)


def test_plans_do_not_queue_without_end(keyed):
    body = json.dumps({"design": MEAN, "effect": 0.1})
    request = head("POST /v1/plan", f"Content-Length: {len(body)}") + body
    with ExitStack() as stack:
        connections = [stack.enter_context(dial(keyed, head("GET /healthz"))) for _ in range(30)]
        for connection in connections:
            read_until(connection, b"}")
        keyed.process.send_signal(signal.SIGSTOP)  # So that they all arrive at once.
        for connection in connections:
            connection.sendall(request.encode())
        keyed.process.send_signal(signal.SIGCONT)
        replies = [read_until(connection, b"}") for connection in connections]
    refusals = [reply for reply in replies if not reply.startswith("HTTP/1.1 200")]
    assert 0 < len(refusals) <= len(replies) - 9
    for refusal in refusals:
        assert refusal.startswith("HTTP/1.1 503")
        assert "retry-after: 1" in refusal and "plans" in refusal
