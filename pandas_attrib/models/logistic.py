"""The conditional logistic likelihood: the probability of who the cases are, given their number."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.segments import Segments

# A larger set with several cases and several controls gets an intercept instead. That inflates a
# log odds ratio by about one part in the size of the set, so by at most 0.5%.
LARGEST_CONDITIONAL_SET = 200
# Sets with one case are taken this many at a time, so that the arrays stay in the cache.
_BLOCK = 4096


class Evaluation(NamedTuple):
    """A log-likelihood at some coefficients, with its gradient and its negative Hessian."""

    log_likelihood: float
    score: Floats
    information: Floats
    # The log determinant of the information for any intercepts, which have been maximised over.
    intercepts_log_det: float = 0.0


# One factor of a likelihood, as a function of the coefficients.
Factor = Callable[..., Evaluation]


def logistic_factors(x: Floats, cases: Bools, sets: Ints, people: Floats) -> list[Factor]:
    """The likelihood, in a factor for each type of set. A column of `x` stands for `people`."""
    size, n_cases = np.bincount(sets, people), np.bincount(sets, people * cases)
    fewer, order = np.minimum(n_cases, size - n_cases), np.argsort(sets, kind="stable")
    n_rows, is_large = np.bincount(sets), size > LARGEST_CONDITIONAL_SET
    factors: list[Factor] = []
    if (chosen := fewer == 1).any():
        rows, segments = order[chosen[sets[order]]], Segments(n_rows[chosen])
        # The only control of a set is like an only case whose covariates have the opposite signs.
        is_reversed, own = segments.spread(n_cases[chosen] > 1), x.take(rows, axis=1)
        own -= own[:, cases[rows] != is_reversed].repeat(segments.sizes, axis=1)
        factors += one_case_factors(own * (1 - 2 * is_reversed), segments, people[rows])
    for chosen, kind in ((~is_large, SeveralCases), (is_large, WithIntercepts)):
        if (chosen := chosen & (fewer > 1)).any():
            rows, segments = order[chosen[sets[order]]], Segments(n_rows[chosen])
            factors.append(kind(x.take(rows, axis=1), segments, people[rows], cases[rows]))
    return factors


def one_case_factors(x: Floats, sets: Segments, weights: Floats) -> list[Factor]:
    blocks = (slice(first, first + _BLOCK) for first in range(0, len(sets), _BLOCK))
    return [OneCase(x, sets, weights, block) for block in blocks]


class OneCase:
    """A `block` of the sets that have one case.

    The case is each person with probability proportional to weight * exp(b'x). `x` holds
    each person's covariates less those of the case.
    """

    def __init__(self, x: Floats, sets: Segments, weights: Floats, block: slice) -> None:
        self._block, self._sets = block, Segments(sets.sizes[block])
        people = slice(sets.starts[block][0], sets.lasts[block][-1] + 1)
        self._x, self._weights = x[:, people], weights[people]

    def __call__(self, coefficients: Floats, copies: Floats | None = None) -> Evaluation:
        """`copies` multiplies each set's log-likelihood."""
        x, owner = self._x, self._sets.owner
        predictor, shifts = coefficients @ x, np.zeros(len(self._sets))
        # The case's predictor is 0, so a sum can overflow but never underflow.
        if predictor.max() > 300:
            predictor -= (shifts := self._sets.max(predictor))[owner]
        chances = self._weights * np.exp(predictor)
        totals = np.bincount(owner, chances)
        weighted = x * (chances / totals[owner])
        means = np.array([np.bincount(owner, row) for row in weighted])
        log_chances, counted = -np.log(totals) - shifts, means
        if copies is not None:
            own = copies[self._block]
            log_chances, counted, weighted = log_chances * own, means * own, weighted * own[owner]
        information = weighted @ x.T - counted @ means.T
        return Evaluation(log_chances.sum(), -counted.sum(axis=1), information)


class WithIntercepts:
    """Ordinary logistic regression with an intercept for each set, maximised over those."""

    def __init__(self, x: Floats, sets: Segments, people: Floats, cases: Bools) -> None:
        self._x, self._sets, self._people, self._cases = x, sets, people, cases
        self._sizes, self._n_cases = sets.sum(people), sets.sum(people * cases)

    def __call__(self, coefficients: Floats) -> Evaluation:
        log_likelihood, score, risks, complements = self._unconditional(coefficients)
        variances = self._people * risks * complements
        weighted, totals = self._x * variances, self._sets.sum(variances) + 1e-300
        sums = np.add.reduceat(weighted, self._sets.starts, axis=1)
        information = weighted @ self._x.T - (sums / totals) @ sums.T
        # The floor leaves out a set whose cases are predicted perfectly.
        return Evaluation(log_likelihood, score, information, np.log(totals + 1e-6).sum())

    def _unconditional(self, coefficients: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood, the score, and each person's risk and 1 - risk."""
        sets, people, predictor = self._sets, self._people, coefficients @ self._x
        # Each intercept makes the expected number of cases the observed one. It is found by
        # Newton's method, or by bisection where that would leave the bracket.
        log_odds = np.log(self._n_cases / (self._sizes - self._n_cases))
        low, high = log_odds - sets.max(predictor), log_odds + sets.max(-predictor)
        intercepts = log_odds - sets.sum(people * predictor) / self._sizes
        for _ in range(100):
            risks = expit(log_odds := predictor + sets.spread(intercepts))
            gap = self._n_cases - sets.sum(people * risks)
            if not (is_open := np.abs(gap) > 1e-13 * self._n_cases).any():
                break
            low, high = np.where(gap > 0, intercepts, low), np.where(gap > 0, high, intercepts)
            newton = intercepts + gap / (sets.sum(people * risks * (1 - risks)) + 1e-100)
            moved = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            intercepts = np.where(is_open, moved, intercepts)
        complements = expit(-log_odds)
        log_likelihood = -people @ np.logaddexp(0, np.where(self._cases, -log_odds, log_odds))
        residuals = people * np.where(self._cases, complements, -risks)
        return log_likelihood, self._x @ residuals, risks, complements


class SeveralCases(WithIntercepts):
    """The exact conditional likelihood of sets with several cases and several controls.

    It is the unconditional likelihood, divided by the probability of each set's number of cases.
    That probability is the inverse Fourier transform of the number's characteristic function. This
    gives the same values as the recursion of Gail, Lubin and Rubinstein (1981), in a few passes
    over all the sets at once.
    """

    def __call__(self, coefficients: Floats) -> Evaluation:
        x, sets, people = self._x, self._sets, self._people
        log_likelihood, score, risks, complements = self._unconditional(coefficients)
        # A transform at n points adds in the probabilities of n more or fewer cases. Those are 0,
        # or else negligible at this distance from the mean. An odd n keeps `each` away from 0.
        farthest = np.maximum(self._n_cases, self._sizes - self._n_cases).max()
        sd = math.sqrt(sets.sum(people * risks * complements).max())
        n_pairs = math.ceil(min(farthest, 8 * sd + 12) / 2)
        transforms, shifts, variances = [], [], np.zeros(len(people))
        for angle in np.arange(n_pairs + 1) * 2 * math.pi / (2 * n_pairs + 1):
            each = complements + (turned := risks * np.exp(1j * angle))
            # The term at -angle is the complex conjugate, so it doubles the real part.
            transform = np.exp(sets.sum(people * np.log(each)) - 1j * angle * self._n_cases)
            transforms.append(transform * (2 if angle else 1))
            turned /= each
            shifts.append(np.add.reduceat(x * (people * (turned - risks)), sets.starts, axis=1))
            variances += (sets.spread(transforms[-1]) * turned * complements / each).real
        totals = np.sum(transforms, axis=0).real
        weighted = np.array(shifts) * (np.array(transforms) / totals)[:, None]
        means = weighted.sum(axis=0).real
        information = (x * (people * variances / sets.spread(totals))) @ x.T - means @ means.T
        information += np.tensordot(weighted, shifts, axes=([0, 2], [0, 2])).real
        log_likelihood -= np.log(totals / (2 * n_pairs + 1)).sum()
        return Evaluation(log_likelihood, score - means.sum(axis=1), information)
