"""Variance reduction: what a covariate measured before exposure says about a unit's value.

The slope is the Vovk-Azoury-Warmuth forecaster's: fitted to earlier units, with this unit's covariate already
in its denominator. So a wild covariate cannot make a wild prediction, and no prediction depends on the arm.
"""

import numpy as np

from engine.ab.arrays import accumulate
from engine.core.columns import Floats


def first_fit(covariates: int) -> Floats:
    """Rows: the count, the sums of covariates and values, centred squares and products, the origin."""
    return np.zeros((6, covariates))


def predict(fit: Floats, covariates: Floats, values: Floats) -> tuple[Floats, Floats]:
    """How far above the mean each value is expected to lie, and the fit after each row.

    A unit with no covariate, such as a new user, is expected to lie at the mean.
    """
    known = ~np.isnan(covariates)
    seen = accumulate(fit[0], known.astype(np.float64))
    first_known = covariates[np.arange(len(known)), known.argmax(axis=1)]
    origin = np.where(seen > 0, np.where(fit[0] > 0, fit[5], first_known)[:, None], 0.0)
    pair = np.where(known, np.array([covariates - origin, values]), 0.0)
    totals = accumulate(fit[1:3], pair)
    earlier = seen - known
    deviations = (pair - (totals - pair) / np.maximum(earlier, 1)) * known
    products = deviations * deviations[0] * (earlier / (earlier + 1))
    moments = accumulate(fit[3:5], products)
    earlier_products = np.concatenate([fit[4, :, None], moments[1, :, :-1]], axis=1)
    slopes = np.divide(earlier_products, moments[0], out=np.zeros(known.shape), where=moments[0] > 0)
    return slopes * deviations[0], np.concatenate([seen[None], totals, moments, origin[None]])
