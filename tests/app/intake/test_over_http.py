"""What rigs and spreadsheets send, posted to the real service."""

import csv
import gzip
import json

import pytest

from tests.app.intake.saved import workbook

DESIGN = {
    "method": "martingale_z",
    "stimulus": {"type": "binary", "probability": 0.5},
    "labels": {"left": -1, "right": 1},
}
FORM = "application/x-www-form-urlencoded"
ROWS = [["Stimulus", "Response"], ["right", 0.5], ["left", "NA"], ["left", -2]]
TABLE = "Mouse 54\r\n\r\nStimulus;Response;\r\nright;0,5;\r\nleft;NA;\r\nleft;-2;\r\n".encode("utf-16")
COLUMNS = b'{"stimulus": [1, -1, -1], "response": [0.5, NaN, -2]}'
LINES = b'{"stimulus": 1, "response": 0.5}\n{"stimulus": -1}\n{"stimulus": -1, "response": -2}\n'
FROM_R = json.dumps([{"stimulus": [side], "response": [response]} for side, response in ROWS[1:]]).encode()


def typed(content, content_type, **headers):
    return {"content": content, "headers": {"Content-Type": content_type, **headers}}


REQUESTS = {
    "bare NaN": typed(COLUMNS, "application/json"),
    "JSON called a form": typed(COLUMNS, FORM),
    "JSON called CSV": typed(COLUMNS, "text/csv"),
    "JSON Lines with no type": {"content": LINES},
    "R": typed(FROM_R, "text/plain"),
    "form": {"data": {"stimulus": ["right", "left", "left"], "response": ["0.5", "", "-2"]}},
    "spreadsheet text": typed(TABLE, "text/csv"),
    "gzip encoding": typed(gzip.compress(LINES), "application/json", **{"Content-Encoding": "gzip"}),
    "gzip file": typed(gzip.compress(TABLE), FORM),
    "xlsx": typed(workbook(Trials=ROWS), "application/octet-stream"),
    "upload": {"files": {"file": ("día.csv", TABLE)}, "data": {"note": "hello"}},
    "xlsx upload": {"files": {"file": ("trials.xlsx", workbook(Trials=ROWS))}},
}


@pytest.mark.parametrize("name", REQUESTS)
def test_the_same_three_trials(name, server, register):
    reply = server.http.post(f"{register(DESIGN)}/observations", **REQUESTS[name]).json()
    assert (reply.get("accepted"), reply.get("s"), reply.get("v")) == (3, 2.5, 4.25), reply


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_an_ambiguous_number_is_named_and_nothing_is_stored(pack, server, register):
    path, body = register({"method": "mean"}), pack(b"n;value\n1;2\n2;1,000\n")
    refusal = server.http.post(f"{path}/observations", content=body)
    assert (refusal.status_code, refusal.json()["row"], refusal.json()["field"]) == (422, 3, "value")
    reply = server.http.post(f"{path}/observations", **typed(body, "text/csv; decimal=point")).json()
    assert (reply["received"], reply["s"]) == (2, 1002)


def test_the_raw_psychopy_file(shared, server, register):
    path = shared / "data/psychopy/random_dots_raw.csv"
    design = DESIGN | {"columns": {"stimulus": "direction", "response": "respDots.keys"}}
    with path.open(encoding="utf-8-sig", newline="") as file:
        trials = [row for row in csv.DictReader(file) if row["direction"]]
    sides = DESIGN["labels"]
    total = sum(sides[trial["direction"]] * sides.get(trial["respDots.keys"], 0) for trial in trials)
    reply = server.http.post(f"{register(design)}/observations", content=path.read_bytes()).json()
    assert (reply["n"], reply["s"]) == (len(trials), total)


def test_the_raw_bpod_file_twice(shared, server, register):
    body = (shared / "data/bpod/four_trials.jsonable").read_bytes()
    columns = {"value": "behavior_data.Trial end timestamp", "observation_id": "trial_num"}
    path = register({"method": "mean", "columns": columns})
    ends = [json.loads(line)["behavior_data"]["Trial end timestamp"] for line in body.splitlines()]
    first, again = (server.http.post(f"{path}/observations", content=body).json() for _ in range(2))
    assert (first["accepted"], again["duplicates"], again["s"]) == (4, 4, pytest.approx(sum(ends)))
