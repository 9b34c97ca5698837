"""Covariates as a design matrix, for regression, covariance adjustment and matching."""

import ast
import itertools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.dates import as_days, looks_like_date
from pandas_attrib.study.columns.decoding import decoded
from pandas_attrib.study.columns.dtypes import either, mask_or_none
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.columns.numbers import VALUE_LABELS, read_numbers
from pandas_attrib.study.columns.text import as_words, looks_numeric
from pandas_attrib.study.formulas.expressions import Expression
from pandas_attrib.study.formulas.guards import check_rows
from pandas_attrib.study.formulas.operands import as_operand
from pandas_attrib.study.formulas.roles import Term, expand_terms
from pandas_attrib.study.formulas.syntax import called
from pandas_attrib.study.memory import check_size, too_many_columns

# More categories than this that are all numbers or dates were probably not meant as labels. The
# number is a judgement.
_FEW_LEVELS = 10
# What patsy's C returns.
Contrasted: Any = type(patsy.builtins.C([]))


class Label(NamedTuple):
    """What one column of a design matrix is."""

    column: int
    # As in a table of coefficients: "dose[high]", or "dose[high]:age".
    name: str
    # The factors of the term that it belongs to, such as ("dose", "age").
    term: tuple[str, ...]
    # If it indicates one category of its term, the category that it is compared with.
    reference: str | None = None


class Covariates:
    """Terms bound to a frame. A term of several factors is their interaction.

    Splines and centring see only the rows in `keep`, so rows that are left out change nothing.
    """

    def __init__(self, frame: pd.DataFrame, terms: list[Term], namespace: Any) -> None:
        self._index = frame.index
        self._terms = expand_terms(terms, frame)
        self._plain: dict[Term, pd.Series] = {}
        self._coded: dict[Term, tuple[Expression, dict[str, pd.Series]]] = {}
        self._names: dict[Term, str] = {}
        self.columns: set[Hashable] = set()
        # Set by `design_matrix`, in the order of the terms.
        self.labels: tuple[Label, ...] = ()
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

    def design_matrix(self, keep: Bools | None, copies: float) -> Floats:
        """Patsy's design matrix, with an intercept."""
        n_rows = len(self._index) if keep is None else int(keep.sum())
        data = {repr(factor): self._values(factor, keep) for factor in self._names}
        if not data:
            return np.ones((n_rows, 1))
        widths = [math.prod(_width(data[repr(x)]) for x in term) for term in self._terms]
        if max(widths) >= n_rows:
            raise too_many_columns(f"{max(widths):,} for {n_rows:,} rows")
        check_size(n_rows, sum(widths), copies)
        terms = [patsy.Term([patsy.LookupFactor(repr(x)) for x in term]) for term in self._terms]
        try:
            model = patsy.ModelDesc([], [patsy.INTERCEPT, *terms])
            # Nothing is missing here, and patsy would copy every factor to drop no rows.
            matrix = patsy.dmatrix(model, data, NA_action=patsy.NAAction("raise", []))
        except patsy.PatsyError as error:
            raise DataError(f"The covariates cannot be used: {error.message}.") from error
        if matrix.shape[1] >= n_rows:
            raise too_many_columns(f"{matrix.shape[1]:,} for {n_rows:,} rows")
        self.labels = tuple(
            label
            for factors, term in zip(self._terms, terms, strict=True)
            for label in _labels(matrix.design_info, term, list(map(self._short_name, factors)))
        )
        return np.asarray(matrix)

    def _short_name(self, factor: Term) -> str:
        """The name of a factor, with ``C(dose, Treatment("low"))`` shortened to ``dose``."""
        if factor in self._coded and called(tree := self._coded[factor][0].tree) == "C":
            key = next((getattr(argument, "id", "") for argument in getattr(tree, "args", ())), "")
            return str(self._coded[factor][0].columns.get(key, self._names[factor]))
        return self._names[factor]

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
            value, undefined = expression.evaluate(operands, keep)
            data = value.data if isinstance(value, Contrasted) else value
            check_rows(data, name, self._index[rows], most_dimensions=2)
            if not isinstance(value, Contrasted) and np.ndim(value) == 1:
                # The caller's own Series or array is read as a column would be.
                value = decoded(pd.Series(value))
                is_callers = isinstance(expression.tree, ast.Name | ast.Attribute | ast.Subscript)
                read = _as_covariate if is_callers and not operands else _dates_as_days
                value = data = read(value, name)
            if undefined is not None or np.asarray(pd.isna(data)).any():
                raise _not_finite(name)
            if isinstance(value, Contrasted):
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


def _labels(design: patsy.DesignInfo, term: patsy.Term, names: list[str]) -> list[Label]:
    """The columns of one term, whose factors have these `names`."""
    columns, title = range(len(design.column_names))[design.term_slices[term]], tuple(names)
    if not columns:
        # A single category is the intercept over again.
        return [Label(0, ":".join(names), title)]
    # patsy writes the repr of a level that is not text or a number, as from pd.cut.
    categories = (design.factor_infos[factor].categories or () for factor in term.factors)
    labels, objects = [], [x for x in itertools.chain(*categories) if not np.isscalar(x)]
    for column in columns:
        text = design.column_names[column]
        for factor, name in zip(term.factors, names, strict=True):
            text = text.replace(f"{factor.name()}[T.", f"{name}[").replace(factor.name(), name)
        for level in objects:
            text = text.replace(repr(level), str(level))
        labels.append(Label(column, text.replace("[True]", ""), title))
    contrasts = [x for part in design.term_codings[term] for x in part.contrast_matrices.values()]
    if len(names) > 1 or not contrasts or not np.isin(coding := contrasts[0].matrix, (0, 1)).all():
        return labels
    levels, counts = design.factor_infos[term.factors[0]].categories, coding.sum(axis=1)
    if counts.max() != 1 or (coding.sum(axis=0) != 1).any():
        return labels
    return [label._replace(reference=str(levels[counts.argmin()])) for label in labels]


def _as_covariate(column: pd.Series, name: Any, as_labels: bool = False) -> pd.Series:
    """The column as numbers or text, or as categories if it is declared or asked to be."""
    name = str(name)
    if not as_labels and not isinstance(column.dtype, pd.CategoricalDtype):
        values = _dates_as_days(as_operand(column, name), name)
        if values.dtype == object:
            _warn_of_spellings(pd.Index(values.dropna().unique(), dtype=object), name)
        return values
    if not as_labels:
        _check_categories(column.dtype, name)
    values = as_operand(column, name, keep_text=True)
    return (values.astype(float) if values.dtype == np.float16 else values).astype("category")


def _dates_as_days(series: pd.Series, name: str) -> pd.Series:
    days = None if series.dtype == "category" else as_days(series, name)
    return series if days is None else pd.Series(days, index=series.index)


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


def _width(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return math.prod(value.shape[1:])
    return len(pd.Categorical(value.data if isinstance(value, Contrasted) else value).categories)


def _not_finite(name: str) -> DataError:
    return DataError(
        f"The covariate {name!r} is missing, infinite or undefined in some rows, as the log of 0 "
        "or of a negative number is. Change the term, or leave those rows out."
    )
