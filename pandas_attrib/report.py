"""A statsmodels `Summary` and its tables, in which every name and label stays plain text.

statsmodels' own writers pass markup in a column name straight through, so these replace them. They
read the cells, the tables and the extra text afresh each time, so a user's edits show.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import pairwise, starmap
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import Cell, SimpleTable

from pandas_attrib import options

WIDTH = 78

# The Greek alphabet in Unicode's order, by the names of LaTeX's commands.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi mathit{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
# Characters that LaTeX can set only as mathematics.
_SYMBOLS = {chr(0x3B1 + place): name for place, name in enumerate(_GREEK.split())}
_SYMBOLS |= {letter: _SYMBOLS[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
_SYMBOLS |= {"∞": "infty", "≤": "leq", "≥": "geq", "≠": "neq"}
_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"$\\{name}$" for character, name in _SYMBOLS.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # The default text font has no straight quote.
        '"': r"\texttt{\char34}",
        # After a line break, LaTeX would read these as its options.
        "[": "{[}",
        "*": "{*}",
    }
)
# To stay on the page, a longer fact is wrapped, and a table with more columns is set small.
_LONGEST_LATEX_FACT, _MOST_LATEX_COLUMNS = 45, 7
_NUMBER = re.compile(r"-?\d[\d,]*(\.\d+)?(e[+-]\d+)?%?")
# Where a formula could start. In some locales a spreadsheet splits cells at semicolons too.
_FORMULA = re.compile("(?:^|(?<=;))(?=[-=+@\uff0d\uff1d\uff0b\uff20])")


class Table(SimpleTable):
    """Cells as text. Two columns without a header are (label, value) facts."""

    def __init__(
        self, rows: Sequence[Sequence[str]], header: Sequence[str] | None = None, title: str = ""
    ) -> None:
        labels = None if header is None else [_one_line(label) for label in header]
        super().__init__([list(row) for row in rows], labels, title=title)

    # statsmodels' options of format are accepted, but have no effect.
    def as_text(self, **formats: Any) -> str:
        return "\n".join(_text_lines(self))

    def as_html(self, **formats: Any) -> str:
        return _html_table(self)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        return _latex_table(self, center)

    def as_csv(self, **formats: Any) -> str:
        return _csv(_titled_cells(self))


class Report(Summary):
    """A title, tables and paragraphs, as text, HTML, LaTeX or CSV.

    Each line of `extra_txt` is a paragraph.
    """

    def __init__(self, title: str, tables: Sequence[Table], paragraphs: Sequence[str] = ()) -> None:
        super().__init__()
        self._title, self.tables = _one_line(title), list(tables)
        self.add_extra_txt(paragraphs)

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end."""
        self.extra_txt: str | None = "\n".join([*self._paragraphs, *map(_one_line, etext)]) or None

    def as_text(self) -> str:
        """The summary for a terminal."""
        blocks = [_text_lines(table) for table in self.tables]
        width = max([WIDTH, *(len(line) for block in blocks for line in block)])
        lines = [self._title.center(width).rstrip()]
        for number, block in enumerate(blocks):
            lines += [("-" if number else "=") * width, *block]
        lines.append("=" * width)
        paragraphs = [
            textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
            for text in self._paragraphs
        ]
        return "\n".join([*lines, "\n\n".join(paragraphs)]).rstrip()

    def as_html(self) -> str:
        """The summary for a notebook or a web page."""
        lines = [f"<p><strong>{html.escape(self._title)}</strong></p>"]
        lines += map(_html_table, self.tables)
        lines += [
            f'<p style="margin: 0.6em 0">{html.escape(text)}</p>' for text in self._paragraphs
        ]
        # The classes stop MathJax from typesetting what lies between two dollar signs.
        opening = '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 48em">'
        return "\n".join([opening, *lines, "</div>"])

    def as_latex(self) -> str:
        """The summary for a LaTeX document that loads ``booktabs``."""
        lines = [r"\begin{center}", rf"\textbf{{{escape_latex(self._title)}}}", r"\end{center}"]
        lines += map(_latex_table, self.tables)
        return "\n\n".join(["\n".join(lines), *map(escape_latex, self._paragraphs)])

    def as_csv(self) -> str:
        """The summary for a spreadsheet."""
        rows = [[self._title]]
        for table in self.tables:
            rows += [[], *_titled_cells(table)]
        return _csv([*rows, [], *([text] for text in self._paragraphs)])

    def __repr__(self) -> str:
        return self.as_text()

    @property
    def _paragraphs(self) -> list[str]:
        return [_one_line(line) for line in (self.extra_txt or "").split("\n") if line.strip()]


def export(cells: pd.DataFrame, output: str | None) -> pd.DataFrame | str:
    """A frame of text cells as escaped "latex", "html" or "csv" text, or as it is for None.

    The index becomes the first column. With two levels of headings, the upper spans its columns.
    """
    if output is None:
        return cells
    writers = {"latex": Table.as_latex_tabular, "html": Table.as_html, "csv": Table.as_csv}
    write = writers[options.one_of("output", output, writers)]
    *groups, headings = (
        ["", *map(str, cells.columns.get_level_values(level))]
        for level in range(cells.columns.nlevels)
    )
    headings[0] = str(cells.index.name or "")
    table = Table([list(map(str, row)) for row in cells.itertuples(name=None)], headings)
    for row in reversed(groups):
        spanning = ["", *("" if this == last else this for last, this in pairwise(row))]
        table.insert_header_row(0, spanning, dec_below=None)
    return write(table)


