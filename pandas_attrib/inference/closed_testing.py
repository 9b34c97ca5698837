"""Rules that combine p-values, and the adjusted p-values that closed testing gives with them.

Closed testing (Marcus, Peritz and Gabriel 1976) rejects one member of a family of hypotheses if
the combined test rejects every subset that includes it. Each rule here is symmetric and monotone in
the p-values, so of the subsets of each size only one need be tested: the member together with the
largest of the other p-values.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, gammainccinv, gammaln

from pandas_attrib.arrays import Bools, Floats, Ints

# The truncation point of Hsu, Small and Rosenbaum (2013).
TRUNCATION = 0.2
# A p-value that underflowed is no more than this.
_SMALLEST = 1e-300


class Rule(ABC):
    """A combined test. It joins a term for each p-value, and rejects if the result is small."""

    _join: np.ufunc

    def combined(self, pvalues: Floats) -> float:
        """The p-value for the hypothesis that every member's null hypothesis is true."""
        statistic = self._join.reduce(self._terms(pvalues), keepdims=True)
        return float(self._tail(statistic, len(pvalues))[0])

    def adjusted(self, pvalues: Floats) -> Floats:
        """For each member, the largest combined p-value of a subset that includes it."""
        # Each array has an entry per member, from the largest p-value down.
        order = np.argsort(-pvalues)
        terms = self._terms(pvalues[order])
        joined = self._join.accumulate(terms)
        adjusted = self._tail(terms, 1)
        for n_others in range(1, len(terms)):
            # The subsets made of the n_others largest p-values and one of the rest.
            statistics = self._join(joined[n_others - 1], terms[n_others:])
            combined = self._tail(statistics, n_others + 1)
            adjusted[n_others:] = np.maximum(adjusted[n_others:], combined)
            # A member that is itself among the largest shares the subset of the next largest.
            adjusted[:n_others] = np.maximum(adjusted[:n_others], combined[0])
        return np.maximum(adjusted[np.argsort(order)], pvalues)

    def rejected(self, pvalues: Floats, members: Ints, alpha: float) -> Bools:
        """For each row of p-values, whether the adjusted one of its member is at most `alpha`."""
        terms = self._terms(pvalues)  # (rows, family)
        rows = np.arange(len(members))
        own = terms[rows, members]
        # Put the member first, and the others after it from the largest down.
        terms[rows, members] = np.inf
        terms = np.sort(terms, axis=1)[:, ::-1]
        terms[:, 0] = own
        # Column k is the statistic of the subset of k + 1 that is hardest to reject.
        statistics = self._join.accumulate(terms, axis=1)
        critical = _critical_values(self, terms.shape[1], alpha)
        return np.asarray((statistics <= critical).all(axis=1))

    @abstractmethod
    def critical_value(self, size: int, alpha: float) -> float:
        """The largest statistic that rejects a subset of `size`."""

    @abstractmethod
    def decisive_range(self, size: int, alpha: float) -> tuple[float, float]:
        """The p-values that matter in a family of `size`: clipping to them changes no decision."""

    @abstractmethod
    def _terms(self, pvalues: Floats) -> Floats:
        """What each p-value contributes to the statistic, as a new array."""

    @abstractmethod
    def _tail(self, statistics: Floats, size: int) -> Floats:
        """The combined p-value of each statistic, for a subset of `size`."""


class Bonferroni(Rule):
    """The smallest p-value times their number. Closed testing with it is Holm's procedure."""

    _join = np.minimum

    def critical_value(self, size: int, alpha: float) -> float:
        return alpha / size

    def decisive_range(self, size: int, alpha: float) -> tuple[float, float]:
        return alpha / size, alpha

    def _terms(self, pvalues: Floats) -> Floats:
        return pvalues.copy()

    def _tail(self, statistics: Floats, size: int) -> Floats:
        return np.minimum(size * statistics, 1.0)


class Fisher(Rule):
    """The log of the product. For independent p-values, its negative has a gamma distribution."""

    _join = np.add

    def critical_value(self, size: int, alpha: float) -> float:
        return -float(gammainccinv(size, alpha))

    def decisive_range(self, size: int, alpha: float) -> tuple[float, float]:
        return math.exp(self.critical_value(size, alpha)), 1.0

    def _terms(self, pvalues: Floats) -> Floats:
        return np.log(np.maximum(pvalues, _SMALLEST))

    def _tail(self, statistics: Floats, size: int) -> Floats:
        # P(chi-square with 2 size degrees of freedom >= -2 sum log p).
        return gammaincc(size, -statistics)


class TruncatedProduct(Fisher):
    """The product of only the p-values up to `TRUNCATION` (Zaykin et al. 2002).

    Under the null hypothesis their number is binomial and, given that number, they are uniform
    between 0 and `TRUNCATION`.
    """

    def critical_value(self, size: int, alpha: float) -> float:
        def gap(statistic: float) -> float:
            return float(self._tail(np.array([statistic]), size)[0]) - alpha

        # No statistic lies between log(TRUNCATION) and 0, so this stands for any but 0.
        weakest = math.log(TRUNCATION) / 2
        if gap(weakest) <= 0:
            return weakest
        # Truncation only raises the statistic, so Fisher's critical value is below the root.
        return brentq(gap, super().critical_value(size, alpha) - 1, weakest)

    def decisive_range(self, size: int, alpha: float) -> tuple[float, float]:
        least, _ = super().decisive_range(size, alpha)
        return min(least, TRUNCATION), TRUNCATION

    def _terms(self, pvalues: Floats) -> Floats:
        return np.where(pvalues <= TRUNCATION, super()._terms(pvalues), 0.0)

    def _tail(self, statistics: Floats, size: int) -> Floats:
        # With w the product and t the truncation point, P(W <= w) is the sum over k >= 1 of
        # P(k p-values are at most t) * P(a product of k uniforms is at most w / t^k).
        k = np.arange(1, size + 1)
        log_t = math.log(TRUNCATION)
        log_ways = gammaln(size + 1) - gammaln(k + 1) - gammaln(size - k + 1)
        binomial = np.exp(log_ways + k * log_t + (size - k) * math.log1p(-TRUNCATION))
        # Minus the log of a product of k uniforms is gamma with shape k.
        given_k = gammaincc(k, np.maximum(k * log_t - statistics[:, None], 0))  # (statistics, k)
        tails = given_k @ binomial
        # A statistic of 0 is the empty product: no p-value was small enough.
        return np.where(statistics < 0, np.minimum(tails, 1.0), 1.0)


@lru_cache(maxsize=8)
def _critical_values(rule: Rule, members: int, alpha: float) -> Floats:
    return np.array([rule.critical_value(size, alpha) for size in range(1, members + 1)])


# Stored families hold these names.
RULES = {"bonferroni": Bonferroni(), "fisher": Fisher(), "truncated-product": TruncatedProduct()}
