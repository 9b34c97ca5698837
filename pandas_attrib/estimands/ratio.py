"""What the odds ratio and the hazard ratio share: a ratio that is common to many 2x2 tables.

If the ratio is psi and hidden bias is at most gamma, the number of treated events is bounded by
the distributions with odds ratios psi * gamma and psi / gamma (Rosenbaum 2002, JASA 97). So every
estimate and confidence limit under bias is the one without it, divided or multiplied by gamma.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from scipy.special import betaincinv

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.positive_numbers import RatioSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.edgeworth import misses_too_often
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


class Ratio(Estimand):
    """The ratio common to the `informative` tables."""

    no_effect, extremes, is_ratio = 1.0, (0.0, math.inf), True
    # The row of `params`.
    name: str
    # Why the estimate is infinite, and why it is 0.
    empty_cells: tuple[str, str]

    def __init__(self, informative: Kinds, *, has_fixed_margins: bool = True) -> None:
        self._tables, self._has_fixed_margins = TableSum.of(informative), has_fixed_margins
        self._treated_events = informative.total(informative.treated_events)
        self._has_only_pairs = informative.size.max(initial=0) == 2

    @cached_property
    def search(self) -> RatioSearch:
        tables = self._tables
        # There is no evidence on a side if the treated events are as few, or as many, as possible.
        edges = {GREATER: tables.least, LESS: tables.most}
        open_sides = tuple(side for side, edge in edges.items() if tables.observed == edge)
        start, step = tables.centre, 2 / math.sqrt(tables.information + 1)
        if self._has_only_pairs and tables.most <= _MOST_PAIRS:
            return _PairSearch(start, step, open_sides, tables.most, self._treated_events)
        return RatioSearch(start, step, open_sides)

    def scales(self, effect: float) -> dict[str, float]:
        return {self.name: effect}

    def null(self, value: float, gamma: float, side: int) -> Null:
        log_odds = math.log(value) + side * math.log(gamma)
        return TableSumNull(
            self._tables, self._treated_events, log_odds, side, self._has_fixed_margins
        )

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        level = settings.one_sided(settings.alpha)
        for side in settings.sides if method in (Method.NORMAL, Method.WALD) else ():
            limit = self.limit(1.0, level, side, method)
            for odds in (settings.gamma**side, limit):
                if 0 < odds < math.inf and self._is_coarse(odds, level, side):
                    return [
                        "The data hold little information, so the normal approximation may give "
                        "p-values that are too small and confidence intervals that are too narrow. "
                        'Use method="auto".'
                    ]
        return []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        if self.n_informative and LESS in self.search.open_sides:
            return [f"{self.empty_cells[0]}, so the estimate and the upper limit are infinite."]
        if self.n_informative and GREATER in self.search.open_sides:
            return [f"{self.empty_cells[1]}, so the estimate and the lower limit are 0."]
        return []

    def _is_coarse(self, odds: float, level: float, side: int) -> bool:
        """Whether the statistic is too skewed or too discrete for a normal approximation."""
        nudge = 0.01
        variance, nudged = (self._tables.moments(math.log(odds) + side * x)[1] for x in (0, nudge))
        if variance <= 0:
            return True
        # The third cumulant is the variance's derivative in log odds.
        sd = math.sqrt(variance)
        return misses_too_often(level, (nudged / variance - 1) / nudge / sd, 0.5 / sd)
