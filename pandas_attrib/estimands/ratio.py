"""A ratio common to many 2x2 tables: what the odds ratio and the hazard ratio share."""

import math
from functools import cache, cached_property

from scipy.special import betaincinv

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.positive_numbers import PositiveNumbers
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.edgeworth import misses_too_often
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.nulls.table_sums import TableSum, TableSumNull

# Up to this many discordant pairs, the beta quantile has all the digits that a search would find.
_MOST_PAIRS = 10_000


class Ratio(Estimand):
    """If the ratio is psi, the treated events lie between the laws with odds psi gamma and
    psi / gamma. So every answer under bias is the one without it, divided or multiplied by gamma.
    """

    no_effect, extremes, is_ratio = 1.0, (0.0, math.inf), True
    # The row of `params`.
    name: str
    # Why the estimate is infinite, and why it is 0.
    empty_cells: tuple[str, str]

    def __init__(self, informative: Kinds, *, has_fixed_margins: bool = True) -> None:
        self._tables, self._has_fixed_margins = TableSum.of(informative), has_fixed_margins
        self._treated_events = informative.total(informative.treated_events)
        self._is_few_pairs = (
            informative.size.max(initial=0) == 2 and self._tables.most <= _MOST_PAIRS
        )
        self._unbiased_limit = cache(self._find_unbiased_limit)
        self._unbiased_estimate = cache(super().estimate)

    @cached_property
    def search(self) -> PositiveNumbers:
        return PositiveNumbers(self._tables.centre, 2 / math.sqrt(self._tables.information + 1))

    def scales(self, effect: float) -> dict[str, float]:
        return {self.name: effect}

    def null(self, value: float, gamma: float, side: int) -> Null:
        log_odds = math.log(value) + side * math.log(gamma)
        return TableSumNull(
            self._tables, self._treated_events, log_odds, side, self._has_fixed_margins
        )

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        if self._has_no_evidence(side):
            return self.extremes[side == LESS]
        return self._unbiased_limit(alpha, side, method) / gamma**side

    def estimate(self, gamma: float, side: int) -> float:
        for edge in (side, -side):
            if self._has_no_evidence(edge):
                return self.extremes[edge == LESS]
        return self._unbiased_estimate(1.0, GREATER) / gamma**side

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        level = settings.one_sided(settings.alpha)
        for side in settings.sides if method is Method.NORMAL else ():
            limit = self.limit(1.0, level, side, method)
            for odds in (settings.gamma**side, limit):
                if 0 < odds < math.inf and self._is_coarse(odds, level, side):
                    return [
                        "The data hold little information, so the normal approximation may give "
                        "p-values that are too small and limits that are too narrow. "
                        'Use method="auto".'
                    ]
        return []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        if self.n_informative and self._has_no_evidence(LESS):
            return [f"{self.empty_cells[0]}, so the estimate and the upper limit are infinite."]
        if self.n_informative and self._has_no_evidence(GREATER):
            return [f"{self.empty_cells[1]}, so the estimate and the lower limit are 0."]
        return []

    def _find_unbiased_limit(self, alpha: float, side: int, method: Method) -> float:
        if method is not Method.EXACT or not self._is_few_pairs:
            return super().limit(1.0, alpha, side, method)
        # The odds of Clopper and Pearson's limit, which spares every summary of pairs a search.
        pairs, events = self._tables.most, self._treated_events
        favourable = events if side == GREATER else pairs - events
        chance = float(betaincinv(favourable, pairs - favourable + 1, alpha))
        return float(f"{(chance / (1 - chance)) ** side:.11g}")

    def _has_no_evidence(self, side: int) -> bool:
        """Whether the treated events are as few (`GREATER`) or as many as the margins allow."""
        tables = self._tables
        return tables.observed == (tables.least if side == GREATER else tables.most)

    def _is_coarse(self, odds: float, level: float, side: int) -> bool:
        nudge = 0.01
        variance, nudged = (self._tables.moments(math.log(odds) + side * x)[1] for x in (0, nudge))
        if variance <= 0:
            return True
        # The third cumulant is the variance's derivative in log odds.
        sd = math.sqrt(variance)
        return misses_too_often(level, (nudged / variance - 1) / nudge / sd, 0.5 / sd)
