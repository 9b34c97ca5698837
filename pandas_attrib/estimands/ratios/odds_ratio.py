"""The conditional odds ratio (Breslow and Day 1980; Rosenbaum 2002, JASA 97).

It is the odds ratio common to the sets' 2x2 tables, given their margins. With covariates it comes
from conditional logistic regression.
"""

from dataclasses import replace

import numpy as np

from pandas_attrib import options
from pandas_attrib.estimands.event_counts import group_facts, pair_tables
from pandas_attrib.estimands.ratios.crude import CrudeRatio
from pandas_attrib.estimands.ratios.model_based import ModelRatio
from pandas_attrib.estimands.ratios.ratio import Ratio
from pandas_attrib.estimands.ratios.regression import LogisticRegression
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.designs import has_one_case_per_set
from pandas_attrib.study.records import DESIGNS, Tally, design_name


def build(data: Tally | Cases, settings: Settings, design: str = "auto") -> Ratio:
    design = DESIGNS[options.one_of("design", design, DESIGNS)]
    if isinstance(data, Cases):
        return LogisticOddsRatio(data, design)
    return OddsRatio(data if design == "auto" else replace(data, design=design))


def apparent_design(tally: Tally) -> str:
    """The declared design, or else the one that the sets look like."""
    if tally.design != "auto":
        return DESIGNS[tally.design]
    return "case-referent" if has_one_case_per_set(tally.kinds) else "cohort"


def _is_matched_on_treatment(tally: Tally) -> bool:
    """Whether every set with both groups has one treated person or one control, as a match has."""
    kinds = tally.kinds
    return tally.n_sets > 1 and np.minimum(kinds.treated, kinds.size - kinds.treated).max() <= 1


class _OddsRatio(Ratio):
    """The study design changes neither the estimate nor the test."""

    data: Tally
    name = "odds_ratio"
    ratio_of = "odds"

    def _own_wording(self) -> Wording:
        tally = self.data
        ratio = self._called("odds ratio")
        assumptions = self._first_assumptions(
            "treatment" if self.design == "cohort" else "exposure"
        )
        within = ""
        if tally.n_sets > 1:
            assumptions.append("The odds ratio is the same in every set.")
            within = " within sets"
        facts = group_facts(tally.kinds, self.design)
        if tally.design == "auto":
            read = f"read as {design_name(self.design)}; the odds ratio is the same in any design"
            if self.design == "cohort" and not _is_matched_on_treatment(tally):
                read += ", but the shares with the event are risks only in a cohort"
            facts += (("Design", read),)
        why = "No set has both groups and both outcomes"
        if tally.kinds.total(tally.kinds.events) in (0, tally.nobs):
            why = "Everyone had the event" if tally.kinds.events.any() else "There are no events"
        return Wording(
            title=ratio.capitalize() if self.is_adjusted else "Conditional odds ratio",
            quantity=f"{ratio.capitalize()} for {tally.source.describe_outcome()}",
            measure=f"{ratio.capitalize()} for the outcome",
            claim=f"the {ratio}{within} is {{amount}}",
            assumptions=(*assumptions, NO_INTERFERENCE),
            facts=facts,
            outcomes=("the event", "avoiding the event"),
            uninformative=f"{why}, so any odds ratio from 0 to infinity fits, and p = 1.",
        )

    def _empty_cell(self, side: int) -> str:
        if self.design == "cohort":
            pairings = {
                LESS: "a control with the event and a treated person without it",
                GREATER: "a treated person with the event and a control without it",
            }
        else:
            other = "case of the other type" if self.design == "case-case" else "control"
            pairings = {
                LESS: f"an unexposed case and an exposed {other}",
                GREATER: f"an exposed case and an unexposed {other}",
            }
        where = "The study does not have" if self.data.n_sets == 1 else "No set has"
        return f"{where} both {pairings[side]}"


class OddsRatio(_OddsRatio, CrudeRatio):
    """From the sets' 2x2 tables."""

    def __init__(self, tally: Tally) -> None:
        self.data = tally
        self.design = apparent_design(tally)
        self.n_informative = tally.n_informative
        super().__init__(tally.kinds[tally.kinds.is_informative])

    def _own_wording(self) -> Wording:
        return replace(super()._own_wording(), tables=pair_tables(self.data.kinds, self.design))


class LogisticOddsRatio(_OddsRatio, ModelRatio):
    """From conditional logistic regression. The tally only describes the study."""

    def __init__(self, cases: Cases, design: str) -> None:
        self.data = replace(cases.tally(), design=design)
        self.design = apparent_design(self.data)
        kinds = self.data.kinds
        treated_events = kinds.total(kinds.treated_events * kinds.is_informative)
        super().__init__(LogisticRegression(cases), treated_events)

    def _crude_tables(self) -> Kinds:
        return self.data.kinds
