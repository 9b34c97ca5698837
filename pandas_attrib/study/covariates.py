"""Covariates as a design matrix, for regression, covariance adjustment and matching."""

import ast
import itertools
import math
from collections import Counter
from collections.abc import Hashable
from inspect import ismodule
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.dates import dates_as_days
from pandas_attrib.study.columns.decoding import decoded
from pandas_attrib.study.columns.dtypes import either, mask_or_none
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import as_recorded, read_numbers
from pandas_attrib.study.covariate_columns import (
    as_covariate,
    in_declared_order,
    with_recorded_decimals,
)
from pandas_attrib.study.formulas.expressions import Expression
from pandas_attrib.study.formulas.guards import check_rows
from pandas_attrib.study.formulas.labels import Label, Part, labels_of
from pandas_attrib.study.formulas.roles import Term, expand_terms
from pandas_attrib.study.formulas.syntax import called, compared
from pandas_attrib.study.memory import check_size, too_many_columns

# A judgement: a covariate that makes more columns than this is probably an id.
MOST_COLUMNS = 1000
# Except in a regression with this many rows for each, the rule of thumb for a coefficient.
_ROWS_PER_COLUMN = 10
# What patsy's C returns.
Contrasted: Any = type(patsy.builtins.C([]))


class Covariates:
    """Terms bound to a frame. A term of several factors is their interaction.

    Splines and centring see only the rows in `keep`, so rows that are left out change nothing.
    """

    def __init__(self, frame: pd.DataFrame, terms: list[Term], namespace: Any) -> None:
        self._frame = frame
        self._terms = expand_terms(terms, frame)
        self._plain: dict[Term, pd.Series] = {}
        self._coded: dict[Term, tuple[Expression, dict[str, pd.Series]]] = {}
        self._names: dict[Term, str] = {}
        # The frame's columns that each factor uses.
        self._sources: dict[Term, list[Hashable]] = {}
        # Set by `design_matrix`, in the order of the terms.
        self.labels: tuple[Label, ...] = ()
        for factor in dict.fromkeys(itertools.chain(*self._terms)):
            label, as_labels = factor.name, False
            if factor.in_formula:
                expression = Expression(str(factor), frame, namespace)
                label, as_labels = expression.bare_column(), called(expression.tree) == "C"
            if factor.in_formula and label is None:
                self._coded[factor] = expression, expression.operands()
                self._sources[factor] = list(expression.columns.values())
            else:
                self._plain[factor] = as_covariate(get_column(frame, label), label, as_labels)
                self._sources[factor] = [label]
            self._names[factor] = str(factor if label is None else label)
        self.columns = set(itertools.chain(*self._sources.values()))

    @property
    def terms(self) -> tuple[tuple[str, ...], ...]:
        """The factors of each term. A column has one name, however it was typed."""
        return tuple(tuple(map(str, term)) for term in self._terms)

    def __str__(self) -> str:
        return " + ".join(":".join(map(str, term)) for term in self._terms) or "1"

    def missing(self) -> dict[str, Bools]:
        """For each column that is missing somewhere, the rows."""
        masks: dict[str, Any] = {}
        for factor in self._names:
            for name, rows in self._missing_inputs(factor).items():
                masks[name] = either(masks.get(name), rows)
        return masks

    def design_matrix(self, keep: Bools | None, copies: float, sets: Ints | None = None) -> Floats:
        """Patsy's design matrix, with an intercept. `sets` has the set of each row that is kept."""
        n_rows = len(self._frame) if keep is None else int(keep.sum())
        values = {x: self._without_intercept(x, self._values(x, keep)) for x in self._names}
        if not values:
            return np.ones((n_rows, 1))
        self._check_widths(values, n_rows, copies)
        implied = [] if sets is None else self._matched_terms(values, sets)
        terms = {
            term: patsy.Term([patsy.LookupFactor(repr(x)) for x in term])
            for term in (*implied, *self._terms)
        }
        data = {repr(factor): value for factor, value in values.items()}
        try:
            model = patsy.ModelDesc([], [patsy.INTERCEPT, *terms.values()])
            # Nothing is missing here, and patsy would copy every factor to drop no rows.
            matrix = patsy.dmatrix(model, data, NA_action=patsy.NAAction("raise", []))
        except patsy.PatsyError as error:
            raise DataError(f"The covariates cannot be used: {error.message}.") from error
        if matrix.shape[1] >= n_rows:
            raise too_many_columns(f"{matrix.shape[1]:,} for {n_rows:,} rows")
        parts = self._parts()
        self.labels = tuple(
            label
            for term in self._terms
            for label in labels_of(matrix.design_info, terms[term], [parts[x] for x in term])
        )
        return np.asarray(matrix)

    def _check_widths(self, values: dict[Term, Any], n_rows: int, copies: float) -> None:
        widths = {term: math.prod(_width(values[x]) for x in term) for term in self._terms}
        for term, width in widths.items():
            if width >= n_rows or width > max(MOST_COLUMNS, n_rows / _ROWS_PER_COLUMN):
                name = ":".join(map(str, term))
                raise too_many_columns(f"{width:,} for {n_rows:,} rows with {name!r}")
        check_size(n_rows, sum(widths.values()), copies)

    def _without_intercept(self, factor: Term, value: Any) -> Any:
        """Drop the last column of a basis that sums to 1, as cr's does, where it is redundant."""
        is_basis = isinstance(value, np.ndarray) and _width(value) > 1
        if not is_basis or not np.allclose(value.sum(axis=1), 1, rtol=0, atol=1e-10):
            return value
        present = {frozenset(), *map(frozenset, self._terms)}
        is_redundant = all(term - {factor} in present for term in present)
        return value[:, :-1] if is_redundant else value

    def _matched_terms(self, values: dict[Term, Any], sets: Ints) -> list[tuple[Term, ...]]:
        """The terms that the sets stand in for, as for age in ``smoke + smoke:age``.

        Without age, patsy gives every category of smoke a slope, and in sets matched on age those
        are collinear. With it, one category is the reference. The columns span the same space.
        """
        present = set(map(frozenset, self._terms))
        implied = {}
        for term in self._terms:
            for category in (x for x in term if not isinstance(values[x], np.ndarray)):
                rest = tuple(x for x in term if x != category)
                is_absent = rest and frozenset(rest) not in present
                if is_absent and all(_is_matched(values[x], sets) for x in rest):
                    implied[frozenset(rest)] = rest
        return list(implied.values())

    def _parts(self) -> dict[Term, Part]:
        """Each factor's columns and name. ``C(dose, Poly)`` is "dose", unless another is too."""
        names = dict(self._names)
        for factor, (expression, _) in self._coded.items():
            if called(expression.tree) == "C":
                key = next((getattr(x, "id", "") for x in getattr(expression.tree, "args", ())), "")
                names[factor] = str(expression.columns.get(key, names[factor]))
        uses = Counter(names.values())
        return {
            x: Part(name if uses[name] == 1 else str(x), tuple(map(str, self._sources[x])))
            for x, name in names.items()
        }

    def _missing_inputs(self, factor: Term) -> dict[str, Bools]:
        if factor in self._plain:
            inputs = {self._names[factor]: self._plain[factor]}
        else:
            expression, operands = self._coded[factor]
            unhandled = sorted(operands.keys() - expression.handled_names())
            inputs = {expression.columns[key]: operands[key] for key in unhandled}
        masks = {name: mask_or_none(x.isna().to_numpy()) for name, x in inputs.items()}
        return {name: mask for name, mask in masks.items() if mask is not None}

    def _values(self, factor: Term, keep: Bools | None) -> Any:
        """A Categorical, what patsy's C returns, or finite floats, with columns if a spline."""
        name, rows = self._names[factor], slice(None) if keep is None else keep
        if factor in self._plain:
            value = self._plain[factor][rows]
        else:
            expression, operands = self._coded[factor]
            # The caller's own numbers may be in single precision too, and must still equal these.
            has_data = not all(callable(x) or ismodule(x) for x in expression.scope.values())
            if not has_data and not compared(expression.tree):
                operands = {key: with_recorded_decimals(x) for key, x in operands.items()}
            value, undefined = expression.evaluate(operands, keep)
            data = value.data if isinstance(value, Contrasted) else value
            check_rows(data, name, self._frame.index[rows], most_dimensions=2)
            if not isinstance(value, Contrasted) and np.ndim(value) == 1:
                # The caller's own Series or array is read as a column would be.
                value = decoded(pd.Series(value))
                is_callers = isinstance(expression.tree, ast.Name | ast.Attribute | ast.Subscript)
                read = as_covariate if is_callers and not operands else dates_as_days
                value = data = read(value, name)
            if undefined is not None or np.asarray(pd.isna(data)).any():
                raise _not_finite(name)
            if isinstance(value, Contrasted):
                if value.levels is None:
                    value = Contrasted(self._ordered(expression, data), value.contrast, None)
                _warn_of_alphabetical_trend(value, name)
                return value
            value = self._ordered(expression, value)
        if np.ndim(value) == 2:
            numbers = np.asarray(value, dtype=np.float64)
        elif (series := pd.Series(value)).dtype.kind in "Ob":
            return pd.Categorical(series).remove_unused_categories()
        else:
            numbers = as_recorded(read_numbers(series, name).values)
        if not (np.abs(numbers) < 1e150).all():
            raise _not_finite(name)
        return numbers

    def _ordered(self, expression: Expression, value: Any) -> Any:
        """`value`, in the order of the categorical column that it passes on, if there is one."""
        label = expression.passed_column()
        dtype = None if label is None else get_column(self._frame, label).dtype
        if not isinstance(dtype, pd.CategoricalDtype) or dtype.ordered or value.dtype.kind != "O":
            return value
        return in_declared_order(value, dtype).cat.remove_unused_categories()


