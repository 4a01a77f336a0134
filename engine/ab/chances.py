"""The chance that each unit had of each arm: registered, given as `weights`, or logged as `probability`."""

from dataclasses import dataclass

import numpy as np

from engine.ab.design import SMALLEST_CHANCE, SPLIT_ROUNDING, ABDesign
from engine.core.columns import Columns, Floats, Mask, refuse

# A comparison rests while either arm has less than this fraction of its registered share: one such unit
# would add more noise than a thousand ordinary ones. Stored experiments rely on it.
_STARVED = 1e-3


@dataclass(slots=True)
class Chances:
    """Each array is (arms, rows), or (arms, 1) when every row has the registered split."""

    shares: Floats
    """In a blind row, 0 for the arms that the unit did not get."""
    inverse: Floats
    """1 over `shares`, and 0 where that is 0."""
    expected_inverse: Floats
    """`inverse`, or in a blind row an unbiased estimate of it."""
    served: Mask | None = None
    """Whether the arm was open to the unit. None if all were."""
    blind: Mask | None = None
    """The rows that give only the chance of the arm they got, among three or more."""


class Allocation:
    def __init__(self, design: ABDesign) -> None:
        self.split = np.array(design.split())[:, None]
        self._steady = design.needs_steady_split()
        self._registered = Chances(self.split, 1 / self.split, 1 / self.split)

    def chances(self, columns: Columns, got: Floats) -> Chances:
        """`got` is 1 at each row's arm, and 0 elsewhere."""
        weights, own = columns.get("weights"), columns.get("probability")
        if weights is None and own is None:
            return self._registered
        shares, blind = np.broadcast_to(self.split, got.shape), None
        if own is not None:
            given = ~np.isnan(own)
            if len(got) == 2:
                shares = np.where(given, np.where(got, own, 1 - own), shares)
            else:
                shares, blind = np.where(given, got * own, shares), given & (own < 1)
        if weights is not None:
            given = ~np.isnan(weights[:, 0])
            shares = np.where(given, weights.T / np.add.accumulate(weights, axis=1)[:, -1], shares)
            blind = None if blind is None else blind & ~given
        inverse = np.divide(1, shares, out=np.zeros(got.shape), where=shares >= _STARVED * SMALLEST_CHANCE)
        served = shares >= _STARVED * self.split
        if blind is None:
            return Chances(shares, inverse, inverse, served)
        return Chances(shares, inverse, np.where(blind, inverse * inverse, inverse), served | blind, blind)

    def check(self, columns: Columns) -> None:
        weights, own = columns.get("weights"), columns.get("probability")
        if weights is None and own is None:
            return
        arm = columns["arm"].astype(np.intp)
        if weights is not None:
            self._check_weights(weights, arm)
        if own is not None:
            problem = f"the chance of the arm that a unit got must be from {SMALLEST_CHANCE:g} to 1."
            refuse((own < SMALLEST_CHANCE) | (own > 1), "probability", own, problem)
            self._refuse_change(_differs(own, self.split[arm, 0]), "probability", own)
        if weights is not None and own is not None:
            problem = "it is not the chance that `weights` gives this arm. Send only one of the two."
            refuse(_differs(own, weights[np.arange(len(arm)), arm]), "probability", own, problem)

    def _check_weights(self, weights: Floats, arm: np.typing.NDArray[np.intp]) -> None:
        gaps = np.isnan(weights)
        problem = "give a share for every arm, with 0 for one that is switched off."
        refuse(np.asarray(gaps.any(axis=1) & ~gaps.all(axis=1)), "weights", weights, problem)
        unusable = (weights < 0).any(axis=1) | (np.abs(weights.sum(axis=1) - 1) > SPLIT_ROUNDING)
        refuse(unusable, "weights", weights, "the shares must be fractions that add up to 1.")
        problem = "they give the unit no chance of the arm it got. Send the split as it was at its exposure."
        refuse(weights[np.arange(len(arm)), arm] < SMALLEST_CHANCE, "weights", weights, problem)
        self._refuse_change(np.asarray(_differs(weights, self.split.T).any(axis=1)), "weights", weights)

    def _refuse_change(self, changed: Mask, name: str, values: Floats) -> None:
        if self._steady:
            problem = (
                "this is not the registered split, and a rule with a horizon needs a steady one. "
                'For a ramp or a bandit, register "rule": {"type": "anytime"}.'
            )
            refuse(changed, name, values, problem)


def _differs(chances: Floats, expected: Floats) -> Mask:
    """By more than rounding to two figures. False where either is missing."""
    return np.abs(chances - expected) > np.minimum(SPLIT_ROUNDING / 2, 0.05 * expected)
