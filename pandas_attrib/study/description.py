"""The summary of a `MatchedSets`."""

import pandas as pd

from pandas_attrib.arrays import Ints
from pandas_attrib.report import Report, Table
from pandas_attrib.study.records import Tally

_MOST_SHAPES = 15


def describe(tally: Tally, structure: pd.Series, *, binary: bool) -> Report:
    """The facts of the study, then its commonest shapes of set."""
    common = structure[structure.rank(method="first", ascending=False) <= _MOST_SHAPES]
    shapes = [[shape, f"{count:,}"] for shape, count in common.items()]
    if len(common) < len(structure):
        shapes.append(["other", f"{structure.sum() - common.sum():,}"])
    tables = [Table(_facts(tally, binary)), Table(shapes, ["treated:controls", "sets"])]
    return Report("Matched sets", tables)


def _facts(tally: Tally, binary: bool) -> list[list[str]]:
    source = tally.source
    size, treated, events, treated_events, count = tally.kinds.T

    def named(name: str, one: str | None) -> str:
        return name if one is None else f"{name} = {one}"

    def total(per_set: Ints) -> str:
        return f"{int(per_set @ count):,}"

    has_both = (treated > 0) & (treated < size)
    facts = [["Outcome", named(source.outcome, source.event_value)]] if source.outcome else []
    facts += [
        ["Treatment", named(source.treatment, source.treated_value)],
        *([["Design", tally.design]] if tally.design != "auto" else []),
        ["People", f"{total(size)} ({total(treated)} treated, {total(size - treated)} controls)"],
        ["Sets", f"{tally.n_sets:,} ({source.sets or 'unmatched'})"],
        ["Sets with both groups", total(has_both)],
    ]
    if binary:
        in_groups = f"{total(treated_events)} treated, {total(events - treated_events)} controls"
        facts += [
            ["Informative sets", total(has_both & (events > 0) & (events < size))],
            ["Events", f"{total(events)} ({in_groups})"],
        ]
    left_out = ", ".join(f"{number:,} ({reason})" for reason, number in source.left_out)
    return [*facts, ["Rows left out", left_out or "none"]]
