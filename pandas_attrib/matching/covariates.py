"""Covariates as named columns of numbers.

Every category gets an indicator, so that no answer depends on which is the reference.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.covariates import as_covariate
from pandas_attrib.study.formulas.expressions import Expression
from pandas_attrib.study.formulas.roles import Term

MOST_COLUMNS = 1000

Named = dict[str, Floats]


def read_covariates(
    frame: pd.DataFrame, terms: list[tuple[Term, ...]], keep: Bools, namespace: Any
) -> Named:
    """The columns for the rows in `keep`. A term of several factors is their interaction."""
    columns: Named = {}
    for term in terms:
        values = [_values(frame, factor, keep, namespace) for factor in term]
        factors = [_columns(name, value, alone=len(term) == 1) for name, value in values]
        if len(columns) + math.prod(map(len, factors)) > MOST_COLUMNS:
            raise _too_many(":".join(map(str, term)))
        for product in itertools.product(*(factor.items() for factor in factors)):
            name = ":".join(name for name, _ in product)
            column = np.prod([column for _, column in product], axis=0)
            if name in columns and not np.array_equal(columns[name], column):
                raise DataError(f"Two covariates are both shown as {name!r}. Rename one.")
            columns[name] = column
    return columns


def refuse_missing(name: str, missing: Bools | None, labels: pd.Index) -> None:
    if missing is not None and missing.any():
        raise DataError(
            f"{name!r} is missing in {missing.sum():,} of the rows (index "
            f"{listing(labels[missing], 3)}). Leave those rows out with dropna, or fill them in "
            "and add a covariate that says which were missing."
        )


def _values(frame: pd.DataFrame, factor: Term, keep: Bools, namespace: Any) -> tuple[str, Any]:
    name, label, as_labels = str(factor), factor.name, False
    labels = frame.index[keep]
    if factor.in_formula:
        expression = Expression(name, frame, namespace)
        label, as_labels = expression.bare_column(), name.startswith("C(")
        if label is None:
            operands, handled = expression.operands(), expression.handled_names()
            for key in sorted(operands.keys() - handled):
                missing = operands[key].isna().to_numpy()[keep]
                refuse_missing(expression.columns[key], missing, labels)
            value, missing = expression.evaluate(operands, keep)
            refuse_missing(name, missing, labels)
            return name, _computed(name, value, labels)
    series = as_covariate(get_column(frame, label)[keep], label, as_labels=as_labels)
    refuse_missing(str(label), series.isna().to_numpy(), labels)
    return str(label), series


def _computed(name: str, value: Any, labels: pd.Index) -> Any:
    """A Series, or an array with several columns as from a spline."""
    # patsy's C wraps its argument, with a contrast that does not matter here.
    as_labels = hasattr(value, "contrast")
    value = value.data if as_labels else value
    is_aligned = not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(labels)
    if np.shape(value)[:1] != labels.shape or np.ndim(value) > 2 or not is_aligned:
        raise DataError(
            f"The covariate {name!r} does not line up with the frame's rows. Add it to the frame "
            "with df.assign(...) first."
        )
    if np.ndim(value) == 2:
        return np.asarray(value, dtype=np.float64)
    series = pd.Series(value)
    refuse_missing(name, series.isna().to_numpy(), labels)
    return series.astype("category") if as_labels else series


def _columns(name: str, value: Any, *, alone: bool) -> Named:
    if isinstance(value, np.ndarray):
        columns = {f"{name}[{number}]": column for number, column in enumerate(value.T)}
    elif value.dtype.kind == "O":
        return _indicators(name, value, alone=alone)
    else:
        columns = {name: read_numbers(value, name).values}
    if not all((np.abs(column) < 1e150).all() for column in columns.values()):
        raise DataError(
            f"The covariate {name!r} is infinite or undefined in some rows, as the log of 0 is. "
            "Change the term, or leave those rows out."
        )
    return columns


def _indicators(name: str, series: pd.Series, *, alone: bool) -> Named:
    is_ordered = getattr(series.dtype, "ordered", False)
    values = pd.Categorical(series if is_ordered else series.astype(object))
    values = values.remove_unused_categories()
    levels = list(enumerate(values.categories))
    if len(levels) > min(MOST_COLUMNS, max(10, len(series) - 1)):
        raise _too_many(name)
    shown = levels[1:] if alone and len(levels) == 2 else levels
    return {f"{name}[{level}]": (values.codes == code).astype(np.float64) for code, level in shown}


def _too_many(name: str) -> DataError:
    return DataError(
        f"With {name!r} the covariates make too many columns: each category takes one. Drop it if "
        "it is an id; otherwise group its values, or name it in exact= instead."
    )
