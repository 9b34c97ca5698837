"""The conditional odds ratio (Breslow and Day 1980; Rosenbaum 2002, JASA 97)."""

from functools import cached_property

from pandas_attrib.estimands.event_counts import group_facts, pair_tables
from pandas_attrib.estimands.ratio import Ratio
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.records import DESIGNS, Tally


def build(tally: Tally, settings: Settings) -> "OddsRatio":
    return OddsRatio(tally)


def apparent_design(tally: Tally) -> str:
    """The declared design, or else the one that the sets look like."""
    if tally.design != "auto":
        return DESIGNS[tally.design]
    kinds = tally.kinds
    has_one_case = kinds.events.max() <= 1 and 2 * kinds.total(kinds.events) > tally.n_sets
    # Someone left alone by a missing partner says nothing about the design.
    is_case_referent = has_one_case and (kinds.treated[kinds.size > 1] != 1).any()
    return "case-referent" if is_case_referent else "cohort"


class OddsRatio(Ratio):
    """The design decides only the words."""

    data: Tally
    name = "odds_ratio"

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally.kinds[tally.kinds.is_informative])
        self.data, self.design = tally, apparent_design(tally)
        self.n_informative = tally.n_informative
        pairings = (
            "a control with the event and a treated person without it",
            "a treated person with the event and a control without it",
        )
        if self.design != "cohort":
            other = "case of the other type" if self.design == "case-case" else "referent"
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
            facts += (("Design", f"read as {self.design}; the odds ratio is the same in any"),)
        why = "No set has both groups and both outcomes"
        if tally.kinds.total(tally.kinds.events) in (0, tally.nobs):
            why = "Everyone had the event" if tally.kinds.events.any() else "There are no events"
        return Wording(
            title="Conditional odds ratio",
            quantity=f"Odds ratio for {tally.source.describe_outcome()}",
            claim=f"the odds ratio{' within sets' if is_matched else ''} is {{amount}}",
            assumptions=tuple(assumptions),
            facts=facts,
            tables=pair_tables(tally.kinds, self.design),
            outcomes=("the event", "avoiding the event"),
            uninformative=f"{why}, so any odds ratio from 0 to infinity fits, and p = 1.",
        )
