"""Calls the real confseq, in a process of the peers' environment that ends with this one."""

import atexit
import json
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

from engine.core.columns import Floats

ROOT = Path(__file__).resolve().parents[2]
PEERS_PYTHON = ROOT / ".venv-peers/bin/python"


def require_peers() -> None:
    if not PEERS_PYTHON.exists():
        raise SystemExit("The peers are not installed. Run `sh benchmarks/peers/build.sh` first.")


def ask_confseq(question: str, values: Floats, **options: Any) -> Any:
    """`question` names a function of confseq_worker.py."""
    worker = _worker()
    assert worker.stdout is not None
    print(json.dumps([question, values.tolist(), options]), file=worker.stdin, flush=True)
    answer = worker.stdout.readline()
    if not answer:
        raise RuntimeError("confseq failed, with the error above.")
    return json.loads(answer)


@cache
def _worker() -> subprocess.Popen[str]:
    command = [str(PEERS_PYTHON), "-m", "benchmarks.peers.confseq_worker"]
    worker = subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(worker.communicate)
    return worker
