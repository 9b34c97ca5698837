"""Limits and estimates of a ratio, found on the log scale."""

import math
from dataclasses import dataclass

from pandas_attrib import options
from pandas_attrib.inference.hypotheses import Nulls, Search
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.nulls.methods import Method

# No study of 2**53 people has a log ratio near this.
_FARTHEST = 200.0


@dataclass(frozen=True)
class PositiveNumbers(Search):
    """`start` is a guess at the log of the ratio, and `step` its standard error."""

    start: float
    step: float

    def checked(self, value: float) -> float:
        if not options.is_number(value) or value <= 0:
            raise ValueError(
                f"value must be a positive, finite ratio, and no effect is 1; got {value!r}."
            )
        return float(value)

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        return _ratio(self._logs.limit(_by_log(nulls), gamma, alpha, side, method))

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        return _ratio(self._logs.estimate(_by_log(nulls), gamma, side))

    @property
    def _logs(self) -> RealNumbers:
        return RealNumbers(RootSearch(self.start, self.step, tolerance=1e-12, farthest=_FARTHEST))


def _by_log(nulls: Nulls) -> Nulls:
    return lambda log, gamma, side: nulls(
        math.exp(min(max(log, -_FARTHEST), _FARTHEST)), gamma, side
    )


def _ratio(log: float) -> float:
    """Only the digits that were found, so that 18 pairs against 3 give 6."""
    return float(f"{math.exp(log):.11g}")
