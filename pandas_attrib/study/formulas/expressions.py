"""Evaluating a formula's terms so that a missing input gives a missing result.

In Python ``nan > 3`` is False, so `I(y > 3)` alone would turn a missing outcome into "no event".
"""

import ast
import builtins
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.dtypes import either, mask_or_none
from pandas_attrib.study.columns.lookup import get_column, has_column
from pandas_attrib.study.columns.numbers import rounding_error
from pandas_attrib.study.formulas.operands import (
    as_operand,
    warn_of_near_misses,
    without_missing_words,
)
from pandas_attrib.study.formulas.roles import Term
from pandas_attrib.study.formulas.syntax import (
    FILLERS,
    MISSING_TESTS,
    WATCH,
    Unquote,
    Watch,
    alias_for,
    called,
    names_in,
)


@dataclass(frozen=True, eq=False)
class Variable:
    """A term's values, the columns that they came from, and those columns' rounding error."""

    series: pd.Series
    name: str
    columns: frozenset[Hashable]
    epsilon: float = 0.0


def read_term(frame: pd.DataFrame, term: Term, namespace: Any, *, is_id: bool = False) -> Variable:
    """The values of a term. Text in the columns of an id is never taken for numbers."""
    text = str(term)
    if not term.in_formula or has_column(frame, text):
        return Variable(get_column(frame, term.name), text, frozenset([term.name]))
    if not set(text) & set("()[]<>=*:/^-") and not _is_callers(text, namespace, len(frame)):
        # A misspelt name, which this reports.
        get_column(frame, text)
    expression = Expression(text, frame, namespace)
    if isinstance(expression.tree, ast.BinOp | ast.UnaryOp):
        raise _not_one_term(text)
    if (column := expression.bare_column()) is not None:
        return Variable(get_column(frame, column), column, frozenset([column]))
    operands = expression.operands(is_id=is_id)
    if not is_id and (literals := expression.text_literals()):
        for key, label in expression.columns.items():
            if ".str." not in text:
                warn_of_near_misses(operands[key], label, literals)
            operands[key] = without_missing_words(operands[key], literals)
    value, missing = expression.evaluate(operands)
    check_rows(value, text, frame.index)
    series = value if isinstance(value, pd.Series) else pd.Series(value, index=frame.index)
    if missing is not None:
        if not is_id:
            _warn_of_undefined(text, missing, [*operands.values(), *expression.scope.values()])
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biu":
            series = series.convert_dtypes()
        series = series.mask(missing)
    epsilon = max((rounding_error(operand.dtype) for operand in operands.values()), default=0.0)
    return Variable(series, text, frozenset(expression.columns.values()), epsilon)


