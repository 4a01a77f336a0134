"""The methods, by the name in a design."""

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
