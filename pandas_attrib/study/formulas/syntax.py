"""Inspecting and rewriting the Python syntax tree of a formula's term.

The rewriting allows column names that Python does not, and inserts the checks that
`expressions.Expression` makes as it evaluates the term.
"""

import ast
import re
from collections.abc import Callable, Container, Hashable
from typing import Any

import pandas as pd

from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.decoding import as_text
from pandas_attrib.study.columns.lookup import has_column

# A term that calls one of these functions deals with the missing values of its argument itself.
MISSING_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
FILLERS = {"fillna", "combine_first", "nan_to_num"}
_SUMMARIES = {"mean", "median", "quantile", "percentile", "std", "var", "min", "max", "sum"}
_ORDERINGS = {"lt", "le", "gt", "ge", "between", "min", "max", "rank", "clip"}
_ORDERINGS |= {"less", "less_equal", "greater", "greater_equal", "minimum", "maximum"}
# With these, a Series is a lookup table or the caller has said how its rows line up.
_LOOKUPS = {"map", "isin", "replace"}
_INDEXERS = {"values", "to_numpy", "array", "tolist", "loc", "iloc", "reindex", "reset_index"}
_GUARDED_OPERATORS = {ast.BitXor: "_xor", ast.Add: "_add", ast.Sub: "_subtract"}
# Comparisons that leave a truth value as it is.
_TESTS_OF_TRUTH = [(ast.Eq, 1), (ast.Gt, 0), (ast.NotEq, 0), (ast.GtE, 1)]
_VALUE = ast.Name | ast.Attribute | ast.Subscript | ast.Call | ast.BinOp
_NAN = re.compile(r"(\w+\.)?(nan|na|nat)|float\('nan'\)", re.IGNORECASE)
QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_WORD = re.compile(rf"{QUOTED.pattern}|(?:[\w.]|[^\x00-\x7f])+(\s*\()?")


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """The trimmed pieces of `text` between separators that are in no bracket or quotation."""
    bare = QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)
    pieces, start, depth = [], 0, 0
    for position, character in enumerate(bare):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character in separators:
            pieces.append(text[start:position].strip())
            start = position + 1
    if depth:
        raise DataError(f"The brackets in the formula {text!r} do not match. Close each one.")
    return [*pieces, text[start:].strip()]


def alias_odd_names(code: str, frame: pd.DataFrame, columns: dict[str, Any]) -> str:
    """Replace the columns' names that Python would split at a dot, respell or reject."""

    def replace(word: re.Match[str]) -> str:
        # In income.1974.fillna(0), the name ends before the method.
        name = word[0].rpartition(".")[0] if word[1] else word[0]
        while name and not has_column(frame, name):
            name = name.rpartition(".")[0]
        if not name or re.fullmatch(r"[\d.]+|\w+|['\"].*", name, re.ASCII):
            return word[0]
        return alias_for(name, columns) + word[0].removeprefix(name)

    return _WORD.sub(replace, code)


class Unquote(ast.NodeTransformer):
    """Replaces each Q(...) with the name that `resolve` gives its argument, and bytes with text."""

    def __init__(self, resolve: Callable[[ast.AST], str]) -> None:
        self.resolve = resolve

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if called(node) == "Q" and len(arguments := _arguments(node)) == 1:
            return ast.Name(self.resolve(arguments[0]), ast.Load())
        match node.func:
            case ast.Attribute(ast.Attribute(column, "str"), "decode"):
                return self.visit(column)
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(as_text(node.value))


class Guard(ast.NodeTransformer):
    """Inserts calls to the checks of `guards.guards`.

    a ^ b, a + b, a - b and ~a become calls to `_xor`, `_add`, `_subtract` and `_not`. Thresholds
    are passed through `_defined`, the caller's own variables through `_aligned`, and the a of -a
    through `_counted`.
    """

    def __init__(self, tree: ast.AST, columns: Container[str]) -> None:
        nodes = list(ast.walk(tree))
        self.columns, self.bound, self.compared = columns, bound_names(tree), compared(tree)
        self.functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        as_given = [x for x in nodes if _is_summary(x) or getattr(x, "attr", "") in _INDEXERS]
        as_given += [y for x in nodes if called(x) in _LOOKUPS for y in _arguments(x)[-1:]]
        self.as_given = [child for node in as_given for child in ast.walk(node)]
        self.conditions = _used_as_conditions(tree)

    def visit(self, node: ast.AST) -> ast.AST:
        if node in self.conditions and isinstance(getattr(node, "op", None), ast.Add | ast.USub):
            return self.generic_visit(node)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return ast.UnaryOp(node.op, _call("_counted", self.visit(node.operand)))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            return _call("_not", self.visit(node.operand))
        if not isinstance(node, _VALUE) or node in self.functions:
            return self.generic_visit(node)
        names, guards = names_in(node), []
        if names & self.bound:
            # Inside a lambda, one row's NaN is only a missing value.
            guards += ["_defined"] if _is_summary(node) and node in self.compared else []
        elif not _NAN.fullmatch(ast.unparse(node)):
            is_callers = node not in self.as_given and not any(x in self.columns for x in names)
            guards += ["_defined", "_aligned"] if is_callers else ["_defined"]
        self.generic_visit(node)
        if isinstance(node, ast.BinOp) and type(node.op) in _GUARDED_OPERATORS:
            node = _call(_GUARDED_OPERATORS[type(node.op)], node.left, node.right)
        for guard in guards:
            node = _call(guard, node)
        return node


