"""The pictures of a result."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pandas_attrib.estimands.hazard_ratio import Curve
from pandas_attrib.figures import axes, log_scale, plain
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER
from pandas_attrib.results.formats import effect_writer, format_confidence, format_gamma
from pandas_attrib.results.sensitivity import default_gammas, sensitivity_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_INK, _SHADE, _ACCENT, _GUIDE = "#1b4f72", "#ccd9e3", "#b9541b", "#6b6b6b"
_GAMMA, _ALPHA = "\N{GREEK CAPITAL LETTER GAMMA}", "\N{GREEK SMALL LETTER ALPHA}"
_GAMMAS_DRAWN, _VALUES_DRAWN = 25, 101
# More marks of censoring than this would hide the curve.
_MOST_MARKS = 200


def plot_sensitivity(inference: Inference, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    wording, alpha = inference.estimand.wording, inference.settings.alpha
    gammas = np.linspace(1, max(default_gammas(inference)), _GAMMAS_DRAWN).tolist()
    refusals: set[str] = set()
    rows = [sensitivity_row(inference, gamma, refusals) for gamma in gammas]
    column = {name: [row[name] for row in rows] for name in rows[0]}
    if all(map(math.isnan, column["lower" if GREATER in inference.sides else "upper"])):
        ax.plot(gammas, column["pvalue_max"], color=_INK, label="Largest p-value")
        _mark_alpha(ax, alpha)
        ax.set_ylabel("P-value for no effect")
    else:
        # A small count moves in steps; between two gammas, show the wider limit.
        is_coarse = inference.estimand.search.is_whole and inference.estimand.denominator <= 100
        drawstyle = "steps-pre" if is_coarse else "default"
        if inference.estimand.is_ratio:
            # A log scale has no place for 0, so it is left out as infinity is.
            for name in ("lower", "estimate_low", "estimate_high"):
                column[name] = [ratio or -math.inf for ratio in column[name]]
        for side in inference.sides:
            name, style = ("lower", "-") if side == GREATER else ("upper", "-.")
            label = f"{format_confidence(alpha)} {name} limit"
            if unbounded := [
                at for at, limit in zip(gammas, column[name], strict=True) if math.isinf(limit)
            ]:
                edge = "0" if inference.estimand.is_ratio and side == GREATER else "infinite"
                label += f" ({edge} from {_GAMMA} = {unbounded[0]:.3g})"
            ax.plot(gammas, column[name], style, color=_INK, label=label, drawstyle=drawstyle)
        _shade_estimates(inference, ax, gammas, column["estimate_low"], column["estimate_high"])
        ax.axhline(inference.estimand.no_effect, color=_GUIDE, lw=0.8, zorder=1.5)
        _label_effect(inference, ax.yaxis)
    value = inference.sensitivity_value
    if 1 < value < math.inf:
        ax.axvline(value, color=_ACCENT, ls=":", label=f"Sensitivity value {format_gamma(value)}")
    ax.set(xlim=(1, gammas[-1]), xlabel=f"{wording.bias.capitalize()}, {_GAMMA}")
    _place_legend(ax)
    return ax


def plot_pvalues(inference: Inference, ax: "Axes | None") -> "Axes":
    gamma, alpha = inference.settings.gamma, inference.settings.alpha
    values = _hypotheses(inference)
    pvalues = [inference.pvalue(value, gamma) for value in values]
    ax = axes(ax)
    label = f"Largest p-value at {_GAMMA} = {gamma:g}"
    ax.plot(values, pvalues, color=_INK, marker="o" * (len(values) <= 40), ms=3.5, label=label)
    _mark_alpha(ax, alpha)
    limits = [inference.limit(gamma, alpha, side) for side in inference.sides]
    if limits := [limit for limit in limits if _can_be_drawn(inference, limit)]:
        label = f"{format_confidence(alpha)} limit{'s' * (len(limits) > 1)}: "
        label += " and ".join(map(effect_writer(inference), limits))
        ax.vlines(limits, 0, 1, color=_ACCENT, ls=":", label=label)
    ax.set(ylabel="P-value", ylim=(0, 1.03))
    _label_effect(inference, ax.xaxis)
    _place_legend(ax)
    return ax


def plot_survival(curves: Sequence[Curve], time_label: str, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    has_marks = all(curve.has_censoring.sum() <= _MOST_MARKS for curve in curves)
    for curve, color, style in zip(curves, (_INK, _ACCENT), ("-", "--"), strict=True):
        ax.plot(
            np.append(0, curve.times),
            np.append(1, curve.survival),
            color=color,
            ls=style,
            drawstyle="steps-post",
            label=plain(curve.label),
            marker="|" if has_marks and curve.has_censoring.any() else "",
            markevery=(np.flatnonzero(curve.has_censoring) + 1).tolist(),
        )
    ax.set(xlabel=plain(time_label), ylabel="Share without the event", ylim=(0, 1.03))
    ax.set_xlim(left=0)
    _place_legend(ax)
    return ax


def plot_versions(
    hull: Inference, constant: Inference, by_version: Mapping[str, Inference], ax: "Axes | None"
) -> "Axes":
    """Thick lines for the simultaneous intervals and thin ones for each version, by gamma.

    After figure 1 of Hasegawa, Deshpande, Small and Rosenbaum (2017).
    """
    gammas = default_gammas(hull)
    lines: list[tuple[Inference, dict[str, Any]]] = [
        (part, {"label": f"Only {plain(name)}", "colors": _GUIDE, "lw": 1.2, "linestyles": dashes})
        for (name, part), dashes in zip(by_version.items(), cycle(["-", "--", ":", "-."]))
    ]
    lines.append((constant, {"label": "Constant effect (simultaneous)", "colors": _INK, "lw": 4}))
    lines.append((hull, {"label": "All versions (simultaneous)", "colors": _ACCENT, "lw": 4}))
    ax = axes(ax, (6.0, 1.5 + 0.13 * len(gammas) * (len(lines) + 1)))
    ends = np.array([[part.interval(gamma) for gamma in gammas] for part, _ in lines])
    finite = np.append(ends[np.isfinite(ends)], 0)
    margin = 0.08 * np.ptp(finite) or 1.0
    edges = finite.min() - margin, finite.max() + margin
    for number, (_, style) in enumerate(lines):
        heights = np.arange(len(gammas)) + (number - (len(lines) - 1) / 2) / (len(lines) + 1.5)
        ax.hlines(heights, *ends[number].clip(*edges).T, **style)
    ax.axvline(0, color=_GUIDE, lw=0.8, zorder=0)
    ax.set_yticks(range(len(gammas)), [f"{_GAMMA} = {gamma:g}" for gamma in gammas])
    level = format_confidence(hull.settings.alpha)
    label = f"{plain(hull.estimand.wording.quantity)}, {level} intervals"
    ax.set(xlim=edges, ylim=(len(gammas) - 0.5, -0.5), xlabel=label)
    _place_legend(ax)
    return ax


def _shade_estimates(
    inference: Inference, ax: "Axes", gammas: list[float], low: list[float], high: list[float]
) -> None:
    """Beside one limit, only the estimate on its side: the other would dwarf it."""
    if len(inference.sides) == 2:
        ax.fill_between(gammas, low, high, color=_SHADE, lw=1.5, label="Range of estimates")
    elif inference.sides == (GREATER,):
        ax.plot(gammas, low, "--", color=_GUIDE, label="Lowest estimate")
    else:
        ax.plot(gammas, high, "--", color=_GUIDE, label="Highest estimate")


def _hypotheses(inference: Inference) -> list[float]:
    """Values that span the limits and the estimates, with a margin."""
    estimand, gamma, alpha = inference.estimand, inference.settings.gamma, inference.settings.alpha
    marks = [inference.limit(gamma, min(alpha, 0.05), side) for side in inference.sides]
    marks += [inference.estimate_range(gamma)[side != GREATER] for side in inference.sides]
    if estimand.is_ratio and len(drawn := [x for x in marks if _can_be_drawn(inference, x)]) == 1:
        # Beside an empty cell the curve rises all the way to an estimate of 0 or infinity.
        marks.append(drawn[0] * (10 if inference.estimate_range(gamma)[0] else 0.1))
    # Without a limit to set the scale, show as far as no effect.
    marks = [mark if _can_be_drawn(inference, mark) else estimand.no_effect for mark in marks]
    if estimand.is_ratio:
        marks = np.log(marks).tolist()
    if len(inference.sides) == 1:
        # Mirror the limit about the estimate, so that the whole rise of the curve shows.
        marks.append(2 * marks[-1] - marks[0])
    is_count = estimand.search.is_whole
    margin = max(0.2 * (max(marks) - min(marks)), 3 * is_count) or 1
    if estimand.is_ratio:
        return np.exp(np.linspace(min(marks) - margin, max(marks) + margin, _VALUES_DRAWN)).tolist()
    low, high = np.clip([min(marks) - margin, max(marks) + margin], *estimand.extremes)
    values = np.linspace(low, high, _VALUES_DRAWN).tolist()
    return sorted({round(value) for value in values}) if is_count else values


def _can_be_drawn(inference: Inference, effect: float) -> bool:
    return math.isfinite(effect) and (effect > 0 or not inference.estimand.is_ratio)


def _label_effect(inference: Inference, axis: "Axis") -> None:
    axis.set_label_text(plain(inference.estimand.wording.quantity))
    if inference.estimand.is_ratio:
        log_scale(axis)
    if inference.estimand.search.is_whole:
        locator: Any = axis.get_major_locator()
        locator.set_params(integer=True)


def _mark_alpha(ax: "Axes", alpha: float) -> None:
    ax.axhline(alpha, color=_GUIDE, ls="--", lw=0.8, label=f"{_ALPHA} = {alpha:g}")


def _place_legend(ax: "Axes") -> None:
    """Above the plot, where it can hide nothing."""
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
