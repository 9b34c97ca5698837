"""The conditional odds ratio (Breslow and Day 1980; Rosenbaum 2002, JASA 97).

It is the odds ratio common to the sets' 2x2 tables, given their margins. With covariates it comes
from conditional logistic regression.
"""

from functools import cached_property

import numpy as np

from pandas_attrib.estimands.case_control import has_one_case_per_set
from pandas_attrib.estimands.event_counts import group_facts, pair_tables
from pandas_attrib.estimands.ratios.ratio import Ratio
from pandas_attrib.estimands.ratios.regression import LogisticRegression
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.records import DESIGNS, Tally, design_name


def build(data: Tally | Cases, settings: Settings) -> "OddsRatio":
    if isinstance(data, Cases):
        return OddsRatio(data.tally(), LogisticRegression(data))
    return OddsRatio(data)


def apparent_design(tally: Tally) -> str:
    """The declared design, or else the one that the sets look like."""
    if tally.design != "auto":
        return DESIGNS[tally.design]
    return "case-referent" if has_one_case_per_set(tally.kinds) else "cohort"


def _is_matched_on_treatment(tally: Tally) -> bool:
    """Whether every set with both groups has one treated person or one control, as a match has."""
    kinds = tally.kinds
    return tally.n_sets > 1 and np.minimum(kinds.treated, kinds.size - kinds.treated).max() <= 1


class OddsRatio(Ratio):
    """The study design affects only the wording."""

    data: Tally
    name = "odds_ratio"

    def __init__(self, tally: Tally, model: LogisticRegression | None = None) -> None:
        self.data, self.design = tally, apparent_design(tally)
        self.n_informative = tally.n_informative
        super().__init__(tally.kinds[tally.kinds.is_informative], model=model)
        pairings = (
            "a control with the event and a treated person without it",
            "a treated person with the event and a control without it",
        )
        if self.design != "cohort":
            other = "case of the other type" if self.design == "case-case" else "control"
            pairings = (
                f"an unexposed case and an exposed {other}",
                f"an exposed case and an unexposed {other}",
            )
        where = "The study does not have" if tally.n_sets == 1 else "No set has"
        self.empty_cells = f"{where} both {pairings[0]}", f"{where} both {pairings[1]}"

    @cached_property
    def wording(self) -> Wording:
        tally, is_matched = self.data, self.data.n_sets > 1
        treatment = "treatment" if self.design == "cohort" else "exposure"
        assumptions = [bias_assumption(tally.n_sets, treatment), NO_INTERFERENCE]
        if is_matched:
            assumptions.insert(1, "The odds ratio is the same in every set.")
        facts = group_facts(tally.kinds, self.design)
        if tally.design == "auto":
            read = f"read as {design_name(self.design)}; the odds ratio is the same in any design"
            if self.design == "cohort" and not _is_matched_on_treatment(tally):
                read += ", but the shares with the event are risks only in a cohort"
            facts += (("Design", read),)
        why = "No set has both groups and both outcomes"
        if tally.kinds.total(tally.kinds.events) in (0, tally.nobs):
            why = "Everyone had the event" if tally.kinds.events.any() else "There are no events"
        crude = Wording(
            title="Conditional odds ratio",
            quantity=f"Odds ratio for {tally.source.describe_outcome()}",
            claim=f"the odds ratio{' within sets' if is_matched else ''} is {{amount}}",
            assumptions=tuple(assumptions),
            facts=facts,
            tables=pair_tables(tally.kinds, self.design),
            outcomes=("the event", "avoiding the event"),
            uninformative=f"{why}, so any odds ratio from 0 to infinity fits, and p = 1.",
        )
        return self.adjusted(crude)
