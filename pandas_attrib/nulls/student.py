"""Student's t for a weighted mean of set differences, under bias (Fogarty 2020, JASA 115)."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtr, stdtrit

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.nulls.edgeworth import misses_too_often
from pandas_attrib.nulls.methods import Method, Null, Tail
from pandas_attrib.nulls.normal import Moments, critical_deviate

# With fewer comparable terms than this, their skewness itself cannot be judged.
FEWEST_TERMS = 20
# For steps in the statistic and error in its skewness. The validity study sets both constants.
_MARGIN = 0.3
# A larger bias changes no answer, and its fourth power could overflow.
_LARGEST_BIAS = 1e20


class SetDifferences:
    """Each set's treated mean less its control mean, with its weight and size.

    A set has one treated person or one control. `inflation` multiplies the variance, for whatever
    was fitted to the differences.
    """

    def __init__(
        self, values: Floats, weights: Floats, sizes: Ints, freedom: int, inflation: float
    ) -> None:
        self.values, self.freedom, self._inflation = values, freedom, inflation
        self._shares, self._others = weights / weights.sum(), sizes - 1.0
        self._share_of_each = self._shares / sizes
        self.mean = float(self._shares @ values)
        self._sets_by_size = np.bincount(sizes)
        self._sums = lru_cache(maxsize=256)(self._find_sums)
        self._unbiased = lru_cache(maxsize=256)(self._find_unbiased)

    def terms(self, tau: float, gamma: float, side: int) -> Floats:
        """Each difference from `tau`, over the chance of its assignment that is least favourable.

        If the average effect is `tau`, their sum has expectation at most 0.
        """
        above, every, below = self._parts(tau, side)
        return above / gamma + every + below * gamma

    def critical_value(self, alpha: float) -> float:
        return -float(stdtrit(self.freedom, alpha))

    def least_pvalue(self, gamma: float) -> float:
        """The chance that a bias can give the observed assignment: no valid p-value is smaller.

        The t statistic alone ignores gamma once every difference has one sign. Without bias the
        test is left as the textbook has it.
        """
        if gamma <= 1:
            return 0.0
        sizes = np.flatnonzero(self._sets_by_size)
        return math.exp(-self._sets_by_size[sizes] @ np.log1p((sizes - 1) / gamma))

    def moments(self, tau: float, gamma: float, side: int) -> Moments:
        """Those of the terms' sum, at the bias between 1 and `gamma` with the smallest deviate.

        That is nearly always `gamma` itself. But bias also reweights sets of different sizes, and
        must not seem to add evidence by it. Below 1, the deviate is the largest.
        """
        moments = self._unbiased(tau)
        if gamma == 1:
            return moments
        total, squares = self._sums(tau, side)
        # The deviate turns where total / sqrt(squares) does. Its highest power cancels.
        slope = 2 * np.convolve(np.polyder(total), squares) - np.convolve(
            total, np.polyder(squares)
        )
        turns = np.roots(slope[1:]).real
        biases = [gamma, *turns[(min(gamma, 1) < turns) & (turns < max(gamma, 1))]]
        found = []
        for bias in np.clip(biases, 1 / _LARGEST_BIAS, _LARGEST_BIAS):
            summed = float(np.polyval(total, bias) / bias)
            square = float(np.polyval(squares, bias) / bias**2)
            found.append(self._studentized(side * summed, square - summed**2 / len(self.values)))
        return (min if gamma > 1 else max)([*found, moments], key=lambda x: side * x.deviate)

    def _parts(self, tau: float, side: int) -> tuple[Floats, Floats, Floats]:
        """The parts of each term that are divided by gamma, left alone and multiplied by it."""
        every = self.values - tau if side > 0 else tau - self.values
        every *= self._share_of_each
        below = every * self._others
        above = np.maximum(below, 0)
        below -= above
        return above, every, below

    def _find_sums(self, tau: float, side: int) -> tuple[Floats, Floats]:
        """The sums of gamma times the terms and of their squares, as polynomials in gamma."""
        above, every, below = self._parts(tau, side)
        squares = below @ below, 2 * (below @ every), every @ every, 2 * (above @ every)
        return np.array([below.sum(), every.sum(), above.sum()]), np.append(squares, above @ above)

    def _find_unbiased(self, tau: float) -> Moments:
        terms = self.values - tau
        terms *= self._shares
        total = terms.sum()
        terms -= total / len(terms)
        return self._studentized(total, float(terms @ terms))

    def _studentized(self, total: float, squares: float) -> Moments:
        count = len(self.values)
        variance = max(squares, 0) * count / (count - 1) * self._inflation
        return Moments(float(total), 0.0, float(variance))


@dataclass(frozen=True)
class StudentNull(Null):
    """The "normal" method here refers the deviate to Student's t."""

    differences: SetDifferences
    tau: float
    gamma: float
    side: int
    # Differences that are all alike say nothing of their own variance.
    is_testable: bool = True

    def moments(self) -> Moments:
        return self.differences.moments(self.tau, self.gamma, self.side)

    def normal_tail(self) -> Tail:
        if not self.is_testable:
            return Tail(1.0, Method.NORMAL)
        tail = float(stdtr(self.differences.freedom, -self.side * self.moments().deviate))
        return Tail(max(tail, self.differences.least_pvalue(self.gamma)), Method.NORMAL)


def flaw_in_terms(terms: Floats, level: float) -> str | None:
    """Why the upper tail of these terms' t statistic may be too small, if it may.

    A long lower tail lifts the mean and shrinks the standard error whenever it is undersampled.
    In the Edgeworth series of a t statistic the skewness has the factor -(2 z^2 + 1) / 6.
    """
    standard = terms - terms.mean()
    standard /= math.sqrt(standard @ standard) or 1.0
    squares = standard * standard
    concentration = squares @ squares
    if concentration * FEWEST_TERMS > 1:
        return "A few sets carry most of the information"
    shift = -(squares @ standard) * (2 * critical_deviate(level) ** 2 + 1) / 6
    if misses_too_often(level, 0, shift + _MARGIN * math.sqrt(concentration)):
        return "The sets' contributions are too skewed for their number"
    return None
