"""Data flows one way, and so do imports."""

import ast
import sys

import pytest

from tests.support import ROOT

SHARED = {"arrays", "kinds", "errors", "options"}
ALLOWED = {
    "nulls": {"arrays", "kinds", "numpy", "scipy"},
    "datasets": {*SHARED, "numpy", "pandas"},
    "study": {*SHARED, "report", "stored", "numpy", "pandas", "patsy", "statsmodels"},
    "models": {*SHARED, "study", "nulls", "numpy", "scipy"},
    "results": {*SHARED, "models", "calibration", "figures", "report", "stored"}
    | {"matplotlib", "numpy", "pandas", "statsmodels"},
    "matching": {*SHARED, "study", "figures", "report", "stored"}
    | {"matplotlib", "numpy", "ortools", "pandas", "patsy", "scipy", "statsmodels"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_what_lies_beneath_it(layer):
    found = {
        name.removeprefix("pandas_attrib.").split(".")[0]
        for path in (ROOT / "pandas_attrib" / layer).rglob("*.py")
        for name in imported_by(path)
    }
    assert found - sys.stdlib_module_names - {layer} <= ALLOWED[layer]
