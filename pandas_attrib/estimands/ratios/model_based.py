"""A model-based ratio: the exponential of one coefficient of a regression.

`Coefficient` is the test of any coefficient. `ModelRatio` reports that of the treatment.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

from pandas_attrib.estimands.ratios.ratio import Ratio
from pandas_attrib.estimands.ratios.regression import Regression
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.hypotheses import Hypotheses
from pandas_attrib.inference.positive_numbers import RatioSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.models.profile import Profile, ProfileNull
from pandas_attrib.nulls.methods import Method, Null
from pandas_attrib.nulls.table_sums import TableSum


class Coefficient(Hypotheses):
    """The ratio for a rise in one covariate by `rise` times its range, allowing for the others."""

    no_effect = 1.0
    extremes = (0.0, math.inf)

    def __init__(self, profile: Profile, rise: float = 1.0, statistic: float = 0.0) -> None:
        self.rise = rise
        self._profile = profile
        self._statistic = statistic

    @cached_property
    def search(self) -> RatioSearch:
        profile = self._profile
        step = 2 * min(self.rise * profile.standard_error, 1)
        return RatioSearch(self.rise * profile.centre, step, profile.open_sides)

    def null(self, value: float, gamma: float, side: int) -> Null:
        log_ratio = math.log(value) + side * math.log(gamma)
        return ProfileNull(self._profile, log_ratio / self.rise, side, self._statistic)


class ModelRatio(Ratio):
    """The ratio of the treatment, whose coefficient is the last in `regression`.

    `treated_events` is the statistic, counted as for the crude ratio.
    """

    def __init__(self, regression: Regression, treated_events: int) -> None:
        self.regression = regression
        self.n_informative = regression.n_informative
        self.is_adjusted = len(regression.labels) > 1
        profile = regression.model.profile(len(regression.labels) - 1, regression.rows)
        self._coefficient = Coefficient(profile, statistic=treated_events)

    @abstractmethod
    def _crude_tables(self) -> Kinds:
        """The 2x2 tables, without the covariates. Only a note on awkward data needs them."""

    @property
    def search(self) -> RatioSearch:
        return self._coefficient.search

    def null(self, value: float, gamma: float, side: int) -> Null:
        return self._coefficient.null(value, gamma, side)

    @cached_property
    def wording(self) -> Wording:
        own = self._own_wording()
        facts = [*own.facts, ("Model", self.regression.name)]
        if self.is_adjusted:
            facts.append(("Adjusted for", str(self.data.source.covariates)))
        return replace(own, facts=tuple(facts), methods=self.regression.methods)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        return [*self.regression.cautions(), *super().cautions(settings, method)]

    def _why_unbounded(self, side: int) -> str:
        tables = self._crude_tables()
        crude = TableSum.of(tables[tables.is_informative])
        if crude.least < crude.observed < crude.most:
            return "With the covariates, the exposure predicts some outcomes perfectly (separation)"
        return self._empty_cell(side)

    def _first_assumptions(self, treatment: str = "treatment") -> list[str]:
        if not self.is_adjusted:
            return super()._first_assumptions(treatment)
        return [self.regression.bias_assumption(), self.regression.assumption()]
