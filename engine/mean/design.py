from typing import Literal

from engine.core.design import Design


class MeanDesign(Design):
    method: Literal["mean"]

    def build(self):
        raise NotImplementedError