class ShownAsSummary:
    """Makes a notebook show an object's summary."""

    summary: Callable[..., Summary]

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary().as_text())


def format_pvalue(pvalue: float, alpha: float = 0.05) -> str:
    """Two significant digits, or as many more as show which side of `alpha` it lies on."""
    if pvalue < 1e-300:
        return "<1e-300"
    for digits in range(2, 7):
        text = f"{pvalue:.{digits - 1}e}" if pvalue < 0.001 else f"{pvalue:#.{digits}g}"
        if (float(text) - alpha) * (pvalue - alpha) > 0 or abs(pvalue - alpha) <= 1e-12 * alpha:
            break
    return text


def _cells(table: SimpleTable) -> list[list[str]]:
    """The header and the rows, of one length, and each cell on one line."""

    def text(cell: Any) -> str:
        has_format = isinstance(cell, Cell) and not isinstance(cell.data, str)
        return _one_line(cell.format(0, "txt") if has_format else str(cell))

    columns = max(map(len, table), default=0)
    return [[*map(text, row), *[""] * (columns - len(row))] for row in table]


def _title(table: SimpleTable) -> str:
    return _one_line(table.title or "")


def _titled_cells(table: SimpleTable) -> list[list[str]]:
    return [[_title(table)], *_cells(table)] if table.title else _cells(table)


def _header_rows(table: SimpleTable) -> int:
    return sum(getattr(row, "datatype", "") == "header" for row in table)


def _spans(row: Sequence[str], is_grouping: bool) -> list[tuple[str, int]]:
    """Each cell with its width in columns. A group's heading spans the blank cells after it."""
    starts = [at for at, cell in enumerate(row) if cell or not at or not is_grouping]
    return [(row[start], end - start) for start, end in pairwise([*starts, len(row)])]


def _has_facts(table: SimpleTable) -> bool:
    return not _header_rows(table) and max(map(len, table), default=0) == 2


def _text_lines(table: SimpleTable) -> list[str]:
    cells = _cells(table)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [_title(table)] if table.title else []
    if _has_facts(table):
        indent = " " * (widths[0] + 3)
        for label, value in cells:
            room = max(WIDTH - len(indent), 20)
            wrapped = textwrap.wrap(value, room, break_long_words=False, break_on_hyphens=False)
            first, *rest = wrapped or [""]
            lines += [f"{label}:".ljust(len(indent)) + first, *(indent + line for line in rest)]
        return lines
    gap = " " * min(6, max(2, (WIDTH - sum(widths)) // max(1, len(widths) - 1)))
    for row in cells:
        right = (cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))
        lines.append(gap.join([row[0].ljust(widths[0]), *right]).rstrip())
    return lines


def _html_table(table: SimpleTable) -> str:
    """Styles are inline, since a notebook drops a style sheet and imposes its own."""
    headers, values_align = _header_rows(table), "left" if _has_facts(table) else "right"
    lines = [
        '<table class="simpletable tex2jax_ignore mathjax_ignore" style="border-collapse: '
        'collapse; margin: 1em 0; border-top: 1px solid #999; border-bottom: 1px solid #999">'
    ]
    if table.title:
        style = "caption-side: top; text-align: left; padding: 0.2em 0.6em"
        lines.append(f'<caption style="{style}">{html.escape(_title(table))}</caption>')
    for number, row in enumerate(_cells(table)):
        cells = []
        for column, (cell, span) in enumerate(_spans(row, number < headers - 1)):
            tag = "th" if number < headers or column == 0 else "td"
            align = "center" if span > 1 else values_align if column else "left"
            style = f"padding: 0.2em 0.6em; text-align: {align}; vertical-align: top"
            style += "; border-bottom: 1px solid #999" if number == headers - 1 else ""
            colspan = f' colspan="{span}"' if span > 1 else ""
            cells.append(f'<{tag}{colspan} style="{style}">{html.escape(cell)}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _latex_table(table: SimpleTable, center: bool = True) -> str:
    def spanning(cell: str, span: int) -> str:
        return (
            rf"\multicolumn{{{span}}}{{c}}{{{escape_latex(cell)}}}"
            if span > 1
            else escape_latex(cell)
        )

    cells, headers = _cells(table), _header_rows(table)
    rows = [
        " & ".join(starmap(spanning, _spans(row, number < headers - 1))) + r" \\"
        for number, row in enumerate(cells)
    ]
    columns = "l" + "r" * (max(map(len, cells), default=1) - 1)
    if _has_facts(table):
        is_long = max(len(value) for _, value in cells) > _LONGEST_LATEX_FACT
        columns = r"lp{0.6\linewidth}" if is_long else "ll"
    if headers:
        rows.insert(headers, r"\midrule")
    lines = [escape_latex(_title(table)) + r" \\*[2pt]"] if table.title else []
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *rows, r"\bottomrule"]
    lines.append(r"\end{tabular}")
    if max(map(len, cells), default=0) > _MOST_LATEX_COLUMNS:
        lines = [r"{\small\setlength{\tabcolsep}{3pt}%", *lines, "}"]
    return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return out.getvalue()


def _one_line(text: str) -> str:
    return " ".join(text.split())


def escape_latex(text: str) -> str:
    return text.translate(_LATEX_ESCAPES)


def _inert(cell: str) -> str:
    """Keep a spreadsheet from running a label as a formula. Even "-e5" would refer to a cell."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub("'", cell)
