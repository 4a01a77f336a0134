"""Comparing decisions."""

import pytest


def flatten(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for key, part in parts for name, leaf in flatten(part, f"{path}/{key}").items()}


def assert_same_decision(got, wanted, ignore=("id",)):
    """Equal in every field, but for the last bits of a float, which the order of sums can move."""
    got, wanted = (
        {name: value for name, value in each.items() if name not in ignore} for each in (got, wanted)
    )
    near = {
        name: pytest.approx(leaf, rel=1e-9, abs=1e-12) if isinstance(leaf, float) else leaf
        for name, leaf in flatten(wanted).items()
    }
    assert flatten(got) == near
