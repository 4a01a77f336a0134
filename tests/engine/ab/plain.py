"""The A/B statistic, one unit at a time, for two arms of which 0 is the control."""

import math


def figures(arms, values, chances, explained=None, alpha=0.05):
    """`chances` is each unit's chance of arm 1.

    Returns the estimate, the variance as a function of the effect, and the control's mean.
    """
    counts, totals, inverses = [0, 0], [0.0, 0.0], [0.0, 0.0]
    total = own = squares = absolute = signed = control = 0.0
    for unit, (arm, value, chance) in enumerate(zip(arms, values, chances, strict=True)):
        shift = explained[unit] if explained else 0.0
        means = [totals[side] / counts[side] if counts[side] else values[0] for side in (0, 1)]
        residual, had = value - shift - means[arm], (1 - chance, chance)
        total += means[1] - means[0] + (1 if arm else -1) * residual / had[arm]
        control += means[0] + shift + (0 if arm else residual / had[0])
        own, squares = own + (residual / had[arm]) ** 2, squares + residual**2
        absolute, signed = absolute + abs(residual), signed + residual * abs(residual)
        counts[arm], totals[arm] = counts[arm] + 1, totals[arm] + value - shift
        inverses = [inverses[side] + 1 / had[side] for side in (0, 1)]
    n, degrees, slope = len(arms), min(counts) - 1, 2 * signed / absolute
    loads = [max(inverses[side], n * n / counts[side]) for side in (0, 1)]
    pooled = squares / n * sum(loads)
    least = max(own, pooled, total * total / n) * degrees / (degrees - 1 + math.log(alpha))

    def variance(effect):
        both = pooled + slope * (loads[1] - loads[0]) * effect
        return max(least, both, slope * loads[1] * effect, -slope * loads[0] * effect)

    return total / n, variance, control / n


def explained_by(covariates, values):
    """Each unit's regression on earlier ones, with its own covariate already in the denominator."""
    explained, known = [], []
    for covariate, value in zip(covariates, values, strict=True):
        if covariate is None or not known:
            explained.append(0.0)
        else:
            x, y = (sum(column) / len(known) for column in zip(*known, strict=True))
            products = sum((a - x) * (b - y) for a, b in known)
            squares = sum((a - x) ** 2 for a, _ in known) + (covariate - x) ** 2 * len(known) / (
                len(known) + 1
            )
            explained.append(products / squares * (covariate - x))
        if covariate is not None:
            known.append((covariate, value))
    return explained
