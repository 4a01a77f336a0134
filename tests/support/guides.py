"""Runs the manual's pages as a reader would."""

import re
import subprocess
import sys
from pathlib import Path

from tests.support.processes import clean_environment

ROOT = Path(__file__).resolve().parents[2]
DEFAULT_URL = "http://127.0.0.1:8000"

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def run_guide(page, folder, url="http://127.0.0.1:1", **variables):
    """Run a page's `bash` and `python` blocks in order, in `folder`, against the service at `url`.

    A Python block sees the names of those before it. A `text` block is the output of the block before it:
    each of its lines must be part of what was printed, where `...` stands for anything. Blocks of other
    kinds (`sh` for commands that install or serve) are not run. Returns all that was printed.
    """
    folder = Path(folder)
    blocks = _BLOCK.findall((ROOT / page).read_text(encoding="utf-8").replace(DEFAULT_URL, url))
    environment = clean_environment(STOPWISE_URL=url, **variables)
    kinds = {kind for kind, _ in blocks} & {"bash", "python"}
    assert kinds, f"{page} has nothing to run"
    printed = []
    with (folder / "python-errors.log").open("w+") as errors, _Python(folder, environment, errors) as python:
        for kind, code in blocks:
            if kind == "bash":
                command = ["bash", "-euo", "pipefail", "-c", code]
                done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
                assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
                printed.append(done.stdout)
            elif kind == "python":
                printed.append(python.run(code))
            elif kind == "text":
                _assert_shown(code, printed[-1])
    return "".join(printed)


def _assert_shown(expected, printed):
    for line in expected.splitlines():
        pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
        assert re.search(pattern, " ".join(printed.split())), f"{line!r} is not in:\n{printed}"


class _Python(subprocess.Popen):
    """One interpreter for a whole page."""

    LOOP = (
        "import sys\nnames = {'__name__': '__main__'}\n"
        "for line in sys.stdin:\n exec(eval(line), names)\n print(chr(0))"
    )

    def __init__(self, folder, environment, errors):
        self.error_log = errors
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors, "text": True}
        super().__init__([sys.executable, "-u", "-c", self.LOOP], cwd=folder, env=environment, **pipes)

    def run(self, code):
        print(repr(code), file=self.stdin, flush=True)
        lines = []
        for line in self.stdout:
            if line.endswith("\0\n"):
                return "".join(lines) + line[:-2]
            lines.append(line)
        self.error_log.seek(0)
        raise AssertionError(f"{code}\n{self.error_log.read()}")
