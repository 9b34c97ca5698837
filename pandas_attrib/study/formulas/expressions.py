"""Evaluating a formula's terms so that a missing input gives a missing result.

In Python ``nan > 3`` is False, so `I(y > 3)` alone would turn a missing outcome into "no event".
"""

import ast
import builtins
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dates import dates_as_days
from pandas_attrib.study.columns.decoding import as_text, decoded
from pandas_attrib.study.columns.dtypes import either, mask_or_none
from pandas_attrib.study.columns.lookup import get_column, has_column
from pandas_attrib.study.columns.numbers import rounding_error, was_single
from pandas_attrib.study.formulas.advice import advice_for
from pandas_attrib.study.formulas.guards import check_rows, guards, lines_up, warn_of_undefined
from pandas_attrib.study.formulas.operands import (
    advice_on_text_dates,
    as_operand,
    is_truth,
    refuse_made_up_order,
    warn_of_near_misses,
    without_missing_words,
)
from pandas_attrib.study.formulas.roles import Term
from pandas_attrib.study.formulas.syntax import (
    FILLERS,
    MISSING_TESTS,
    Guard,
    Unquote,
    Watch,
    alias_for,
    alias_odd_names,
    bound_names,
    called,
    compared,
    lacks_brackets,
    names_in,
)

_OPERATORS = set("()[]<>=*:/^-")
_SPLINES = {"bs", "cr", "cc"}
# Rewriting a term takes up to five of Python's 1,000 levels of recursion for each operation.
_MOST_OPERATIONS = 120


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
    if not set(text) & _OPERATORS and not _is_callers(text, namespace, len(frame)):
        # The term is a misspelt name, and this raises the error for it.
        get_column(frame, text)
    expression = Expression(text, frame, namespace)
    if isinstance(expression.tree, ast.BinOp | ast.UnaryOp):
        raise _not_one_term(text)
    if (column := expression.bare_column()) is not None:
        return Variable(get_column(frame, column), str(column), frozenset([column]))
    operands = expression.operands(is_id=is_id)
    if not is_id and (literals := expression.text_literals()):
        for key, label in expression.columns.items():
            if ".str." not in text:
                warn_of_near_misses(operands[key], label, literals)
            operands[key] = without_missing_words(operands[key], literals)
    value, missing = expression.evaluate(operands)
    check_rows(value, text, frame.index)
    series = decoded(value if isinstance(value, pd.Series) else pd.Series(value, index=frame.index))
    if missing is not None:
        if not is_id:
            warn_of_undefined(
                text, missing, frame.index, [*operands.values(), *expression.scope.values()]
            )
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biu":
            series = series.convert_dtypes()
        series = series.mask(missing)
    floats = [operand.to_numpy() for operand in operands.values() if operand.dtype.kind == "f"]
    epsilon = max(map(rounding_error, floats), default=0.0) if series.dtype.kind != "b" else 0.0
    return Variable(series, text, frozenset(expression.columns.values()), epsilon)


