"""The conclusion, assumptions and notes in the summary of `effect`, for each study design."""

import numpy as np

from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.wording import (
    NO_INTERFERENCE,
    Note,
    Wording,
    bias_assumption,
    other_direction,
    outcomes_toward,
)
from pandas_attrib.study.records import Tally, design_name

_CASE_CASE = (
    "The exposure does not cause cases of the comparison type, nor prevent them.",
    "The exposure does not change a case from one type to the other.",
)
# tests/estimands/test_rare_outcome.py measures the error when this fails.
_RARE_OUTCOME = "The outcome is rare, among the exposed too. If it is common, use odds_ratio."
_PREVENTED_CASES = (
    "Prevented cases are not in a study of cases, and cannot be counted; use odds_ratio."
)
LOOKS_CASE_CONTROL = (
    "These sets were analysed as a cohort, but they look like those of a case-control study, for "
    'which this count is wrong. If people were sampled by their outcome, use design="case-control" '
    'or, for a protective or net effect, odds_ratio. If this is a cohort, pass design="cohort".'
)


def wide_estimate(design: str) -> Note:
    """Why the estimate is a range and, in a study of cases, how to get one number."""
    text = (
        "Even without bias the estimate is a range, because the data do not show which sets the "
        "affected people are in."
    )
    if design != "cohort":
        text += (
            " The exposure's effect may differ between sets. If you can assume that it is the same "
            "in all, odds_ratio(...).attributable_cases() gives one number."
        )
    return Note("wide_estimate", text)


def guessed_design(tally: Tally, design: str) -> list[str]:
    """A note that the design was guessed, unless the sets leave no doubt about it.

    There is no doubt if every set has one treated person or one control but not every set has one
    case or one non-case, or the other way round.
    """
    kinds = tally.kinds[tally.kinds.size > 1]
    by_treatment, by_outcome = (
        (np.minimum(group, kinds.size - group) == 1).all()
        for group in (kinds.treated, kinds.events)
    )
    is_cohort = design == "cohort"
    if tally.n_sets > 1 and (by_treatment, by_outcome) == (is_cohort, not is_cohort):
        return []
    advice = 'were sampled by their outcome, use design="case-control" or "case-case"'
    if not is_cohort:
        advice = 'were not sampled by their outcome, use design="cohort"'
    guess = f"The design was guessed to be {design_name(design)}, and the count or its assumptions"
    return [Note("guessed", f"{guess} depend on that. If people {advice}.")]


def describe(
    tally: Tally, design: str, direction: str, total: int, *, monotone: bool = True
) -> Wording:
    """The wording for a count out of `total`. The first assumption is always that about bias."""
    assumptions: list[str] = []
    if design == "cohort":
        treatment = "treatment"
        if direction == "cause":
            quantity = "Events caused by the treatment"
            claim = (
                f"{{amount}} of the {total:,} events among the treated {{were}} caused by the "
                "treatment"
            )
            one_sign = "The treatment never prevents an event."
        else:
            quantity = "Events prevented by the treatment"
            claim = (
                f"{{amount}} of the {total:,} treated people without an event {{were}} spared one "
                "by the treatment"
            )
            one_sign = "The treatment never causes an event."
    else:
        treatment = "exposure"
        quantity = "Cases caused by the exposure"
        cases = "cases of the affected type" if design == "case-case" else "cases"
        claim = f"{{amount}} of the {total:,} exposed {cases} {{were}} caused by the exposure"
        one_sign = "The exposure never prevents a case."
        assumptions += _CASE_CASE if design == "case-case" else [_RARE_OUTCOME]
    if monotone:
        assumptions.insert(0, one_sign)
    outcomes = {
        "case-referent": ("being a case", "being a control"),
        "case-case": ("the affected type", "the comparison type"),
    }.get(design, ("the event", "avoiding the event"))
    return Wording(
        "Attributable effect",
        quantity,
        claim,
        (bias_assumption(tally.n_sets, treatment), *assumptions, NO_INTERFERENCE),
        facts=group_facts(tally.kinds, design),
        is_count_of_total=True,
        outcomes=outcomes_toward(direction, outcomes),
        other_way=other_direction(direction) if design == "cohort" else _PREVENTED_CASES,
    )
