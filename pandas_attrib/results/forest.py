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

from pandas_attrib.figures import GUIDE, INK, axes, log_scale, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_ROW = 0.24
_AXIS = 0.6
_HEADING = 0.5
_PLOT_WIDTH = 3.6
# In points.
_FONT = 9
_CHARACTER = 5.4
_GAP = 14
_LONGEST_LABEL = 40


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


def plot_forest(
    rows: Sequence[Row], headings: Sequence[str], title: str, ax: "Axes | None"
) -> "Axes":
    """Draw the rows, each with a cell under each heading, and return the first panel.

    All text is escaped here. A heading may have two lines.
    """
    by_scale = defaultdict(list)
    for row in rows:
        by_scale[row.scale].append(row)
    columns = zip(headings, *(row.cells for row in rows), strict=True)
    lengths = [max(map(len, "\n".join(column).split("\n"))) for column in columns]
    *offsets, right = accumulate((each * _CHARACTER + _GAP for each in lengths), initial=_GAP)
    left = min(max(len(row.label) for row in rows), _LONGEST_LABEL) * _CHARACTER
    height = _HEADING + _AXIS * len(by_scale) + _ROW * (len(rows) + 1)
    first = axes(ax, (_PLOT_WIDTH + (left + right) / 72, height))
    panels = _split(first, [len(own) + 0.5 for own in by_scale.values()])
    for panel, (scale, own) in zip(panels, by_scale.items(), strict=True):
        _draw_intervals(panel, own, scale)
        labels = [plain(textwrap.fill(row.label, _LONGEST_LABEL)) for row in own]
        panel.set_yticks(range(len(own)), labels)
        panel.set_xlabel(plain(textwrap.fill(scale.label, 55)), fontsize=_FONT)
        for place, row in enumerate(own):
            _write(panel, row.cells, place, offsets, va="center")
    _write(first, headings, -0.75, offsets, va="bottom", weight="bold")
    first.set_title(plain(title), fontsize=_FONT, loc="left")
    return first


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


def _draw_intervals(ax: "Axes", rows: Sequence[Row], scale: Scale) -> None:
    """An unbounded interval ends in an arrow at the edge of the panel."""
    is_drawn = np.array([row.effects is not None for row in rows])
    effects = np.array([[math.nan] * 3 if row.effects is None else row.effects for row in rows])
    is_shown = np.isfinite(effects) & ((effects > 0) | (not scale.is_ratio))
    edges = _edges(np.append(effects[is_shown], scale.no_effect), scale.is_ratio)
    estimates, lower, upper = np.where(is_shown, effects, np.clip(effects, *edges)).T
    places = np.arange(len(rows))
    is_filled = np.array([row.is_filled for row in rows])
    ax.axvline(scale.no_effect, color=GUIDE, lw=0.8, zorder=1)
    ax.hlines(places[is_drawn], lower[is_drawn], upper[is_drawn], color=INK, lw=1.4)
    for ends, is_closed, arrow in ((lower, is_shown[:, 1], "<"), (upper, is_shown[:, 2], ">")):
        is_open = is_drawn & ~is_closed
        if is_open.any():
            ax.plot(ends[is_open], places[is_open], arrow, color=INK, ms=5, clip_on=False)
    for who, fill in ((is_filled, INK), (~is_filled, "white")):
        marked = who & is_shown[:, 0]
        ax.plot(estimates[marked], places[marked], "s", color=INK, mfc=fill, ms=5, zorder=3)
    ax.set(xlim=edges, ylim=(len(rows) - 0.25, -0.75))
    if scale.is_ratio:
        log_scale(ax.xaxis)
    else:
        ax.locator_params("x", nbins=5, integer=scale.is_count)
        if scale.is_count:
            ax.xaxis.set_major_formatter("{x:z,.0f}")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(left=False, labelsize=_FONT)


def _edges(marks: np.ndarray, is_ratio: bool) -> tuple[float, float]:
    if is_ratio:
        low, high = _edges(np.log(marks), is_ratio=False)
        return math.exp(low), math.exp(high)
    margin = 0.12 * np.ptp(marks) or 1.0
    return marks.min() - margin, marks.max() + margin


def _write(
    ax: "Axes", cells: Sequence[str], row: float, offsets: Sequence[float], **style: Any
) -> None:
    """One row of the columns to the right of the panel."""
    for text, offset in zip(cells, offsets, strict=True):
        ax.annotate(
            plain(text),
            (1, row),
            (offset, 0),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=_FONT,
            **style,
        )
