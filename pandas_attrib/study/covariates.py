"""Covariates as a matrix of numbers, for covariance adjustment and for matching."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dtypes import either, mask_or_none
from pandas_attrib.study.columns.lookup import get_column
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.formulas.expressions import Expression, check_rows
from pandas_attrib.study.formulas.operands import as_operand
from pandas_attrib.study.formulas.roles import Term, expand_terms

# 4 GB of float64.
_MOST_CELLS = 500_000_000
_MOST_NAMED_COLUMNS = 1000
# What patsy's C returns.
_Contrasted: Any = type(patsy.builtins.C([]))

# Numbers, or category codes with the one code to indicate.
_Column = tuple[Any, int | None]


class Covariates:
    """Terms bound to a frame. A term of several factors is their interaction.

    Splines and centring see only the rows in `keep`, so rows that are left out change nothing.
    """

    def __init__(self, frame: pd.DataFrame, terms: list[Term], namespace: Any) -> None:
        self._index = frame.index
        self._terms = expand_terms(terms, frame.columns)
        self._plain: dict[Term, pd.Series] = {}
        self._coded: dict[Term, tuple[Expression, dict[str, pd.Series]]] = {}
        self._names: dict[Term, str] = {}
        self.columns: set[Hashable] = set()
        for factor in dict.fromkeys(itertools.chain(*self._terms)):
            label, as_labels = factor.name, False
            if factor.in_formula:
                expression = Expression(str(factor), frame, namespace)
                label, as_labels = expression.bare_column(), str(factor).startswith("C(")
            if factor.in_formula and label is None:
                self._coded[factor] = expression, expression.operands()
                self.columns.update(expression.columns.values())
            else:
                self._plain[factor] = _as_covariate(get_column(frame, label), label, as_labels)
                self.columns.add(label)
            self._names[factor] = str(factor if label is None else label)

    def __str__(self) -> str:
        return " + ".join(":".join(map(str, term)) for term in self._terms) or "1"

    def missing(self) -> dict[str, Bools]:
        """For each column that is missing somewhere, the rows."""
        masks: dict[str, Any] = {}
        for factor in self._names:
            for name, rows in self._missing_inputs(factor).items():
                masks[name] = either(masks.get(name), rows)
        return masks

    def design_matrix(self, keep: Bools | None) -> Floats:
        """Patsy's design matrix, with an intercept."""
        n_rows = len(self._index) if keep is None else int(keep.sum())
        data = {repr(factor): self._values(factor, keep) for factor in self._names}
        if not data:
            return np.ones((n_rows, 1))
        widths = {name: len(getattr(x, "categories", "1")) for name, x in data.items()}
        width = sum(math.prod(widths[repr(factor)] for factor in term) for term in self._terms)
        if width * n_rows > _MOST_CELLS:
            raise _too_many(f"{width:,} for {n_rows:,} rows")
        terms = [patsy.Term([patsy.LookupFactor(repr(x)) for x in term]) for term in self._terms]
        try:
            model = patsy.ModelDesc([], [patsy.INTERCEPT, *terms])
            matrix = np.asarray(patsy.dmatrix(model, data, NA_action=patsy.NAAction(NA_types=[])))
        except patsy.PatsyError as error:
            raise DataError(f"The covariates cannot be used: {error.message}.") from error
        if matrix.shape[1] >= n_rows:
            raise _too_many(f"{matrix.shape[1]:,} for {n_rows:,} rows")
        return matrix

    def named_matrix(self, keep: Bools) -> tuple[Floats, list[str]]:
        """A matrix with an indicator for every category, so that none is the reference.

        A missing number gets the mean and a column that marks it, and a missing label a category
        of its own: the missing-indicator method.
        """
        values = {factor: self._filled(factor, keep) for factor in self._names}
        columns: dict[str, tuple[_Column, ...]] = {}

        def add(name: str, *parts: _Column) -> None:
            first = columns.setdefault(name, parts)
            if first is not parts and not np.array_equal(_product(first), _product(parts)):
                raise DataError(f"Two covariates are both shown as {name!r}. Rename one.")

        for term in self._terms:
            factors = [_columns(self._names[x], values[x], alone=len(term) == 1) for x in term]
            if len(columns) + math.prod(map(len, factors)) > _MOST_NAMED_COLUMNS:
                raise _too_many(f"over {_MOST_NAMED_COLUMNS:,} with {':'.join(map(str, term))!r}")
            for product in itertools.product(*(factor.items() for factor in factors)):
                names, parts = zip(*product, strict=True)
                add(":".join(names), *parts)
            for factor in (x for x in term if isinstance(values[x], np.ndarray)):
                for name, rows in self._missing_inputs(factor).items():
                    if rows[keep].any():
                        add(f"{name} (missing)", (rows[keep], None))
        matrix = np.empty((int(keep.sum()), len(columns)))
        for position, parts in enumerate(columns.values()):
            matrix[:, position] = _product(parts)
        return matrix, list(columns)

    def _missing_inputs(self, factor: Term) -> dict[str, Bools]:
        if factor in self._plain:
            inputs = {self._names[factor]: self._plain[factor]}
        else:
            expression, operands = self._coded[factor]
            unhandled = sorted(operands.keys() - expression.handled_names())
            inputs = {expression.columns[key]: operands[key] for key in unhandled}
        masks = {name: mask_or_none(x.isna().to_numpy()) for name, x in inputs.items()}
        return {name: mask for name, mask in masks.items() if mask is not None}

    def _filled(self, factor: Term, keep: Bools) -> Any:
        """Floats with their mean where an input is missing, or a Categorical with NaN there."""
        missing = either(*self._missing_inputs(factor).values())
        known = keep if missing is None else keep & ~missing
        if not known.any():
            raise DataError(f"The covariate {str(factor)!r} is missing in every row. Leave it out.")
        value = self._values(factor, known)
        positions = np.where(known, known.cumsum() - 1, -1)[keep]
        if not isinstance(value, np.ndarray):
            # The contrast does not matter here.
            value = pd.Categorical(value.data if isinstance(value, _Contrasted) else value)
            if value.categories.inferred_type != "boolean":
                return value.take(positions, allow_fill=True)
        value = np.asarray(value, dtype=np.float64)
        # Averaging a constant need not give it back exactly.
        mean = value[:1] + (value - value[:1]).mean(axis=0)
        return np.concatenate([value, mean])[positions]

    def _values(self, factor: Term, keep: Bools | None) -> Any:
        """A Categorical, what patsy's C returns, or finite floats, with columns if a spline."""
        name, rows = self._names[factor], slice(None) if keep is None else keep
        if factor in self._plain:
            value = self._plain[factor][rows]
        else:
            expression, operands = self._coded[factor]
            value, undefined = expression.evaluate(operands, keep)
            data = value.data if isinstance(value, _Contrasted) else value
            check_rows(data, name, self._index[rows], most_dimensions=2)
            if undefined is not None or np.asarray(pd.isna(data)).any():
                raise _not_finite(name)
            if isinstance(value, _Contrasted):
                return value
        if np.ndim(value) == 2:
            numbers = np.asarray(value, dtype=np.float64)
        elif (series := pd.Series(value)).dtype.kind in "Ob":
            return pd.Categorical(series).remove_unused_categories()
        else:
            numbers = read_numbers(series, name).values
        if not (np.abs(numbers) < 1e150).all():
            raise _not_finite(name)
        return numbers


