"""The published formulas in plain loops, for values in [0, 1]. Each returns the last log wealth."""

import math

from scipy.special import betaln, logsumexp
from scipy.stats import betabinom


def conditional_means(values, mean, population):
    for j in range(1, len(values) + 1):
        yield (
            mean if population is None else (population * mean - sum(values[: j - 1])) / (population - j + 1)
        )


def product(values, mean, population, factor):
    means = conditional_means(values, mean, population)
    return sum(math.log(factor(j, x, m)) for j, (x, m) in enumerate(zip(values, means, strict=True), 1))


def mixture(values, mean, population, stakes, weights):
    logs = [product(values, mean, population, lambda j, x, m, c=c: 1 + c * (x - m) / m) for c in stakes]
    return logsumexp(logs, b=[weight / sum(weights) for weight in weights])


def likelihood_ratio(x, eta, m):
    return x * eta / m + (1 - x) * (1 - eta) / (1 - m) if eta > m else 1.0


def alpha(values, mean, population, eta, d, c):
    def factor(j, x, m):
        shrunk = (d * eta + sum(values[: j - 1])) / (d + j - 1)
        return likelihood_ratio(x, min(1 - 2**-52, max(shrunk, m + c / math.sqrt(d + j - 1))), m)

    return product(values, mean, population, factor)


def hoeffding(values, mean, population, level):
    def factor(t, x, m):
        rate = min(1, math.sqrt(8 * math.log(1 / level) / (t * math.log(1 + t))))
        return math.exp(rate * (x - m) - rate**2 / 8)

    return product(values, mean, population, factor)


def empirical_bernstein(values, mean, population, level):
    means = [(0.5 + sum(values[:t])) / (t + 1) for t in range(len(values) + 1)]

    def factor(t, x, m):
        variance = (0.25 + sum((values[i - 1] - means[i]) ** 2 for i in range(1, t))) / t
        rate = min(0.5, math.sqrt(2 * math.log(1 / level) / (variance * t * math.log(1 + t))))
        return math.exp(rate * (x - m) - (x - means[t - 1]) ** 2 * (-math.log(1 - rate) - rate))

    return product(values, mean, population, factor)


def prior_posterior(values, mean, population, a, b):
    ones = round(sum(values))
    zeros = len(values) - ones
    if population is None:
        return betaln(a + ones, b + zeros) - betaln(a, b) - ones * math.log(mean) - zeros * math.log(1 - mean)
    count = round(population * mean)
    posterior = betabinom.logpmf(count - ones, population - len(values), a + ones, b + zeros)
    return betabinom.logpmf(count, population, a, b) - posterior
