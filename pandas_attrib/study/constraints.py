"""The columns that ``exact=`` and ``within=`` name, as arrays over the rows in use."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.options import is_number
from pandas_attrib.study.columns.dates import as_days, looks_like_yyyymmdd
from pandas_attrib.study.columns.ids import set_codes
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import Numbers, read_numbers

# A value stored more coarsely than this share of a limit in `within` does not widen that limit.
# A judgement, so that an outlier cannot loosen it for everyone.
MOST_SLACK = 0.1


def read_blocks(frame: pd.DataFrame, keep: Bools, exact: list[Any]) -> Ints:
    codes = np.zeros(keep.sum(), dtype=np.int64)
    for name in exact:
        key = set_codes([get_column(frame, name)[keep]], [str(name)])
        refuse_missing(str(name), key.missing, frame.index[keep])
        # Numbered by first appearance, so that how a column is stored cannot break a tie.
        codes = pd.factorize(codes * key.n_codes + key.codes)[0]
    return codes


def read_within(frame: pd.DataFrame, keep: Bools, within: Any) -> Floats:
    """A column for each limit, in units of that limit."""
    if within is not None and not isinstance(within, Mapping):
        raise ValueError(f'within must map columns to limits, as in {{"age": 5}}; got {within!r}.')
    columns = [np.empty((keep.sum(), 0))]
    for name, limit in (within or {}).items():
        column = get_column(frame, name)[keep]
        days, has_unit = as_days(column, str(name)), isinstance(limit, timedelta | np.timedelta64)
        if days is not None and not has_unit:
            raise DataError(
                f"{name!r} holds dates or durations, so its limit in within= needs a unit, as in "
                "pd.Timedelta(days=30)."
            )
        if days is None and has_unit:
            raise DataError(
                f"The limit for {name!r} in within= is a Timedelta, but the column is not dates or "
                "durations. Convert it with pd.to_datetime, or give the limit as a number."
            )
        width = pd.Timedelta(limit) / pd.Timedelta(days=1) if has_unit else limit
        if isinstance(width, np.floating):
            # A limit in single precision means the decimal that it prints as.
            width = float(str(width))
        if not (is_number(width) and width > 0):
            raise ValueError(
                f"The limit for {name!r} in within= must be a positive number or Timedelta; got "
                f"{limit!r}. For equal values use exact=."
            )
        numbers = read_numbers(column if days is None else pd.Series(days), str(name))
        refuse_missing(str(name), numbers.missing, frame.index[keep])
        if not np.isfinite(numbers.values).all():
            raise DataError(f"{name!r} in within= is infinite in some rows. Leave those rows out.")
        if days is None and looks_like_yyyymmdd(numbers.values):
            warn(
                f"{name!r} in within= looks like dates written as yyyymmdd, whose differences are "
                "not days. Convert it with pd.to_datetime(..., format='%Y%m%d'), and give the "
                "limit as a pd.Timedelta."
            )
        columns.append(numbers.values[:, None] / (width + _rounding_slack(numbers, width)))
    return np.hstack(columns)


def _rounding_slack(numbers: Numbers, width: float) -> float:
    """How far rounding can have moved a difference that equals the limit.

    25.1 and 25.0 are within 0.1, though their floating-point difference is not.
    """
    sizes = np.abs(numbers.values)
    # Whole numbers are stored exactly, even in single precision.
    errors = (np.where(sizes % 1 > 0, numbers.epsilon, 0) + 1e-15) * sizes
    return float(errors.max(where=errors < MOST_SLACK * width, initial=0))


def refuse_missing(
    name: str, missing: Bools | None, labels: pd.Index, advice: str = "fill them in"
) -> None:
    if missing is not None and missing.any():
        raise DataError(
            f"{name!r} is missing in {missing.sum():,} of the rows (index "
            f"{listing(labels[missing], 3)}). Leave those rows out with dropna, or {advice}."
        )
