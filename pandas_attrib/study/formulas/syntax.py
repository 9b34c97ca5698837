"""Reading and rewriting the syntax tree of a term."""

import ast

# Whatever is passed to one of these has its missing values dealt with by the caller.
MISSING_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
FILLERS = {"fillna", "combine_first", "nan_to_num"}
_SUMMARIES = {"mean", "median", "quantile", "percentile", "std", "var", "min", "max", "sum"}
WATCH = "_watch_for_missing"


class Unquote(ast.NodeTransformer):
    """Replaces each Q("odd name") with a plain name, and records its column."""

    def __init__(self, columns: dict[str, str]) -> None:
        self.columns = columns

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if called(node) == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return ast.Name(alias_for(str(node.args[0].value), self.columns), ast.Load())
        return self.generic_visit(node)


class Watch(ast.NodeTransformer):
    """Passes each intermediate value through a function that notes where it is missing."""

    def __init__(self, handled: set[str]) -> None:
        self.handled = handled

    def visit(self, node: ast.AST) -> ast.AST:
        is_value = isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call | ast.BinOp)
        is_watched = is_value and not names_in(node) & self.handled
        if called(node) not in MISSING_TESTS | FILLERS and not _is_summary(node):
            self.generic_visit(node)
        if is_watched and not isinstance(getattr(node, "ctx", None), ast.Store):
            return ast.Call(ast.Name(WATCH, ast.Load()), [node], [])  # type: ignore[list-item]
        return node


def alias_for(column: str, columns: dict[str, str]) -> str:
    """Record `column` under a Python name that nothing else has."""
    alias = f"_column_{column.encode().hex()}"
    columns[alias] = column
    return alias


def called(node: ast.AST) -> str:
    """The name of the function or method that `node` calls, or ""."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", None) or getattr(function, "attr", "")


def names_in(node: ast.AST) -> set[str]:
    return {child.id for child in ast.walk(node) if isinstance(child, ast.Name)}


def _is_summary(node: ast.AST) -> bool:
    """Whether `node` reduces a column to a number, which no one row's missing value spoils."""
    if not isinstance(node, ast.Call) or called(node).removeprefix("nan") not in _SUMMARIES:
        return False
    several = ast.List | ast.Tuple | ast.ListComp | ast.GeneratorExp
    across_columns = bool(node.args) and isinstance(node.args[0], several)
    return not across_columns and all(keyword.arg != "axis" for keyword in node.keywords)
