"""Draws items with replacement, in proportion to book value (Hendriks 2018, section 1).

The procedure is part of the audit's record and must not change. Draw k takes the SHA-256 digest of the UTF-8
text "<seed>,<k>" as a fraction of 2**256, and picks the first item whose running total is above that
fraction of the whole. The arithmetic is exact, so no platform or library version can alter a draw.
"""

from bisect import bisect_right
from collections.abc import Iterable
from decimal import MAX_PREC, Context, Decimal
from hashlib import sha256
from itertools import accumulate

from engine.core.errors import DataError

_EXACT = Context(prec=MAX_PREC)
_ONE_IN_A_DIGEST = Decimal(f"{5**256}e-256")


class Ledger:
    """Book values in the ledger's order. An item whose value is 0 or less is never drawn."""

    def __init__(self, book_values: Iterable[Decimal]) -> None:
        self._totals = list(accumulate((max(value, Decimal(0)) for value in book_values), _EXACT.add))
        if not self._totals or not self._totals[-1]:
            raise DataError("No item has a book value above 0, so there is nothing to draw.")
        self.total = self._totals[-1]

    def draw(self, seed: str, number: int) -> int:
        """The index of the item at draw `number`, which does not depend on any other draw."""
        digest = int.from_bytes(sha256(f"{seed},{number}".encode()).digest(), "big")
        position = _EXACT.multiply(_EXACT.multiply(digest, _ONE_IN_A_DIGEST), self.total)
        return bisect_right(self._totals, position)
