"""What the odds ratio and the hazard ratio share: a ratio that is common to many 2x2 tables.

If the ratio is psi and hidden bias is at most gamma, the number of treated events is bounded by
the distributions with odds ratios psi * gamma and psi / gamma (Rosenbaum 2002, JASA 97). So every
estimate and confidence limit under bias is the one without it, divided or multiplied by gamma.
An adjusted ratio is a coefficient of a regression, and bias acts on it in the same way.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from scipy.special import betaincinv

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.ratios.regression import Regression
from pandas_attrib.estimands.wording import Note, Wording
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.positive_numbers import RatioSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.models.profile import ProfileNull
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
    """The ratio common to the `informative` tables or, with a `model`, that of its treatment."""

    no_effect, extremes, is_ratio = 1.0, (0.0, math.inf), True
    # The row of `params`.
    name: str
    # Why the estimate is infinite, and why it is 0.
    empty_cells: tuple[str, str]

    def __init__(
        self, informative: Kinds, *, has_fixed_margins: bool = True, model: Regression | None = None
    ) -> None:
        self._tables, self._has_fixed_margins = TableSum.of(informative), has_fixed_margins
        self._treated_events = informative.total(informative.treated_events)
        self._has_only_pairs = informative.size.max(initial=0) == 2
        self.model = model
        if model:
            self.n_informative = model.n_informative

    @cached_property
    def search(self) -> RatioSearch:
        if self.model:
            profile = self.model.treatment
            return RatioSearch(
                profile.centre, 2 * min(profile.standard_error, 1), profile.open_sides
            )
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
        if self.model:
            return ProfileNull(self.model.treatment, log_odds, side, self._treated_events)
        return TableSumNull(
            self._tables, self._treated_events, log_odds, side, self._has_fixed_margins
        )

    def adjusted(self, crude: Wording) -> Wording:
        """The wording of the crude ratio, changed to suit any model."""
        if not (model := self.model):
            return crude
        facts = (*crude.facts, ("Model", model.name))
        crude = replace(crude, facts=facts, methods=model.methods, tables=())
        if len(model.labels) == 1:
            return crude
        # The model's assumption about bias replaces those that mention gamma.
        others = (each for each in crude.assumptions if "gamma" not in each)
        return replace(
            crude,
            title=f"Adjusted {crude.title.lower().removeprefix('conditional ')}",
            quantity=f"Adjusted {crude.quantity[0].lower()}{crude.quantity[1:]}",
            claim=crude.claim.replace("the ", "the adjusted ", 1),
            assumptions=(model.bias_assumption(), model.assumption(), *others),
            facts=(*facts, ("Adjusted for", str(self.data.source.covariates))),
        )

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        said = self.model.cautions() if self.model else []
        if len(self.search.open_sides) == 2:
            why = "is determined by the covariates, or does not vary, among the people compared"
            name = self.data.source.treatment
            return [*said, f"{name!r} {why}. So any ratio from 0 to infinity fits, and p = 1."]
        level = settings.one_sided(settings.alpha)
        for side in settings.sides if method is Method.NORMAL else ():
            limit = self.limit(1.0, level, side, method)
            for odds in (settings.gamma**side, limit):
                if 0 < odds < math.inf and self._is_coarse(odds, level, side):
                    return [
                        *said,
                        "The data hold little information, so the normal approximation may give "
                        "p-values that are too small and confidence intervals that are too narrow. "
                        'Use method="auto".',
                    ]
        return said

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        if not self.n_informative or len(self.search.open_sides) != 1:
            return []
        is_infinite, tables = self.search.open_sides == (LESS,), self._tables
        why = self.empty_cells[0 if is_infinite else 1]
        if tables.least < tables.observed < tables.most:
            why = "With the covariates, the exposure predicts some outcomes perfectly (separation)"
        what = "upper limit are infinite" if is_infinite else "lower limit are 0"
        no_wald = " There is then no Wald interval, so the default method is used."
        text = f"{why}, so the estimate and the {what}." + no_wald * (settings.method == "wald")
        return [Note("empty_cell", text)]

    def _is_coarse(self, odds: float, level: float, side: int) -> bool:
        """Whether the statistic is too skewed or too discrete for a normal approximation."""
        nudge = 0.01
        variance, nudged = (
            self.null(odds, x, side).moments().variance for x in (1, math.exp(nudge))
        )
        if variance <= 0:
            return True
        # The third cumulant is the variance's derivative in log odds.
        sd = math.sqrt(variance)
        return misses_too_often(level, (nudged / variance - 1) / nudge / sd, 0.5 / sd)
