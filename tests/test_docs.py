"""Every example in the README, the manual and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import pkgutil
import re
import runpy

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

import pandas_attrib
from pandas_attrib.estimands.additive import additive
from pandas_attrib.inference import whole_numbers
from pandas_attrib.nulls import patterns, rank_sums, score_sums
from pandas_attrib.nulls.patterns import box_search, enumeration, trials
from pandas_attrib.nulls.score_sums import induction
from pandas_attrib.study import matched_sets, memory
from tests.support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
FIGURES = {path.name for path in (DOCS / "figures").iterdir()}
MODULES = [
    "pandas_attrib",
    *(module.name for module in pkgutil.walk_packages(pandas_attrib.__path__, "pandas_attrib.")),
]

DECIMAL = re.compile(r"-?\d+\.\d+")
FENCE = re.compile(r"\s*(`{3,}|~{3,})\s*(\S*).*")
# Any other kind of block might be Python that nothing runs.
RUN = {"pycon", "{eval-rst}"}
NOT_PYTHON = {"sh", "bash", "sql", "text", "{note}", "{toctree}", "{warning}"}


def examples_in(page):
    """The page with all but its runnable blocks blanked, so that line numbers still match."""
    kept, fence, kind = [], None, None
    for number, line in enumerate(page.splitlines(), start=1):
        found = FENCE.fullmatch(line)
        if found and fence is None:
            (fence, kind), line = found.groups(), ""
            if kind not in RUN | NOT_PYTHON:
                raise ValueError(f"Line {number}: a block of kind {kind!r} is not run. Use pycon.")
        elif found and line.strip() == fence:
            fence, kind, line = None, None, ""
        elif kind not in RUN:
            if line.lstrip().startswith(">>>"):
                raise ValueError(f"Line {number}: an example outside a pycon block is not run.")
            line = ""
        kept.append(line)
    if fence:
        raise ValueError("The last block is not closed.")
    return "\n".join(kept)


class LastDigitsMayDiffer(doctest.OutputChecker):
    """For a match with many ties, which versions of SciPy break differently."""

    def check_output(self, want, got, optionflags):
        shown, found = ([*map(float, DECIMAL.findall(text))] for text in (want, got))
        words = (DECIMAL.sub("", text) for text in (want, got))
        return super().check_output(*words, optionflags) and found == pytest.approx(
            shown, abs=0.021
        )


def failures_of(test):
    report = []
    runner = doctest.DocTestRunner(
        LastDigitsMayDiffer() if test.name == "cohort_study.md" else None,
        verbose=False,
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    runner.run(test, out=report.append)
    return "".join(report)


def failures_in(page, name="page"):
    return failures_of(doctest.DocTestParser().get_doctest(examples_in(page), {}, name, name, 0))


@pytest.fixture(autouse=True)
def plain_display(tmp_path, monkeypatch):
    """No window, no files left in the checkout, and frames that print alike in any terminal."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        yield
    pyplot.close("all")


@pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_page_examples_run_and_draw_the_figures_shown(path, tmp_path):
    page = path.read_text(encoding="utf-8")
    if failures := failures_in(page, path.name):
        pytest.fail(failures, pytrace=False)
    shown = set(re.findall(r"figures/(\w+\.png)", page))
    assert {figure.name for figure in tmp_path.glob("*.png")} <= shown <= FIGURES


def test_every_figure_is_drawn_by_one_example():
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    assert sorted(re.findall(r'savefig\([\s.]*"(\w+\.png)"', manual)) == sorted(FIGURES)


def test_docstring_examples():
    finder = doctest.DocTestFinder()
    tests = [
        test
        for name in MODULES
        for test in finder.find(importlib.import_module(name), globs={})
        if test.examples
    ]
    assert "pandas_attrib.accessor.attributable.AttributableMethods.effect" in {
        test.name for test in tests
    }
    if failures := "".join(map(failures_of, tests)):
        pytest.fail(failures, pytrace=False)


def test_a_wrong_output_fails_and_a_closing_fence_is_not_output():
    assert not failures_in("```pycon\n>>> 1 + 1\n2\n```\nProse.")
    assert "Expected" in failures_in("```pycon\n>>> 1 + 1\n3\n```")


@pytest.mark.parametrize(
    "page",
    [
        "```python\nx = 1\n```",
        "```\nx = 1\n```",
        "- item\n\n  ~~~py\n  x = 1\n  ~~~",
        "```{code-block} python\nx = 1\n```",
        "```text\n>>> 1\n```",
        "    >>> 1",
    ],
)
def test_python_that_would_not_run_is_refused(page):
    with pytest.raises(ValueError, match="is not run"):
        examples_in(page)


def test_quickstart(capsys):
    runpy.run_path(str(DOCS / "examples" / "quickstart.py"), run_name="__main__")
    assert "at least 20 of the 35" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("path", sorted(DOCS.glob("*_study.md")), ids=lambda path: path.name)
def test_a_studys_paragraph_quotes_the_output_above_it(path):
    page = path.read_text(encoding="utf-8")
    paragraph = " ".join(line for line in page.splitlines() if line.startswith("> "))
    outputs = " ".join(x.want for x in doctest.DocTestParser().get_examples(examples_in(page)))
    quoted, printed = ({*map(float, DECIMAL.findall(text))} for text in (paragraph, outputs))
    assert len(quoted) >= 5 and quoted <= printed


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\(docs/(\w+\.md)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert set(linked) == {path.name for path in DOCS.glob("*.md")}


def test_the_reference_has_every_public_name():
    named = re.findall(r"pandas_attrib\.(\w+)", (DOCS / "api.md").read_text(encoding="utf-8"))
    assert set(named) == {*pandas_attrib.__all__, "accessor"}


@pytest.mark.parametrize(
    ("phrase", "limit"),
    [
        ("{} kinds", trials.MOST_KINDS),
        ("{} boxes", box_search.MOST_BOXES),
        ("of {} patterns", box_search.PATTERNS_PER_BOX),
        ("{} sets;", enumeration.MOST_SETS),
        ("{} patterns;", enumeration.MOST_PATTERNS),
        ("{} stored", enumeration.MOST_STORED),
        ("{} multiplications", enumeration.MOST_MULTIPLICATIONS),
        ("{} for the people times the product", patterns.MOST_ENUMERATED),
        ("{} pairs | saddlepoint", rank_sums.PAIRS_BY_DEFAULT),
        ("{} pairs | a bound", rank_sums.MOST_PAIRS),
        ("{} comparisons", rank_sums.MOST_COMPARISONS),
        ("{} operations", induction.ON_REQUEST),
        ("on {} people or more", score_sums.FEWEST_FOR_NORMAL),
        ("{} rows times", memory._MOST_CELLS),
        ("{} sets | refused", matched_sets._MOST_TABLE_ROWS),
        ("{} cases", whole_numbers.FARTHEST),
        ("up to {} people", additive._SMALL_STUDY),
        ("up to {} for the other", additive._SMALL_RANKED_STUDY),
    ],
)
def test_the_stated_limits_are_those_in_force(phrase, limit):
    page = " ".join((DOCS / "methods.md").read_text(encoding="utf-8").split())
    assert " " + phrase.format(f"{limit:,.0f}") in page
