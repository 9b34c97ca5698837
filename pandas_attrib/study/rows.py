"""Selecting the rows to analyse, and counting the others by the reason they were left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.decoding import decoded
from pandas_attrib.study.columns.ids import SetCodes, set_codes
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.formulas.roles import as_names

# Sums of counts stay exact in floating point up to here.
MOST_PEOPLE = 2**53


@dataclass(frozen=True, eq=False)
class Gap:
    """The rows in which the column `name`, which plays `role`, is missing."""

    role: str
    name: str
    rows: Bools | None


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows to analyse, and the number left out for each reason.

    `keep` is None if every row is kept. `people` holds the frequency of each row, in an integer
    type large enough for their sum, and is None if each row is one person.
    """

    keep: Bools | None
    left_out: tuple[tuple[str, int], ...]
    people: NDArray[Any] | None = None


def select_rows(
    frame: pd.DataFrame, key: SetCodes | None, gaps: list[Gap], *, missing: str, freq: Any = None
) -> Selection:
    """Leave out blank rows, then rows without a set, then those in each of `gaps` in turn.

    Each row is counted once, under its first reason. With `freq` the counts are of people, as if
    the frame had a row for each; a row without a frequency counts once.
    """
    no_set = None if key is None else key.missing
    if freq is None and no_set is None and all(gap.rows is None for gap in gaps):
        return Selection(None, ())
    people, no_freq = (None, None) if freq is None else _read_freq(frame, freq)
    keep = np.ones(len(frame), dtype=bool) if people is None else people > 0
    left_out: dict[str, int] = {}

    def leave_out(reason: str, rows: Bools | None) -> None:
        if rows is not None and (rows := rows & keep).any():
            number = np.count_nonzero(rows) if people is None else people[rows].sum()
            left_out[reason] = left_out.get(reason, 0) + int(number)
            keep[rows] = False

    essential = [gap.rows for gap in gaps if gap.role != "covariate"]
    leave_out("blank row", _blank_rows(frame, essential))
    if key is not None and key.blank is not None and (key.blank & keep).any():
        warn(
            'Some set ids are "" (blank text), which looks like a marker for unmatched rows. Those '
            "rows are left out. Replace the blanks with NaN to say so, or give them an id."
        )
    leave_out("no set", no_set)
    for gap in gaps:
        if missing == "raise" and gap.rows is not None and (rows := gap.rows & keep).any():
            raise DataError(
                f"The {gap.role} {gap.name!r} is missing in {_some_rows(frame, rows)}. Fill them "
                "in, or pass missing='drop' to leave them out and count them."
            )
        leave_out(f"missing {gap.role}", gap.rows)
    if no_freq is not None and (rows := no_freq & keep).any():
        raise DataError(
            f"The frequency {freq!r} is missing in {_some_rows(frame, rows)}. Fill in how many "
            "people each stands for, or 0 for nobody."
        )
    if not keep.any():
        raise no_rows_left(left_out, [gap.name for gap in gaps], "every frequency is 0")
    return Selection(None if keep.all() else keep, tuple(left_out.items()), people)


def no_rows_left(left_out: dict[str, int], names: list[str], otherwise: str) -> DataError:
    """The error for an empty study. `otherwise` is its cause if no rows were left out."""
    reasons = ", ".join(f"{reason}: {number:,}" for reason, number in left_out.items())
    return DataError(
        f"No rows are left to analyse ({reasons or otherwise}). Check that "
        f"{listing(filter(None, names))} and the sets have values in the same rows."
    )


def refuse_repeated_units(frame: pd.DataFrame, unit: Any, key: SetCodes, rows: Selection) -> None:
    """Raise if a person, identified by the column or columns `unit`, is in two of the kept rows."""
    names = as_names(unit, frame.columns)
    units = set_codes([get_column(frame, name) for name in names], [str(name) for name in names])
    keep = np.ones(len(frame), dtype=bool) if rows.keep is None else rows.keep
    keep = keep if units.missing is None else keep & ~units.missing
    appearances = np.bincount(units.codes[keep], minlength=units.n_codes)
    if len(repeated := np.flatnonzero(appearances > 1)) == 0:
        return
    first = listing(labels[0] for labels in units.labels(repeated[:1]))
    problem = f"In {unit!r}, {len(repeated):,} of the people appear more than once: {first} is"
    if len(np.unique(key.codes[keep & (units.codes == repeated[0])])) > 1:
        raise DataError(
            f"{problem} in two sets or more, as after matching with replacement. These methods "
            "need sets that share nobody. Match without replacement, or use full matching."
        )
    raise DataError(
        f"{problem} repeated within one set. Drop the duplicate rows. If the rows are periods of "
        "one person, as in a case-crossover study, the person is the set: leave out unit=."
    )


def _read_freq(frame: pd.DataFrame, freq: Any) -> tuple[NDArray[Any], Bools | None]:
    numbers = read_numbers(get_column(frame, freq), str(freq))
    people = numbers.values
    if numbers.missing is not None:
        people[numbers.missing] = 1
    if (invalid := (people < 0) | (people != np.floor(people)) | np.isinf(people)).any():
        raise DataError(
            f"The frequency {freq!r} holds {listing(pd.unique(people[invalid]))}. It must count "
            "people, in whole numbers from 0. Matching and survey weights do not belong in freq=."
        )
    if (total := people.sum()) > MOST_PEOPLE:
        raise DataError(f"The frequency {freq!r} adds up to more than 2**53. Is it a count?")
    return people.astype(np.int32 if total < 2**31 else np.int64), numbers.missing


def _blank_rows(frame: pd.DataFrame, essential: list[Bools | None]) -> Bools | None:
    """The rows that are blank in every column, sought among those missing in all of `essential`."""
    masks = [mask for mask in essential if mask is not None]
    if len(masks) < len(essential):
        return None
    rows = np.flatnonzero(np.logical_and.reduce(masks))
    for position in range(frame.shape[1]):
        if len(rows) == 0:
            return None
        cells = decoded(frame.iloc[:, position].rename(None)).iloc[rows]
        is_blank = np.array(cells.isna())
        if cells.dtype.kind in "OU":
            is_blank |= np.asarray(cells.astype(object).map(str).str.strip() == "", dtype=bool)
        rows = rows[is_blank]
    blank = np.zeros(len(frame), dtype=bool)
    blank[rows] = True
    return blank


def _some_rows(frame: pd.DataFrame, rows: Bools) -> str:
    positions = np.flatnonzero(rows)
    count = "1 row" if len(positions) == 1 else f"{len(positions):,} rows"
    return f"{count} (index {listing(frame.index[positions[:4]], 3)})"
