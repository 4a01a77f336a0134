"""Small steps that many tests of the service take."""

import json

import engine
from tests.support.decisions import assert_same_decision

# Never stops, so every observation moves the state.
ENDLESS = {"method": "mean", "sd": 1e9}


def create(server, name, design=ENDLESS):
    path = f"/v1/experiments/{name}"
    reply = server.http.put(path, json=design)
    assert reply.status_code == 201, reply.text
    return path


def post(server, path, body, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    reply = server.http.post(f"{path}/observations", json=body, headers=headers)
    assert reply.status_code == 200, reply.text
    return reply.json()


def get(server, path, **parameters):
    reply = server.http.get(path, params=parameters)
    assert reply.status_code == 200, reply.text
    return reply.json()


def log_of(server, path):
    reply = server.http.get(f"{path}/observations", params={"format": "jsonl"})
    assert reply.status_code == 200, reply.text
    return list(map(json.loads, reply.text.splitlines()))


def assert_state_is_a_replay_of_the_log(server, path):
    experiment, log = get(server, path), log_of(server, path)
    replayed = engine.analyze(experiment["design"], log).model_dump(mode="json")
    assert_same_decision(experiment["decision"], {**replayed, "received": len(log)})


def assert_problem(reply, status, code, *words):
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    problem = reply.json()
    assert (problem["status"], problem["code"]) == (status, code)
    for word in words:
        assert word in problem["message"]
    return problem
