"""The survival figure: each group's curve, its confidence band, and the numbers at risk."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pandas_attrib.estimands.ratios.groups import Groups
from pandas_attrib.estimands.ratios.incidence import Curve
from pandas_attrib.estimands.wording import format_confidence
from pandas_attrib.figures import ACCENT, INK, axes, plain
from pandas_attrib.study.survival.horizons import FEW_AT_RISK, NEARLY_NONE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLORS = INK, ACCENT
# More marks of censoring would hide the curve, and more steps in a band could not be seen.
_MOST_MARKS = 200
_MOST_STEPS = 2000


def plot_survival(
    groups: Groups,
    alpha: float,
    ax: "Axes | None",
    *,
    cumulative: bool,
    bands: bool,
    at_risk: bool,
) -> "Axes":
    ax = axes(ax, (6.0, 4.0 + 0.6 * at_risk))
    curves = groups.curves
    follow_up = groups.compared
    from matplotlib import ticker

    source = follow_up.study.source
    is_free = ax.get_autoscalex_on(), ax.get_autoscaley_on()
    labels = [f"Treated ({source.describe_treatment()})", "Controls"]
    if curves[1].is_weighted:
        labels[1] += ", weighted by set"
    has_marks = all(len(curve.has_censoring) <= _MOST_MARKS for curve in curves)
    highest = 0.0
    for curve, label, color, style in zip(curves, labels, _COLORS, ("-", "--"), strict=True):
        marks = curve.has_censoring if has_marks else curve.has_censoring[:0]
        steps = np.union1d([0, len(curve.times) - 1], np.flatnonzero(np.diff(curve.risk)) + 1)
        shown = np.union1d(steps, marks)
        ax.plot(
            curve.times[shown],
            (curve.risk if cumulative else 1 - curve.risk)[shown],
            color=color,
            ls=style,
            drawstyle="steps-post",
            label=plain(label),
            marker="|" if len(marks) else "",
            markevery=np.searchsorted(shown, marks).tolist(),
        )
        highest = max(highest, curve.risk[-1])
        if bands:
            limits = np.array(curve.interval(alpha))
            # A band that flares where few are left must not flatten the curves.
            is_steady = (curve.at_risk >= FEW_AT_RISK) & (curve.risk > 0)
            is_steady &= curve.observed_share >= NEARLY_NONE * curve.observed_share.max()
            highest = limits[1].max(where=is_steady, initial=highest)
            shown = np.unique(np.linspace(0, shown[-1], _MOST_STEPS).round().astype(int))
            low, high = (limits if cumulative else 1 - limits)[:, shown]
            ax.fill_between(
                curve.times[shown], low, high, step="post", color=color, alpha=0.15, lw=0
            )
    falling = "Survival probability"
    if follow_up.competing is not None:
        falling = "1 - cumulative incidence"
    ax.set_xlabel(plain(follow_up.time_label))
    ax.set_ylabel("Cumulative incidence" if cumulative else falling)
    if is_free[0]:
        ax.set_xlim(left=min(curve.times[0] for curve in curves))
    if is_free[1]:
        ax.set_ylim(0, min(1.15 * highest or 1, 1.03) if cumulative else 1.03)
    if cumulative and isinstance(ax.yaxis.get_major_formatter(), ticker.ScalarFormatter):
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    remarks = [f"Shaded: pointwise {format_confidence(alpha)} CI"] if bands else []
    if source.covariates is not None:
        remarks.append("Not adjusted for covariates")
    _add_legend(ax, curves, remarks, cumulative)
    if at_risk:
        _add_numbers_at_risk(ax, curves)
    return ax


def _add_legend(ax: "Axes", curves: tuple[Curve, ...], remarks: list[str], rises: bool) -> None:
    """Put the legend on the left, unless the curves cross that corner."""
    start, end = ax.get_xlim()
    halfway = max(curve.risk[curve.place(np.array([abs(start + end) / 2]))[0]] for curve in curves)
    is_steep = halfway > 0.7 * ax.get_ylim()[1]
    corner = ("upper" if rises != is_steep else "lower") + (" right" if is_steep else " left")
    style: dict[str, Any] = {"loc": corner, "fontsize": "small", "title_fontsize": "small"}
    ax.legend(title=plain("\n".join(remarks)) or None, frameon=False, alignment="left", **style)


def _number_at(curve: Curve, time: float, _: int) -> str:
    return f"{curve.number_at_risk(np.array([time + 0.0]))[0]:,}"


def _add_numbers_at_risk(ax: "Axes", curves: tuple[Curve, ...]) -> None:
    """Each row is an axis that follows the ticks of `ax`, even if they are changed later."""
    from matplotlib import ticker

    class SameTicks(ticker.Locator):
        def __call__(self) -> Any:
            return [tick for tick in ax.get_xticks() if tick >= 0]

    size = float(ax.xaxis.label.get_fontsize())
    # In points. The row labels must clear half of the widest first number.
    line = 1.25 * size
    widest = f"{max(curve.at_risk.max() for curve in curves):,}"
    left = -size * (0.8 + 0.3 * len(widest))
    top = 2.9 * line
    place: dict[str, Any] = {
        "xycoords": "axes fraction",
        "textcoords": "offset points",
        "va": "top",
    }
    ax.annotate("Number at risk", (0, 0), (0, -top), size="small", weight="bold", **place)
    for row, (curve, color) in enumerate(zip(curves, _COLORS, strict=True), start=1):
        depth = top + row * line
        name = curve.name.capitalize()
        ax.annotate(name, (0, 0), (left, -depth), ha="right", size="small", color=color, **place)
        numbers = ax.secondary_xaxis("bottom")
        numbers.spines["bottom"].set(position=("outward", depth), visible=False)
        numbers.tick_params(which="both", length=0, pad=0, labelsize="small", labelcolor=color)
        numbers.xaxis.set_major_locator(SameTicks())
        numbers.xaxis.set_major_formatter(partial(_number_at, curve))
    if ax.figure.get_layout_engine() is None:
        # Nothing else will make room, so the rows take theirs from the Axes.
        box = ax.get_position()
        room = min(3 * line / 72 * ax.figure.dpi / ax.figure.bbox.height, box.height / 2)
        ax.set_position((box.x0, box.y0 + room, box.width, box.height - room))
        ax.set_in_layout(True)
