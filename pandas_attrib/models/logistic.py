"""The conditional logistic likelihood: the probability of who the cases are, given their number.

A set contributes exp(b't) / sum exp(b's), where t is the sum of x over its cases, and s runs over
the same sum for every choice of as many people (Breslow and Day 1980). So its score is
t - E(s), and its information is Var(s).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.bracket import Bracket
from pandas_attrib.models.design import design
from pandas_attrib.segments import Segments

# A larger set with several cases and several controls gets an intercept instead. That inflates a
# log odds ratio by about one part in the size of the set, so by at most 0.5%.
LARGEST_CONDITIONAL_SET = 200
# So that the arrays stay in the cache, sets with one case are taken this many at a time, and sets
# with several about this many people at a time.
_BLOCK = 4096


class Evaluation(NamedTuple):
    """A log-likelihood at some coefficients, with its gradient and its negative Hessian."""

    log_likelihood: float
    score: Floats  # (coefficients,)
    information: Floats  # (coefficients, coefficients)
    # The log determinant of the information for any intercepts, which have been maximised over.
    intercepts_log_det: float = 0.0


# One factor of a likelihood, as a function of the coefficients.
Factor = Callable[..., Evaluation]


def logistic_factors(x: Floats, cases: Bools, sets: Ints, people: Floats) -> list[Factor]:
    """The likelihood, in a factor for each type of set. A column of `x` stands for `people`."""
    size = np.bincount(sets, people)
    n_cases = np.bincount(sets, people * cases)
    # The cases or the controls, whichever are fewer. A set with none has a likelihood of 1.
    fewer = np.minimum(n_cases, size - n_cases)
    is_large = size > LARGEST_CONDITIONAL_SET
    order = np.argsort(sets, kind="stable")

    def laid_end_to_end(chosen: Bools) -> tuple[Ints, Segments]:
        return order[chosen[sets[order]]], Segments(np.bincount(sets)[chosen])

    factors: list[Factor] = []
    has_one = fewer == 1
    if has_one.any():
        columns, segments = laid_end_to_end(has_one)
        # The only control of a set is like an only case whose covariates have the opposite signs.
        is_reversed = segments.spread(n_cases[has_one] > 1)
        is_the_one = cases[columns] != is_reversed
        differences = x.take(columns, axis=1)
        differences -= differences[:, is_the_one].repeat(segments.sizes, axis=1)
        differences *= np.where(is_reversed, -1, 1)
        factors += one_case_factors(differences, segments, people[columns])
    for is_of_size, factor in ((~is_large, SeveralCases), (is_large, WithIntercepts)):
        chosen = is_of_size & (fewer > 1)
        if chosen.any():
            columns, segments = laid_end_to_end(chosen)
            own_x = x.take(columns, axis=1)
            factors.append(factor(own_x, segments, people[columns], cases[columns]))
    return factors


def one_case_factors(x: Floats, sets: Segments, weights: Floats) -> list[Factor]:
    """The likelihood of sets with one case, in blocks. `x` is as in `OneCase`."""
    blocks = (slice(first, first + _BLOCK) for first in range(0, len(sets), _BLOCK))
    return [OneCase(x, sets, weights, block) for block in blocks]


class OneCase:
    """A `block` of the sets that have one case.

    The case is person j with probability proportional to w_j exp(b'x_j), for the `weights` w. `x`
    holds each person's covariates less those of the case, so the case's own x is 0.
    """

    def __init__(self, x: Floats, sets: Segments, weights: Floats, block: slice) -> None:
        people = slice(sets.starts[block][0], sets.lasts[block][-1] + 1)
        self._block = block
        self._sets = Segments(sets.sizes[block])
        self._x = design(x[:, people], self._sets)
        self._weights = weights[people]

    def __call__(self, coefficients: Floats, copies: Floats | None = None) -> Evaluation:
        """`copies` multiplies each set's log-likelihood."""
        sets = self._sets
        predictor = self._x.predictor(coefficients)  # (people,)
        # The case's predictor is 0, so a set's sum can overflow but never underflow.
        shifts = np.zeros(len(sets))
        if predictor.max() > 300:
            shifts = sets.max(predictor)
            predictor -= sets.spread(shifts)
        odds = self._weights * np.exp(predictor)
        # For small sets of mixed sizes, as risk sets are, this is quicker than `sets.sum`.
        totals = np.bincount(sets.owner, odds)  # (sets,)
        chances = odds / totals[sets.owner]
        # Each set gives l = -log sum w exp(b'x), with score -E(x) and information Var(x).
        log_likelihoods = -np.log(totals) - shifts
        if copies is not None:
            copies = copies[self._block]
            log_likelihoods *= copies
        mean, variance = self._x.moments(chances, copies)
        return Evaluation(log_likelihoods.sum(), -mean, variance)


class WithIntercepts:
    """Ordinary logistic regression with an intercept for each set, maximised over those."""

    def __init__(self, x: Floats, sets: Segments, people: Floats, cases: Bools) -> None:
        self._x = design(x, sets)
        self._sets = sets
        self._people = people
        self._cases = cases
        self._sizes = sets.sum(people)
        self._n_cases = sets.sum(people * cases)

    def __call__(self, coefficients: Floats) -> Evaluation:
        log_likelihood, score, risks, complements = self._unconditional(coefficients)
        variances = self._people * risks * complements
        # The information for each intercept. Maximising over it centres x within the set.
        totals = self._sets.sum(variances) + 1e-300
        _, information = self._x.moments(variances / self._sets.spread(totals), totals)
        # The floor leaves out a set whose cases are predicted perfectly.
        return Evaluation(log_likelihood, score, information, np.log(totals + 1e-6).sum())

    def _unconditional(self, coefficients: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The log-likelihood, the score, and each person's risk and 1 - risk."""
        predictor = self._x.predictor(coefficients)
        log_odds = predictor + self._sets.spread(self._intercepts(predictor))
        risks = expit(log_odds)
        complements = expit(-log_odds)
        # log risk = -log(1 + exp(-log odds)) for a case, and likewise log(1 - risk) for a control.
        log_chances = -np.logaddexp(0, np.where(self._cases, -log_odds, log_odds))
        # The score is the sum of (y - risk) x.
        residuals = np.where(self._cases, complements, -risks)
        score = self._x.sum(self._people * residuals)
        return self._people @ log_chances, score, risks, complements

    def _intercepts(self, predictor: Floats) -> Floats:
        """Each set's intercept, at which the expected number of cases is the observed one."""
        sets = self._sets
        crude = np.log(self._n_cases / (self._sizes - self._n_cases))
        # At `low` nobody's risk is above the set's share of cases, and at `high` nobody's is below.
        low = crude - sets.max(predictor)
        high = crude + sets.max(-predictor)
        bracket = Bracket(low, high)
        intercepts = crude - sets.sum(self._people * predictor) / self._sizes
        for _ in range(100):
            risks = expit(predictor + sets.spread(intercepts))
            expected = self._people * risks
            gap = self._n_cases - sets.sum(expected)
            is_open = np.abs(gap) > 1e-13 * self._n_cases
            if not is_open.any():
                break
            # The expected number's derivative in the intercept is its variance.
            step = gap / (sets.sum(expected * (1 - risks)) + 1e-100)
            intercepts = np.where(is_open, bracket.advance(intercepts, step), intercepts)
        return intercepts


class SeveralCases(WithIntercepts):
    """The exact conditional likelihood of sets with several cases and several controls.

    Let each person be a case independently (Y = 1), with the risk r = 1 - q that the model with
    intercepts gives. Let a set have N cases, of which n were observed, and S = sum (Y - r) x. Then

        l = the unconditional l - log P(N = n),
        score = the unconditional score - E(S | N = n),
        information = Var(S | N = n).

    These come from a discrete Fourier inversion: for any f, E(f; N = n) is the mean over equally
    spaced angles a of E(f exp(i a (N - n))). That departs from the usual recursion (Gail, Lubin
    and Rubinstein 1981). It gives the same values, with no loop over the people of a set.
    """

    def __init__(self, x: Floats, sets: Segments, people: Floats, cases: Bools) -> None:
        super().__init__(x, sets, people, cases)
        # Each block lists its sets' members as rows, padded with an extra person whose risk is 0.
        self._blocks = [
            block
            for rows in sets.padded_rows
            for block in np.array_split(rows, min(math.ceil(rows.size / _BLOCK), len(rows)))
        ]
        self._padded_x = np.vstack([x.T, np.zeros(len(x))])  # (people + 1, coefficients)
        self._padded_people = np.append(people, 1)

    def __call__(self, coefficients: Floats) -> Evaluation:
        log_likelihood, score, risks, complements = self._unconditional(coefficients)
        risks = np.append(risks, 0)
        complements = np.append(complements, 1)
        information = np.zeros((len(score), len(score)))
        own_terms = np.empty_like(risks)
        for members in self._blocks:
            chances, means, between, own_terms[members] = self._given_cases(
                members, risks[members], complements[members]
            )
            log_likelihood -= np.log(chances).sum()
            score -= means.sum(axis=0)
            information += between - means.T @ means
        information += self._x.sum_of_squares(own_terms[:-1])
        return Evaluation(log_likelihood, score, information)

    def _given_cases(
        self, members: Ints, risks: Floats, complements: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """For one block: each set's P(N = n) and E(S | N = n), then two parts of E(S S' | N = n).

        The first part is a matrix, summed over the sets. The second is each member's multiple of
        their own x x'. The arguments have shape (sets, members).
        """
        sets = self._sets.owner[members[:, 0]]
        people = self._padded_people[members]
        variances = people * risks * complements
        angles, angle_weights = self._angles(sets, variances.sum(axis=1))
        turns = np.exp(1j * angles)

        # A person's characteristic function is c = q + r exp(i a), and a set's is their product.
        each = risks[..., None] * turns  # (sets, members, angles)
        each += complements[..., None]
        powers = each if (people == 1).all() else each ** people[..., None]
        transforms = powers.prod(axis=1) * np.exp(-1j * np.outer(self._n_cases[sets], angles))
        terms = transforms * angle_weights  # (sets, angles)
        chances = terms.real.sum(axis=1)
        terms /= chances[:, None]

        # Weighting by exp(i a N) leaves people independent, with the complex risk r exp(i a) / c.
        # So Y - r has mean r q (exp(i a) - 1) / c, and variance r q exp(i a) / c^2.
        inverses = np.reciprocal(each, out=each)
        scaled_x = self._padded_x[members] * variances[..., None]  # (sets, members, coefficients)
        shifts = inverses.transpose(0, 2, 1) @ scaled_x  # (sets, angles, coefficients)
        shifts *= (turns - 1)[:, None]
        # Average over the angles the mean of S, its square, and the variance of each Y.
        weighted_shifts = shifts * terms[..., None]
        means = weighted_shifts.sum(axis=1).real  # (sets, coefficients)
        between = np.tensordot(weighted_shifts, shifts, axes=([0, 1], [0, 1])).real
        inverses *= inverses
        own_terms = variances * (inverses @ (terms * turns)[..., None])[..., 0].real
        return chances, means, between, own_terms

    def _angles(self, sets: Ints, variances_of_n: Floats) -> tuple[Floats, Floats]:
        """The angles from 0 to pi at which to invert for these sets, and the weight of each."""
        # Inverting at m points adds in the probabilities of m more or fewer cases. Those are 0, or
        # else negligible at this distance from the mean. An odd m keeps each c away from 0.
        n_cases = self._n_cases[sets]
        farthest = np.maximum(n_cases, self._sizes[sets] - n_cases).max()
        n_pairs = math.ceil(min(farthest, 8 * math.sqrt(variances_of_n.max()) + 12) / 2)
        n_points = 2 * n_pairs + 1
        angles = 2 * math.pi * np.arange(n_pairs + 1) / n_points
        # The term at -a is the complex conjugate of that at a, so it doubles the real part.
        return angles, np.where(angles > 0, 2, 1) / n_points
