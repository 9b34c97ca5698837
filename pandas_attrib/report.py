"""A statsmodels `Summary` in which every name and label stays plain text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 78

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After a line break, LaTeX would read these as its options.
        "[": "{[}",
        "*": "{*}",
    }
)
_NUMBER = re.compile(r"[+-]?(inf|[\d,]*\.?\d*(e[+-]?\d+)?%?)")


@dataclass(frozen=True)
class Table:
    """Cells as text. Without a header, the rows are (label, value) facts."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] | None = None
    title: str = ""

    @property
    def cells(self) -> list[list[str]]:
        """The header and the rows, each cell on one line."""
        rows = self.rows if self.header is None else [self.header, *self.rows]
        return [[_one_line(cell) for cell in row] for row in rows]


class Report(Summary):
    """A title, tables and paragraphs, as text, HTML, LaTeX or CSV.

    statsmodels' own writers pass markup in a column name straight through, so these replace them.
    """

    def __init__(self, title: str, tables: Sequence[Table], paragraphs: Sequence[str] = ()) -> None:
        super().__init__()
        self._title = _one_line(title)
        self._tables = list(tables)
        self._paragraphs = [_one_line(paragraph) for paragraph in paragraphs]
        self.tables = [
            SimpleTable([list(row) for row in table.rows], table.header, title=table.title)
            for table in tables
        ]
        self.extra_txt = "\n".join(self._paragraphs) or None

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end."""
        self._paragraphs += [_one_line(paragraph) for paragraph in etext]
        self.extra_txt = "\n".join(self._paragraphs)

    def as_text(self) -> str:
        """The summary for a terminal."""
        blocks = [_text_lines(table) for table in self._tables]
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
        for table in self._tables:
            lines.append('<table class="simpletable">')
            if table.title:
                lines.append(f"<caption>{html.escape(table.title)}</caption>")
            for number, row in enumerate(table.cells):
                headings = len(row) if table.header and number == 0 else 1
                cells = [f"<th>{html.escape(cell)}</th>" for cell in row[:headings]]
                cells += [f"<td>{html.escape(cell)}</td>" for cell in row[headings:]]
                lines.append(f"<tr>{''.join(cells)}</tr>")
            lines.append("</table>")
        lines += [f"<p>{html.escape(text)}</p>" for text in self._paragraphs]
        # The classes stop MathJax from typesetting what lies between two dollar signs.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *lines, "</div>"])

    def as_latex(self) -> str:
        """The summary for a LaTeX document that loads ``booktabs``."""
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self._title)}}}", r"\end{center}"]
        for table in self._tables:
            rows = [" & ".join(map(_latex, row)) + r" \\" for row in table.cells]
            columns = "l" + "r" * (len(table.header) - 1) if table.header else "ll"
            if table.header:
                rows.insert(1, r"\midrule")
            lines.append(r"\begin{center}")
            if table.title:
                lines.append(_latex(table.title) + r" \\[2pt]")
            lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *rows, r"\bottomrule"]
            lines += [r"\end{tabular}", r"\end{center}"]
        return "\n\n".join(["\n".join(lines), *map(_latex, self._paragraphs)])

    def as_csv(self) -> str:
        """The summary for a spreadsheet."""
        rows = [[self._title]]
        for table in self._tables:
            rows += [[], *([[table.title]] if table.title else []), *table.cells]
        rows += [[], *([text] for text in self._paragraphs)]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(_inert, row) for row in rows)
        return out.getvalue()

    def __repr__(self) -> str:
        return self.as_text()


def format_pvalue(pvalue: float) -> str:
    """Four decimals, or three digits with an exponent. Tails are accurate down to 1e-300."""
    if pvalue < 1e-300:
        return "<1e-300"
    return f"{pvalue:.2e}" if pvalue < 0.001 else f"{pvalue:.4f}"


def _text_lines(table: Table) -> list[str]:
    cells = table.cells
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [table.title] if table.title else []
    if table.header is None:
        indent = " " * (widths[0] + 3)
        for label, value in cells:
            first, *rest = textwrap.wrap(value, WIDTH - len(indent), break_long_words=False) or [""]
            lines += [f"{label}:".ljust(len(indent)) + first, *(indent + line for line in rest)]
        return lines
    gap = " " * min(6, max(2, (WIDTH - sum(widths)) // max(1, len(widths) - 1)))
    for row in cells:
        right = (cell.rjust(width) for cell, width in zip(row[1:], widths[1:], strict=True))
        lines.append(gap.join([row[0].ljust(widths[0]), *right]).rstrip())
    return lines


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _latex(text: str) -> str:
    return text.translate(_LATEX_ESCAPES)


def _inert(cell: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    looks_like_formula = cell.startswith(("=", "+", "-", "@")) and not all(
        map(_NUMBER.fullmatch, cell.split(" to "))
    )
    return "'" + cell if looks_like_formula else cell
