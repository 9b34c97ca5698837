"""The normal approximation to a null distribution, and its worst case under hidden bias.

The *deviate* is Rosenbaum's word for the z-score: the statistic less its null expectation, divided
by its null standard deviation. The *excess* is its numerator. Hidden bias allows many null
distributions, and the approximate p-value comes from the one with the smallest deviate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.special import ndtr, ndtri

# The relative tolerance for treating a statistic as equal to its expectation: about 50 roundings.
ROUNDING = 1e-14
# About ten times what hard cases need. Past it, the search returns a lower bound on the deviate.
_MOST_ITERATIONS = 100


def critical_deviate(alpha: float) -> float:
    """The standard normal value whose upper tail probability is `alpha`."""
    return -float(ndtri(alpha))


def finite_deviate(pvalue: float) -> float:
    """The deviate with this upper tail, kept finite for a root search."""
    return critical_deviate(min(max(pvalue, 1e-300), 1 - 1e-16))


class Moments(NamedTuple):
    """An observed statistic, with its expectation and variance under a null distribution."""

    statistic: float
    expectation: float
    variance: float

    @classmethod
    def of_excess(cls, statistic: float, excess: float, variance: float) -> "Moments":
        return cls(statistic, statistic - excess, variance)

    @property
    def excess(self) -> float:
        """The statistic less its expectation, or exactly 0 if they differ only by rounding."""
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
    """The moments with the smallest deviate, when each set has its own choice of distributions.

    `best(multiplier)` must return the choices that maximise expectation + multiplier * variance. At
    0 it maximises the expectation and then the variance, which is asymptotic separability. The
    deviate is smallest where the multiplier equals deviate / (2 sd), so the search iterates to that
    fixed point (compare Rosenbaum 2018, Annals of Applied Statistics 12).

    The iteration may alternate between a `narrow` choice, with too little variance, and a `wide`
    one. The answer is then their best mixture, whose deviate is no larger than that of any choice.
    """
    multiplier = 0.0
    current = best(multiplier)
    if current.excess <= 0 or current.variance <= 0:
        return current
    narrow = current
    wide = None
    for _ in range(_MOST_ITERATIONS):
        # With excess e and variance v, the deviate e / sqrt(v) is level along de = e / (2 v) dv.
        implied = current.excess / (2 * current.variance)
        # The deviate's error is of the order of the square of the multiplier's.
        if math.isclose(implied, multiplier, rel_tol=1e-6):
            return current
        if implied > multiplier:
            narrow = current
        else:
            wide = current
        if wide is None:
            multiplier = implied
            current = best(multiplier)
            continue
        spread = wide.variance - narrow.variance
        if spread <= 1e-13 * wide.variance:
            return min(narrow, wide, key=lambda moments: moments.deviate)
        # The multiplier at which the two choices tie. If no third beats them there, they are
        # neighbours on the boundary of the possible (variance, expectation).
        multiplier = max(0.0, (narrow.expectation - wide.expectation) / spread)
        current = best(multiplier)
        gain = narrow.excess - current.excess + multiplier * (current.variance - narrow.variance)
        if gain <= 1e-12 * narrow.excess + ROUNDING * abs(narrow.statistic):
            return _best_mixture(narrow, wide, multiplier)
    # No choice has a smaller excess - multiplier * variance, and that bounds every deviate.
    # The least deviate on the line e = least + multiplier v is at v = least / multiplier.
    least = current.excess - multiplier * current.variance
    if least <= 0 or not multiplier:
        return current._replace(expectation=current.statistic)
    return Moments.of_excess(current.statistic, 2 * least, least / multiplier)


def _best_mixture(narrow: Moments, wide: Moments, multiplier: float) -> Moments:
    """The smallest deviate on the line between two choices that tie at `multiplier`."""
    if multiplier == 0:
        return wide
    # Along the line, the excess is e = narrow.excess + multiplier (v - narrow.variance). The
    # deviate is smallest where e = 2 multiplier v, or else at the nearer end.
    stationary = narrow.excess / multiplier - narrow.variance
    variance = min(max(stationary, narrow.variance), wide.variance)
    expectation = narrow.expectation - multiplier * (variance - narrow.variance)
    return Moments(narrow.statistic, expectation, variance)
