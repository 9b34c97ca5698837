"""The forest plot of a family: a row for each member, and a panel for each scale."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.figures import GAMMA, GUIDE, INK, axes, log_scale, plain
from pandas_attrib.report import format_pvalue
from pandas_attrib.results.family.members import Member
from pandas_attrib.results.family.summary import common_gamma, written_effects
from pandas_attrib.results.formats import format_confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
_ROW, _AXIS, _HEADING, _PLOT_WIDTH = 0.24, 0.6, 0.5, 3.6
# In points.
_FONT, _CHARACTER, _GAP = 9, 5.0, 12
_LONGEST_LABEL = 40


def plot_forest(members: Sequence[Member], alpha: float, ax: "Axes | None") -> "Axes":
    by_scale = defaultdict(list)
    for member in members:
        by_scale[_scale_name(member.inference.estimand)].append(member)
    gamma = common_gamma(members)
    heading = f"Estimate ({format_confidence(alpha)} limits)"
    columns = max(len(heading) + 2, *(len(_effect_text(member)) for member in members))
    labels = min(max(len(member.label) for member in members), _LONGEST_LABEL)
    if gamma is None:
        labels += len(f" ({GAMMA} = 1.5)")
    width = _PLOT_WIDTH + ((labels + columns + 12) * _CHARACTER + 3 * _GAP) / 72
    first = axes(ax, (width, _HEADING + _AXIS * len(by_scale) + _ROW * (len(members) + 1)))
    panels = _split(first, [len(own) + 0.5 for own in by_scale.values()])
    offsets = _GAP, 2 * _GAP + columns * _CHARACTER
    for panel, (scale, own) in zip(panels, by_scale.items(), strict=True):
        _draw_intervals(panel, own)
        _label_rows(panel, own, alpha, offsets, with_gamma=gamma is None)
        panel.set_xlabel(plain(textwrap.fill(scale, 55)), fontsize=_FONT)
    for text, offset in zip((heading, "Adjusted p"), offsets, strict=True):
        _write(first, text, -0.75, offset, va="bottom", weight="bold")
    bias = "" if gamma is None else f" at {GAMMA} = {gamma:g}"
    title = f"Simultaneous limits{bias}\nFilled: adjusted p at most {alpha:g}"
    first.set_title(title, fontsize=_FONT, loc="left")
    return first


def _scale_name(estimand: Estimand) -> str:
    """A ratio or a risk difference has no units, so any outcomes can share its axis."""
    if estimand.is_ratio:
        return next(iter(estimand.scales(1.0))).replace("_", " ").capitalize()
    if estimand.extremes == (-1, 1) and not estimand.search.is_whole:
        return "Risk difference"
    return estimand.wording.quantity


def _split(ax: "Axes", heights: list[float]) -> list["Axes"]:
    """`ax` as the first of several panels, which share its place."""
    if len(heights) == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        raise ValueError(
            f"These members have {len(heights)} unlike scales, each of which needs a panel. Pass "
            "an Axes from subplots(), which can be divided, or none."
        )
    figure: Any = ax.figure
    # A layout engine makes room for the labels. Without one, leave it here.
    gap = None if figure.figure.get_constrained_layout() else 1.0
    grid = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=gap)
    ax.set_subplotspec(grid[0])
    return [ax, *(figure.add_subplot(grid[row]) for row in range(1, len(heights)))]


def _draw_intervals(ax: "Axes", members: Sequence[Member]) -> None:
    estimand = members[0].inference.estimand
    effects = np.array([member.answers[:3] for member in members])
    is_shown = np.isfinite(effects) & ((effects > 0) | (not estimand.is_ratio))
    edges = _edges(np.append(effects[is_shown], estimand.no_effect), estimand.is_ratio)
    estimates, lower, upper = np.where(is_shown, effects, np.clip(effects, *edges)).T
    rows, fits = np.arange(len(members)), np.array([member.has_limits for member in members])
    ax.axvline(estimand.no_effect, color=GUIDE, lw=0.8, zorder=1)
    ax.hlines(rows[fits], lower[fits], upper[fits], color=INK, lw=1.4)
    for ends, is_closed, arrow in ((lower, is_shown[:, 1], "<"), (upper, is_shown[:, 2], ">")):
        if (is_open := fits & ~is_closed).any():
            ax.plot(ends[is_open], rows[is_open], arrow, color=INK, ms=5, clip_on=False)
    is_rejected = np.array([member.is_rejected for member in members])
    for who, fill in ((is_rejected, INK), (~is_rejected, "white")):
        marked = who & fits & is_shown[:, 0]
        ax.plot(estimates[marked], rows[marked], "s", color=INK, mfc=fill, ms=5, zorder=3)
    ax.set(xlim=edges, ylim=(len(members) - 0.25, -0.75))
    if estimand.is_ratio:
        log_scale(ax.xaxis)
    else:
        ax.locator_params("x", nbins=5, integer=estimand.search.is_whole)
        if estimand.search.is_whole:
            ax.xaxis.set_major_formatter("{x:z,.0f}")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(left=False, labelsize=_FONT)


def _edges(marks: np.ndarray, is_ratio: bool) -> tuple[float, float]:
    if is_ratio:
        low, high = _edges(np.log(marks), is_ratio=False)
        return math.exp(low), math.exp(high)
    margin = 0.12 * np.ptp(marks) or 1.0
    return marks.min() - margin, marks.max() + margin


def _label_rows(
    ax: "Axes",
    members: Sequence[Member],
    alpha: float,
    offsets: tuple[float, float],
    *,
    with_gamma: bool,
) -> None:
    labels = []
    for row, member in enumerate(members):
        bias = f" ({GAMMA} = {member.inference.settings.gamma:g})" if with_gamma else ""
        labels.append(plain(textwrap.fill(member.label + bias, _LONGEST_LABEL)))
        _write(ax, _effect_text(member), row, offsets[0])
        _write(ax, format_pvalue(member.answers.pvalue_adjusted, alpha), row, offsets[1])
    ax.set_yticks(range(len(members)), labels)


def _effect_text(member: Member) -> str:
    if not member.has_limits:
        return "no value fits" if member.is_empty else "not available"
    estimate, lower, upper = written_effects(member)
    return f"{estimate} ({lower} to {upper})".replace("inf", "\N{INFINITY}")


def _write(ax: "Axes", text: str, row: float, offset: float, **style: Any) -> None:
    """In a column to the right of the panel."""
    style.setdefault("va", "center")
    ax.annotate(
        text,
        (1, row),
        (offset, 0),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        annotation_clip=False,
        fontsize=_FONT,
        **style,
    )
