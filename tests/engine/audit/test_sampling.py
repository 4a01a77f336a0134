from decimal import Decimal
from fractions import Fraction
from hashlib import sha256

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from engine.audit.sampling import Ledger
from engine.core.errors import DataError


@given(st.lists(st.integers(-500, 10**40), min_size=1, max_size=20), st.text(), st.integers(1, 10**6))
def test_a_draw_is_the_documented_procedure(cents, seed, number):
    cents = [*cents, 1]
    fraction = Fraction(int(sha256(f"{seed},{number}".encode()).hexdigest(), 16), 2**256)
    positive = [max(amount, 0) for amount in cents]
    expected = next(i for i in range(len(cents)) if sum(positive[: i + 1]) > fraction * sum(positive))
    assert Ledger(Decimal(f"{amount}e-2") for amount in cents).draw(seed, number) == expected


def test_items_are_drawn_in_proportion_to_book_value():
    ledger = Ledger(map(Decimal, ["0", "10.5", "-3", "200", "39.5", "750", "0"]))
    counts = np.bincount([ledger.draw("dice", number) for number in range(1, 20_001)], minlength=7)
    assert counts[[0, 2, 6]].tolist() == [0, 0, 0]
    assert chisquare(counts[[1, 3, 4, 5]], [210, 4000, 790, 15_000]).pvalue > 0.01


@pytest.mark.parametrize("amounts", [[], ["0", "-1"]])
def test_a_ledger_needs_something_to_draw(amounts):
    with pytest.raises(DataError, match="nothing to draw"):
        Ledger(map(Decimal, amounts))
