"""What observations and experiments cost in Redis's memory, and what a large store costs the page."""

import itertools
import uuid
from collections.abc import Iterator

from benchmarks.speed import load
from benchmarks.speed.bench import CONNECTIONS, Bench, Row, microseconds, posts, with_ids
from benchmarks.speed.workloads import ROWS, WORKLOADS

EXPERIMENTS = 10_000
_Z = "martingale_z"


def storage(bench: Bench) -> Iterator[Row]:
    trials = WORKLOADS[_Z].trials()
    with bench.experiments(_Z) as [path]:
        load.run(bench.server.port, itertools.islice(posts([path], trials), ROWS), seconds=600)
        yield Row("Bytes of log a trial, sent singly", bench.stored_bytes(path, "log") / ROWS)
    with bench.experiments(_Z) as [path]:
        bodies = with_ids(trials, (f'"{uuid.uuid4()}"' for _ in range(10 * ROWS)))
        load.run(
            bench.server.port, (load.request(f"{path}/observations", b) for b in bodies), CONNECTIONS, 600
        )
        yield Row("Bytes to remember a UUID as an id", bench.stored_bytes(path, "ids") / (10 * ROWS))
    for method, workload in WORKLOADS.items():
        with bench.experiments(method) as [path]:
            load.run(bench.server.port, itertools.islice(posts([path], [workload.batch()]), 100), seconds=600)
            size = bench.stored_bytes(path, "meta") + bench.stored_bytes(path, "trace")
        yield Row(f"KiB besides the log at n = a million, `{method}`", size / 1024)


def page(bench: Bench) -> Iterator[Row]:
    def median(path: str) -> float:
        return bench.ours(itertools.repeat(load.request(path))).percentile(50)

    batch = WORKLOADS[_Z].batch
    with bench.experiments(_Z, 2) as [large, small]:
        load.run(bench.server.port, itertools.islice(posts([large], [batch()]), 1000), seconds=600)
        load.run(bench.server.port, itertools.islice(posts([small], [batch(1000)]), 1))
        ratio, *times = bench.compare(lambda: median(f"{large}/trace"), lambda: median(f"{small}/trace"))
    yield Row("A trace at n = 10 million against 1,000", ratio, microseconds(*times))
    with bench.experiments(_Z, 51):
        few = median("/v1/experiments?limit=50")
        with bench.experiments(_Z, EXPERIMENTS - 51):
            many = median("/v1/experiments?limit=50")
    yield Row("A page of the list, of 10,000 experiments against 51", many / few, microseconds(many, few))
