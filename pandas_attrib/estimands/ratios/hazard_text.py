"""The sentences of a hazard ratio's summary. Which of them apply is decided elsewhere."""

from pandas_attrib.estimands.wording import Note
from pandas_attrib.nulls.methods import GREATER, LESS, Method

# What the data lack if they give no evidence on a side.
EMPTY_CELLS = {
    LESS: "No control had the event while a treated person in the same set was at risk and went on "
    "without it",
    GREATER: "No treated person had the event while a control in the same set was at risk and went "
    "on without it",
}
LOG_RANK_METHODS = {
    Method.SADDLEPOINT: "approximate: the tail of the log-rank statistic, as if each risk set's "
    "margins were fixed",
    Method.NORMAL: "normal: the log-rank test, without continuity correction",
}
BIAS_AMONG_THOSE_AT_RISK = (
    "For the confidence interval, hidden differences among those still at risk multiply or divide "
    "the hazard ratio by at most gamma."
)
CAUSE_SPECIFIC = Note(
    "competing",
    "The hazard is among those who have had neither the event nor a competing one. Its ratio need "
    "not show how the risk changes; for that, see risks().",
)
COARSE_TIMES = (
    "The more the two differ, the less either confidence interval can be trusted for the hazard "
    "ratio in continuous time: use finer times if you have them."
)


def uninformative(*, has_events: bool) -> str:
    why = "There are no events"
    if has_events:
        why = "No event tells a treated person from a control who was at risk in the same set"
    return f"{why}, so any hazard ratio from 0 to infinity fits, and p = 1."


def proportional_hazards_fact(pvalue: float | None) -> tuple[str, str]:
    if pvalue is None:
        return "Proportional hazards", "cannot be tested"
    written = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:#.2g}"
    return "Proportional hazards", f"{written} (score test)"


def changing_ratio(*, has_late_entry: bool) -> Note:
    advice = "On matched sets, restricted_mean gives an effect without that assumption."
    if has_late_entry:
        advice = "Compare the groups' risks(); restricted_mean does not take late entry."
    return Note(
        "proportional_hazards",
        "The test of proportional hazards rejects: the hazard ratio seems to change with time, so "
        f"the estimate is an average that depends on the follow-up. {advice}",
    )


def ties_in_tables(efron: float) -> Note:
    return Note(
        "tied_times",
        "Tied event times affect the estimate. It is the ratio of the odds of the event among "
        "those at risk (Cox's exact discrete likelihood). Efron's rule, which R uses by default, "
        f'gives {efron:#.3g} without hidden bias; for that, pass ties="efron". {COARSE_TIMES}',
    )


def ties_in_regression(efron: float, exact: float) -> Note:
    return Note(
        "tied_times",
        "Tied event times affect the estimate. Without covariates or hidden bias, Efron's rule "
        f'gives {efron:#.3g}, and ties="exact" gives {exact:#.3g}. Use the same ties= for any '
        f"ratios that you compare. {COARSE_TIMES}",
    )
