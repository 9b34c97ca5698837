"""Selecting the rows to analyse, and counting the others by the reason they were left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.decoding import decoded
from pandas_attrib.study.columns.ids import SetCodes
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import read_numbers

# Sums of counts stay exact in floating point up to here.
MOST_PEOPLE = 2**53
# A column that costs over this share of the rows, and at least this many, draws a warning. Both
# are judgements.
_COSTLY_SHARE = 0.2
_COSTLY_ROWS = 10
# The reasons under which rows are counted. Stored results hold them, so they may not change.
NO_SET = "no set"


def missing_reason(role: str) -> str:
    return f"missing {role}"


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
    # The gaps that cost many rows: each with how many, and out of how many that have a set.
    costly: tuple[tuple[Gap, int, int], ...] = ()

    @property
    def kept(self) -> Bools | slice:
        """An index for the rows that are kept."""
        return slice(None) if self.keep is None else self.keep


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
    people, no_freq = (None, None) if freq is None else read_freq(frame, freq)
    keep = np.ones(len(frame), dtype=bool) if people is None else people > 0
    left_out: dict[str, int] = {}

    def count(rows: Bools) -> int:
        return int(np.count_nonzero(rows) if people is None else people[rows].sum())

    def leave_out(reason: str, rows: Bools | None) -> int:
        if rows is None or not (rows & keep).any():
            return 0
        number = count(rows & keep)
        left_out[reason] = left_out.get(reason, 0) + number
        keep[rows] = False
        return number

    essential = [gap.rows for gap in gaps if gap.role != "covariate"]
    leave_out("blank row", _blank_rows(frame, essential))
    if key is not None and key.blank is not None and (key.blank & keep).any():
        warn(
            'Some set ids are "" (blank text), which looks like a marker for unmatched rows. Those '
            "rows are left out. Replace the blanks with NaN to say so, or give them an id."
        )
    leave_out(NO_SET, no_set)
    total = count(keep)
    costly = []
    for gap in gaps:
        if missing == "raise" and gap.rows is not None and (rows := gap.rows & keep).any():
            raise DataError(
                f"The {gap.role} {gap.name!r} is missing in {_some_rows(frame, rows)}. Fill them "
                "in, or pass missing='drop' to leave them out and count them."
            )
        lost = leave_out(missing_reason(gap.role), gap.rows)
        if lost >= _COSTLY_ROWS and lost > _COSTLY_SHARE * total:
            costly.append((gap, lost, total))
    if no_freq is not None and (rows := no_freq & keep).any():
        raise DataError(
            f"The frequency {freq!r} is missing in {_some_rows(frame, rows)}. Fill in how many "
            "people each stands for, or 0 for nobody."
        )
    if not keep.any():
        raise no_rows_left(left_out, [gap.name for gap in gaps], "every frequency is 0")
    return Selection(None if keep.all() else keep, tuple(left_out.items()), people, tuple(costly))


def no_rows_left(left_out: dict[str, int], names: list[str], otherwise: str) -> DataError:
    """The error for an empty study. `otherwise` is its cause if no rows were left out."""
    reasons = ", ".join(f"{reason}: {number:,}" for reason, number in left_out.items())
    return DataError(
        f"No rows are left to analyse ({reasons or otherwise}). Check that "
        f"{listing(filter(None, names))} and the sets have values in the same rows."
    )


def warn_of_costly_columns(rows: Selection) -> None:
    for gap, lost, total in rows.costly:
        warn(
            f"The {gap.role} {gap.name!r} is missing in {lost:,} of {total:,} rows, which are left "
            "out. Unless they are like the others, that biases the result. If a label such as "
            '"None" or "NA" was read as missing, read the file with keep_default_na=False.'
        )


def read_freq(frame: pd.DataFrame, freq: Any) -> tuple[NDArray[Any], Bools | None]:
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