def _warn_of_alphabetical_trend(value: Any, name: str) -> None:
    is_trend = value.contrast is patsy.Poly or isinstance(value.contrast, patsy.Poly)
    if is_trend and value.levels is None and pd.api.types.infer_dtype(value.data) == "string":
        warn(
            f"{name} takes the labels in alphabetical order: {listing(sorted(set(value.data)))}. "
            "For another order, add levels=[lowest, ..., highest]."
        )


def as_categorical(value: Any) -> pd.Categorical:
    """The categories of a factor that is not numbers, without any contrast."""
    return pd.Categorical(value.data if isinstance(value, Contrasted) else value)


def _width(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return math.prod(value.shape[1:])
    return len(as_categorical(value).categories)


def _is_matched(value: Any, sets: Ints) -> bool:
    """Whether a factor is the same for everyone in a set."""
    numbers = value if isinstance(value, np.ndarray) else as_categorical(value).codes
    someone = np.empty(sets.max() + 1, dtype=np.int64)
    someone[sets] = np.arange(len(sets))
    # A spline may give equal inputs values that differ by rounding.
    return np.allclose(numbers, numbers[someone[sets]], rtol=1e-13, atol=0)


def _not_finite(name: str) -> DataError:
    return DataError(
        f"The covariate {name!r} is missing, infinite or undefined in some rows, as the log of 0 "
        "or of a negative number is. Change the term, or leave those rows out."
    )
