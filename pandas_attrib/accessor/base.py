"""What the groups of accessor methods share."""

from collections.abc import Hashable

import pandas as pd
from patsy import EvalEnvironment

from pandas_attrib.errors import RefusesOutOfMemory

Names = Hashable | list[Hashable]


class FrameMethods(RefusesOutOfMemory):
    """The base of each group of ``df.attrib`` methods, which holds the frame."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame


def caller() -> EvalEnvironment:
    """The names that the caller of an accessor method can see."""
    # Between here and the caller are the method and its guard against running out of memory.
    return EvalEnvironment.capture(3)
