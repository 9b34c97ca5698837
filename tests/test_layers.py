"""Data flows one way, and so do imports."""

import ast
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "pandas_attrib"
ARRAYS = {
    "arrays",
    "bracket",
    "docstrings",
    "kinds",
    "segments",
    "times",
    "errors",
    "numpy",
    "scipy",
}
PRESENTATION = {"figures", "progress", "report", "stored", "matplotlib", "pandas", "statsmodels"}
ALLOWED = {
    "nulls": ARRAYS,
    "scores": ARRAYS,
    "models": {*ARRAYS, "nulls"},
    "inference": {*ARRAYS, "options", "nulls"},
    "datasets": {"options", "numpy", "pandas"},
    "study": {*ARRAYS, "options", "report", "stored", "pandas", "patsy", "statsmodels"}
    | {"narwhals"},
    "estimands": {*ARRAYS, "options", "study", "nulls", "scores", "models", "inference"},
    "results": {*ARRAYS, *PRESENTATION, "options", "calibration"}
    | {"study", "nulls", "inference", "estimands"},
    "matching": {*ARRAYS, *PRESENTATION, "options", "study", "ortools", "patsy"},
    "sampling": {*ARRAYS, "options", "progress", "study", "pandas"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def import_graph(package):
    """For each module, those that it imports from, even inside a function or only for typing."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported_by(path)}
        for module, path in paths.items()
    }


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_what_lies_beneath_it(layer):
    found = {
        name.removeprefix("pandas_attrib.").split(".")[0]
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imported_by(path)
    }
    assert found - sys.stdlib_module_names - {layer} <= ALLOWED[layer]


def test_no_file_imports_in_a_circle():
    graph = import_graph(PACKAGE)
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_a_circle_would_be_caught(tmp_path):
    (package := tmp_path / "p").mkdir()
    (package / "a.py").write_text("from p import b")
    (package / "b.py").write_text("def f():\n    from p.a import g")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()
