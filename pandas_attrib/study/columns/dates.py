"""Dates and durations as numbers of days."""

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
    """Durations in days, and dates in days since 1970. None if the column holds neither."""
    if series.dtype.kind in "biufc":
        return None
    codes, values = distinct_values(series, name)
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if values.dtype.kind == "m" or values.inferred_type in ("timedelta", "timedelta64"):
        spans = pd.to_timedelta(values.to_numpy())
    elif values.inferred_type == "time":
        spans = pd.to_timedelta(values.astype(str))
    elif values.dtype.kind == "M":
        spans = pd.to_datetime(values.to_numpy(), utc=True) - pd.Timestamp("1970", tz="UTC")
    elif 2 * looks_like_date(words := as_words(values)).sum() > len(words):
        spans = _parse(words, name) - pd.Timestamp("1970", tz="UTC")
    else:
        return None
    return np.append(spans / np.timedelta64(1, "D"), np.nan)[codes]


def looks_like_date(words: pd.Index) -> Bools:
    is_date, is_month = matches(words, f"{_DATE}|{_SHORT_YEAR}"), matches(words, _YEAR_AND_MONTH)
    return is_date & ~is_month if _are_spans_of_years(words[is_month]) else is_date


def _are_spans_of_years(words: pd.Index) -> bool:
    """Whether they follow one another as spans do: 2005-06 and 2007-08, or 2001-04 and 2005-08."""
    years = np.array([[int(x[:4]), int(x[:2] + x[5:])] for x in sorted(set(words))]).reshape(-1, 2)
    first, last = years.T
    return bool((first < last).all() and (last[:-1] <= first[1:]).all())


def _parse(words: pd.Index, name: str) -> pd.DatetimeIndex:
    """As with numbers, one convention must fit the whole column, and only one."""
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
