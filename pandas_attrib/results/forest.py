"""A forest plot: an estimate and confidence interval in each row, with columns of text beside it.

Rows on different scales go in different panels. Families and tables of ratios both draw with this.
"""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pandas_attrib.figures import (
    GUIDE,
    INK,
    axes,
    is_narrow,
    log_scale,
    plain,
    text_width,
    width_for,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_ROW = 0.24
_AXIS = 0.6
_HEADING = 0.5
_NOTE_LINE = 0.15
_PLOT_WIDTH = 3.6
# In points.
_FONT = 9
_SMALLEST_FONT = 6
# In multiples of the font's size.
_GAP = 1.4
_NARROW_GAP = 0.8
_INDENT = 0.9
_CHARACTER = 0.6
# A heading has no interval, so it may run this far into the panel.
_OVERHANG = 7
# In characters.
_LONGEST_LABEL = 40
_LONGEST_NARROW_LABEL = 18
# The most of a figure's width that text may take from the panels.
_TEXT_SHARE = 0.72


class Scale(NamedTuple):
    """The axis of a panel. A ratio's is logarithmic."""

    label: str
    is_ratio: bool = True
    no_effect: float = 1.0
    is_count: bool = False


class Row(NamedTuple):
    """`effects` is (estimate, lower, upper), or None for a row that has only text."""

    label: str
    cells: Sequence[str]
    scale: Scale
    effects: Sequence[float] | None = None
    is_filled: bool = True
    is_heading: bool = False
    is_indented: bool = False
    # A remark in the last column, for a row without cells.
    note: str = ""


class _Layout(NamedTuple):
    """The size of the type and the widths of the text, in points."""

    font: float
    labels: list[str]
    left: float
    # Of each column that is shown, with the gap before it. These are the last of the columns.
    widths: list[float]

    @property
    def text(self) -> float:
        return self.left + sum(self.widths)


def plot_forest(
    rows: Sequence[Row],
    headings: Sequence[str],
    title: str,
    ax: "Axes | None",
    *,
    note: str = "",
    n_optional: int = 2,
) -> "Axes":
    """Draw the rows, each with a cell under each heading, and return the first panel.

    All text is escaped here. A heading may have two lines. The first `n_optional` columns are left
    out of a figure that is too narrow for them. `note` is a footnote.
    """
    by_scale = defaultdict(list)
    for place, row in enumerate(rows):
        by_scale[row.scale].append(place)
    layout = _layout(rows, headings, _LONGEST_LABEL, _GAP)
    # Without a layout engine the text takes no room from the panels.
    if ax is not None and ax.figure.figure.get_layout_engine() is not None:
        room = _TEXT_SHARE * width_for(ax)
        if layout.text > room:
            longest = _LONGEST_NARROW_LABEL if is_narrow(ax) else _LONGEST_LABEL
            layout = _fitted(_layout(rows, headings, longest, _NARROW_GAP), room, n_optional)
    height = _HEADING + _AXIS * len(by_scale) + _ROW * (len(rows) + 1)
    width = 72 * _PLOT_WIDTH + layout.text if ax is None else width_for(ax)
    footnote = wrapped(note, int(width / (_CHARACTER * layout.font)))
    height += _NOTE_LINE * len(footnote.splitlines())
    first = axes(ax, (width / 72, height))
    panels = _split(first, [len(own) + 0.5 for own in by_scale.values()])
    has_headings = any(row.is_heading for row in rows)
    for panel, (scale, places) in zip(panels, by_scale.items(), strict=True):
        own = [rows[place] for place in places]
        _draw_intervals(panel, own, scale, layout.font)
        panel.set_yticks(range(len(own)), [plain(layout.labels[place]) for place in places])
        if has_headings:
            _align_left(panel, own, layout)
        longest = 55 if layout.font == _FONT else 28
        panel.set_xlabel(wrapped(scale.label, longest), fontsize=layout.font)
        for place, row in enumerate(own):
            _write_cells(panel, row.cells, place, layout, va="center")
            if row.note:
                last = _NARROW_GAP * layout.font + sum(layout.widths[:-1])
                _write(panel, row.note, place, last, layout.font, va="center", style="italic")
    _write_cells(first, headings, -0.75, layout, va="bottom", weight="bold")
    _write_title(first, title, headings, layout)
    if note:
        _write_footnote(panels[-1], footnote, layout)
    return first


def _layout(rows: Sequence[Row], headings: Sequence[str], longest: int, gap: float) -> _Layout:
    """At the full size of type, with every column, and with labels wrapped at `longest`."""
    labels = [textwrap.fill(row.label, longest, break_long_words=False) for row in rows]
    left = max(
        text_width(label, "bold") - _OVERHANG
        if row.is_heading
        else text_width(label) + _indent(row)
        for row, label in zip(rows, labels, strict=True)
    )
    widths = [
        gap + max(text_width(heading, "bold"), *map(text_width, set(cells)))
        for heading, *cells in zip(headings, *(row.cells for row in rows), strict=True)
    ]
    widths[-1] = max(widths[-1], gap + max(text_width(row.note) for row in rows))
    return _Layout(_FONT, labels, _FONT * left, [_FONT * width for width in widths])


def _fitted(layout: _Layout, room: float, n_optional: int) -> _Layout:
    """Shrink the type until the text fits `room` and, if that is not enough, leave columns out."""
    if _FONT * room / layout.text < _SMALLEST_FONT:
        layout = layout._replace(widths=layout.widths[n_optional:])
    shrink = float(np.clip(room / layout.text, _SMALLEST_FONT / _FONT, 1))
    widths = [shrink * width for width in layout.widths]
    return _Layout(shrink * _FONT, layout.labels, shrink * layout.left, widths)


def _indent(row: Row) -> float:
    return _INDENT if row.is_indented else 0


def _align_left(ax: "Axes", rows: Sequence[Row], layout: _Layout) -> None:
    """Headings are bold, and the rows under them are indented."""
    for row, tick in zip(rows, ax.yaxis.get_major_ticks(), strict=True):
        tick.label1.set_horizontalalignment("left")
        if row.is_heading:
            tick.label1.set(weight="bold", bbox={"color": ax.get_facecolor(), "pad": 1})
        pad = layout.left + layout.font * (_NARROW_GAP - _indent(row))
        tick.label1.set_transform(ax.get_yaxis_text1_transform(pad)[0])


def _split(ax: "Axes", heights: list[float]) -> list["Axes"]:
    """`ax` as the first of several panels, which share its place."""
    if len(heights) == 1:
        return [ax]
    place = ax.get_subplotspec()
    if place is None:
        raise ValueError(
            f"These results have {len(heights)} unlike scales, each of which needs a panel. Pass "
            "an Axes from subplots(), which can be divided, or none."
        )
    figure: Any = ax.figure
    # A layout engine makes room for the labels. Without one, leave it here.
    gap = None if figure.figure.get_constrained_layout() else 1.0
    grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=gap)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[row]) for row in range(1, len(heights)))]


