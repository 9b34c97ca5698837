"""The design matrix for covariance adjustment."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dtypes import either, mask_or_none
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.formulas.expressions import Expression
from pandas_attrib.study.formulas.operands import as_operand

# 4 GB of float64.
_MOST_CELLS = 500_000_000


class Covariates:
    """A patsy right-hand side, or a list of column names, bound to a frame."""

    def __init__(self, frame: pd.DataFrame, covariates: Any, namespace: Any) -> None:
        self._n_rows = len(frame)
        # Each factor is a column of values, or code with the columns that it needs.
        self._plain: dict[str, pd.Series] = {}
        self._coded: dict[str, tuple[Expression, dict[str, pd.Series]]] = {}
        self.columns: set[Hashable] = set()
        if isinstance(covariates, str) and covariates not in frame.columns:
            self._terms = _parse(covariates)
            for code in dict.fromkeys(code for term in self._terms for code in term):
                self._add_factor(Expression(code, frame, namespace))
        else:
            names = list(covariates) if pd.api.types.is_list_like(covariates) else [covariates]
            self._plain = {str(name): as_covariate(get_column(frame, name), name) for name in names}
            self._terms = [(name,) for name in self._plain]
            self.columns.update(names)

    def __str__(self) -> str:
        return " + ".join(":".join(term) for term in self._terms) or "1"

    def missing(self) -> dict[str, Bools]:
        """For each covariate that is missing somewhere, the rows."""
        masks = {name: mask_or_none(x.isna().to_numpy()) for name, x in self._plain.items()}
        for code, (expression, operands) in self._coded.items():
            handled = expression.handled_names()
            inputs = (x.isna().to_numpy() for name, x in operands.items() if name not in handled)
            masks[code] = either(*map(mask_or_none, inputs))
        return {name: mask for name, mask in masks.items() if mask is not None}

    def matrix(self, keep: Bools | None) -> Floats:
        """The design matrix of the rows in `keep`, with an intercept.

        Splines and centring see only these rows, so rows that are left out change nothing.
        """
        import patsy

        rows = slice(None) if keep is None else keep
        data = {name: _for_patsy(series[rows], name) for name, series in self._plain.items()}
        for code, (expression, operands) in self._coded.items():
            value, missing = expression.evaluate(operands, keep)
            if missing is not None:
                raise _not_finite(code)
            data[code] = _for_patsy(value, code) if isinstance(value, pd.Series) else value
        n_rows = self._n_rows if keep is None else int(keep.sum())
        if not data:
            return np.ones((n_rows, 1))
        widths = {name: len(getattr(x, "categories", "1")) for name, x in data.items()}
        width = sum(int(np.prod([widths[code] for code in term])) for term in self._terms)
        if width * n_rows > _MOST_CELLS:
            raise _too_many(width, n_rows)
        terms = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in self._terms]
        try:
            model = patsy.ModelDesc([], [patsy.INTERCEPT, *terms])
            matrix = np.asarray(patsy.dmatrix(model, data, NA_action=patsy.NAAction(NA_types=[])))
        except patsy.PatsyError as error:
            raise DataError(f"The covariates cannot be used: {error.message}.") from error
        if len(matrix) != n_rows or not np.isfinite(matrix).all():
            raise _not_finite(" + ".join(data))
        if matrix.shape[1] >= n_rows:
            raise _too_many(matrix.shape[1], n_rows)
        return matrix

    def _add_factor(self, expression: Expression) -> None:
        self.columns.update(expression.columns.values())
        if (column := expression.bare_column()) is None:
            self._coded[expression.code] = expression, expression.operands()
        else:
            as_labels = expression.code.startswith("C(")
            values = get_column(expression.frame, column)
            self._plain[expression.code] = as_covariate(values, column, as_labels=as_labels)


def _parse(covariates: str) -> list[tuple[str, ...]]:
    import patsy

    try:
        model = patsy.ModelDesc.from_formula(covariates)
    except patsy.PatsyError as error:
        raise DataError(
            f"covariates={covariates!r} cannot be read: {error.message}. Write it as "
            '"age + C(site)", or as a list of column names.'
        ) from None
    if model.lhs_termlist:
        raise DataError(
            f"covariates={covariates!r} has a left-hand side. Give only what follows '~'."
        )
    return [tuple(f.code for f in term.factors) for term in model.rhs_termlist if term.factors]


def as_covariate(column: pd.Series, name: Any, *, as_labels: bool = False) -> pd.Series:
    """The column as numbers or text, or as categories if it is declared or asked to be."""
    as_labels = as_labels or isinstance(column.dtype, pd.CategoricalDtype)
    values = as_operand(column, str(name), keep_text=as_labels)
    return values.astype("category") if as_labels else values


def _for_patsy(series: pd.Series, name: str) -> Any:
    """Floats or a Categorical: patsy reads any other type one value at a time, if at all."""
    if series.dtype.kind in "Ob":
        return pd.Categorical(series).remove_unused_categories()
    values = read_numbers(series, name).values
    if not np.isfinite(values).all():
        raise _not_finite(name)
    return values


def _not_finite(name: str) -> DataError:
    return DataError(
        f"The covariate {listing([name])} is infinite or undefined in some rows, as the log of 0 "
        "or of a negative number is. Change the term, or leave those rows out."
    )


def _too_many(width: int, n_rows: int) -> DataError:
    return DataError(
        f"The covariates make {width:,} columns, too many for {n_rows:,} rows. Each distinct value "
        "of a text or categorical covariate takes a column: drop any that is an id."
    )
