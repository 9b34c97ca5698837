"""The frame that a design returns: the caller's columns, with a row per person per set."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pandas_attrib.arrays import Ints
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.designs import Sampled
from pandas_attrib.study.memory import has_room

# Bytes per row for the new columns and the arrays behind them: the measured peak, rounded up.
_OWN_BYTES = 150


def check_frame(frame: pd.DataFrame, new_names: Iterable[str]) -> None:
    if len(frame) == 0:
        raise DataError("The frame has no rows. Check the filter or merge that made it.")
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise DataError(
            f"The frame's index repeats {listing(repeated, 3)}, but it must identify the rows, "
            "since it becomes the column 'person'. If each row is a different person, use "
            "df.reset_index(drop=True). Otherwise keep one row for each person."
        )
    for name in ("set", "person", "index_time", *new_names):
        if name in frame.columns and f"{name}_original" in frame.columns:
            raise DataError(
                f"The result has its own column {name!r}, and the frame's would be kept as "
                f"'{name}_original', which is taken. Rename or drop one of the two."
            )


def check_room(frame: pd.DataFrame, n_rows: int, advice: str) -> None:
    """Refuse a result of `n_rows` rows that would not fit in memory."""
    row_bytes = frame.memory_usage().sum() / len(frame) + _OWN_BYTES
    needed = int(n_rows * row_bytes)
    if not has_room(needed):
        raise DataError(
            f"The sets would have up to {n_rows:,} rows, which need {needed / 1e9:,.1f} GB, more "
            f"memory than is available. {advice}, or pass only the columns that you need."
        )


def frame_of_sets(
    frame: pd.DataFrame, sampled: Sampled, rows: Ints, sets: Ints, index_times: Any, **further: Any
) -> pd.DataFrame:
    """The `rows` of the frame, after the new columns. `sets` counts from 0, and the ids from 1."""
    taken = frame.take(rows)
    people = taken.index.to_flat_index()
    new = pd.DataFrame({"set": sets + 1, "person": people, "index_time": index_times, **further})
    taken.index = new.index
    renamed = {name: f"{name}_original" for name in new.columns}
    result = pd.concat([new, taken.rename(columns=renamed)], axis=1)
    if sampled.exit_status in renamed:
        sampled = sampled._replace(exit_status=renamed[sampled.exit_status])
    result.attrs = frame.attrs | {"sampled": sampled._asdict()}
    return result
