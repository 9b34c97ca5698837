"""Guards on an expression's result, where Python would differ silently from a plain column."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import warn
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.columns.text import as_words, is_missing_word


def without_missing_words(series: pd.Series, literals: set[str]) -> pd.Series:
    """The column with words such as "NA" missing, unless the expression names them."""
    others = _text_besides(series, literals)
    absent = others[is_missing_word(as_words(others))]
    return series.mask(series.isin(absent)) if len(absent) else series


def warn_of_near_misses(series: pd.Series, name: str, literals: set[str]) -> None:
    others = _text_besides(series, literals)
    near_misses = others[as_words(others).isin(as_words(pd.Index(list(literals), dtype=object)))]
    if len(near_misses):
        warn(
            f"Column {name!r} holds {listing(near_misses)}, which the formula does not match: in "
            "an expression, letter case counts and the column's text is trimmed. If they mean the "
            f"same, use treated= or event=, or compare {name}.str.lower() with lower-case text. "
            "If not, make a True/False column first."
        )


def warn_of_undefined(code: str, missing: Bools, inputs: Iterable[Any]) -> None:
    """Leaving rows out by their outcome, as the log of a negative number does, biases a study."""
    undefined = missing.copy()
    for values in inputs:
        # An input may be a whole frame of the caller's, as in I(df.y > 3).
        if (
            isinstance(values, pd.Series | pd.DataFrame | np.ndarray)
            and values.shape[:1] == missing.shape
        ):
            undefined &= ~np.asarray(pd.isna(values)).reshape(len(missing), -1).any(axis=1)
    if undefined.any():
        warn(
            f"{code} is undefined in {undefined.sum():,} rows whose inputs are not missing, as the "
            "log or root of a negative number is. They count as missing, and leaving people out "
            "by their values can bias the result. Use a term that is defined for everyone."
        )


def _text_besides(series: pd.Series, literals: set[str]) -> pd.Index:
    distinct = pd.Index(series.dropna().unique() if series.dtype == object else [], dtype=object)
    return distinct[~distinct.isin(literals)]
