"""The demo's designs and their data. The seeds were chosen so that each shows the result it is named for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from random import Random
from typing import Any

from engine.martingale_z.simulator import simulate_subject

Row = dict[str, Any]


@dataclass(frozen=True)
class Script:
    id: str
    design: dict[str, Any]
    simulate: Callable[[int], Iterator[Row]]
    seed: int
    length: int
    rows_per_second: float

    @cached_property
    def rows(self) -> list[Row]:
        rows = islice(self.simulate(self.seed), self.length)
        return [{"observation_id": number, **row} for number, row in enumerate(rows, 1)]


def _subject(sensitivity: float, seed: int) -> Iterator[Row]:
    columns = simulate_subject(sensitivity=sensitivity, seed=seed)
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _invoices(seed: int) -> Iterator[Row]:
    random = Random(seed)
    while True:
        book = round(random.lognormvariate(6, 1), 2)
        overstated = random.random() if random.random() < 0.04 else 0.0
        yield {"book_value": book, "audited_value": round(book * (1 - overstated), 2)}


def _visitors(seed: int) -> Iterator[Row]:
    random = Random(seed)
    arms = {"current": (0.10, 400), "one-page": (0.125, 402), "with-video": (0.10, 445)}
    while True:
        arm = random.choice(list(arms))
        rate, load_ms = arms[arm]
        bought = int(random.random() < rate)
        yield {"arm": arm, "bought": bought, "load_ms": round(random.gammavariate(9, load_ms / 9))}


def _harris(description: str) -> dict[str, Any]:
    rule = {"type": "fixed_variance", "variance": 300}
    return {"method": "martingale_z", "alternative": "greater", "rule": rule, "description": description}


_BLIND = _harris("Simulated: a subject who cannot see the stimulus, and learns the block from rewards.")
_SIGHTED = _harris("Simulated: a subject who sees the stimulus, in the task of Harris's paper.")
_AUDIT = {
    "method": "bounded_mean",
    "description": "Simulated: an audit. Is a ledger of 2,000,000 overstated by less than 5%?",
    "null_mean": 0.05,
    "alternative": "less",
    "total_book_value": 2_000_000,
}
_CHECKOUT = {
    "method": "ab",
    "description": "Simulated: two new checkouts against the current one, with load time as a guardrail.",
    "arms": ["current", "one-page", "with-video"],
    "metrics": {"bought": {}, "load_ms": {"role": "guardrail", "better": "lower", "margin": 20}},
}

SCRIPTS = (
    Script("demo-blind-subject", _BLIND, partial(_subject, 0.0), seed=6, length=500, rows_per_second=10),
    Script("demo-sighted-subject", _SIGHTED, partial(_subject, 1.0), seed=3, length=500, rows_per_second=10),
    Script("demo-audit", _AUDIT, _invoices, seed=5, length=600, rows_per_second=6),
    Script("demo-checkout", _CHECKOUT, _visitors, seed=1, length=30_000, rows_per_second=250),
)