class Expression:
    """A term as Python code. Its names are sought in the frame, then the caller, then patsy."""

    def __init__(self, code: str, frame: pd.DataFrame, namespace: Any) -> None:
        self.code, self.frame = code, frame
        # The column behind each name in `tree`, and the value behind each other name.
        self.columns: dict[str, Any] = {}
        self.scope: dict[str, Any] = {}
        self._callers = {} if namespace is None else namespace.namespace
        try:
            tree = ast.parse(f"({alias_odd_names(code, frame, self.columns)}\n)", mode="eval").body
        except SyntaxError:
            if advice := advice_for(code):
                raise DataError(f"The term {code!r} cannot be read. {advice}") from None
            if not set(code) & _OPERATORS:
                get_column(frame, code)
            raise _not_one_term(code) from None
        if sum(isinstance(node, ast.BinOp) for node in ast.walk(tree)) > _MOST_OPERATIONS:
            raise DataError(f"The term {code[:40]}... is too long. Compute it as a column first.")
        self.tree: ast.expr = Unquote(self._quoted_name).visit(tree)
        self._resolve_names()
        if any(lacks_brackets(node, self._holds_truths) for node in ast.walk(self.tree)):
            raise DataError(
                f"In {code}, Python works out & and | before it compares. Put each comparison in "
                "brackets, as in I((age > 50) & (sex == 1))."
            )

    def bare_column(self) -> Hashable | None:
        """The column, if the code is no more than x, Q("x") or C(x)."""
        node = self.tree
        if isinstance(node, ast.Call) and called(node) == "C" and len(node.args) == 1:
            node = node if node.keywords else node.args[0]
        return self.columns.get(node.id) if isinstance(node, ast.Name) else None

    def passed_column(self) -> Hashable | None:
        """The column whose values the code passes on, as C(x, Poly) and x.fillna("none") do."""
        node: Any = self.tree
        while called(node) in ("C", "I") and node.args:
            node = node.args[0]
        while called(node) in ("fillna", "where", "mask") and isinstance(node.func, ast.Attribute):
            node = node.func.value
        return self.columns.get(node.id) if isinstance(node, ast.Name) else None

    def operands(self, *, is_id: bool = False) -> dict[str, pd.Series]:
        """The columns, in types that compute as a clean frame's would."""
        text = set()
        for node in ast.walk(self.tree):
            is_method = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
            takes_text = is_method or isinstance(node, ast.Compare)
            if called(node) == "C" or (takes_text and any(map(self._is_text, ast.walk(node)))):
                text |= names_in(node)
        in_comparison = {x.id for x in compared(self.tree) if isinstance(x, ast.Name)}
        in_order = {x.id for x in compared(self.tree, by_order=True) if isinstance(x, ast.Name)}
        nodes: list[Any] = list(ast.walk(self.tree))
        in_spline = {ast.unparse(x.args[0]) for x in nodes if called(x) in _SPLINES and x.args}
        as_declared = {ast.unparse(x.value) for x in nodes if getattr(x, "attr", "") == "cat"}
        operands = {}
        for name, label in self.columns.items():
            column = get_column(self.frame, label)
            if name in as_declared:
                operands[name] = column
                continue
            if name in in_spline:
                column = dates_as_days(column, label)
            operand = as_operand(column, label, keep_text=is_id or name in text)
            if name in in_order and operand.dtype == object:
                refuse_made_up_order(self.code, label, column, operand)
            # A 36.6 that was converted from single precision must still equal the literal 36.6.
            if name in in_comparison and operand.dtype == float and was_single(operand.to_numpy()):
                operand = operand.astype(np.float32)
            operands[name] = operand
        return operands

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
        index = self.frame.index if keep is None else self.frame.index[keep]
        scope = self.scope | operands
        if keep is not None:
            by_row = (k for k, x in scope.items() if getattr(x, "shape", None) == keep.shape)
            scope |= {k: scope[k][keep] for k in by_row if lines_up(scope[k], self.frame.index)}
        missing: Bools | None = None

        def watch(value: Any) -> Any:
            nonlocal missing
            if getattr(value, "shape", None) == index.shape and lines_up(value, index):
                missing = either(missing, mask_or_none(np.asarray(pd.isna(value))))
            return value

        scope |= {"_watch": watch, **guards(self.code, index, len(self.frame))}
        tree: Any = ast.parse(ast.unparse(self.tree), mode="eval")
        tree = Watch(self.handled_names(MISSING_TESTS)).visit(Guard(tree, self.columns).visit(tree))
        try:
            with np.errstate(all="ignore"):
                return eval(compile(ast.fix_missing_locations(tree), "", "eval"), scope), missing
        except (DataError, MemoryError):
            raise
        except Exception as error:
            columns = {self.columns[key]: operand for key, operand in operands.items()}
            advice = advice_for(self.code) or advice_on_text_dates(columns)
            raise DataError(
                f"The term {self.code!r} cannot be evaluated: {type(error).__name__}: {error}. "
                f"{advice or 'Correct it, or compute it as a column first.'}"
            ) from error

    def _quoted_name(self, argument: ast.AST) -> str:
        """As in patsy, Q takes any code that gives the name of a column or of a variable."""
        code = ast.unparse(argument)
        scope = {name: self._callers[name] for name in names_in(argument) if name in self._callers}
        try:
            label = eval(code, scope)
        except Exception as error:
            raise DataError(
                f"Q({code}) needs a name, in quotes or in a variable: {error}."
            ) from None
        if isinstance(label, str) and not has_column(self.frame, label) and label in self._callers:
            alias = alias_for(label, {})
            self.scope[alias] = self._callers[label]
            return alias
        get_column(self.frame, label)
        return alias_for(label, self.columns)

    def _resolve_names(self) -> None:
        patsys = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        nodes = list(ast.walk(self.tree))
        functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        names = [node for node in nodes if isinstance(node, ast.Name)]
        known = {*bound_names(self.tree), *self.columns, *self.scope}
        for node in names:
            name, is_called = node.id, id(node) in functions
            if name in known:
                continue
            if not is_called and has_column(self.frame, name):
                # The column is renamed, so that one called I or C does not hide that function.
                node.id = alias_for(name, self.columns)
                continue
            for scope in (self._callers, patsys, {"np": np, "pd": pd}, vars(builtins)):
                if name in scope and (not is_called or callable(scope[name])):
                    self.scope[name] = as_text(scope[name])
                    break
            else:
                if not is_called and not advice_for(self.code):
                    get_column(self.frame, name)

    def _holds_truths(self, name: str) -> bool:
        if name in self.columns:
            return is_truth(get_column(self.frame, self.columns[name]))
        return name in self.scope and is_truth(self.scope[name])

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


def _not_one_term(code: str) -> DataError:
    power = code.replace("^", "**")
    return DataError(
        f"{code!r} in the formula is not a column or a single term. Extra terms and interactions "
        f'are not allowed. For arithmetic write I({power}), and for an odd name Q("{code}"); join '
        "the columns of a set's key with '+'."
    )
