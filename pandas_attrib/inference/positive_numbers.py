"""Confidence limits and estimates of a ratio, found on the log scale."""

import math
from dataclasses import dataclass, field
from typing import Any

from pandas_attrib import options
from pandas_attrib.inference.hypotheses import Nulls, Search
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.nulls.methods import GREATER, Method, Null

# No study of 2**53 people has a log ratio near this.
_FARTHEST = 200.0


@dataclass(frozen=True)
class PositiveNumbers(Search):
    """`start` is a guess at the log of the ratio, and `step` is about two standard errors."""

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


@dataclass(frozen=True)
class RatioSearch(PositiveNumbers):
    """For a ratio that hidden bias divides or multiplies by gamma, so one search serves all gammas.

    `open_sides` has `GREATER` if the lower limit is 0 at any level, and `LESS` if the upper limit
    is infinite. The estimate is then 0 or infinite too.
    """

    open_sides: tuple[int, ...]
    _unbiased: dict[Any, float] = field(default_factory=dict, init=False, compare=False)

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        if side in self.open_sides:
            return _extreme(side)
        key = alpha, side, method
        if key not in self._unbiased:
            self._unbiased[key] = self.unbiased_limit(nulls, alpha, side, method)
        # The lower limit is divided by gamma, and the upper limit multiplied.
        return self._unbiased[key] / gamma**side

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        if self.open_sides:
            return _extreme(side if side in self.open_sides else -side)
        if "estimate" not in self._unbiased:
            self._unbiased["estimate"] = super().estimate(nulls, 1.0, GREATER)
        return self._unbiased["estimate"] / gamma**side

    def unbiased_limit(self, nulls: Nulls, alpha: float, side: int, method: Method) -> float:
        return super().limit(nulls, 1.0, alpha, side, method)


def _extreme(side: int) -> float:
    return 0.0 if side == GREATER else math.inf


def _by_log(nulls: Nulls) -> Nulls:
    def at_log(log_ratio: float, gamma: float, side: int) -> Null:
        ratio = math.exp(min(max(log_ratio, -_FARTHEST), _FARTHEST))
        return nulls(ratio, gamma, side)

    return at_log


def _ratio(log: float) -> float:
    """The ratio, rounded to the accuracy of the search, so that 18 pairs against 3 give 6."""
    return float(f"{math.exp(log):.11g}")
