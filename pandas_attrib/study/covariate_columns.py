"""Reading one column as a covariate: as numbers, days, text or declared categories."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.dates import dates_as_days, looks_like_date
from pandas_attrib.study.columns.dtypes import distinct_values
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.columns.numbers import VALUE_LABELS, as_recorded
from pandas_attrib.study.columns.text import as_words, looks_numeric, matches
from pandas_attrib.study.formulas.operands import as_operand

# More categories than this that are all numbers or dates were probably not meant as labels. The
# number is a judgement.
_FEW_LEVELS = 10


def as_covariate(column: pd.Series, name: Any, as_labels: bool = False) -> pd.Series:
    """The column as numbers or text, or as categories if it is declared or asked to be."""
    name = str(name)
    if not as_labels and not isinstance(column.dtype, pd.CategoricalDtype):
        values = as_operand(column, name)
        is_from_text = values.dtype.kind == "f" and column.dtype.kind in "OU"
        # Two codes a unit apart, such as "01" and "02", give the same model either way.
        if is_from_text and (values.nunique() > 2 or values.max() - values.min() != 1):
            _refuse_codes(column, name)
        values = dates_as_days(values, name)
        if values.dtype == object:
            _warn_of_spellings(pd.Index(values.dropna().unique(), dtype=object), name)
        return values
    if not as_labels:
        _check_categories(column.dtype, name)
    values = as_operand(column, name, keep_text=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return in_declared_order(values, column.dtype)
    values = values.astype(float) if values.dtype == np.float16 else values
    return with_recorded_decimals(values).astype("category")


def with_recorded_decimals(series: pd.Series) -> pd.Series:
    if series.dtype not in (np.float32, np.float64):
        return series
    return pd.Series(as_recorded(series.to_numpy()), series.index, copy=False)


def in_declared_order(values: pd.Series, declared: pd.CategoricalDtype) -> pd.Series:
    """The values as categories in the `declared` order, although their text has been trimmed."""
    values = values.astype("category")
    names = declared.categories.astype(str).str.strip().unique()
    positions = names.get_indexer(values.cat.categories.astype(str).str.strip())
    # A label that was not declared, as from fillna, goes last.
    order = np.argsort(np.where(positions < 0, len(names), positions), kind="stable")
    return values.cat.reorder_categories(values.cat.categories[order])


def _refuse_codes(column: pd.Series, name: str) -> None:
    """Text such as "01" is far more often the code of a site than a quantity."""
    words = as_words(distinct_values(column, name)[1])
    codes = words[matches(words, r"0\d.*")]
    if len(codes):
        raise DataError(
            f"Column {name!r} holds text with leading zeros, such as {listing(codes, 3)}. If these "
            f"are codes, write C({name}), or make the column categorical. If they are quantities, "
            f"convert them with pd.to_numeric(df[{name!r}])."
        )


def _check_categories(dtype: pd.CategoricalDtype, name: str) -> None:
    """One labelled value is enough for pandas to read a Stata or SPSS number as categories."""
    levels, words = dtype.categories, as_words(dtype.categories)
    labels = levels[~looks_numeric(words)]
    is_many = len(levels) > _FEW_LEVELS
    advice = f"If categories are meant, write C({name}). {VALUE_LABELS}"
    if 0 < 2 * len(labels) < len(levels) and (is_many or levels.inferred_type != "string"):
        raise DataError(
            f"Column {name!r} holds {listing(labels)} among its numbers. Replace each with a "
            f"number, or with NaN, and convert the column with .astype(float). {advice}"
        )
    if is_many and ((dtype.ordered and labels.empty) or looks_like_date(words).all()):
        warn(
            f"Column {name!r} is categorical, so {listing(levels, 3)} count as unrelated labels. "
            f"For distances between them, convert it to numbers or dates. {advice}"
        )


def _warn_of_spellings(labels: pd.Index, name: str) -> None:
    alike = as_words(labels).str.normalize("NFKC").str.rstrip(".").duplicated(keep=False)
    if alike.any():
        warn(
            f"In column {name!r}, {listing(labels[alike])} count as different categories. If some "
            f"mean the same, spell them alike. If not, C({name}) says so without a warning."
        )