class Watch(ast.NodeTransformer):
    """Passes each intermediate value through `_watch`, which notes where it is missing."""

    def __init__(self, handled: set[str]) -> None:
        self.handled = handled

    def visit(self, node: ast.AST) -> ast.AST:
        is_watched = isinstance(node, _VALUE) and not names_in(node) & self.handled
        if called(node) not in MISSING_TESTS | FILLERS and not _is_summary(node):
            self.generic_visit(node)
        if is_watched and not isinstance(getattr(node, "ctx", None), ast.Store):
            return _call("_watch", node)
        return node


def alias_for(column: Hashable, columns: dict[str, Any]) -> str:
    """Record `column` under a Python name that nothing else has."""
    alias = f"_column_{repr(column).encode().hex()}_"
    columns[alias] = column
    return alias


def called(node: ast.AST) -> str:
    """The name of the function or method that `node` calls, or ""."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", None) or getattr(function, "attr", "")


def names_in(node: ast.AST) -> set[str]:
    return {child.id for child in ast.walk(node) if isinstance(child, ast.Name)}


def bound_names(tree: ast.AST) -> set[str]:
    """The variables of lambdas and comprehensions."""
    nodes = list(ast.walk(tree))
    stored = {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
    return stored | {node.arg for node in nodes if isinstance(node, ast.arg)}


def compared(tree: ast.AST, *, by_order: bool = False) -> list[ast.AST]:
    """The operands of comparisons, or only of those that need an order."""
    operands: list[ast.AST] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            needs_order = any(isinstance(x, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for x in node.ops)
            if needs_order or not by_order:
                operands += [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and called(node) in _ORDERINGS:
            operands += [getattr(node.func, "value", node.func), *_arguments(node)]
    # A column is still being compared if some of its values were first filled in or masked.
    for operand in operands:
        if isinstance(operand, ast.Call) and called(operand) in {*FILLERS, "I", "where", "mask"}:
            operands += [getattr(operand.func, "value", operand.func), *operand.args[-1:]]
    return operands


def lacks_brackets(node: ast.AST, holds_truths: Callable[[str], bool]) -> bool:
    """Whether `node` is like ``a & b > 1``, which Python, unlike R, reads as ``(a & b) > 1``.

    That does no harm in ``a & b == 1`` if both hold truth values, or in ``flags & 4 > 0``.
    """
    if not isinstance(node, ast.Compare):
        return False
    # An operand in brackets starts after the comparison does, or ends before it.
    first, *middle, last = node.left, *node.comparators
    ends_bare = _is_logical(last) and _end(last) == _end(node)
    if ends_bare or any(map(_is_logical, middle)):
        return True
    if not _is_logical(first) or (first.lineno, first.col_offset) != (node.lineno, node.col_offset):
        return False
    operands = _logical_operands(first)
    if isinstance(operands[-1], ast.Constant):
        return False
    if middle or (type(node.ops[0]), getattr(last, "value", None)) not in _TESTS_OF_TRUTH:
        return True
    names = [x.id for x in operands if isinstance(x, ast.Name)]
    return not isinstance(operands[-1], ast.Name | ast.Compare) or not all(map(holds_truths, names))


def _end(node: ast.expr) -> tuple[int | None, int | None]:
    return node.end_lineno, node.end_col_offset


def _is_logical(node: ast.AST) -> bool:
    return isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr)


def _logical_operands(node: Any) -> list[ast.AST]:
    """The a, b and c of ``a & ~b | c``."""
    if isinstance(getattr(node, "op", None), ast.Invert):
        return _logical_operands(node.operand)
    if _is_logical(node):
        return _logical_operands(node.left) + _logical_operands(node.right)
    return [node]


def _used_as_conditions(tree: ast.AST) -> list[ast.AST]:
    """The nodes whose truth is wanted. There, as in pandas, a + b is an or and -a is not a."""
    found: list[Any] = []
    for node in ast.walk(tree):
        if isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert):
            found += ast.iter_child_nodes(node)
        elif called(node) in ("where", "mask"):
            found += _arguments(node)[:1]
        elif called(node) == "I":
            found += [x for x in _arguments(node) if isinstance(x, ast.UnaryOp)]
        if node in found and isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            found += [node.left, node.right]
    return found


def _arguments(call: Any) -> list[ast.AST]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _call(function: str, *arguments: Any) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


def _is_summary(node: ast.AST) -> bool:
    """Whether `node` reduces a column to one number, such as its mean or a quantile."""
    if not isinstance(node, ast.Call) or called(node).removeprefix("nan") not in _SUMMARIES:
        return False
    several = ast.List | ast.Tuple | ast.ListComp | ast.GeneratorExp
    across_columns = bool(node.args) and isinstance(node.args[0], several)
    return not across_columns and all(keyword.arg != "axis" for keyword in node.keywords)
