"""The methods, by the name in a design."""

import importlib
import inspect
import pkgutil
import sys
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from engine.ab.design import ABDesign
from engine.bounded_mean.design import BoundedMeanDesign
from engine.core.design import Design
from engine.core.method import Method
from engine.core.model import validate
from engine.martingale_z.design import MartingaleZDesign
from engine.mean.design import MeanDesign
from engine.sprt.design import SprtDesign

AnyDesign = Annotated[
    MartingaleZDesign | BoundedMeanDesign | SprtDesign | MeanDesign | ABDesign,
    Field(discriminator="method"),
]

_DESIGNS: TypeAdapter[Design] = TypeAdapter(AnyDesign)


def build_method(design: object) -> Method[Any, Any]:
    """The method for a design as a user wrote it. Raises DesignError."""
    return validate(_DESIGNS, design).build()


def method_classes() -> list[type[Method[Any, Any]]]:
    """Every method that a design can build, for describing their decisions and plans."""
    # A design may import its method only when it is built.
    for module in pkgutil.walk_packages(sys.modules["engine"].__path__, "engine."):
        importlib.import_module(module.name)
    found: list[type[Method[Any, Any]]] = Method.__subclasses__()
    for parent in found:
        found.extend(parent.__subclasses__())
    return [each for each in found if each.__module__.startswith("engine.") and not inspect.isabstract(each)]
