"""Checks made while a formula's term is evaluated, where Python would silently do the wrong thing.

Examples are R's ``age^2``, which is an exclusive or in Python, a threshold that is NaN, and a
Series whose index is not the frame's.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.decoding import as_text, decoded
from pandas_attrib.study.formulas.operands import is_truth
from pandas_attrib.study.formulas.subtraction import subtract


def guards(code: str, index: pd.Index, n_rows: int) -> dict[str, Any]:
    """The functions that `syntax.Guard` calls, for the rows in `index` of a frame of `n_rows`."""
    return {
        "_xor": partial(_xor, code),
        "_add": lambda left, right: _counted(left) + _counted(right),
        "_subtract": lambda left, right: subtract(code, _counted(left), _counted(right)),
        "_counted": _counted,
        "_not": _not,
        "_defined": partial(_defined, code, index),
        "_aligned": partial(_aligned, code, index, n_rows),
    }


def check_rows(value: Any, code: str, index: pd.Index, most_dimensions: int = 1) -> None:
    """Refuse a value that does not line up with the rows in `index`."""
    if not lines_up(value, index):
        raise _misaligned(code)
    if np.shape(value)[:1] != (len(index),) or np.ndim(value) > most_dimensions:
        advice = "Use treated= or event= to choose a level." if code.startswith("C(") else ""
        raise DataError(
            f"The term {code!r} must give one value for each of the {len(index):,} rows, and "
            f"gives shape {np.shape(value)}. {advice or 'Name a column, or an expression in one.'}"
        )


def lines_up(value: Any, index: pd.Index) -> bool:
    return not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(index)


def _aligned(code: str, index: pd.Index, n_rows: int, value: Any) -> Any:
    """Align the caller's Series or frame by its index, if it has a value for each row."""
    if not lines_up(value, index) and len(value) in (n_rows, len(index)):
        if not value.index.is_unique or not index.isin(value.index).all():
            raise _misaligned(code)
        value = value.reindex(index)
    return decoded(value) if isinstance(value, pd.Series) else value


def _defined(code: str, index: pd.Index, value: Any) -> Any:
    """`value`, unless it is a threshold or summary that is NaN."""
    is_few = isinstance(value, np.ndarray) and value.size and value.shape[:1] != index.shape
    if (is_few or pd.api.types.is_scalar(value)) and value is not None and np.all(pd.isna(value)):
        raise DataError(
            f"A threshold or summary in {code} is NaN, as numpy's are for a column with a missing "
            "value, and nothing can be compared with it. Use one that skips missing values, such "
            "as y.quantile(0.75) or np.nanpercentile(y, 75)."
        )
    # Columns of bytes are decoded, so bytes that the term computes must be decoded to match them.
    if isinstance(value, pd.Series) and value.dtype == object:
        return decoded(value)
    return as_text(value)


def _counted(value: Any) -> Any:
    """Truth values as 1 and 0, as in R. To numpy their sum is an or, and to pandas -x is not x."""
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "kind", None) != "b":
        return value
    return value.astype(np.int64 if isinstance(dtype, np.dtype) else "Int64")


def _not(value: Any) -> Any:
    """``~value``, with 1 and 0 as truth values. Python would turn them into -2 and -1."""
    is_binary = np.asarray(value).dtype.kind in "iuf" and is_truth(value)
    return value == 0 if is_binary else ~value


def _xor(code: str, left: Any, right: Any) -> Any:
    if not is_truth(left) or not is_truth(right):
        raise DataError(
            f"In {code}, ^ is Python's exclusive or, which is only for truth values. For a power "
            "use ** inside I(), as in I(age**2). For R's (a + b)^2 write (a + b)**2."
        )
    return left ^ right


def _misaligned(code: str) -> DataError:
    return DataError(
        f"The term {code!r} does not have the frame's index, so its rows may not line up. "
        "Add it to the frame with df.assign(...) first."
    )


def warn_of_undefined(code: str, missing: Bools, index: pd.Index, inputs: Iterable[Any]) -> None:
    """Warn if a term is missing where its inputs are not, as the log of a negative number is."""
    undefined = missing.copy()
    for values in inputs:
        # An input may be a whole frame of the caller's, as in I(df.y > 3).
        is_array = isinstance(values, pd.Series | pd.DataFrame | np.ndarray)
        if is_array and values.shape[:1] == missing.shape:
            if not isinstance(values, np.ndarray) and values.index.is_unique:
                values = values.reindex(index)
            undefined &= ~np.asarray(pd.isna(values)).reshape(len(missing), -1).any(axis=1)
    if undefined.any():
        warn(
            f"{code} is undefined in {undefined.sum():,} rows whose inputs are not missing, as the "
            "log or root of a negative number is. They count as missing, and leaving people out "
            "by their values can bias the result. Use a term that is defined for everyone."
        )
