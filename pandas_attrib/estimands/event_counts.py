"""Descriptive counts for a summary: the events in each group, and the 2x2 table of pairs."""

from pandas_attrib.arrays import Ints
from pandas_attrib.estimands.wording import CountTable
from pandas_attrib.kinds import Kinds


def group_facts(
    kinds: Kinds, design: str = "cohort", *, weighted: bool = True
) -> tuple[tuple[str, str], ...]:
    """Summary lines for the events in each group or, in a study of cases, for the exposure.

    If the sets differ in their ratio of the two groups, the crude percentages are not comparable.
    If `weighted`, the second group's is then also given with each set weighted by the size of its
    first group.
    """
    labels = ("Events, treated", "Events, controls")
    group = kinds.treated
    marked = kinds.events
    if design != "cohort":
        others = "other cases" if design == "case-case" else "controls"
        labels = ("Exposed, cases", f"Exposed, {others}")
        group = kinds.events
        marked = kinds.treated
    rest = kinds.size - group
    rest_marked = marked - kinds.treated_events
    first = _share(kinds.total(kinds.treated_events), kinds.total(group))
    second = _share(kinds.total(rest_marked), kinds.total(rest))
    has_both = (group > 0) & (rest > 0)
    weights = group[has_both] / rest[has_both]
    if weighted and len(weights) and weights.min() < weights.max():
        weights *= kinds.count[has_both]
        first_share = (kinds.treated_events * has_both) @ kinds.count / (weights @ rest[has_both])
        second_share = weights @ rest_marked[has_both] / (weights @ rest[has_both])
        if group[~has_both].any():
            first += f"; {_percent(first_share)} in the sets with both groups"
        second += f"; {_percent(second_share)} weighted by set"
    return (labels[0], first), (labels[1], second)


def pair_tables(kinds: Kinds, design: str) -> tuple[CountTable, ...]:
    """McNemar's table of concordant and discordant pairs, if no set is larger than a pair."""
    if design == "cohort":
        group = kinds.treated
        marked = kinds.events
        members = ("treated", "control")
        states = ("event", "no event")
    else:
        group = kinds.events
        marked = kinds.treated
        members = ("case", "other case" if design == "case-case" else "control")
        states = ("exposed", "unexposed")
    is_pair = (kinds.size == 2) & (group == 1)
    if kinds.size.max() > 2 or not is_pair.any():
        return ()
    first = kinds.treated_events
    second = marked - kinds.treated_events

    def cells(in_row: Ints) -> list[str]:
        return [f"{kinds.total(is_pair * in_row * each):,}" for each in (second, 1 - second)]

    header = ["", *(f"{members[1]}: {state}" for state in states)]
    rows = [
        [f"{members[0]}: {state}", *cells(in_row)]
        for state, in_row in zip(states, (first, 1 - first), strict=True)
    ]
    return (CountTable(rows, header, "Pairs"),)


def _share(part: int, whole: int) -> str:
    return f"{part:,} of {whole:,}" + (f" ({_percent(part / whole)})" if whole else "")


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 0 < share < 0.001 else f"{share:.1%}"
