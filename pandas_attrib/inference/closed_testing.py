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
        order = np.argsort(-pvalues)
        terms = self._terms(pvalues[order])
        largest = self._tail(terms, 1)
        for others, joined in enumerate(self._join.accumulate(terms)[:-1], start=1):
            tails = self._tail(self._join(joined, terms[others:]), others + 1)
            # A member that is itself among the largest shares the subset of the next largest.
            largest = np.maximum(largest, np.append(np.full(others, tails[0]), tails))
        return np.maximum(largest[np.argsort(order)], pvalues)

    def rejected(self, pvalues: Floats, members: Ints, alpha: float) -> Bools:
        """For each row of p-values, whether the adjusted one of its member is at most `alpha`."""
        terms, rows = self._terms(pvalues), np.arange(len(members))
        own = terms[rows, members]
        # Put the member first, and the others after it from the largest down.
        terms[rows, members] = np.inf
        terms = np.sort(terms, axis=1)[:, ::-1]
        terms[:, 0] = own
        critical = _critical_values(self, terms.shape[1], alpha)
        return np.asarray((self._join.accumulate(terms, axis=1) <= critical).all(axis=1))

    @abstractmethod
    def critical_value(self, size: int, alpha: float) -> float:
        """The largest statistic that rejects a subset of `size`."""

    @abstractmethod
    def decisive_range(self, size: int, alpha: float) -> tuple[float, float]:
        """The p-values that matter in a family of `size`: clipping to them changes no decision."""

    @abstractmethod
    def _terms(self, pvalues: Floats) -> Floats: ...

    @abstractmethod
    def _tail(self, statistics: Floats, size: int) -> Floats: ...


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
        return gammaincc(size, -statistics)


class TruncatedProduct(Fisher):
    """The product of only the p-values up to `TRUNCATION` (Zaykin et al. 2002).

    Under the null hypothesis their number is binomial and, given that number, they are uniform
    between 0 and `TRUNCATION`.
    """

    def critical_value(self, size: int, alpha: float) -> float:
        def gap(statistic: float) -> float:
            return float(self._tail(np.array([statistic]), size)[0]) - alpha

        weakest = math.log(TRUNCATION) / 2
        if gap(weakest) <= 0:
            return weakest
        return brentq(gap, super().critical_value(size, alpha) - 1, weakest)

    def decisive_range(self, size: int, alpha: float) -> tuple[float, float]:
        return min(super().decisive_range(size, alpha)[0], TRUNCATION), TRUNCATION

    def _terms(self, pvalues: Floats) -> Floats:
        return np.where(pvalues <= TRUNCATION, super()._terms(pvalues), 0.0)

    def _tail(self, statistics: Floats, size: int) -> Floats:
        below, log_cut = np.arange(1, size + 1), math.log(TRUNCATION)
        log_ways = gammaln(size + 1) - gammaln(below + 1) - gammaln(size - below + 1)
        chances = np.exp(log_ways + below * log_cut + (size - below) * math.log1p(-TRUNCATION))
        tails = gammaincc(below, np.maximum(below * log_cut - statistics[:, None], 0)) @ chances
        return np.where(statistics < 0, np.minimum(tails, 1.0), 1.0)


@lru_cache(maxsize=8)
def _critical_values(rule: Rule, members: int, alpha: float) -> Floats:
    return np.array([rule.critical_value(size, alpha) for size in range(1, members + 1)])


# Stored families hold these names.
RULES = {"bonferroni": Bonferroni(), "fisher": Fisher(), "truncated-product": TruncatedProduct()}
