"""Running sums over units, each weighted by the chance it had, so that the split may change at any time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from engine.ab import covariates
from engine.ab.arrays import accumulate
from engine.ab.chances import Chances
from engine.ab.design import ABDesign
from engine.core.columns import Columns, Floats


@dataclass(slots=True)
class Tally:
    """The sums after some unit. From `Tallier.add`, all but `origins` have a last axis of rows."""

    origins: Floats
    """Each metric's first value. Sums are taken from it, so that a large offset costs no precision."""
    counts: Floats
    """By arm."""
    totals: Floats
    """By metric and arm: the values, less what the covariate explains."""
    control_mass: Floats
    """By metric: the control's absolute values, which tell a mean of exactly 0 from a small one."""
    exposure: Floats
    """The steps, the units and the sum of 1 / p, each by side and treatment."""
    moments: Floats
    """By metric, the three `Sums`, each by side and treatment."""
    skews: Floats
    """The residuals' |e| and e |e|, each by metric and treatment."""
    fit: Floats
    """The regressions on covariates."""

    def at(self, row: int) -> "Tally":
        by_row = (
            self.counts,
            self.totals,
            self.control_mass,
            self.exposure,
            self.moments,
            self.skews,
            self.fit,
        )
        return Tally(self.origins, *[values[..., row].copy() for values in by_row])

    def control_mean(self, metric: int, treatment: int) -> float:
        """Over the steps of that treatment's comparison."""
        steps = self.exposure.item(0, 1, treatment)
        if not steps or not self.control_mass.item(metric):
            return 0.0
        return self.origins.item(metric) + self.moments.item(metric, 0, 1, treatment) / steps


class Tallier:
    def __init__(self, design: ABDesign, sides: NDArray[np.intp]) -> None:
        """`sides` holds each comparison's arm, and below it the control."""
        self._sides = sides
        self._metrics = list(design.metrics)
        fields = [metric.covariate for metric in design.metrics.values()]
        self._adjusted = [index for index, name in enumerate(fields) if name]
        self._covariates = [name for name in fields if name]

    def start(self) -> Tally:
        metrics, arms = len(self._metrics), self._sides.shape[1] + 1
        return Tally(
            origins=np.zeros((metrics, 1)),
            counts=np.zeros(arms),
            totals=np.zeros((metrics, arms)),
            control_mass=np.zeros(metrics),
            exposure=np.zeros((3, *self._sides.shape)),
            moments=np.zeros((metrics, 3, *self._sides.shape)),
            skews=np.zeros((2, metrics, arms - 1)),
            fit=covariates.first_fit(len(self._covariates)),
        )

    def add(self, before: Tally | None, columns: Columns, got: Floats, chances: Chances) -> Tally:
        """The sums after each row. `before` is None at the first unit."""
        values = np.array([columns[name] for name in self._metrics])
        origins = values[:, :1].copy() if before is None else before.origins
        before = before or self.start()
        centred = values - origins
        explained, fit = self._explained(before.fit, columns, centred)
        if explained is not None:
            centred -= explained

        counts = accumulate(before.counts, got)
        in_arm = centred[:, None] * got
        totals = accumulate(before.totals, in_arm)
        predictions = (totals - in_arm) / np.maximum(counts - got, 1.0)
        residuals = in_arm - predictions * got
        weighted = residuals * chances.inverse
        moments = np.empty((len(values), 3, *got.shape))
        np.add(predictions, weighted, out=moments[:, 0])
        np.multiply(weighted, weighted, out=moments[:, 1])
        np.multiply(residuals, residuals, out=moments[:, 2])
        if explained is not None:
            moments[:, 0] += explained[:, None]

        exposure = np.empty((3, *got.shape))
        exposure[0], exposure[1], exposure[2] = 1.0, got, chances.expected_inverse
        control_mass = accumulate(before.control_mass, np.abs(values) * got[self._sides.item(1, 0)])
        exposure = accumulate(before.exposure, self._paired(exposure, chances))
        moments = accumulate(before.moments, self._paired(moments, chances))
        skews = accumulate(before.skews, _skews(self._paired(residuals, chances)))
        return Tally(origins, counts, totals, control_mass, exposure, moments, skews, fit)

    def _explained(self, fit: Floats, columns: Columns, centred: Floats) -> tuple[Floats | None, Floats]:
        if not self._covariates:
            return None, np.empty((*fit.shape, centred.shape[1]))
        explained, measured = np.zeros(centred.shape), np.array([columns[name] for name in self._covariates])
        explained[self._adjusted], fits = covariates.predict(fit, measured, centred[self._adjusted])
        return explained, fits

    def _paired(self, by_arm: Floats, chances: Chances) -> Floats:
        """Arms become (sides, treatments). A unit counts only where it could have got both sides."""
        paired = by_arm.take(self._sides, axis=-2)
        if chances.served is not None:
            paired *= chances.served[self._sides[0]] & chances.served[self._sides.item(1, 0)]
        return paired


def _skews(paired_residuals: Floats) -> Floats:
    residuals = paired_residuals[:, 0] + paired_residuals[:, 1]
    sizes = np.abs(residuals)
    return np.array([sizes, sizes * residuals])
