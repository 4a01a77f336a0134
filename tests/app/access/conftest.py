import resource

import pytest

from tests.app.access.keyed import ADMIN_KEY, LAB
from tests.support.processes import Server

MEMORY_CAP = 2**30


@pytest.fixture(scope="session")
def keyed(tmp_path_factory):
    """A service that asks for keys. On Linux, each of its processes may allocate 1 GiB."""
    flags = [
        "--cors-origins",
        f"{LAB}/,https://other.example:443",
        "--body-memory-mib",
        128,
        "--log-requests",
    ]
    flags.append("--allow-private-webhooks")
    variables = {"STOPWISE_ADMIN_KEY": ADMIN_KEY, "OPENBLAS_NUM_THREADS": "1"}
    running = Server(tmp_path_factory.mktemp("keyed"), *flags, env=variables)
    try:
        running.start()
        if hasattr(resource, "prlimit"):
            resource.prlimit(running.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        yield running
    finally:
        running.close()
