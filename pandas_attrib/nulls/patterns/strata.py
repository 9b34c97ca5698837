"""Sets that may hold several treated events: one table, 2x2xK strata and full matches."""

from functools import lru_cache, partial

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.bernoulli_sums import Laws
from pandas_attrib.nulls.methods import (
    Method,
    Tail,
)
from pandas_attrib.nulls.patterns.allocation import Allocation
from pandas_attrib.nulls.patterns.enumeration import Enumeration, fits_budget
from pandas_attrib.nulls.patterns.tables import adjusted


class TablePatterns:
    """One table, in which only the number attributed matters. It may be negative."""

    is_exact_feasible = True

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        self._adjusted = partial(adjusted, kinds, removes=removes)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        table = self._adjusted(attributed, side=side)
        mean, variance = hypergeometric.moments(*table.margins, gamma)
        return float(table.observed[0] - mean[0]), float(variance[0])

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        table = self._adjusted(attributed, side=side)
        pvalue = hypergeometric.upper_tail(*table.margins, int(table.observed[0]), gamma)
        return Tail(pvalue, Method.EXACT)


class StrataPatterns:
    """Several tables: enumerated for exact tails, and allocated greedily for the normal method."""

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        self._kinds, self._removes = kinds, removes
        self.is_exact_feasible = fits_budget(kinds, removes)
        self._enumeration = lru_cache(maxsize=2)(partial(Enumeration, kinds, removes))
        self._allocation = lru_cache(maxsize=2)(partial(Allocation, kinds, removes))

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        count = self._kinds.count
        if attributed:
            moments = self._allocation(gamma, side).worst_moments(attributed)
            return moments.excess, moments.variance
        tables = adjusted(self._kinds, 0, removes=self._removes, side=side)
        mean, variance = hypergeometric.moments(*tables.margins, gamma)
        return float(count @ (tables.observed - mean)), float(count @ variance)

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        count = self._kinds.count
        if attributed:
            return Tail(self._enumeration(gamma, side).largest_tail(attributed), Method.EXACT)
        tables = adjusted(self._kinds, 0, removes=self._removes, side=side)
        laws = Laws.of_tables(*tables.margins, gamma)
        return Tail(laws.upper_tail(count, int(count @ tables.observed)), Method.EXACT)
