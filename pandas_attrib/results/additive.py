"""The result of `additive`."""

import math
from functools import cached_property

from pandas_attrib.results.base import Result


class AdditiveResult(Result):
    """The result of `additive`: a constant effect, in the outcome's units.

    `params` and `conf_int` have one row, ``effect``. A limit is infinite on the open side, and
    wherever the study is too small to reject any value.
    """

    def _scales(self, effect: float) -> dict[str, float]:
        return {"effect": effect}

    def _format(self, effect: float) -> str:
        """To about a hundredth of the interval's width, whatever the outcome's size."""
        if self._decimals is None:
            return f"{effect:.10g}"
        if abs(self._decimals) <= 8:
            return f"{effect:z,.{max(self._decimals, 0)}f}"
        return f"{round(effect, self._decimals):.15g}"

    @cached_property
    def _decimals(self) -> int | None:
        marks = [
            mark for mark in (self.lower, *self.estimate_range, self.upper) if math.isfinite(mark)
        ]
        width = max(marks, default=0) - min(marks, default=0)
        return 2 - math.floor(math.log10(width)) if width else None
