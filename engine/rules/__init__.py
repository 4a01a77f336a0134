"""Stopping rules, on a standard scale: information (V_t, or n) and Z.

A rule is the model in a design. `rule.monitor(alpha, alternative)` gives the `Monitor` that applies it.
"""

from typing import Annotated

from pydantic import Field

from engine.rules.anytime import Anytime
from engine.rules.first_crossing import FirstCrossing
from engine.rules.fixed_variance import FixedVariance
from engine.rules.group_sequential import GroupSequential

AnyRule = Annotated[Anytime | FixedVariance | FirstCrossing | GroupSequential, Field(discriminator="type")]
