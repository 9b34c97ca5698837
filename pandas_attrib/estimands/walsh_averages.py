"""Signed-rank limits for pairs whose differences do not tie: order statistics of Walsh averages.

The ranks are then 1 to n under every hypothesis, so one critical value serves them all.
"""

import math
from functools import cache, partial

from pandas_attrib.arrays import Floats
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import rejects
from pandas_attrib.inference.whole_numbers import first_true
from pandas_attrib.nulls.comparisons import ComparisonsNull, WalshAverages
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.nulls.normal import critical_deviate, finite_deviate


class WalshOrder:
    def __init__(self, rising: Floats, roots: RootSearch) -> None:
        """`rising` has the pairs' differences in order."""
        self._rising, self._roots, self._law = rising, roots, WalshAverages(len(rising))
        self._critical = cache(self._fewest_rejected)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        critical = self._critical(gamma, alpha, method)
        if critical > self._law.total:
            return -side * math.inf
        roots = self._roots.for_side(side)
        return side * roots.first_root(lambda at: self._above(at, side) - critical + 0.5) + 0.0

    def estimate(self, gamma: float, side: int) -> float:
        def excess(signed: float) -> float:
            return self._law.moments(self._above(signed, side), gamma).excess

        return side * self._roots.for_side(side).middle_root(excess) + 0.0

    def _above(self, signed: float, side: int) -> int:
        return positive_sums(side * self._rising[::side] - signed)

    def _fewest_rejected(self, gamma: float, alpha: float, method: Method) -> int:
        null = partial(ComparisonsNull, self._law, gamma=gamma, side=GREATER)
        total = self._law.total
        pvalue = cache(lambda wins: null(wins).tail(method).pvalue if wins <= total else 0.0)
        _, mean, variance = self._law.moments(0, gamma)
        guess = mean + critical_deviate(alpha) * math.sqrt(variance)
        for _ in range(3):
            wins = min(max(round(guess), 0), total)
            found = finite_deviate(pvalue(wins))
            guess = wins + (critical_deviate(alpha) - found) * math.sqrt(variance)
        return first_true(lambda wins: rejects(pvalue(wins), alpha), 0, total + 1, round(guess))


def positive_sums(rising: Floats) -> int:
    """How many i <= j have rising[i] + rising[j] > 0."""
    first_positive = rising.searchsorted(0, "right")
    positive, others = rising[first_positive:], -rising[:first_positive][::-1]
    return len(positive) * (len(positive) + 1) // 2 + int(others.searchsorted(positive).sum())
