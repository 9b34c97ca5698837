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
FEWEST_TERMS = 10


class SetDifferences:
    """Each set's treated mean less its control mean, with its weight and size.

    A set has one treated person or one control. `inflation` multiplies the variance, for whatever
    was fitted to the differences.
    """

    def __init__(
        self, values: Floats, weights: Floats, sizes: Ints, freedom: int, inflation: float
    ) -> None:
        self.values, self.freedom, self._inflation = values, freedom, inflation
        self._shares, self._sizes = weights / weights.sum(), sizes.astype(float)
        self.mean = float(self._shares @ values)
        self._sets_by_size = np.bincount(sizes)
        self._slopes = lru_cache(maxsize=2)(self._find_slopes)
        self.moments = lru_cache(maxsize=256)(self._find_moments)

    def terms(self, tau: float, gamma: float, side: int) -> Floats:
        """Each difference from `tau`, over the chance of its assignment that is least favourable.

        If the average effect is `tau`, their sum has expectation at most 0.
        """
        gaps = self.values - tau if side > 0 else tau - self.values
        if gamma == 1:
            return np.multiply(gaps, self._shares, out=gaps)
        above, below = self._slopes(gamma)
        choose = np.minimum if gamma > 1 else np.maximum
        return choose(gaps * above, np.multiply(gaps, below, out=gaps), out=gaps)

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

    def _find_slopes(self, gamma: float) -> tuple[Floats, Floats]:
        each, others = self._shares / self._sizes, self._sizes - 1
        return each * (others / gamma + 1), each * (others * gamma + 1)

    def _find_moments(self, tau: float, gamma: float, side: int) -> Moments:
        terms = self.terms(tau, gamma, side)
        total, count = float(terms.sum()), len(terms)
        terms -= total / count
        variance = float(terms @ terms) * count / (count - 1) * self._inflation
        return Moments(side * total, 0.0, variance)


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
    if (squares @ squares) * FEWEST_TERMS > 1:
        return "A few sets carry most of the information"
    shift = -(squares @ standard) * (2 * critical_deviate(level) ** 2 + 1) / 6
    if misses_too_often(level, 0, shift):
        return "The sets' contributions are skewed"
    return None
