"""The summary of a `MatchedSets`."""

import pandas as pd

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.report import Report, Table
from pandas_attrib.study.records import Tally, design_name

_MOST_SHAPES = 15


def describe(tally: Tally, structure: pd.Series, *, binary: bool) -> Report:
    """A table of the study's totals, and one of its commonest ratios of treated to controls."""
    common = structure[structure.rank(method="first", ascending=False) <= _MOST_SHAPES]
    shapes = [[shape, f"{count:,}"] for shape, count in common.items()]
    if len(common) < len(structure):
        shapes.append(["other", f"{structure.sum() - common.sum():,}"])
    tables = [Table(_facts(tally, binary)), Table(shapes, ["treated:controls", "sets"])]
    return Report("Matched sets", tables, [f"Warning: {x}" for x in tally.source.cautions])


def _facts(tally: Tally, binary: bool) -> list[list[str]]:
    source, kinds = tally.source, tally.kinds
    size, treated, events = kinds.margins
    design = design_name(tally.design)
    treated_events, has_both = kinds.treated_events, kinds.has_both_groups

    def total(per_set: Ints | Bools) -> str:
        return f"{kinds.total(per_set):,}"

    facts = [["Outcome", source.describe_outcome()]] if source.outcome else []
    facts += [
        ["Treatment", source.describe_treatment()],
        *([["Design", design]] if design != "auto" else []),
        ["People", f"{total(size)} ({total(treated)} treated, {total(size - treated)} controls)"],
        ["Sets", f"{tally.n_sets:,} ({source.sets or 'unmatched'})"],
        ["Sets with both groups", total(has_both)],
    ]
    if binary:
        in_groups = f"{total(treated_events)} treated, {total(events - treated_events)} controls"
        facts += [
            ["Informative sets", f"{tally.n_informative:,}"],
            ["Events", f"{total(events)} ({in_groups})"],
        ]
    return [*facts, ["Rows left out", source.describe_left_out()]]
