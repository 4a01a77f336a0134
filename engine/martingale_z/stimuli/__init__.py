"""The distributions that a stimulus may be drawn from."""

from typing import Annotated

from pydantic import Field

from engine.martingale_z.stimuli.binary import Binary
from engine.martingale_z.stimuli.deck import Deck
from engine.martingale_z.stimuli.discrete import Discrete
from engine.martingale_z.stimuli.moments import Moments
from engine.martingale_z.stimuli.normal import Normal

AnyStimulus = Annotated[Binary | Discrete | Deck | Normal | Moments, Field(discriminator="type")]
