"""Checking counts that the caller supplies: 2x2 tables, a table of pairs, or kinds of set."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Ints
from pandas_attrib.errors import DataError
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.binary import read_binary
from pandas_attrib.study.columns.decoding import decoded
from pandas_attrib.study.columns.lookup import get_column, has_column, listing
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.rows import MOST_PEOPLE
from pandas_attrib.study.tabulation import margins

COLUMNS = ("size", "treated", "events", "treated_events", "count")


def kinds_from_counts(counts: Any) -> Kinds:
    """Kinds of set from a frame with `COLUMNS`, or from rows of those five numbers."""
    if not isinstance(counts, pd.DataFrame):
        counts = _as_frame(counts)
    # Some warehouses return names in capitals.
    if not has_column(counts, "size"):
        counts = counts.rename(columns=lambda x: x.lower() if str(x).lower() in COLUMNS else x)
    kinds = np.column_stack([_whole_numbers(get_column(counts, name), name) for name in COLUMNS])
    size, treated, events, treated_events, count = kinds.T
    for rule, broken in {
        "size must be at least 1": (size < 1) & (count > 0),
        "treated cannot exceed size": treated > size,
        "events cannot exceed size": events > size,
        "treated_events cannot exceed treated": treated_events > treated,
        "treated_events cannot exceed events": treated_events > events,
        "events - treated_events cannot exceed the controls, size - treated": (
            events - treated_events > size - treated
        ),
    }.items():
        # A cross-tabulation may list impossible tables, with a count of 0.
        if len(rows := np.flatnonzero(broken & (count > 0))):
            values = ", ".join(f"{x}={y}" for x, y in zip(COLUMNS, kinds[rows[0]], strict=True))
            raise DataError(
                f"Row {listing([counts.index[rows[0]]])} of the counts is impossible: {rule}, "
                f"but it has {values}. size and events include both the treated and the controls."
            )
    return checked_kinds(kinds)


def kinds_from_tables(table: Any) -> tuple[Kinds, Ints]:
    """The kinds of set in one 2x2 table or several, and each table's margins as a row."""
    labelled = labelled_tables(table)
    for each in labelled:
        if each.shape != (2, 2):
            raise _not_two_by_two(each.shape)
    _refuse_reversed_labels(labelled)
    cells = np.array(table, dtype=object)
    if cells.ndim not in (2, 3) or cells.shape[-2:] != (2, 2):
        raise _not_two_by_two(cells.shape)
    numbers = _whole_numbers(pd.Series(cells.ravel()), "table").reshape(-1, 4)
    sets = np.column_stack(margins(numbers[:, ::-1]))
    return checked_kinds(np.column_stack([sets, sets[:, 0] > 0])), sets


def labelled_tables(table: Any) -> list[pd.DataFrame]:
    """Those of the tables that are DataFrames, and so have labels."""
    tables = table if isinstance(table, list | tuple) else [table]
    return [each for each in tables if isinstance(each, pd.DataFrame)]


def kinds_from_pairs(counts: Mapping[str, Any], design: str) -> Kinds:
    """Kinds of set from the numbers of pairs both, first, second and neither, in that order."""
    numbers = [_one_count(value, name) for name, value in counts.items()]
    if design == "cohort":
        kinds = [[2, 1, 2, 1], [2, 1, 1, 1], [2, 1, 1, 0], [2, 1, 0, 0]]
    else:
        kinds = [[2, 2, 1, 1], [2, 1, 1, 1], [2, 1, 1, 0], [2, 0, 1, 0]]
    return checked_kinds(np.column_stack([kinds, numbers]))


def checked_kinds(rows: Ints) -> Kinds:
    """Add up repeated kinds of set, and refuse a study that is empty or has only one group."""
    size, treated, _, _, count = rows.T.astype(float)
    if size @ count > MOST_PEOPLE:
        raise DataError("The counts add up to more than 2**53 people. Check the columns' meaning.")
    if size @ count == 0:
        raise DataError("The counts hold no sets: there are no rows, or every count is 0.")
    if treated @ count in (0, size @ count):
        group = "controls" if treated @ count else "treated people"
        raise DataError(f"The counts hold no {group}. Both groups are needed: check their coding.")
    *tables, copies = rows.T
    return Kinds.of_sets(*tables, count=copies)


def _as_frame(counts: Any) -> pd.DataFrame:
    if isinstance(counts, Mapping) or (
        isinstance(counts, list) and counts and isinstance(counts[0], Mapping)
    ):
        return pd.DataFrame(counts)
    # Other libraries' frames name their columns, perhaps in another order.
    names = getattr(counts, "column_names", getattr(counts, "columns", None))
    rows = np.array(counts, dtype=object) if names is None else np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != len(COLUMNS):
        raise DataError(
            f"The counts must be a pandas DataFrame with the columns {', '.join(COLUMNS)}, or rows "
            "of those five numbers."
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def _one_count(value: Any, name: str) -> int:
    # Making a Series takes longer than the whole analysis of a table of pairs.
    if type(value) is int and 0 <= value <= MOST_PEOPLE:
        return value
    return int(_whole_numbers(pd.Series([value], dtype=object), name)[0])


def _whole_numbers(series: pd.Series, name: str) -> Ints:
    values = read_numbers(decoded(series), name).values
    if np.isnan(values).any():
        raise DataError(
            f"{name!r} has a missing value. Every count is needed: write 0 for none, and in SQL "
            "leave out rows whose set, treatment or outcome is NULL before grouping."
        )
    if (invalid := (values < 0) | (values != np.floor(values)) | (values > MOST_PEOPLE)).any():
        raise DataError(
            f"{name!r} holds {listing(pd.unique(values[invalid]))}. Counts must be whole numbers "
            "from 0 to 2**53, not shares or weights."
        )
    return values.astype(np.int64)


def _refuse_reversed_labels(tables: list[pd.DataFrame]) -> None:
    """Refuse labels that put the controls or the non-events first, as `pd.crosstab` does."""
    for axes in zip(*(table.axes for table in tables), strict=True):
        orders = {
            tuple(x): x for x in axes if x.name is not None or not isinstance(x, pd.RangeIndex)
        }
        for order, axis in orders.items():
            try:
                is_one = read_binary(decoded(axis.to_series()), "table", role="outcome").values
            except DataError:
                is_one = np.empty(0, dtype=bool)
            if is_one.tolist() == [False, True]:
                raise DataError(
                    f"The table is labelled {listing(axis)}, as pd.crosstab sorts it, but the "
                    "treated row and the event column must come first. Reorder it, as in "
                    "table.loc[[1, 0], [1, 0]]."
                )
            if order[0] != order[1] and order[::-1] in orders:
                raise DataError(
                    f"One table is labelled {listing(order)} and another {listing(order[::-1])}. "
                    "Reorder them with .loc, so that the treated and the event always come first."
                )


def _not_two_by_two(shape: tuple[int, ...]) -> DataError:
    return DataError(
        f"The table must have shape (2, 2), or (K, 2, 2) for K strata; got {shape}. Rows are "
        "treated, control and columns are event, none, with zeros and without totals. For R's and "
        "statsmodels' 2x2xK layout, use np.moveaxis(table, -1, 0)."
    )
