import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import stopwise_client

from tests.client.support import finished, stored

PACKAGE = Path(stopwise_client.__file__).parent

EVERY_PART = """
from types import SimpleNamespace
assert sys.version_info[:2] == (3, 8)
with Recorder(NAME, DESIGN, url="http://127.0.0.1:1", timeout=0) as offline:
    offline.record(value=1)
with Recorder(NAME, DESIGN, timeout=60) as recorder:
    recorder.record({"value": "bad", (1, 2): {3}})
    recorder.record(value=2)
assert len(recorder.refused) == 1
experiment = Experiment(NAME)
experiment.send([{"value": 3}])
experiment.finish()
assert experiment.wait()["stopped"]
with Events(timeout=60) as events:
    events.openfeature_hook()
    events.growthbook_callback(SimpleNamespace(key="k"), SimpleNamespace(hashValue="u", key="0", name=""))
    events.track("u", "Order Completed")
    assert events.flush(60)
"""


def python_38():
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for path in filter(None, [*pyenv.glob("versions/3.8*/bin/python"), shutil.which("python3.8")]):
        if subprocess.run([path, "--version"], capture_output=True).returncode == 0:
            return path
    return pytest.skip("no Python 3.8 is on the PATH or in pyenv")


def test_it_runs_on_python_38(server, name, start_rig):
    _, errors = finished(start_rig(EVERY_PART, server.url, python_38(), PYTHONPATH=str(PACKAGE.parent)))
    assert "Traceback" not in errors
    assert stored(server, name) == [1, 2, 3]


def test_it_imports_only_the_standard_library():
    imported = set()
    for path in PACKAGE.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 8))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"stopwise_client"}
