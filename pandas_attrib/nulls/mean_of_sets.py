"""The test that a weighted mean of the sets' differences is zero, under hidden bias.

Each set has one treated person or one control, and gives one difference between its groups. Divided
by the least favourable probability of the set's assignment, the difference becomes a term, and the
terms' sum has expectation at most 0 however the effects vary (Fogarty 2020, JASA 115; 2023,
Biometrics 79). The sum is referred to Student's t, or to Gaffke's test where that is unsound.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import ndtr, stdtr

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.nulls.edgeworth import misses_too_often
from pandas_attrib.nulls.gaffke import gaffke_deviate
from pandas_attrib.nulls.methods import Method, Null, Support, Tail
from pandas_attrib.nulls.normal import Moments, critical_deviate

# With fewer comparable terms than this, their skewness cannot be estimated. The margin allows for
# error in that estimate, and for a discrete statistic. Simulated error rates set both constants.
_FEWEST_TERMS, _MARGIN = 20, 0.3
# A larger bias changes no answer, and its fourth power could overflow.
_LARGEST_BIAS = 1e20


class SetDifferences:
    """Under the hypothesis that the effect is `value`, a set's difference is a - value * b.

    `numerators` are the a and `denominators` the b; for an average effect b is 1. The variance is
    multiplied by `inflation`, and has `freedom` degrees of freedom, to allow for fitted covariates.
    """

    def __init__(
        self,
        numerators: Floats,
        denominators: Floats | float,
        weights: Floats,
        sizes: Ints,
        freedom: int,
        inflation: float,
    ) -> None:
        self.numerators, self.denominators = numerators, denominators
        self.freedom, self.inflation = freedom, inflation
        self.shares, self.others = weights / weights.sum(), sizes - 1.0
        self._share_of_each = self.shares / sizes
        self._sums = lru_cache(maxsize=256)(self._find_sums)
        self._unbiased = lru_cache(maxsize=256)(self._find_unbiased)

    def signed(self, value: float, side: int) -> Floats:
        """The differences, with a positive sign where they are evidence against `value`."""
        expected = value * self.denominators
        return self.numerators - expected if side > 0 else expected - self.numerators

    def terms(self, signed: Floats, gamma: float) -> Floats:
        """Each weighted difference over n times the least favourable probability of its sign."""
        if gamma == 1:
            return signed * self.shares
        above, every, below = self._parts(signed)
        return above / gamma + every + below * gamma

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        """The terms' sum and its variance, at the bias up to `gamma` with the smallest t statistic.

        That is nearly always `gamma` itself. But bias also reweights sets of different sizes, which
        must not seem to add evidence. For a `gamma` below 1, the t statistic is the largest.
        """
        moments = self._unbiased(value)
        if gamma == 1:
            return moments
        total, squares = self._sums(value, side)
        # t turns where total / sqrt(squares) does. The top power of the derivative cancels.
        slope = 2 * np.convolve(np.polyder(total), squares) - np.convolve(
            total, np.polyder(squares)
        )
        turns = np.roots(slope[1:]).real
        biases = [gamma, *turns[(min(gamma, 1) < turns) & (turns < max(gamma, 1))]]
        found = []
        for bias in np.clip(biases, 1 / _LARGEST_BIAS, _LARGEST_BIAS):
            summed = float(np.polyval(total, bias) / bias)
            square = float(np.polyval(squares, bias) / bias**2)
            found.append(self._studentized(side * summed, square - summed**2 / len(self.shares)))
        return (min if gamma > 1 else max)([*found, moments], key=lambda x: side * x.deviate)

    def moments_of(self, terms: Floats) -> Moments:
        total = terms.sum()
        centred = terms - total / len(terms)
        return self._studentized(total, float(centred @ centred))

    def _parts(self, signed: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of each term that are divided by gamma, left alone and multiplied by it."""
        every = signed * self._share_of_each
        below = every * self.others
        above = np.maximum(below, 0)
        below -= above
        return above, every, below

    def _find_sums(self, value: float, side: int) -> tuple[Floats, Floats]:
        """The sums of gamma times the terms and of their squares, as polynomials in gamma."""
        above, every, below = self._parts(self.signed(value, side))
        squares = below @ below, 2 * (below @ every), every @ every, 2 * (above @ every)
        return np.array([below.sum(), every.sum(), above.sum()]), np.append(squares, above @ above)

    def _find_unbiased(self, value: float) -> Moments:
        return self.moments_of(self.terms(self.signed(value, 1), 1))

    def _studentized(self, total: float, squares: float) -> Moments:
        count = len(self.shares)
        variance = max(squares, 0) * count / (count - 1) * self.inflation
        return Moments(float(total), 0.0, float(variance))


