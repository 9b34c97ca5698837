"""A summary's exports: editable as in statsmodels, and inert whatever the labels are."""

import csv
import io
import pickle

import pandas as pd
import pytest
from statsmodels.iolib.table import SimpleTable

from pandas_attrib import datasets
from pandas_attrib.report import Report, Table, export, format_pvalue


def renderings(summary):
    return summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()


def test_edits_show_in_every_format():
    summary = datasets.load("home_birth").attrib.effect("induced ~ hospital | pair").summary()
    summary.tables[0][0][1].data = "Induction"
    summary.tables[0].append(["Site", "Zurich"])
    summary.tables[1].title = "Inference"
    summary.tables[-1] = SimpleTable([[0.123456, "<i>"]], ["a", "b"], ["r"], data_fmts=["%.2f"])
    summary.extra_txt = "Own words."
    summary.add_extra_txt(["More words."])
    for text in renderings(pickle.loads(pickle.dumps(summary))):
        for added in ("Induction", "Zurich", "Inference", "0.12", "Own words.", "More words."):
            assert added in text
        assert not any(gone in text for gone in ("Sensitivity to", "Assumptions", "0.123"))
    assert "<i>" not in summary.as_html()
    summary.tables, summary.extra_txt = [], None
    assert not any("words" in text or "Zurich" in text for text in renderings(summary))


def test_one_table_is_written_as_it_is_in_the_whole():
    table = Table([["<b>$x_1$", "=1+1"]], ["a & b", "50%"], "#1 <i>")
    text, page, latex, sheet = renderings(Report("Title", [table]))
    assert str(table) in text and table._repr_html_() in page and table.as_csv() in sheet
    assert table.as_latex_tabular() == table._repr_latex_() and table.as_latex_tabular() in latex
    assert "<b>" not in page and "<i>" not in page and r"a \& b & 50\%" in latex


@pytest.mark.parametrize(
    "label",
    ["=1+1", "+e1", "-e5", "-A1", "@SUM(A1)", "\t=1", "-inf", "-", "-1+A1", "-e1 to e2", "a;=A1"],
)
def test_no_label_becomes_a_formula_or_a_cell_reference(label):
    sheet = Report(label, [Table([[label, label]], [label, label], label)], [label]).as_csv()
    for delimiter in ",;":
        rows = csv.reader(io.StringIO(sheet), delimiter=delimiter)
        assert not any(cell.strip().startswith(tuple("=+-@")) for row in rows for cell in row)


def test_a_frame_is_exported_with_its_labels_escaped_and_its_groups_spanning():
    headings = [("Before", "a_1"), ("Before", "b"), ("After", "<c>")]
    cells = pd.DataFrame([["3 (50%)", "-1.5", ""]], ["=1+1"], pd.MultiIndex.from_tuples(headings))
    assert export(cells, None) is cells
    assert export(cells, "csv") == ",Before,,After\n,a_1,b,<c>\n'=1+1,3 (50%),-1.5,\n"
    assert export(cells, "latex").splitlines()[3:7] == [
        r" & \multicolumn{2}{c}{Before} & After \\",
        r" & a\_1 & b & \textless{}c\textgreater{} \\",
        r"\midrule",
        r"=1+1 & 3 (50\%) & -1.5 &  \\",
    ]
    page = export(cells, "html")
    assert page.count('colspan="2"') == 1 and "&lt;c&gt;" in page and "<c>" not in page
    assert export(cells["Before"].rename_axis("Term"), "csv").startswith("Term,a_1,b\n")
    with pytest.raises(ValueError, match="output must be one of 'latex', 'html', 'csv'"):
        export(cells, "tex")


def test_numbers_stay_numbers_in_a_spreadsheet():
    numbers = ["-1.5", "-1,200", "-2.0e-07", "-3%"]
    assert next(csv.reader([Table([numbers]).as_csv()])) == numbers


@pytest.mark.parametrize(
    ("pvalue", "alpha", "text"),
    [
        (4.18e-6, 0.05, "4.2e-06"),
        (0.00791, 0.05, "0.0079"),
        (0.2064, 0.05, "0.21"),
        (1, 0.05, "1.0"),
        (0.05, 0.05, "0.050"),
        (0.04996, 0.05, "0.04996"),
        (0.0503, 0.05, "0.0503"),
        (0.0503, 0.01, "0.050"),
        (0, 0.05, "<1e-300"),
    ],
)
def test_a_pvalue_has_two_digits_unless_they_hide_its_side_of_alpha(pvalue, alpha, text):
    assert format_pvalue(pvalue, alpha) == text
