"""Putting several columns of times on one scale: numbers as they are, and the rest in days."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dates import looks_like_date, looks_like_yyyymmdd
from pandas_attrib.study.columns.dtypes import distinct_values
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.columns.text import as_words

NUMBERS = "numbers"
DURATIONS = "durations"
DATES = "dates"
ZONED_DATES = "dates with a time zone"


def as_times(column: pd.Series, name: str) -> pd.Series:
    """The column as numbers, or in pandas' own type for dates or durations."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column), index=column.index)
    if isinstance(column.dtype, pd.PeriodDtype):
        raise DataError(f"{name!r} holds periods. Convert it with .dt.to_timestamp().")
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind in "mM":
        return column
    held = pd.api.types.infer_dtype(column) if column.dtype == object else column.dtype.kind
    if held in ("m", "timedelta", "timedelta64"):
        return pd.Series(pd.TimedeltaIndex(column.to_numpy()), index=column.index)
    if held in ("M", "date", "datetime", "datetime64"):
        try:
            return pd.to_datetime(column.astype(object))
        except ValueError as error:
            raise DataError(
                f"{name!r} cannot be read as dates ({error}). Replace any code for no date with "
                "NaT. For several time zones, use pd.to_datetime(..., utc=True)."
            ) from None
    is_text = column.dtype.kind not in "biuf"
    if is_text and looks_like_date(as_words(distinct_values(column, name)[1])).any():
        raise DataError(f"{name!r} holds dates as text. Convert it with pd.to_datetime.")
    numbers = read_numbers(column, name).values
    if looks_like_yyyymmdd(numbers[np.isfinite(numbers)]):
        raise DataError(
            f"{name!r} looks like dates written as yyyymmdd, whose differences are not days. "
            "Convert it with pd.to_datetime(..., format='%Y%m%d')."
        )
    is_plain = isinstance(column.dtype, np.dtype) and not is_text
    return column if is_plain else pd.Series(numbers, index=column.index)


def kind_of(times: pd.Series) -> str:
    if times.dtype.kind == "M":
        return DATES if times.dt.tz is None else ZONED_DATES
    return DURATIONS if times.dtype.kind == "m" else NUMBERS


def on_one_scale(columns: Sequence[tuple[str, pd.Series]]) -> list[Floats]:
    """Named columns from `as_times` as numbers that can be compared, with NaN where missing."""
    # An empty column has whatever type the file's reader guessed.
    kinds = {kind_of(times): name for name, times in columns if times.notna().any()}
    if len(kinds) > 1:
        found = " and ".join(f"{name!r} holds {kind}" for kind, name in kinds.items())
        raise DataError(
            f"The times are of different kinds: {found}. Give them all as numbers on one scale, "
            "all as durations, or all as dates (pd.to_datetime), with or without a time zone."
        )
    every = [times for _, times in columns]
    zoned = [times.dropna() for times in every if kind_of(times) == ZONED_DATES]
    # Midnights are calendar dates, a whole number of days apart even when the clocks change.
    is_calendar = all(pd.DatetimeIndex(times).is_normalized for times in zoned)
    return [_as_floats(times, is_calendar) for times in every]


def _as_floats(times: pd.Series, is_calendar: bool) -> Floats:
    kind = kind_of(times)
    if kind == NUMBERS:
        return times.to_numpy(dtype=float)
    if kind == ZONED_DATES:
        times = times.dt.tz_localize(None) if is_calendar else times.dt.tz_convert(None)
    # Every column goes through one unit, so that equal times stay equal as floats.
    ticks = times.to_numpy().astype(f"{times.dtype.kind}8[us]")
    return np.where(np.isnat(ticks), np.nan, ticks.view(np.int64) / 86_400e6)