class Sample(Protocol):
    """What the test must know of a study beyond its differences."""

    differences: SetDifferences
    # Differences that are all equal say nothing about their own variance.
    varies: bool
    is_bounded: bool

    def keeps_student(self, gamma: float) -> bool:
        """Whether the default method is Student's t at this gamma."""

    def chance_of_signs(self, signed: Floats, gamma: float, tail: float) -> float:
        """The larger of `tail` and the probability that the positive differences are positive."""

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats | float:
        """The most negative difference that each set might have given."""


@dataclass(frozen=True)
class MeanOfSetsNull(Null):
    """The "normal" method is Student's t, and the "saddlepoint" method is Gaffke's test."""

    sample: Sample
    value: float
    gamma: float
    side: int

    def moments(self) -> Moments:
        return self.sample.differences.moments(self.value, self.gamma, self.side)

    def supports(self, method: Method) -> Support:
        if method is Method.NORMAL:
            is_default = self.sample.keeps_student(self.gamma)
            return Support.BY_DEFAULT if is_default else Support.ON_REQUEST
        return Support.BY_DEFAULT if method is Method.SADDLEPOINT else Support.NO

    def normal_tail(self) -> Tail:
        sample, differences = self.sample, self.sample.differences
        if not sample.varies:
            return Tail(1.0, Method.NORMAL)
        tail = float(stdtr(differences.freedom, -self.side * self.moments().deviate))
        # The t statistic ignores gamma when no difference is negative.
        signed = differences.signed(self.value, self.side)
        return Tail(sample.chance_of_signs(signed, self.gamma, tail), Method.NORMAL)

    def saddlepoint_tail(self) -> Tail:
        sample, differences = self.sample, self.sample.differences
        # If the default is Student's t at gamma 1, a change of method must not reverse the effect
        # of bias: the largest p-value may not fall, nor the smallest one rise.
        student = self.normal_tail().pvalue if sample.keeps_student(1.0) else 0.0
        if self.gamma < 1 and sample.keeps_student(1.0):
            return Tail(student, Method.SADDLEPOINT)
        if not (sample.varies or sample.is_bounded):
            return Tail(1.0, Method.SADDLEPOINT)
        signed = differences.signed(self.value, self.side)
        least = np.minimum(signed, sample.least_differences(signed, self.value, self.side))
        unseen = differences.terms(least, self.gamma).min()
        deviate = gaffke_deviate(np.append(differences.terms(signed, self.gamma), unseen))
        tail = float(ndtr(-deviate / math.sqrt(differences.inflation)))
        return Tail(max(tail, student), Method.SADDLEPOINT)


def flaw_in_terms(terms: Floats, level: float) -> str | None:
    """Why the upper tail of these terms' t statistic may be too small, if it may.

    A long lower tail lifts the mean and shrinks the standard error whenever it is undersampled.
    In the Edgeworth series of a t statistic the skewness has the factor -(2 z^2 + 1) / 6.
    """
    standard = terms - terms.mean()
    standard /= math.sqrt(standard @ standard) or 1.0
    squares = standard * standard
    concentration = squares @ squares
    if concentration * _FEWEST_TERMS > 1:
        return "A few sets carry most of the information"
    shift = -(squares @ standard) * (2 * critical_deviate(level) ** 2 + 1) / 6
    if misses_too_often(level, 0, shift + _MARGIN * math.sqrt(concentration)):
        return "The sets' contributions are too skewed for their number"
    return None
