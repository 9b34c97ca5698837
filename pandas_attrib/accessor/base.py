"""What the groups of accessor methods share."""

from collections.abc import Hashable

import pandas as pd
from patsy import EvalEnvironment

Names = Hashable | list[Hashable]


class FrameMethods:
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame


def caller() -> EvalEnvironment:
    """The names that the caller of an accessor method can see."""
    return EvalEnvironment.capture(2)
