"""Preparing columns for use in a formula's expression.

Small integers are widened so that they cannot overflow, and numbers stored as text become numbers.
"""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.dates import looks_like_date
from pandas_attrib.study.columns.dtypes import distinct_values, in_use, numeric_values
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.columns.text import as_words, is_missing_word, looks_numeric, matches


def as_operand(series: pd.Series, name: str, *, keep_text: bool = False) -> pd.Series:
    """The column as a clean frame would hold it, with NaN or NA where it is missing.

    Text is trimmed. Unless `keep_text`, text that is mostly numbers is read as numbers, or refused.
    """
    if numeric := numeric_values(series):
        values, missing = numeric
        if values.dtype.kind in "iu" and values.max(initial=0) < 2**63:
            values = values.astype(np.int64, copy=False)
        if missing is None or values.dtype.kind == "f":
            return pd.Series(values, index=series.index, copy=False)
        if values.dtype != bool and np.abs(values).max() <= 2**53:
            return pd.Series(np.where(missing, np.nan, values), index=series.index)
        return pd.Series(pd.array(values), index=series.index).mask(missing)
    if series.dtype.kind in "mM":
        return series
    codes, distinct = distinct_values(series, name)
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    kind = distinct.inferred_type
    if kind == "boolean":
        return series.astype(object).astype("boolean")
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        if is_categorical and keep_text:
            return series
        return pd.Series(read_numbers(series, name).values, index=series.index)
    if kind not in ("string", "mixed", "mixed-integer"):
        return series
    words = as_words(distinct)
    absent = is_missing_word(words)
    present = in_use(codes, len(distinct)) & ~absent
    if not keep_text and 2 * looks_numeric(words[present]).sum() >= max(present.sum(), 1):
        return pd.Series(read_numbers(series, name).values, index=series.index)
    if is_categorical and series.dtype.ordered:
        return series
    labels = np.array(distinct.astype(str).str.strip() if kind == "string" else distinct, object)
    # As a label, "NA" may be a real value, such as North America.
    labels[np.asarray(words == "") if keep_text else absent] = np.nan
    return pd.Series(np.append(labels, np.nan)[codes], index=series.index, dtype=object)


def is_truth(values: Any) -> bool:
    """Whether every value that is not missing is True or False, or 1 or 0."""
    return set(pd.Series(np.ravel(values)).dropna().unique()) <= {0, 1}


def refuse_made_up_order(code: str, name: str, column: pd.Series, text: pd.Series) -> None:
    """Refuse to compare unordered categories, or dates written as text, in alphabetical order.

    That order is right for codes such as "C50" and for dates that start with the year.
    """
    words = as_words(_text_besides(text, set()))
    if column.dtype == "category":
        fix = "pd.Categorical(..., categories=[lowest, ..., highest], ordered=True)"
    elif 2 * (looks_like_date(words) & ~matches(words, r"\d{4}.\d.*")).sum() > len(words):
        fix = "pd.to_datetime(..., format=...)"
    else:
        return
    raise DataError(
        f"{code} needs an order, and {name!r} has only that of its spellings. Convert it with "
        f"{fix}, use .isin([...]), or ask for the order of spellings with .astype(str)."
    )


def advice_on_text_dates(columns: dict[str, pd.Series]) -> str:
    """How to convert the first of the `columns` that holds dates as text, or ""."""
    for name, series in columns.items():
        words = as_words(_text_besides(series, set()))
        if (
            2 * looks_like_date(words).sum() > len(words)
            and pd.api.types.infer_dtype(series) == "string"
        ):
            return (
                f"Column {name!r} holds dates as text. Convert each such column first, with "
                f"pd.to_datetime(df[{name!r}], format=...)."
            )
    return ""


def without_missing_words(series: pd.Series, literals: set[str]) -> pd.Series:
    """The column with words such as "NA" missing, unless the expression names them."""
    others = _text_besides(series, literals)
    absent = others[is_missing_word(as_words(others))]
    return series.mask(series.isin(absent)) if len(absent) else series


def warn_of_near_misses(series: pd.Series, name: str, literals: set[str]) -> None:
    """Warn of values that differ from the expression's text only in letter case or spaces."""
    others = _text_besides(series, literals)
    near_misses = others[as_words(others).isin(as_words(pd.Index(list(literals), dtype=object)))]
    if len(near_misses):
        warn(
            f"Column {name!r} holds {listing(near_misses)}, which the formula does not match: in "
            "an expression, letter case counts and the column's text is trimmed. If they mean the "
            f"same, use treated= or event=, or compare {name}.str.lower() with lower-case text. "
            "If not, make a True/False column first."
        )


def _text_besides(series: pd.Series, literals: set[str]) -> pd.Index:
    distinct = pd.Index(series.dropna().unique() if series.dtype == object else [], dtype=object)
    return distinct[~distinct.isin(literals)]