class Expression:
    """Python code whose names are columns, else the caller's, else patsy's."""

    def __init__(self, code: str, frame: pd.DataFrame, namespace: Any) -> None:
        self.code, self.frame = code, frame
        # The column behind each name in `tree`, and the value behind each other name.
        self.columns: dict[str, str] = {}
        self.scope: dict[str, Any] = {}
        try:
            tree = ast.parse(f"({code}\n)", mode="eval").body
        except SyntaxError:
            raise _not_one_term(code) from None
        self.tree: ast.expr = Unquote(self.columns).visit(tree)
        self._resolve_names({} if namespace is None else namespace.namespace)

    def bare_column(self) -> str | None:
        """The column, if the code is no more than x, Q("x") or C(x)."""
        node = self.tree
        if isinstance(node, ast.Call) and called(node) == "C" and len(node.args) == 1:
            node = node if node.keywords else node.args[0]
        return self.columns.get(node.id) if isinstance(node, ast.Name) else None

    def operands(self, *, is_id: bool = False) -> dict[str, pd.Series]:
        """The columns, in types that compute as a clean frame's would."""
        as_text = set()
        for node in ast.walk(self.tree):
            is_method = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
            takes_text = is_method or isinstance(node, ast.Compare)
            if called(node) == "C" or (takes_text and any(map(self._is_text, ast.walk(node)))):
                as_text |= names_in(node)
        return {
            name: as_operand(
                get_column(self.frame, label), label, keep_text=is_id or name in as_text
            )
            for name, label in self.columns.items()
        }

    def text_literals(self) -> set[str]:
        """The text that the code compares with, whether written in it or held by the caller."""
        values = [node.value for node in ast.walk(self.tree) if isinstance(node, ast.Constant)]
        for value in self.scope.values():
            values += value if isinstance(value, list | tuple | set | frozenset | dict) else [value]
        return {value for value in values if isinstance(value, str)}

    def handled_names(self, handlers: set[str] = MISSING_TESTS | FILLERS) -> set[str]:
        """The columns and arrays whose missing values the code itself tests for or fills."""
        calls = [node for node in ast.walk(self.tree) if called(node) in handlers]
        arrays = {name for name, value in self.scope.items() if getattr(value, "ndim", 0) == 1}
        return {name for call in calls for name in names_in(call)} & {*self.columns, *arrays}

    def evaluate(
        self, operands: dict[str, pd.Series], keep: Bools | None = None
    ) -> tuple[Any, Bools | None]:
        """The value on the rows in `keep`, and where any step of the calculation was missing."""
        scope, shape = self.scope | operands, (len(self.frame),)
        if keep is not None:
            scope |= {k: x[keep] for k, x in scope.items() if getattr(x, "shape", None) == shape}
            shape = (int(keep.sum()),)
        missing: Bools | None = None

        def watch(value: Any) -> Any:
            nonlocal missing
            if getattr(value, "shape", None) == shape:
                missing = either(missing, mask_or_none(np.asarray(pd.isna(value))))
            return value

        watched = Watch(self.handled_names(MISSING_TESTS)).visit(ast.parse(ast.unparse(self.tree)))
        try:
            with np.errstate(all="ignore"):
                return eval(ast.unparse(watched), scope | {WATCH: watch}), missing
        except Exception as error:
            raise DataError(
                f"The term {self.code!r} cannot be evaluated: {type(error).__name__}: {error}. "
                "Correct it, or compute it as a column first."
            ) from error

    def _resolve_names(self, callers: Any) -> None:
        patsys = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        nodes = list(ast.walk(self.tree))
        functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        for node in names:
            name, is_called = node.id, id(node) in functions
            if name in bound or name in self.columns:
                continue
            if not is_called and has_column(self.frame, name):
                # Renamed, so that a column I or C does not hide the function.
                node.id = alias_for(name, self.columns)
                continue
            for scope in (callers, patsys, {"np": np, "pd": pd}, vars(builtins)):
                if name in scope and (not is_called or callable(scope[name])):
                    self.scope[name] = scope[name]
                    break
            else:
                if not is_called:
                    get_column(self.frame, name)

    def _is_text(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Attribute):
            return node.attr in ("str", "cat")
        value = self.scope.get(node.id) if isinstance(node, ast.Name) else getattr(node, "value", 0)
        if isinstance(value, list | tuple | set | frozenset | dict | np.ndarray | pd.Index):
            value = next(iter(value), None) if getattr(value, "ndim", 1) else None
        return isinstance(value, str)


def _is_callers(name: str, namespace: Any, n_rows: int) -> bool:
    """Whether `name` is the caller's array, or a column of the caller's frame such as df.y."""
    owner, dot, _ = name.partition(".")
    shape = getattr(None if namespace is None else namespace.namespace.get(owner), "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (n_rows,) and len(shape) == 1 + len(dot)


def check_rows(value: Any, code: str, index: pd.Index, most_dimensions: int = 1) -> None:
    """Refuse a value that does not line up with the rows in `index`."""
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(index):
        raise DataError(
            f"The term {code!r} does not have the frame's index, so its rows may not line up. "
            "Add it to the frame with df.assign(...) first."
        )
    if np.shape(value)[:1] != (len(index),) or np.ndim(value) > most_dimensions:
        advice = "Use treated= or event= to choose a level." if code.startswith("C(") else ""
        raise DataError(
            f"The term {code!r} must give one value for each of the {len(index):,} rows, and "
            f"gives shape {np.shape(value)}. {advice or 'Name a column, or an expression in one.'}"
        )


def _warn_of_undefined(code: str, missing: Bools, inputs: Iterable[Any]) -> None:
    """Leaving rows out by their outcome, as the log of a negative number does, biases a study."""
    undefined = missing.copy()
    for values in inputs:
        # An input may be a whole frame of the caller's, as in I(df.y > 3).
        if (
            isinstance(values, pd.Series | pd.DataFrame | np.ndarray)
            and values.shape[:1] == missing.shape
        ):
            undefined &= ~np.asarray(pd.isna(values)).reshape(len(missing), -1).any(axis=1)
    if undefined.any():
        warn(
            f"{code} is undefined in {undefined.sum():,} rows whose inputs are not missing, as the "
            "log or root of a negative number is. They count as missing, and leaving people out "
            "by their values can bias the result. Use a term that is defined for everyone."
        )


def _not_one_term(code: str) -> DataError:
    return DataError(
        f"{code!r} in the formula is not a column or a single term. Extra terms and interactions "
        f'are not allowed. For arithmetic write I({code}), and for an odd name Q("{code}"); join '
        "the columns of a set's key with '+'."
    )
