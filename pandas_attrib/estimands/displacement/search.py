"""Confidence limits and estimates for a number of displacements.

The threshold moves with the hypothesised number, so the p-value need not be monotone in it, and
bisection could pass over a value that is not rejected. Instead the search scans inward from the
extreme, and stops at the first such value.

The scan skips a whole range of values if one test, whose p-value is at least as large as any in the
range, rejects. That test exists because an upper tail can only rise if a treated person loses an
event, a control gains one, or one more event is attributed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pandas_attrib.estimands.counting import PatternSearch
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.settings import rejects
from pandas_attrib.inference.whole_numbers import first_in_scan
from pandas_attrib.nulls.hypergeometric import bernstein_radius
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.nulls.patterns import PatternNull

# The saddlepoint search can miss the worst pattern, so it skips a range only if its p-value times
# this is rejected. In tests/benchmarks/pattern_search.py it needed a factor of at most 1.024.
_SKIP_MARGIN = 1.05


@dataclass(frozen=True, kw_only=True)
class DisplacementSearch(PatternSearch):
    """A scan, or bisection where that is known to be safe.

    Without ties, one more displacement adds one event, which a pattern can take away again. The
    upper-tail p-value of the worst pattern is then monotone.
    """

    # The test of a range of values, given its first and last values, gamma and the side.
    range_null: Callable[[int, int, float, int], PatternNull]
    has_ties: bool
    # An upper bound on the null variance under every hypothesis.
    largest_variance: float

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        if method is Method.SADDLEPOINT and side == GREATER and not self.has_ties:
            return super().limit(nulls, gamma, alpha, side, method)

        def may_hold(null: PatternNull, is_range: bool) -> bool:
            level = alpha
            if method is Method.SADDLEPOINT:
                # The search over patterns is slow, and the moments alone decide most steps.
                moments = null.separable().moments()
                if side * moments.excess > bernstein_radius(
                    self.largest_variance, -math.log(alpha)
                ):
                    return False
                if is_range and not null.is_exact_feasible:
                    level /= _SKIP_MARGIN
                # It is always safe not to skip a range.
                if is_range and moments.tail(side) > level:
                    return True
            return not rejects(null.tail(method).pvalue, level)

        return self._scan(gamma, side, may_hold)

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        if side == GREATER and not self.has_ties:
            return super().estimate(nulls, gamma, side)
        return self._scan(gamma, side, lambda x, _: side * x.separable().moments().excess <= 0)

    def _scan(self, gamma: float, side: int, holds: Callable[[PatternNull, bool], bool]) -> int:
        """The most extreme value on `side` at which ``holds(null, is_range)``."""

        def may_hold(first: int, last: int) -> bool:
            return holds(self.range_null(side * first, side * last, gamma, side), first < last)

        return side * first_in_scan(may_hold, *self.signed_range(side))
