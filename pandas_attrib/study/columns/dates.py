"""Reading dates and durations as numbers of days, whether they are stored as such or as text."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dtypes import distinct_values
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.columns.text import as_words, matches

_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_TIME = r"(?:[ t:]\d\d?:\d\d.*)?"
_YEAR_AND_MONTH = r"(?:19|20)\d\d-(?:0[1-9]|1[0-2])"
_YEAR_FIRST = rf"\d{{4}}(?:[-/.]\d\d?[-/.]|[-/ ]{_MONTH}[-/ ])\d\d?"
_BEFORE_YEAR = rf"\d\d?[-/.]\d\d?[-/.]|{_WEEKDAY}(?:{_DAY}[-/ ]?{_MONTH}[-/ ]?|{_MONTH} {_DAY},? )"
_DATE = rf"(?:{_YEAR_FIRST}|{_YEAR_AND_MONTH}|(?:{_BEFORE_YEAR}|{_MONTH}[- ]?)\d{{4}}){_TIME}"
_DAY_AND_MONTH = r"^(\d\d?)[-/.](\d\d?)[-/.]"
_SHORT_YEAR = rf"(?:{_BEFORE_YEAR})\d\d{_TIME}"


def as_days(series: pd.Series, name: str) -> Floats | None:
    """Durations in days, and dates in days since 1970. None if the column holds neither.

    Calendar dates are a whole number of days apart, even across a change of the clocks.
    """
    if series.dtype.kind in "biufc":
        return None
    codes, values = distinct_values(series, name)
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if values.dtype.kind == "m" or values.inferred_type in ("timedelta", "timedelta64"):
        days = _in_days(values)
    elif values.inferred_type == "time":
        days = _in_days(pd.to_timedelta(values.astype(str)))
    elif values.dtype.kind == "M" or values.inferred_type == "date":
        # Midnights in a time zone are calendar dates, which UTC could move to the day before.
        if getattr(values, "tz", None) is not None:
            local = values.tz_localize(None)
            values = local if local.is_normalized else values
        days = _in_days(values, "datetime64")
    elif 2 * looks_like_date(words := as_words(values)).sum() > len(words):
        days = _in_days(_parse(words, name), "datetime64")
    else:
        return None
    return np.append(days, np.nan)[codes]


def dates_as_days(series: pd.Series, name: str) -> pd.Series:
    """Dates and durations as numbers of days. Anything else, and categories, are unchanged."""
    days = None if series.dtype == "category" else as_days(series, name)
    return series if days is None else pd.Series(days, index=series.index)


def looks_like_yyyymmdd(numbers: Any) -> bool:
    """Whether most of the numbers that are present could be dates such as 20200131."""
    # The first hundred settle it for most columns.
    for some in (np.ravel(numbers)[:100], np.ravel(numbers)):
        present = some[pd.notna(some)].astype(float)
        year, month, day = present // 10_000, present // 100 % 100, present % 100
        is_date = np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))
        # Up to half may be codes for an unknown date, such as 0 or 99999999.
        if np.count_nonzero(is_date & (year >= 1800) & (year <= 2200)) < 0.5 * len(present):
            return False
    return len(present) > 0


def _in_days(times: pd.Index, kind: str = "timedelta64") -> Floats:
    """Distinct durations or dates, with the hour of daylight saving taken out of whole days."""
    # Microseconds reach the year 9999, which nanoseconds do not.
    days = times.to_numpy(dtype=f"{kind}[us]").astype(np.int64) / 86_400e6
    origin = days.min() if kind == "datetime64" and len(days) else 0.0
    whole = np.round(days - origin)
    hours = np.round(24 * np.abs(days - origin - whole), 6)
    is_shifted = (hours == 1) & (whole != 0)
    # Times that span two days or less may really be in hours. That threshold is a judgement.
    is_calendar = ((hours == 0) | is_shifted).all() and (np.abs(whole) > 2).any()
    return origin + whole if is_calendar and is_shifted.any() else days


def looks_like_date(words: pd.Index) -> Bools:
    """Which of the lower-case `words` are written as dates."""
    is_date, is_month = matches(words, f"{_DATE}|{_SHORT_YEAR}"), matches(words, _YEAR_AND_MONTH)
    return is_date & ~is_month if _are_spans_of_years(words[is_month]) else is_date


def _are_spans_of_years(words: pd.Index) -> bool:
    """Whether words such as 2005-06 and 2007-08 are consecutive spans of years, and not months."""
    years = np.array([[int(x[:4]), int(x[:2] + x[5:])] for x in sorted(set(words))]).reshape(-1, 2)
    first, last = years.T
    return bool((first < last).all() and (last[:-1] <= first[1:]).all())


def _parse(words: pd.Index, name: str) -> pd.DatetimeIndex:
    """Read text as dates. Exactly one order of day and month must fit the whole column."""
    fields = words.str.extract(_DAY_AND_MONTH).astype(float)
    day_first, month_first = (fields > 12).any()
    is_unclear = fields[0].notna().to_numpy() & (day_first == month_first)
    is_clear = matches(words, _DATE) & ~is_unclear
    words_read = words.str.replace(_DAY_AND_MONTH, r"\2/\1/", regex=True) if day_first else words
    # SAS puts a colon between the date and the time.
    words_read = words_read.str.replace(r"(\d{4}):", r"\1 ", regex=True).str.upper()
    dates = pd.to_datetime(words_read.where(is_clear), format="mixed", utc=True, errors="coerce")
    if dates.hasnans:
        raise DataError(
            f"Column {name!r} holds dates, but {listing(words[dates.isna()], 3)} cannot be read in "
            f"just one way. Convert it with pd.to_datetime(df[{name!r}], format=...), with NaN for "
            f"an unknown date. If they are labels, write C({name})."
        )
    return dates
