"""How a summary speaks of events in each design."""

from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.study.records import Tally

_CASE_CASE = (
    "The exposure does not cause cases of the comparison type, nor prevent them.",
    "The exposure does not change a case from one type to the other.",
)


def describe(
    tally: Tally, design: str, direction: str, total: int, *, monotone: bool = True
) -> Wording:
    """The wording for a share of `total` treated events. The bias is the first assumption."""
    assumptions: list[str] = []
    if design == "cohort":
        treatment = "treatment"
        if direction == "cause":
            quantity = "Events caused by the treatment"
            claim = (
                f"{{amount}} of the {total:,} events among the treated were caused by the treatment"
            )
            one_sign = "The treatment never prevents an event."
        else:
            quantity = "Events prevented by the treatment"
            claim = (
                f"{{amount}} of the {total:,} treated people without an event were spared one by "
                "the treatment"
            )
            one_sign = "The treatment never causes an event."
    else:
        treatment, quantity = "exposure", "Cases caused by the exposure"
        cases = "cases of the affected type" if design == "case-case" else "cases"
        claim = f"{{amount}} of the {total:,} exposed {cases} were caused by the exposure"
        one_sign = "The exposure never prevents a case."
        if design == "case-case":
            assumptions += _CASE_CASE
        elif tally.kinds.events.max() > 1:
            assumptions.append("The outcome is rare, which matters since a set has several cases.")
    bias = bias_assumption(tally.n_sets, treatment)
    assumptions = [bias, *[one_sign] * monotone, *assumptions, NO_INTERFERENCE]
    outcomes = ("the event", "no event")[:: 1 if direction == "cause" else -1]
    return Wording("Attributable effect", quantity, claim, tuple(assumptions), outcomes=outcomes)
