"""Confidence limits and estimates for the signed-rank statistic, as order statistics.

A Walsh average is the mean of two pair differences, and the signed-rank statistic for an effect tau
counts the Walsh averages above tau. If no two differences tie, the ranks are 1 to n whatever tau
is. So one critical value serves every hypothesis, and a limit is the Walsh average of that order.
"""

import math
from functools import cache, partial

from pandas_attrib.arrays import Floats
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import rejects
from pandas_attrib.inference.whole_numbers import first_true
from pandas_attrib.nulls.comparisons import ComparisonsNull, WalshAverages
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.nulls.normal import critical_deviate, finite_deviate


class WalshSearch(RealNumbers):
    """Needs only the pairs' differences, `rising` in ascending order, and never scores anyone."""

    def __init__(self, roots: RootSearch, rising: Floats) -> None:
        super().__init__(roots)
        self._rising = rising
        self._averages = WalshAverages(len(rising))
        self._critical = cache(self._critical_value)

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        critical = self._critical(gamma, alpha, method)
        if critical > self._averages.total:
            return -side * math.inf
        roots = self.roots.for_side(side)
        return side * roots.first_root(lambda at: self._above(at, side) - critical + 0.5) + 0.0

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        def excess(signed: float) -> float:
            return self._averages.moments(self._above(signed, side), gamma).excess

        return side * self.roots.for_side(side).middle_root(excess) + 0.0

    def _above(self, signed: float, side: int) -> int:
        """The number of Walsh averages above `signed`, after multiplying them by `side`."""
        return positive_sums(side * self._rising[::side] - signed)

    def _critical_value(self, gamma: float, alpha: float, method: Method) -> int:
        """The smallest statistic that the test rejects, or one more than the largest possible."""
        null = partial(ComparisonsNull, self._averages, gamma=gamma, side=GREATER)
        total = self._averages.total
        pvalue = cache(lambda wins: null(wins).tail(method).pvalue if wins <= total else 0.0)
        _, mean, variance = self._averages.moments(0, gamma)
        guess = mean + critical_deviate(alpha) * math.sqrt(variance)
        for _ in range(3):
            wins = min(max(round(guess), 0), total)
            found = finite_deviate(pvalue(wins))
            guess = wins + (critical_deviate(alpha) - found) * math.sqrt(variance)
        return first_true(lambda wins: rejects(pvalue(wins), alpha), 0, total + 1, round(guess))


def positive_sums(rising: Floats) -> int:
    """How many i <= j have rising[i] + rising[j] > 0."""
    first_positive = rising.searchsorted(0, "right")
    positive = rising[first_positive:]
    others = -rising[:first_positive][::-1]
    return len(positive) * (len(positive) + 1) // 2 + int(others.searchsorted(positive).sum())
