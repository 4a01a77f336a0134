import argparse
import shlex

import pytest

from app.cli.design_options import add_design_arguments, required_design
from app.cli.errors import CommandError


def design(flags):
    parser = argparse.ArgumentParser()
    add_design_arguments(parser)
    return required_design(parser.parse_args(shlex.split(flags)))


def test_flags():
    flags = "--method martingale_z --values -1 1 --probability 0.5 --rule first_crossing --variance 40"
    flags += " --column response=resp.keys --label left=-1 --where id=007 --where n=1 --where n=a=b"
    assert design(f"{flags} --set adjust=history --set 'labels.1 2=3'") == {
        "method": "martingale_z",
        "stimulus": {"type": "binary", "values": [-1, 1], "probability": 0.5},
        "rule": {"type": "first_crossing", "variance": 40},
        "columns": {"response": "resp.keys"},
        "labels": {"left": -1, "1 2": 3},
        "where": {"id": "007", "n": ["1", "a=b"]},
        "adjust": "history",
    }
    assert design("--method ab --arm 0=0.5 --arm 1=0.5 --control 1 --bounds null 1") == {
        "method": "ab",
        "arms": {"0": 0.5, "1": 0.5},
        "control": "1",
        "bounds": [None, 1],
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        '{"method": "mean", "alpha": 0.1, "rule": {"n": 5}}',
        'method = "mean"\r\nalpha = 0.1\r\nrule.n = 5\r\n',
    ],
)
def test_flags_override_a_file(text, encoding, tmp_path):
    (tmp_path / "design").write_bytes(text.encode(encoding))
    assert design(f"--design {tmp_path}/design --alpha 0.01 --rule first_crossing") == {
        "method": "mean",
        "alpha": 0.01,
        "rule": {"type": "first_crossing", "n": 5},
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [("", "names no method"), ("--method mean --set method.x=1", "not an object"),
     ("--label a=1 --label a=2", "given twice")],
)  # fmt: skip
def test_mistakes_in_flags(flags, message):
    with pytest.raises(CommandError, match=message):
        design(flags)


@pytest.mark.parametrize(("text", "message"), [("{", "JSON is broken"), ("method: mean", "nor valid TOML")])
def test_a_broken_file(text, message, tmp_path):
    (tmp_path / "design").write_text(text)
    with pytest.raises(CommandError, match=message):
        design(f"--design {tmp_path}/design")
