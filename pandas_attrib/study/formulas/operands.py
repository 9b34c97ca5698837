"""Columns made safe to compute with: no overflow in small integers, no arithmetic on text."""

import numpy as np
import pandas as pd

from pandas_attrib.study.columns.dtypes import dense, distinct_values, in_use, numeric_values
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.columns.text import as_words, is_missing_word, looks_numeric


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
    series = dense(series)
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
    # As a label, "NA" may be a place.
    labels[np.asarray(words == "") if keep_text else absent] = np.nan
    return pd.Series(np.append(labels, np.nan)[codes], index=series.index, dtype=object)
