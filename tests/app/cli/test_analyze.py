import json
import subprocess
import sys

import pytest

from tests.app.cli.commands import EVERY_KIND, as_json, stopwise, write_csv, write_json
from tests.support.processes import STOPWISE


@pytest.mark.parametrize("name", EVERY_KIND)
def test_the_answer_is_the_services(name, tmp_path, server, register):
    design, columns = EVERY_KIND[name]
    path = write_csv(tmp_path / "data.csv", columns)
    served = server.http.post(f"{register(design)}/observations", content=path.read_bytes()).json()
    assert served.pop("id") and served["stopped"]
    assert as_json("analyze", path, "--design", write_json(tmp_path / "design.json", design)) == served


def test_a_real_recording(shared):
    flags = (
        "--method martingale_z --values 1 -1 --rule fixed_variance --variance 300 "
        "--column stimulus=side --column response=choice --column probability=probabilityLeft"
    )
    done = stopwise("analyze", shared / "data/ibl/SWC_054_2020-08-28.csv", *flags.split())
    assert done.code == 0
    assert done.out.startswith("reject_null at n = 419 (variance_reached)\n")
    assert "z -11.6978" in " ".join(done.out.split())


def test_ids_are_remembered_from_file_to_file(tmp_path):
    first = write_csv(tmp_path / "a.csv", {"observation_id": [*range(1200), 7, ""], "value": [1] * 1202})
    second = write_json(tmp_path / "b.json", {"observation_id": [1199, 1200], "value": [1, 0]})
    decision = as_json("analyze", first, second, "--method", "mean")
    assert (decision["received"], decision["duplicates"]) == (1202, 2)
    write_json(second, {"observation_id": [1200, 1199], "value": [1, 0]})
    done = stopwise("analyze", first, second, "--method", "mean")
    assert (done.code, done.out) == (1, "")
    assert "b.json: Row 2, field 'observation_id', value '1199': this id was already used" in done.err


def test_a_bad_row_after_the_stop_is_refused_as_the_service_would(tmp_path):
    path = write_csv(tmp_path / "a.csv", {"value": [1, 1, 2]})
    done = stopwise("analyze", path, "--method", "bounded_mean", "--max-n", 1)
    assert done.code == 1
    assert "Row 4, field 'value', value '2'" in done.err


def test_finish_and_one_field(tmp_path):
    command = ("analyze", write_csv(tmp_path / "a.csv", {"value": ["1,000", "3,000"]}), "--method", "mean")
    assert "ambiguous" in stopwise(*command).err
    assert stopwise(*command, "--decimal", "point", "--field", "estimate").out == "2000.0\n"
    assert stopwise(*command, "--decimal", "comma", "--finish", "--field", "decision").out == "not_rejected\n"
    assert "has no field 'zed'" in stopwise(*command, "--decimal", "comma", "--field", "zed").err


def test_standard_input_and_an_ascii_terminal():
    command = [STOPWISE, "analyze", "-", "--method", "ab", "--set", 'arms=["é", "b"]', "--field", "arms"]
    done = subprocess.run(
        command, input=b"arm,value\nb,1\n", capture_output=True, env={"PYTHONIOENCODING": "ascii"}
    )
    assert (json.loads(done.stdout), done.stderr) == ({"é": 0, "b": 1}, b"")


def test_a_file_that_is_not_there(tmp_path):
    done = stopwise("analyze", tmp_path / "absent.csv", "--method", "mean")
    assert done.code == 1
    assert "absent.csv" in done.err


def test_names_that_do_not_fit_the_design(tmp_path):
    path = write_csv(tmp_path / "a.csv", {"score": [1], "note": ["x"]})
    assert "--column value=NAME" in stopwise("analyze", path, "--method", "mean").err
    assert "not used: note" in stopwise("analyze", path, "--method", "mean", "--column", "value=score").out
    assert "Give --rule" in stopwise("analyze", path, "--method", "mean", "--horizon", 5).err


def test_plot_without_matplotlib_says_so_before_reading(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert (
        "needs matplotlib"
        in stopwise("analyze", "absent.csv", "--method", "mean", "--plot", tmp_path / "a.pdf").err
    )


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_plot_formats(suffix, start, tmp_path):
    data, figure = write_csv(tmp_path / "a.csv", {"value": [1, 0]}), tmp_path / f"figure.{suffix}"
    assert stopwise("analyze", data, "--method", "bounded_mean", "--plot", figure).code == 0
    assert figure.read_bytes().startswith(start)
