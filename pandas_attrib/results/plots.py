"""The pictures that every result can draw."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pandas_attrib.figures import axes, plain
from pandas_attrib.models.base import GREATER
from pandas_attrib.results.summaries import confidence, format_gamma

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pandas_attrib.results.base import Result

INK, ACCENT, GUIDE = "#1b4f72", "#b9541b", "#6b6b6b"
GAMMA = "\N{GREEK CAPITAL LETTER GAMMA}"
_GAMMAS_DRAWN, _VALUES_DRAWN = 25, 101


def plot_sensitivity(result: "Result", ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    wording = result._model.wording
    gammas = np.linspace(1, max(result._checked_gammas(None)), _GAMMAS_DRAWN).tolist()
    refusals: set[str] = set()
    rows = [result._sensitivity_row(gamma, refusals) for gamma in gammas]
    column = {name: [row[name] for row in rows] for name in rows[0]}
    if refusals:
        ax.plot(gammas, column["pvalue_max"], color=INK, label="Largest p-value")
        _mark_alpha(ax, result.alpha)
        ax.set_ylabel("P-value for no effect")
    else:
        band = column["estimate_low"], column["estimate_high"]
        ax.fill_between(gammas, *band, color=INK, alpha=0.15, lw=0, label="Range of estimates")
        for side in result._sides:
            name = "lower" if side == GREATER else "upper"
            label = f"{confidence(result.alpha)} {name} limit"
            ax.plot(gammas, column[name], "-" if side == GREATER else "-.", color=INK, label=label)
        ax.axhline(0, color=GUIDE, lw=0.8, zorder=0)
        ax.set_ylabel(plain(wording.quantity))
        _tick_whole_numbers(result, ax, "y")
    value = result._sensitivity_value
    if 1 < value < math.inf:
        ax.axvline(value, color=ACCENT, ls=":", label=f"Sensitivity value {format_gamma(value)}")
    ax.set(xlim=(1, gammas[-1]), xlabel=f"{wording.bias.capitalize()}, {GAMMA}")
    place_legend(ax)
    return ax


def plot_pvalues(result: "Result", ax: "Axes | None") -> "Axes":
    values = _hypotheses(result)
    pvalues = [result._pvalue(value, result.gamma) for value in values]
    ax = axes(ax)
    is_sparse = len(values) <= 40
    label = f"Largest p-value at {GAMMA} = {result.gamma:g}"
    ax.plot(values, pvalues, color=INK, marker="o" if is_sparse else "", ms=3.5, label=label)
    _mark_alpha(ax, result.alpha)
    limits = [result._bound(side, result.gamma, result.alpha) for side in result._sides]
    limits = [limit for limit in limits if math.isfinite(limit)]
    if limits:
        label = f"{confidence(result.alpha)} limit{'s' * (len(limits) > 1)}: "
        label += ", ".join(map(result._format, limits))
        ax.vlines(limits, 0, 1, color=ACCENT, ls=":", label=label)
    ax.set(xlabel=plain(result._model.wording.quantity), ylabel="P-value", ylim=(0, 1.03))
    _tick_whole_numbers(result, ax, "x")
    place_legend(ax)
    return ax


def place_legend(ax: "Axes") -> None:
    """Above the plot, where it can hide nothing."""
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def _hypotheses(result: "Result") -> list[float]:
    """Values that span a two-sided interval, with a margin."""
    model, gamma = result._model, result.gamma
    alpha = min(result.alpha, 0.05) / 2
    marks = [result._limit(gamma, alpha, side) for side in result._sides]
    marks += [result._estimate(gamma, side) for side in result._sides]
    marks = [mark for mark in marks if math.isfinite(mark)] or [0]
    if len(result._sides) == 1:
        # Mirror the limit about the estimate, so that the whole rise of the curve shows.
        marks.append(2 * marks[-1] - marks[0])
    margin = 0.2 * (max(marks) - min(marks)) or 1
    if _is_count(result):
        margin = max(margin, 3)
    low = max(min(marks) - margin, model.extremes[0])
    values = np.linspace(low, min(max(marks) + margin, model.extremes[1]), _VALUES_DRAWN)
    return sorted({round(value) for value in values}) if _is_count(result) else values.tolist()


def _is_count(result: "Result") -> bool:
    return "attributable" in result._scales(0)


def _mark_alpha(ax: "Axes", alpha: float) -> None:
    label = f"\N{GREEK SMALL LETTER ALPHA} = {alpha:g}"
    ax.axhline(alpha, color=GUIDE, ls="--", lw=0.8, label=label)


def _tick_whole_numbers(result: "Result", ax: "Axes", axis: str) -> None:
    if _is_count(result):
        getattr(ax, f"{axis}axis").get_major_locator().set_params(integer=True)
