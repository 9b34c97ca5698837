"""The normal approximation, and the search for the smallest deviate that it allows."""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.special import ndtr, ndtri

# A statistic this close to its expectation, relative to their size, equals it.
ROUNDING = 1e-14
_MOST_ITERATIONS = 100


def critical_deviate(alpha: float) -> float:
    return -float(ndtri(alpha))


def finite_deviate(pvalue: float) -> float:
    """The deviate with this upper tail, kept finite for a root search."""
    return critical_deviate(min(max(pvalue, 1e-300), 1 - 1e-16))


class Moments(NamedTuple):
    """An observed statistic, with the expectation and variance of its bounding null law."""

    statistic: float
    expectation: float
    variance: float

    @classmethod
    def of_excess(cls, statistic: float, excess: float, variance: float) -> "Moments":
        return cls(statistic, statistic - excess, variance)

    @property
    def excess(self) -> float:
        """Statistic minus expectation, exactly 0 where only rounding error parts them."""
        excess = self.statistic - self.expectation
        scale = max(abs(self.statistic), math.sqrt(self.variance))
        return 0.0 if abs(excess) <= ROUNDING * scale else excess

    @property
    def deviate(self) -> float:
        excess = self.excess
        if self.variance > 0:
            return excess / math.sqrt(self.variance)
        return math.copysign(math.inf, excess) if excess else 0.0

    def tail(self, side: int) -> float:
        """The upper (`side` 1) or lower (-1) tail, without continuity correction."""
        if self.variance > 0:
            return float(ndtr(-side * self.deviate))
        return 0.0 if side * self.excess > 0 else 1.0


def smallest_deviate(best: Callable[[float], Moments]) -> Moments:
    """The null law with the smallest deviate, among sums of separate choices for each set.

    `best(price)` returns the choice with the largest expectation + price * variance; at price 0,
    the largest expectation and then the largest variance. The deviate is smallest where the price
    is deviate / (2 sd) (compare Rosenbaum 2018, Annals of Applied Statistics 12). Where that
    iteration would swing between two choices for ever, the answer is their best mixture, whose
    deviate no choice undercuts.
    """
    current, price = best(0.0), 0.0
    if current.excess <= 0 or current.variance <= 0:
        return current
    narrow, wide = current, None
    for _ in range(_MOST_ITERATIONS):
        wanted = current.excess / (2 * current.variance)
        # The deviate's error is of the order of the square of the price's.
        if math.isclose(wanted, price, rel_tol=1e-6):
            return current
        if wanted > price:
            narrow = current
        else:
            wide = current
        if wide is None:
            price = wanted
            current = best(price)
            continue
        spread = wide.variance - narrow.variance
        if spread <= 1e-13 * wide.variance:
            return min(narrow, wide, key=lambda moments: moments.deviate)
        price = max(0.0, (narrow.expectation - wide.expectation) / spread)
        current = best(price)
        gain = narrow.excess - current.excess + price * (current.variance - narrow.variance)
        if gain <= 1e-12 * narrow.excess + ROUNDING * abs(narrow.statistic):
            return _best_mixture(narrow, wide, price)
    # No choice has a smaller excess - price * variance than `current`, which bounds every deviate.
    least = current.excess - price * current.variance
    if least <= 0 or not price:
        return current._replace(expectation=current.statistic)
    return Moments.of_excess(current.statistic, 2 * least, least / price)


def _best_mixture(narrow: Moments, wide: Moments, price: float) -> Moments:
    """The smallest deviate on the line along which each unit of variance costs `price`."""
    if price == 0:
        return wide
    variance = min(max(narrow.excess / price - narrow.variance, narrow.variance), wide.variance)
    expectation = narrow.expectation - price * (variance - narrow.variance)
    return Moments(narrow.statistic, expectation, variance)
