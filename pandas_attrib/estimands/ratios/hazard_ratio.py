"""The hazard ratio within sets, by Cox's (1972) stratified proportional hazards model.

Each risk set is a 2x2 table, so the analysis is that of a common odds ratio. Without covariates or
hidden bias, the test of no effect is the stratified log-rank test. With covariates, or another rule
for ties than the exact one, the ratio comes from a Cox regression instead.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from pandas_attrib.estimands.ratios import hazard_text, proportional_hazards
from pandas_attrib.estimands.ratios.crude import CrudeRatio
from pandas_attrib.estimands.ratios.groups import Groups
from pandas_attrib.estimands.ratios.model_based import ModelRatio
from pandas_attrib.estimands.ratios.ratio import Ratio
from pandas_attrib.estimands.ratios.regression import CoxRegression
from pandas_attrib.estimands.ratios.tied_times import differing_estimates
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.study.records import Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.risk_sets import risk_sets


def build(follow_up: FollowUp, settings: Settings, ties: str = "auto") -> "HazardRatio":
    groups = Groups(follow_up, settings.alpha)
    if follow_up.study.covariates is None and ties in ("auto", "exact"):
        return CrudeHazardRatio(groups)
    return CoxHazardRatio(groups, ties)


class HazardRatio(Ratio):
    data: Study
    groups: Groups
    name = "hazard_ratio"
    ratio_of = "hazards"

    @abstractmethod
    def _time_trend(self) -> float | None: ...

    @abstractmethod
    def _notes_on_ties(self) -> list[str]: ...

    @cached_property
    def time_trend(self) -> float | None:
        """The chi-square of the test of proportional hazards, if it is defined."""
        return None if self.search.open_sides else self._time_trend()

    @property
    def n_events(self) -> int:
        return int(np.count_nonzero(self.groups.people.events))

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        people = self.groups.people
        notes = [*super().notes(lower, upper, settings), *self._notes_on_ties()]
        if proportional_hazards.is_rejected(self.time_trend, settings.alpha):
            notes.append(hazard_text.changing_ratio(has_late_entry=people.entry is not None))
        if people.competing is not None:
            notes.append(hazard_text.CAUSE_SPECIFIC)
        return [*notes, *self.groups.notes()]

    def _own_wording(self) -> Wording:
        people = self.groups.people
        kind = "hazard ratio" if people.competing is None else "cause-specific hazard ratio"
        ratio = self._called(kind)
        within = " within sets" if self.data.n_sets > 1 else ""
        in_sets = " and in every set" if self.data.n_sets > 1 else ""
        censoring = "Censoring is"
        if people.entry is not None:
            censoring = "Censoring and the time of entry are"
        assumptions = self._first_assumptions()
        assumptions.append(f"The hazard ratio is the same at all times{in_sets}.")
        if not self.is_adjusted:
            assumptions.append(hazard_text.BIAS_AMONG_THOSE_AT_RISK)
        pvalue = None if self.time_trend is None else proportional_hazards.pvalue(self.time_trend)
        facts = [*self.groups.facts(), hazard_text.proportional_hazards_fact(pvalue)]
        if self.data.n_sets > 1:
            facts.insert(0, ("Kind of ratio", "conditional: within sets, not marginal"))
        return Wording(
            title=ratio.capitalize(),
            quantity=ratio.capitalize(),
            claim=f"the {ratio}{within} is {{amount}}",
            assumptions=(*assumptions, f"{censoring} unrelated to prognosis.", NO_INTERFERENCE),
            facts=tuple(facts),
            tables=self.groups.tables(),
            outcomes=("an earlier event", "a later event"),
            uninformative=hazard_text.uninformative(has_events=self.n_events > 0),
        )

    def _empty_cell(self, side: int) -> str:
        return hazard_text.EMPTY_CELLS[side]


class CrudeHazardRatio(HazardRatio, CrudeRatio):
    """From the tables of the risk sets, which gives Cox's exact discrete likelihood for ties."""

    def __init__(self, groups: Groups) -> None:
        self.groups = groups
        self.data = groups.study
        rows = groups.analysed
        self._risk_sets = risk_sets(rows.study, rows.events, rows.entry)
        tables, sets, _ = self._risk_sets
        is_informative = tables.events < tables.size
        if not is_informative.all():
            tables = tables[is_informative]
            sets = sets[is_informative]
        # The tables are in order of set.
        self.n_informative = int(np.count_nonzero(np.diff(sets, prepend=-1)))
        if self.data.n_sets > 1:
            tables = Kinds.of_sets(*tables.margins, tables.treated_events)
        # A pair has at most one informative risk set, so no margin depends on an earlier event.
        super().__init__(tables, has_fixed_margins=self.data.nobs == 2 * self.data.n_sets)

    def _own_wording(self) -> Wording:
        return replace(
            super()._own_wording(),
            methods=hazard_text.LOG_RANK_METHODS,
            method_names={Method.SADDLEPOINT: "approximate"},
        )

    def _time_trend(self) -> float | None:
        estimate = self.estimate(1.0, GREATER)
        return proportional_hazards.from_tables(self._risk_sets, estimate, self.data.outcome)

    def _notes_on_ties(self) -> list[str]:
        estimates = differing_estimates(self._risk_sets.tables, self._sum)
        return [hazard_text.ties_in_tables(estimates.efron)] if estimates else []


class CoxHazardRatio(HazardRatio, ModelRatio):
    regression: CoxRegression

    def __init__(self, groups: Groups, ties: str) -> None:
        self.groups = groups
        self.data = groups.study
        rows = groups.analysed
        regression = CoxRegression(rows.study, rows.events, rows.entry, ties)
        super().__init__(regression, regression.informative_treated_events())

    def _crude_tables(self) -> Kinds:
        rows = self.groups.analysed
        return risk_sets(rows.study, rows.events, rows.entry).tables

    def _time_trend(self) -> float | None:
        return proportional_hazards.from_regression(self.regression, self.data.outcome)

    def _notes_on_ties(self) -> list[str]:
        estimates = differing_estimates(self._crude_tables()) if self.regression.has_ties else None
        return [hazard_text.ties_in_regression(*estimates)] if estimates else []
