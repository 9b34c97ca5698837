"""Sets that may hold several treated events: one table, 2x2xK strata and full matches."""

from functools import cached_property, lru_cache, partial

import numpy as np

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.allocation import ROUGH, Allocation, Grid
from pandas_attrib.nulls.patterns.enumeration import Enumeration, fits_budget
from pandas_attrib.nulls.patterns.known_moments import KnownMoments
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted, largest_tail_of


class TablePatterns:
    """One table, in which only the number attributed matters. It may be negative."""

    is_exact_feasible = True

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        self._kinds, self._adjusted = kinds, partial(adjusted, kinds, removes=removes)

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
    """Several tables: enumerated for exact tails, and otherwise allocated by a knapsack."""

    def __init__(self, kinds: Kinds, removes: bool, known: KnownMoments | None = None) -> None:
        self._kinds, self._removes, self._known = kinds, removes, known
        self._enumeration = lru_cache(maxsize=2)(partial(Enumeration, kinds, removes))
        self._grid = lru_cache(maxsize=2)(partial(Grid.first, kinds, removes, known=known))

    @cached_property
    def is_exact_feasible(self) -> bool:
        return fits_budget(self._kinds, self._removes)

    @property
    def nothing(self) -> Pattern:
        return Pattern(self._kinds, np.zeros_like(self._kinds.count))

    def allocation(self, attributed: int, gamma: float, side: int) -> Allocation:
        return Allocation(self._grid(side), attributed, gamma)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        if attributed:
            moments = self.allocation(attributed, gamma, side).smallest_deviate()
            return moments.excess, moments.variance
        excess, variance = adjusted(self._kinds, 0, removes=self._removes, side=side).moments(gamma)
        return float(self._kinds.count @ excess), float(self._kinds.count @ variance)

    def separable_excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        if not attributed:
            return self.excess(0, gamma, side)
        if self._known:
            return self._known.separable(self._kinds, attributed, gamma, side)
        moments, _ = self.allocation(attributed, gamma, side).at_price(0.0, ROUGH)
        return moments.excess, moments.variance

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        if attributed:
            return Tail(self._enumeration(gamma, side).largest_tail(attributed), Method.EXACT)
        return Tail(largest_tail_of([self.nothing], self._removes, gamma, side)[0], Method.EXACT)

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        if method is Method.NORMAL:
            return self.allocation(attributed, gamma, side).normal_pattern()
        return self._enumeration(gamma, side).pattern(attributed)
