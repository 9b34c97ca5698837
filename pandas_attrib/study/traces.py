"""Recording, as plain numbers, the functions of one column that a regression's terms are.

A dose-response curve needs a spline's columns at values that nobody had. A stored table may hold
no code, so each term is evaluated on a grid while the formula is still at hand.
"""

import copy
import datetime
import math
from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dates import as_days
from pandas_attrib.study.columns.lookup import get_column
from pandas_attrib.study.covariate_columns import with_recorded_decimals
from pandas_attrib.study.covariates import Contrasted, Covariates
from pandas_attrib.study.formulas.roles import Term
from pandas_attrib.study.formulas.syntax import called

# The grid's step is the power of ten that gives from this many steps to ten times as many. The
# round numbers that a user asks for are then on it.
_FEWEST_STEPS = 300


class Trace(NamedTuple):
    """The terms of one column, on a grid. It is stored as a tuple, so new fields go last."""

    column: str
    # Dates and durations are in days.
    kind: Literal["number", "date", "duration"]
    grid: Floats
    # The columns of the design matrix that use `column`, of shape (grid, columns).
    basis: Floats


class TracedCovariates(Covariates):
    def traces(self, keep: Bools | None, matrix: Floats) -> tuple[tuple[Trace, ...], Floats]:
        """A trace of each column that has a curve, and its values, of shape (rows, traces).

        `matrix` is the design matrix of the rows in `keep`.
        """
        rows = slice(None) if keep is None else keep
        parts = self._parts()
        traces = []
        inputs = []
        for column in sorted(self.columns, key=str):
            terms = [x for x in self._terms if any(column in self._sources[each] for each in x)]
            if not all(len(term) == 1 and self._is_of_one_column(term[0]) for term in terms):
                continue
            found = self._numbers(column, terms[0][0], rows)
            if found is None:
                continue
            values, kind = found
            grid = _grid(values)
            blocks = []
            for (factor,) in terms:
                own = [x.column for x in self.labels if x.term == (parts[factor].factor,)]
                blocks.append(self._on_grid(factor, values, grid, matrix[:, own]))
            basis = np.hstack(blocks)
            is_known = np.isfinite(basis).all(axis=1)
            traces.append(Trace(str(column), kind, grid[is_known], basis[is_known]))
            inputs.append(values)
        return tuple(traces), np.reshape(inputs, (len(traces), len(matrix))).T

    def _is_of_one_column(self, factor: Term) -> bool:
        """Whether it uses no other data, and does not take the column's values as categories."""
        if factor in self._plain:
            return self._plain[factor].dtype.kind in "iuf"
        expression, operands = self._coded[factor]
        if called(expression.tree) == "C" and expression.passed_column() is not None:
            return False
        lengths = [getattr(x, "shape", None) for x in expression.scope.values()]
        by_row = any(isinstance(x, tuple) and x[:1] == (len(self._frame),) for x in lengths)
        return len(operands) == 1 and not by_row

    def _numbers(self, column: Hashable, factor: Term, rows: Any) -> tuple[Floats, Any] | None:
        """The column's values, which are NaN where a term fills a gap, and their kind."""
        if factor in self._plain:
            operand = self._plain[factor]
        else:
            (operand,) = self._coded[factor][1].values()
        if operand.dtype.kind not in "iufmM" or operand[rows].isna().all():
            return None
        recorded = get_column(self._frame, column)
        if as_days(recorded, str(column)) is None:
            kind = "number"
        elif isinstance(recorded.dropna().iloc[0], datetime.timedelta | datetime.time):
            kind = "duration"
        else:
            kind = "date"
        days = as_days(operand, str(column))
        values = with_recorded_decimals(operand).astype(float).to_numpy() if days is None else days
        return np.where(np.isfinite(values), values, np.nan)[rows], kind

    def _on_grid(self, factor: Term, values: Floats, grid: Floats, fitted: Floats) -> Floats:
        """The factor's columns on the grid, or NaN where they cannot be known.

        It is evaluated on the data and the grid together. If that changes its `fitted` columns,
        as it does where a function takes its knots from the data, the grid has another function.
        """
        if factor in self._plain:
            return grid[:, None]
        unknown = np.full((len(grid), fitted.shape[1]), np.nan)
        n_rows = len(values)
        original, operands = self._coded[factor]
        ((key, operand),) = operands.items()
        kind = {"M": "date", "m": "duration"}.get(operand.dtype.kind, "number")
        # These move any mean or quantile far enough to show in the fitted rows.
        ballast = np.full(n_rows // 4, np.nanmax(values))
        extended = pd.Series(as_times(np.concatenate([values, grid, ballast]), kind))
        expression = copy.copy(original)
        expression.frame = extended.to_frame()
        expression.scope = {name: _learning_from(n_rows, x) for name, x in original.scope.items()}
        try:
            value, undefined = expression.evaluate({key: extended})
        except DataError:
            return unknown
        is_coded = isinstance(value, Contrasted)
        value = value.data if is_coded else value
        if np.shape(value)[:1] != extended.shape:
            return unknown
        if np.ndim(value) == 1 and (is_coded or pd.Series(value).dtype.kind not in "iuf"):
            # A category has the columns of anyone who is in it.
            codes, categories = pd.factorize(pd.Series(value), use_na_sentinel=False)
            coding = np.full((len(categories), fitted.shape[1]), np.nan)
            coding[codes[:n_rows]] = fitted
            basis = coding[codes]
        else:
            # The model may have dropped the last column, as redundant.
            basis = np.array(value, dtype=float).reshape(len(extended), -1)[:, : fitted.shape[1]]
        if undefined is not None:
            basis[undefined] = np.nan
        rounding = 1e-9 * np.ptp(fitted, axis=0)
        is_same = basis.shape[1] == fitted.shape[1]
        is_same = is_same and np.allclose(basis[:n_rows], fitted, rtol=1e-13, atol=rounding)
        return basis[n_rows : n_rows + len(grid)] if is_same else unknown


def as_times(days: Floats, kind: str) -> Any:
    """Numbers of days as the dates or durations that they stand for. Other numbers stay."""
    if kind == "number":
        return days
    # Rounding to the microsecond removes the error of floating point.
    unit = "datetime64[us]" if kind == "date" else "timedelta64[us]"
    return np.round(days * 86_400e6).astype(unit)


def _grid(values: Floats) -> Floats:
    """Round numbers between the lowest value and the highest."""
    lowest = np.nanmin(values)
    highest = np.nanmax(values)
    if highest - lowest <= 1e-9 * abs(highest):
        return np.empty(0)
    power = math.floor(math.log10((highest - lowest) / _FEWEST_STEPS))
    step = 10.0**power
    multiples: Floats = np.arange(math.floor(lowest / step), highest / step, dtype=np.float64)
    grid = np.round(multiples * step, -power)
    return grid[(grid > lowest) & (grid < highest)]


def _learning_from(n_rows: int, function: Any) -> Callable[..., Any]:
    """`function`, but if it is a stateful transform, with its knots or mean from the first rows."""
    if not hasattr(function, "__patsy_stateful_transform__"):
        return function

    def transform(*args: Any, **keywords: Any) -> Any:
        state = function.__patsy_stateful_transform__()
        state.memorize_chunk(args[0][:n_rows], *args[1:], **keywords)
        state.memorize_finish()
        return state.transform(*args, **keywords)

    return transform
