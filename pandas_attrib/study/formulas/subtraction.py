"""Subtracting one column from another in a formula, so that equal differences stay tied.

Ties matter to ranks and to risk sets. Plain subtraction loses them when the columns are in single
precision, or are calendar dates in a time zone with daylight saving.
"""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import warn
from pandas_attrib.study.columns.dates import as_days, looks_like_yyyymmdd
from pandas_attrib.study.columns.numbers import was_single


def subtract(code: str, left: Any, right: Any) -> Any:
    """``left - right``, as part of the term `code`."""
    difference = left - right
    if not isinstance(difference, pd.Series):
        return difference
    if difference.dtype.kind == "m":
        days = as_days(difference, code)
        if days is None or (days % 1 > 0).any():
            return difference
        return pd.Series(days, difference.index).mul(86_400).astype("timedelta64[s]")
    if difference.dtype.kind not in "iuf":
        return difference
    if looks_like_yyyymmdd(left) and looks_like_yyyymmdd(right):
        warn(
            f"{code} subtracts numbers that look like dates written as yyyymmdd. Their difference "
            "is not a number of days: 20210101 - 20201231 is 8870. Convert each column first, with "
            "pd.to_datetime(..., format='%Y%m%d')."
        )
    if difference.dtype.kind != "f" or not np.shape(left) == np.shape(right) == difference.shape:
        return difference
    aligned = (pd.Series(x, difference.index, copy=False) for x in (left, right))
    first, second = (x.to_numpy(float, na_value=np.nan) for x in aligned)
    if not (rounded := [x for x in (first, second) if was_single(x)]):
        return difference
    # Twice the error of storing each number, as it may have been computed in single precision too.
    error = np.sum([np.spacing(np.abs(x), dtype=np.float32) for x in rounded], axis=0, dtype=float)
    return pd.Series(_tied_within(first - second, error), difference.index)


def _tied_within(values: Floats, error: Floats) -> Floats:
    """Make neighbouring values equal where one number lies within the `error` of them all.

    That number is a short decimal if one fits, so that 0.5 is not left as 0.4999998.
    """
    order = np.argsort(values)
    order = order[np.isfinite(values[order])]
    low, high = (values - error)[order], (values + error)[order]
    is_first = low > np.append(-np.inf, high[:-1])
    starts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    run_low, run_high = np.maximum.reduceat(low, starts), np.minimum.reduceat(high, starts)
    # Closely spaced values form a long run with no number in common, and are not merged.
    is_tied = (run_low <= run_high)[run]
    low, high = np.where(is_tied, run_low[run], low), np.where(is_tied, run_high[run], high)
    scale = 10 ** np.floor(-np.log10(2 * np.maximum.reduceat(error[order], starts)))[run]
    middle = (low + high) / 2
    decimal = np.round(middle * scale) / scale
    values[order] = np.where((low <= decimal) & (decimal <= high), decimal, middle)
    return values
