"""The test that a weighted mean of the sets' differences is zero, under hidden bias.

Each set has one treated person or one control, and gives one difference between its groups. Divided
by the least favourable probability of the set's assignment, the difference becomes a term, and the
terms' sum has expectation at most 0 however the effects vary (Fogarty 2020, JASA 115; 2023,
Biometrics 79). The sum is referred to Student's t, or to Gaffke's test where that is unsound.
"""

import math
from collections.abc import Callable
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
_FEWEST_TERMS = 20
_MARGIN = 0.3
# A larger bias changes no answer, and its fourth power could overflow.
_LARGEST_BIAS = 1e20


class SetDifferences:
    """The sets' differences under each hypothesis about the effect, and the terms that they give.

    `at` takes a value of the effect to one difference for each set. Their weighted mean has
    expectation 0 if that value is true, and falls as the value grows. It need not be linear.

    If covariates were fitted, `fitting_errors` takes the value to what each set adds to the error
    of that mean through the slopes, and `freedom` allows for their number.
    """

    def __init__(
        self,
        at: Callable[[float], Floats],
        weights: Floats,
        sizes: Ints,
        freedom: int,
        fitting_errors: Callable[[float], Floats] | None = None,
    ) -> None:
        self.at = at
        self.freedom = freedom
        self.shares = weights / weights.sum()
        self.others = sizes - 1.0
        self._fitting_errors = fitting_errors
        self._share_of_each = self.shares / sizes
        self._sums = lru_cache(maxsize=256)(self._find_sums)
        self._unbiased = lru_cache(maxsize=256)(self._find_unbiased)
        self.inflation = lru_cache(maxsize=256)(self._find_inflation)

    def signed(self, value: float, side: int) -> Floats:
        """The differences, with a positive sign where they are evidence against `value`."""
        return self.at(value) if side > 0 else -self.at(value)

    def terms(self, signed: Floats, gamma: float) -> Floats:
        """Each weighted difference over n p, for a set of n people.

        p is the least favourable probability of the assignment: gamma / (n - 1 + gamma) if the
        difference is positive, and otherwise 1 / (gamma (n - 1) + 1).
        """
        if gamma == 1:
            return signed * self.shares
        above, every, below = self._parts(signed)
        return above / gamma + every + below * gamma

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        """The terms' sum and its variance, at the bias up to `gamma` with the smallest t statistic.

        That is nearly always `gamma` itself. But bias also reweights sets of different sizes, which
        must not seem to add evidence. For a `gamma` below 1, the t statistic is the largest.
        """
        unbiased = self._unbiased(value)
        if gamma == 1:
            return unbiased
        total, squares = self._sums(value, side)
        # t turns where total / sqrt(squares) does: at 2 total' squares - total squares' = 0.
        slope = 2 * np.convolve(np.polyder(total), squares)
        slope -= np.convolve(total, np.polyder(squares))
        # The top power cancels.
        turns = np.roots(slope[1:]).real
        biases = [gamma, *turns[(min(gamma, 1) < turns) & (turns < max(gamma, 1))]]
        candidates = []
        for bias in np.clip(biases, 1 / _LARGEST_BIAS, _LARGEST_BIAS):
            summed = float(np.polyval(total, bias) / bias)
            about_mean = float(np.polyval(squares, bias) / bias**2) - summed**2 / len(self.shares)
            candidates.append(self._studentized(side * summed, about_mean, value))
        extreme = min if gamma > 1 else max
        return extreme([*candidates, unbiased], key=lambda moments: side * moments.deviate)

    def moments_of(self, terms: Floats, value: float) -> Moments:
        """The sum of the terms that test `value`, and its estimated variance."""
        total = terms.sum()
        centred = terms - total / len(terms)
        return self._studentized(total, float(centred @ centred), value)

    def _parts(self, signed: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of each term that are divided by gamma, left alone and multiplied by it."""
        # 1 / p is 1 + (n - 1) / gamma above 0, and 1 + (n - 1) gamma below it.
        every = signed * self._share_of_each
        below = every * self.others
        above = np.maximum(below, 0)
        below -= above
        return above, every, below

    def _find_sums(self, value: float, side: int) -> tuple[Floats, Floats]:
        """The sums of gamma times the terms and of their squares, as polynomials in gamma."""
        # gamma times a term is below gamma^2 + every gamma + above, and below * above = 0.
        above, every, below = self._parts(self.signed(value, side))
        total = [below.sum(), every.sum(), above.sum()]
        squares = [
            below @ below,
            2 * (below @ every),
            every @ every,
            2 * (above @ every),
            above @ above,
        ]
        return np.array(total), np.array(squares)

    def _find_unbiased(self, value: float) -> Moments:
        return self.moments_of(self.terms(self.at(value), 1), value)

    def _find_inflation(self, value: float) -> float:
        """The sandwich variance over the variance if the slopes were known; at least 1."""
        if self._fitting_errors is None:
            return 1.0
        differences = self.at(value)
        known = self.shares * (differences - self.shares @ differences)
        fitted = known + self._fitting_errors(value)
        return max(float(fitted @ fitted / (known @ known or 1.0)), 1.0)

    def _studentized(self, total: float, squares_about_mean: float, value: float) -> Moments:
        count = len(self.shares)
        variance = max(squares_about_mean, 0) * count / (count - 1) * self.inflation(value)
        return Moments(float(total), 0.0, float(variance))


class Sample(Protocol):
    """What the test must know of a study beyond its differences."""

    differences: SetDifferences
    # Differences that are all equal say nothing about their own variance.
    varies: bool
    # Whether `least_differences` follow from the outcome's known range, and not from the data.
    is_bounded: bool

    def keeps_student(self, gamma: float) -> bool:
        """Whether the default method is Student's t at this gamma."""

    def chance_of_signs(self, signed: Floats, gamma: float, tail: float) -> float:
        """The larger of `tail` and the probability that the positive differences are positive."""

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        """The most negative `signed` that each set might have given under another assignment."""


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
        sample = self.sample
        differences = sample.differences
        if not sample.varies:
            return Tail(1.0, Method.NORMAL)
        tail = float(stdtr(differences.freedom, -self.side * self.moments().deviate))
        # The t statistic ignores gamma when no difference is negative.
        signed = differences.signed(self.value, self.side)
        return Tail(sample.chance_of_signs(signed, self.gamma, tail), Method.NORMAL)

    def saddlepoint_tail(self) -> Tail:
        sample = self.sample
        differences = sample.differences
        # If the default is Student's t at gamma 1, a change of method must not reverse the effect
        # of bias: the largest p-value may not fall, nor the smallest one rise.
        student = self.normal_tail().pvalue if sample.keeps_student(1.0) else 0.0
        if self.gamma < 1 and sample.keeps_student(1.0):
            return Tail(student, Method.SADDLEPOINT)
        if not (sample.varies or sample.is_bounded):
            return Tail(1.0, Method.SADDLEPOINT)
        signed = differences.signed(self.value, self.side)
        terms = np.append(differences.terms(signed, self.gamma), self._unseen_term(signed))
        deviate = gaffke_deviate(terms) / math.sqrt(differences.inflation(self.value))
        return Tail(max(float(ndtr(-deviate)), student), Method.SADDLEPOINT)

    def _unseen_term(self, signed: Floats) -> float:
        """The pessimistic term that stands for a set which the sample happens to lack.

        Gaffke takes the least possible term. For a bounded outcome that leaves a full match no
        power, as it is always the heaviest set's. So this departs from him, and takes the root mean
        square of the sets' least terms, weighted as the sets are. In pairs the two agree. Simulated
        error rates chose it: the weighted mean rejects too often.
        """
        differences = self.sample.differences
        least = np.minimum(signed, self.sample.least_differences(signed, self.value, self.side))
        terms = differences.terms(least, self.gamma)
        if not self.sample.is_bounded:
            return float(terms.min())
        return -math.sqrt(differences.shares @ np.minimum(terms, 0) ** 2)


def flaw_in_terms(terms: Floats, level: float) -> str | None:
    """Why the upper tail of these terms' t statistic may be too small, if it may.

    A long lower tail lifts the mean and shrinks the standard error whenever it is undersampled.
    In the Edgeworth series of a t statistic the skewness has the factor -(2 z^2 + 1) / 6.
    """
    # Scaled so that their squares sum to 1.
    standard = terms - terms.mean()
    standard /= math.sqrt(standard @ standard) or 1.0
    squares = standard * standard
    # For n terms of equal size this is 1 / n.
    concentration = squares @ squares
    if concentration * _FEWEST_TERMS > 1:
        return "A few sets carry most of the information"
    # The skewness of the terms' sum.
    skewness = squares @ standard
    shift = -skewness * (2 * critical_deviate(level) ** 2 + 1) / 6
    if misses_too_often(level, 0, shift + _MARGIN * math.sqrt(concentration)):
        return "The sets' contributions are too skewed for their number"
    return None