def _draw_intervals(ax: "Axes", rows: Sequence[Row], scale: Scale, font: float) -> None:
    """An unbounded interval ends in an arrow at the edge of the panel."""
    is_drawn = np.array([row.effects is not None for row in rows])
    effects = np.array([[math.nan] * 3 if row.effects is None else row.effects for row in rows])
    is_shown = np.isfinite(effects) & ((effects > 0) | (not scale.is_ratio))
    edges = _edges(np.append(effects[is_shown], scale.no_effect), scale.is_ratio)
    estimates, lower, upper = np.where(is_shown, effects, np.clip(effects, *edges)).T
    places = np.arange(len(rows))
    size = 5 * font / _FONT
    is_filled = np.array([row.is_filled for row in rows])
    ax.axvline(scale.no_effect, color=GUIDE, lw=0.8, zorder=1)
    ax.hlines(places[is_drawn], lower[is_drawn], upper[is_drawn], color=INK, lw=1.4)
    for ends, is_closed, arrow in ((lower, is_shown[:, 1], "<"), (upper, is_shown[:, 2], ">")):
        is_open = is_drawn & ~is_closed
        if is_open.any():
            ax.plot(ends[is_open], places[is_open], arrow, color=INK, ms=size, clip_on=False)
    for who, fill in ((is_filled, INK), (~is_filled, "white")):
        marked = who & is_shown[:, 0]
        ax.plot(estimates[marked], places[marked], "s", color=INK, mfc=fill, ms=size, zorder=3)
    ax.set(xlim=edges, ylim=(len(rows) - 0.25, -0.75))
    if scale.is_ratio:
        log_scale(ax.xaxis, is_short=font < _FONT)
    else:
        ax.locator_params("x", nbins=3 if font < _FONT else 5, integer=scale.is_count)
        if scale.is_count:
            ax.xaxis.set_major_formatter("{x:z,.0f}")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(left=False, labelsize=font)


def _edges(marks: np.ndarray, is_ratio: bool) -> tuple[float, float]:
    if is_ratio:
        low, high = _edges(np.log(marks), is_ratio=False)
        return math.exp(low), math.exp(high)
    margin = 0.12 * np.ptp(marks) or 1.0
    return marks.min() - margin, marks.max() + margin


def _write_title(ax: "Axes", title: str, headings: Sequence[str], layout: _Layout) -> None:
    """In a narrow figure the title is wider than the panel, so it goes above the headings."""
    lines = 1 + max(heading.count("\n") for heading in headings)
    pad = None if layout.font == _FONT else 1.4 * layout.font * lines
    ax.set_title(plain(title), fontsize=layout.font, loc="left", pad=pad)


def _write_footnote(ax: "Axes", text: str, layout: _Layout) -> None:
    ax.annotate(
        text,
        (0, 0),
        (-layout.left, -layout.font / 2),
        xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points",
        va="top",
        fontsize=layout.font,
    )


def _write_cells(
    ax: "Axes", cells: Sequence[str], row: float, layout: _Layout, **style: Any
) -> None:
    """One row of the columns to the right of the panel."""
    shown = cells[len(cells) - len(layout.widths) :]
    offsets = accumulate(layout.widths, initial=_NARROW_GAP * layout.font)
    for text, offset in zip(shown, offsets, strict=False):
        _write(ax, text, row, offset, layout.font, **style)


def _write(ax: "Axes", text: str, row: float, offset: float, font: float, **style: Any) -> None:
    ax.annotate(
        plain(text),
        (1, row),
        (offset, 0),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        annotation_clip=False,
        fontsize=font,
        **style,
    )
