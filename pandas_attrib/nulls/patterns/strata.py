"""The worst pattern for sets that may have several treated events: 2x2xK strata and full matches.

A single table has only one pattern for each number attributed, so its test is Fisher's exact test
on the adjusted table, with odds ratio gamma. Several tables need a search. Exact tail probabilities
come from `enumeration`, and the moments for the normal approximation come from `allocation`.
"""

from functools import cached_property, lru_cache, partial

import numpy as np

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.allocation import SIGN_TOLERANCE, Allocation, Candidates
from pandas_attrib.nulls.patterns.enumeration import Enumeration, fits_budget
from pandas_attrib.nulls.patterns.moment_cache import MomentCache
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted, largest_tail_of


class TablePatterns:
    """One 2x2 table, in which only the number attributed matters. That number may be negative."""

    is_exact_feasible = True

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        self._kinds = kinds
        self._adjusted = partial(adjusted, kinds, removes=removes)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        excess, variance = self._adjusted(attributed, side=side).moments(gamma)
        return float(excess[0]), float(variance[0])

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        table = self._adjusted(attributed, side=side)
        pvalue = hypergeometric.upper_tail(*table.margins, int(table.observed[0]), gamma)
        return Tail(pvalue, Method.EXACT)

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        return Pattern(self._kinds, np.array([attributed]))


class StrataPatterns:
    """Several 2x2 tables of any size."""

    def __init__(self, kinds: Kinds, removes: bool, cache: MomentCache | None = None) -> None:
        self._kinds = kinds
        self._removes = removes
        self._cache = cache
        # Neither depends on the number attributed, so a search for a limit reuses them.
        self._enumeration = lru_cache(maxsize=2)(partial(Enumeration, kinds, removes))
        self._candidates = lru_cache(maxsize=2)(
            partial(Candidates.first, kinds, removes, cache=cache)
        )

    @cached_property
    def is_exact_feasible(self) -> bool:
        return fits_budget(self._kinds, self._removes)

    @property
    def no_effect(self) -> Pattern:
        """The pattern that attributes no event."""
        return Pattern(self._kinds, np.zeros_like(self._kinds.count))

    def allocation(self, attributed: int, gamma: float, side: int) -> Allocation:
        """The knapsack problems for the patterns that add up to `attributed`."""
        return Allocation(self._candidates(side), attributed, gamma)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        """The excess and the variance that give the smallest z-score."""
        if attributed:
            moments = self.allocation(attributed, gamma, side).smallest_deviate()
            return moments.excess, moments.variance
        # With nothing attributed there is one pattern, and no search.
        excess, variance = adjusted(self._kinds, 0, removes=self._removes, side=side).moments(gamma)
        return float(self._kinds.count @ excess), float(self._kinds.count @ variance)

    def separable_excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        """The excess over the most extreme expectation, and the variance there."""
        if not attributed:
            return self.excess(0, gamma, side)
        if self._cache:
            return self._cache.separable(self._kinds, attributed, gamma, side)
        moments, _ = self.allocation(attributed, gamma, side).at_multiplier(0.0, SIGN_TOLERANCE)
        return moments.excess, moments.variance

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        if attributed:
            return Tail(self._enumeration(gamma, side).largest_tail(attributed), Method.EXACT)
        return Tail(largest_tail_of([self.no_effect], self._removes, gamma, side)[0], Method.EXACT)

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        if method is Method.NORMAL:
            return self.allocation(attributed, gamma, side).normal_pattern()
        return self._enumeration(gamma, side).pattern(attributed)
