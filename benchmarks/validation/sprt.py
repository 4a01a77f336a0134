"""Error rates, power and stopping times of the SPRT, for every family and both kinds of threshold."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.validation.harness import Scenario, Test, stopwise
from engine.core.columns import Floats

Law = Callable[[Generator, float], Floats]

_N = 1000
_BERNOULLI = {"family": "bernoulli", "null_value": 0.5, "alt_value": 0.6}
_NORMAL = {"family": "normal", "null_value": 0.0, "alt_value": 0.5, "sd": 2.0}
_POISSON = {"family": "poisson", "null_value": 3.0, "alt_value": 2.5}


def _coin(rng: Generator, mean: float) -> Floats:
    return (rng.random(_N) < mean) * 1.0


def _waiting_times(rng: Generator, mean: float) -> Floats:
    """Log likelihood ratios of exponential values, for a mean of 1.3 over a mean of 1."""
    return rng.exponential(mean, _N) * (1 - 1 / 1.3) - np.log(1.3)


_FAMILIES: dict[str, tuple[dict[str, Any], Law]] = {
    "Bernoulli": (_BERNOULLI, _coin),
    "Bernoulli, rare": ({"family": "bernoulli", "null_value": 0.002, "alt_value": 0.02}, _coin),
    "normal": (_NORMAL, lambda rng, mean: rng.normal(mean, 2, _N)),
    "Poisson": (_POISSON, lambda rng, mean: rng.poisson(mean, _N) * 1.0),
    "supplied, exponential": ({"family": "supplied"}, _waiting_times),
}


def _scenario(
    name: str, design: dict[str, Any], law: Law, mean: float, null: bool, promised: bool
) -> Scenario:
    def test(**fields: Any) -> Test:
        return stopwise({"method": "sprt", **design, **fields})

    exact = {"exact": test(), "exact, beta 0.1": test(beta=0.1)}
    # Wald's thresholds promise only alpha / (1 - beta).
    others = {"Stopwise wald, beta 0.1": test(beta=0.1, thresholds="wald")}
    if not promised:
        exact, others = {}, {"Stopwise exact, outside its assumptions": test()}
    return Scenario(f"{name}, mean {mean:g}", null, lambda rng: {"value": law(rng, mean)}, exact, others)


def scenarios() -> list[Scenario]:
    found = [
        _scenario(name, design, law, design.get(field, default), field == "null_value", True)
        for name, (design, law) in _FAMILIES.items()
        for field, default in (("null_value", 1.0), ("alt_value", 1.3))
    ]
    return [
        *found,
        _scenario("Bernoulli, beyond the null", _BERNOULLI, _coin, 0.48, True, True),
        _scenario("normal, sd understated by a third", _NORMAL, _wide_normal, 0.0, True, False),
        _scenario("Poisson, twice the variance", _POISSON, _overdispersed, 3.0, True, False),
    ]


def _wide_normal(rng: Generator, mean: float) -> Floats:
    return rng.normal(mean, 3, _N)


def _overdispersed(rng: Generator, mean: float) -> Floats:
    return rng.negative_binomial(mean, 0.5, _N) * 1.0
