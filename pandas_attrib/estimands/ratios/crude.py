"""A crude ratio: the odds ratio that is common to many 2x2 tables, given their margins."""

import math
from dataclasses import dataclass
from functools import cached_property

from scipy.special import betaincinv

from pandas_attrib.estimands.ratios.ratio import Ratio
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.positive_numbers import RatioSearch
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.nulls.table_sums import TableSum, TableSumNull

# Up to this many discordant pairs, the beta quantile has all the digits that a search would find.
_MOST_PAIRS = 10_000


@dataclass(frozen=True)
class _PairSearch(RatioSearch):
    """For discordant pairs, the exact limit is the odds of Clopper and Pearson's."""

    pairs: int
    treated_events: int

    def unbiased_limit(self, nulls: Nulls, alpha: float, side: int, method: Method) -> float:
        if method is not Method.EXACT:
            return super().unbiased_limit(nulls, alpha, side, method)
        favourable = self.treated_events if side == GREATER else self.pairs - self.treated_events
        chance = float(betaincinv(favourable, self.pairs - favourable + 1, alpha))
        return float(f"{(chance / (1 - chance)) ** side:.11g}")


class CrudeRatio(Ratio):
    """The statistic is the number of treated events in the `informative` tables."""

    def __init__(self, informative: Kinds, *, has_fixed_margins: bool = True) -> None:
        self._sum = TableSum.of(informative)
        self._has_fixed_margins = has_fixed_margins
        self._treated_events = informative.total(informative.treated_events)
        self._has_only_pairs = informative.size.max(initial=0) == 2

    @cached_property
    def search(self) -> RatioSearch:
        tables = self._sum
        # There is no evidence on a side if the treated events are as few, or as many, as possible.
        edges = {GREATER: tables.least, LESS: tables.most}
        open_sides = tuple(side for side, edge in edges.items() if tables.observed == edge)
        step = 2 / math.sqrt(tables.information + 1)
        if self._has_only_pairs and tables.most <= _MOST_PAIRS:
            return _PairSearch(tables.centre, step, open_sides, tables.most, self._treated_events)
        return RatioSearch(tables.centre, step, open_sides)

    def null(self, value: float, gamma: float, side: int) -> Null:
        log_odds = math.log(value) + side * math.log(gamma)
        return TableSumNull(
            self._sum, self._treated_events, log_odds, side, self._has_fixed_margins
        )