def _as_covariate(column: pd.Series, name: Any, as_labels: bool) -> pd.Series:
    """The column as numbers or text, or as categories if it is declared or asked to be."""
    as_labels = as_labels or isinstance(column.dtype, pd.CategoricalDtype)
    values = as_operand(column, str(name), keep_text=as_labels)
    return values.astype("category") if as_labels else values


def _columns(name: str, value: Any, *, alone: bool) -> dict[str, _Column]:
    if isinstance(value, np.ndarray):
        if value.ndim == 1:
            return {name: (value, None)}
        return {f"{name}[{number}]": (column, None) for number, column in enumerate(value.T)}
    value = value.remove_unused_categories() if value.ordered else pd.Categorical(value.astype("O"))
    levels = list(enumerate(value.categories))
    if len(levels) > max(10, len(value) - 1):
        raise _too_many(f"one for every row with {name!r}")
    missing: dict[str, _Column] = (
        {f"{name} (missing)": (value.codes, -1)} if value.isna().any() else {}
    )
    shown = levels[1:] if alone and len(levels) == 2 and not missing else levels
    return {**{f"{name}[{level}]": (value.codes, code) for code, level in shown}, **missing}


def _product(parts: tuple[_Column, ...]) -> Any:
    return math.prod(values if code is None else values == code for values, code in parts)


def _not_finite(name: str) -> DataError:
    return DataError(
        f"The covariate {name!r} is missing, infinite or undefined in some rows, as the log of 0 "
        "or of a negative number is. Change the term, or leave those rows out."
    )


def _too_many(count: str) -> DataError:
    return DataError(
        f"The covariates make too many columns: {count}. Each category takes one. Drop any "
        "covariate that is an id; otherwise group its values or, in match, name it in exact=."
    )
