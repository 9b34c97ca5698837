"""Covariates for matching and balance: a named column for each number and each category."""

import datetime
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dates import as_days
from pandas_attrib.study.columns.dtypes import either
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.covariates import MOST_COLUMNS, Covariates, as_categorical
from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.formulas.roles import Term
from pandas_attrib.study.memory import check_size, too_many_columns

# Numbers, or category codes with the one code to indicate.
_Column = tuple[Any, int | None]


class NamedMatrix(NamedTuple):
    """`observed` has the rows that were not filled in, by position, for each column with gaps."""

    values: Floats
    names: list[str]
    observed: dict[int, Bools]
    # For each column that is a number of days, "date" or "duration".
    times: dict[str, str]
    # For each column, the factors and levels that its name is made from.
    parts: list[tuple[Part, ...]]


class BalanceCovariates(Covariates):
    def named_matrix(self, keep: Bools, copies: float) -> NamedMatrix:
        """A matrix with an indicator for every category, so that none is the reference.

        A missing number gets the mean and a column that marks it, and a missing label a category
        of its own: the missing-indicator method.
        """
        values = {factor: self._filled(factor, keep) for factor in self._names}
        columns: dict[str, tuple[_Column, ...]] = {}
        observed: dict[str, Bools] = {}
        parts_by_name: dict[str, tuple[Part, ...]] = {}

        def add(name: str, parts: tuple[Part, ...], codes: tuple[_Column, ...]) -> None:
            parts_by_name.setdefault(name, parts)
            first = columns.setdefault(name, codes)
            if first is not codes and not np.array_equal(_product(first), _product(codes)):
                raise DataError(f"Two covariates are both shown as {name!r}. Rename one.")

        for term in self._terms:
            factors = [_columns(self._names[x], values[x], alone=len(term) == 1) for x in term]
            if len(columns) + math.prod(map(len, factors)) > MOST_COLUMNS:
                raise too_many_columns(f"over {MOST_COLUMNS:,} with {':'.join(map(str, term))!r}")
            gaps = {
                name: rows[keep]
                for factor in term
                for name, rows in self._missing_inputs(factor).items()
                if isinstance(values[factor], np.ndarray) and rows[keep].any()
            }
            filled = either(*gaps.values())
            for product in itertools.product(*factors):
                names, parts, codes = zip(*product, strict=True)
                add(":".join(names), parts, codes)
                if filled is not None:
                    observed[":".join(names)] = ~filled
            for name, rows in gaps.items():
                label, part = _missing_label(name)
                add(label, (part,), ((rows, None),))
        n_rows = int(keep.sum())
        check_size(n_rows, len(columns), copies)
        matrix = np.empty((n_rows, len(columns)))
        for position, parts in enumerate(columns.values()):
            matrix[:, position] = _product(parts)
        return NamedMatrix(
            matrix,
            list(columns),
            {at: observed[name] for at, name in enumerate(columns) if name in observed},
            {
                name: kind
                for factor, name in self._names.items()
                if name in columns and (kind := self._kind_of_time(factor, keep))
            },
            list(parts_by_name.values()),
        )

    def _kind_of_time(self, factor: Term, keep: Bools) -> str | None:
        """Whether the covariate was a "date" or a "duration" before it was turned into days."""
        if factor in self._plain:
            value = get_column(self._frame, self._sources[factor][0])
        else:
            expression, operands = self._coded[factor]
            if operands and all(x.dtype.kind in "biuf" for x in operands.values()):
                return None
            value = expression.evaluate(operands, keep & ~self._gaps(factor))[0]
        if np.ndim(value) != 1 or as_days(pd.Series(value), str(factor)) is None:
            return None
        is_span = isinstance(pd.Series(value).dropna().iloc[0], datetime.timedelta | datetime.time)
        return "duration" if is_span else "date"

    def _gaps(self, factor: Term) -> Bools:
        missing = either(*self._missing_inputs(factor).values())
        return np.zeros(len(self._frame), dtype=bool) if missing is None else missing

    def _filled(self, factor: Term, keep: Bools) -> Any:
        """Floats with their mean where an input is missing, or a Categorical with NaN there."""
        known = keep & ~self._gaps(factor)
        if not known.any():
            raise DataError(f"The covariate {str(factor)!r} is missing in every row. Leave it out.")
        value = self._values(factor, known)
        positions = np.where(known, known.cumsum() - 1, -1)[keep]
        if not isinstance(value, np.ndarray):
            value = _in_levels(value, self._names[factor])
            if value.categories.inferred_type != "boolean":
                return value.take(positions, allow_fill=True)
        value = np.asarray(value, dtype=np.float64)
        # Averaging a constant need not give it back exactly.
        mean = value[:1] + (value - value[:1]).mean(axis=0)
        return np.concatenate([value, mean])[positions]


def _in_levels(value: Any, name: str) -> pd.Categorical:
    """The categories of a factor, in the order of any ``C(x, levels=...)``."""
    categorical = as_categorical(value)
    if getattr(value, "levels", None) is None:
        return categorical
    levels = list(value.levels)
    present = list(categorical.remove_unused_categories().categories)
    others = [x for x in present if x not in levels]
    if others:
        raise DataError(f"The levels of {name} leave out {listing(others)}. Add them.")
    return categorical.set_categories(sorted(present, key=levels.index))


def _columns(name: str, value: Any, *, alone: bool) -> list[tuple[str, Part, _Column]]:
    """The columns of one factor, each after its name and what that is made from."""
    if isinstance(value, np.ndarray):
        if value.ndim == 1:
            return [(name, Part(name), (value, None))]
        basis = [Part(name, kind="basis", level=str(number)) for number in range(value.shape[1])]
        return [(part.name, part, (x, None)) for part, x in zip(basis, value.T, strict=True)]
    value = value.remove_unused_categories()
    levels = list(enumerate(value.categories))
    if len(levels) > max(10, len(value) - 1):
        raise too_many_columns(f"one for every row with {name!r}")
    has_missing = value.isna().any()
    shown = levels[1:] if alone and len(levels) == 2 and not has_missing else levels
    parts = {code: Part(name, kind="level", level=f"{level}") for code, level in shown}
    columns: list[tuple[str, Part, _Column]]
    columns = [(part.name, part, (value.codes, code)) for code, part in parts.items()]
    if has_missing:
        columns.append((*_missing_label(name), (value.codes, -1)))
    return columns


def _missing_label(name: str) -> tuple[str, Part]:
    return f"{name} (missing)", Part(name, kind="level", level="missing")


def _product(parts: tuple[_Column, ...]) -> Any:
    return math.prod(values if code is None else values == code for values, code in parts)
