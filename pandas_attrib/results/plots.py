"""Plots of one result: its confidence limits against gamma, and its p-value function."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pandas_attrib.figures import (
    ACCENT,
    ALPHA,
    GAMMA,
    GUIDE,
    INK,
    SHADE,
    axes,
    log_scale,
    plain,
    whole_ticks,
)
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.progress import tracked
from pandas_attrib.results.formats import effect_writer, format_confidence, format_gamma
from pandas_attrib.results.sensitivity import default_gammas, or_nan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_GAMMAS_DRAWN = 10
_VALUES_DRAWN = 31
# A count's limit is drawn step by step if it takes no more steps than these.
_MOST_STEPS = 40
_MOST_SLOW_STEPS = 10


def plot_sensitivity(inference: Inference, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    wording = inference.estimand.wording
    alpha = inference.settings.alpha
    gammas = _gammas(inference)
    limits = {
        side: [
            or_nan(partial(inference.limit, at, alpha, side), set())
            for at in tracked(gammas, "confidence limits")
        ]
        for side in inference.sides
    }
    answered = [
        at for at, x in zip(gammas, limits[inference.sides[0]], strict=True) if not math.isnan(x)
    ]
    if answered:
        for side, curve in limits.items():
            _draw_limit(inference, ax, side, gammas, curve)
        _shade_estimates(inference, ax, answered)
        empty = [at for at in answered if inference.is_empty(at)]
        if empty:
            label = f"Every value is rejected up to {GAMMA} = {format_gamma(empty[-1])}"
            ax.axvspan(1, empty[-1], color=ACCENT, alpha=0.1, lw=0, label=plain(label))
        ax.axhline(inference.estimand.no_effect, color=GUIDE, lw=0.8, zorder=1.5)
        _label_effect(inference, ax.yaxis)
    else:
        pvalues = [inference.no_effect_pvalue(at) for at in gammas]
        ax.plot(gammas, pvalues, color=INK, label="Largest p-value")
        _mark_alpha(ax, alpha)
        ax.set_ylabel(plain(f"P-value for {wording.no_effect}"))
    value = inference.sensitivity_value
    if 1 < value < math.inf:
        ax.axvline(value, color=ACCENT, ls=":", label=f"Sensitivity value {format_gamma(value)}")
    ax.set(xlim=(1, gammas[-1]), xlabel=plain(f"{wording.bias.capitalize()}, {GAMMA}"))
    _place_legend(ax)
    return ax


def plot_pvalues(inference: Inference, ax: "Axes | None") -> "Axes":
    gamma = inference.settings.gamma
    alpha = inference.settings.alpha
    values = _hypotheses(inference)
    pvalues = [inference.pvalue(value, gamma) for value in tracked(values, "p-values")]
    ax = axes(ax)
    has_every_count = inference.estimand.search.is_whole and values[-1] - values[0] < len(values)
    label = f"Largest p-value at {GAMMA} = {gamma:g}"
    ax.plot(
        values,
        pvalues,
        color=INK,
        marker="o" if has_every_count else "",
        ms=3.5,
        label=plain(label),
    )
    _mark_alpha(ax, alpha)
    limits = [inference.limit(gamma, alpha, side) for side in inference.sides]
    limits = [limit for limit in limits if _can_be_drawn(inference, limit)]
    if inference.is_empty(gamma):
        ax.plot([], [], " ", label="Every value is rejected")
    elif limits:
        label = f"{format_confidence(alpha)} {'CI' if len(limits) > 1 else 'confidence limit'}: "
        label += " to ".join(map(effect_writer(inference), limits))
        upright = ax.get_xaxis_transform()
        ax.vlines(limits, 0, 1, color=ACCENT, ls=":", label=plain(label), transform=upright)
    ax.set_ylabel("P-value")
    ax.set_ylim(0 if ax.get_yscale() == "linear" else None, 1.03)
    _label_effect(inference, ax.xaxis)
    _place_legend(ax)
    return ax


def plot_versions(
    versions: Inference, constant: Inference, by_version: Mapping[str, Inference], ax: "Axes | None"
) -> "Axes":
    """Thick lines for the simultaneous intervals and thin ones for each version, by gamma.

    After figure 1 of Hasegawa, Deshpande, Small and Rosenbaum (2017).
    """
    gammas = default_gammas(versions)
    lines: list[tuple[Inference, dict[str, Any]]] = [
        (part, {"label": plain(f"Only {name}"), "colors": GUIDE, "lw": 1.2, "linestyles": dashes})
        for (name, part), dashes in zip(by_version.items(), cycle(["-", "--", ":", "-."]))
    ]
    lines.append((constant, {"label": "Constant effect (simultaneous)", "colors": INK, "lw": 4}))
    lines.append((versions, {"label": "All versions (simultaneous)", "colors": ACCENT, "lw": 4}))
    ax = axes(ax, (6.0, 1.5 + 0.13 * len(gammas) * (len(lines) + 1)))
    ends = np.array([[*map(part.interval, tracked(gammas, "intervals"))] for part, _ in lines])
    finite = np.append(ends[np.isfinite(ends)], 0)
    margin = 0.08 * np.ptp(finite) or 1.0
    edges = finite.min() - margin, finite.max() + margin
    for number, (_, style) in enumerate(lines):
        heights = np.arange(len(gammas)) + (number - (len(lines) - 1) / 2) / (len(lines) + 1.5)
        ax.hlines(heights, *ends[number].clip(*edges).T, **style)
    ax.axvline(0, color=GUIDE, lw=0.8, zorder=0)
    ax.set_yticks(range(len(gammas)), [plain(f"{GAMMA} = {gamma:g}") for gamma in gammas])
    level = format_confidence(versions.settings.alpha)
    label = plain(f"{versions.estimand.wording.quantity}, {level} confidence intervals")
    ax.set(xlim=edges, ylim=(len(gammas) - 0.5, -0.5), xlabel=label)
    _place_legend(ax)
    return ax


def _gammas(inference: Inference) -> list[float]:
    """A geometric grid of gammas, with the result's own and the sensitivity value added."""
    value = inference.sensitivity_value
    last = max(default_gammas(inference))
    marks = {1.0, inference.settings.gamma, last}
    if 1 < value < math.inf:
        # A count's limit drops there, so it needs a point on each side.
        is_count = inference.estimand.search.is_whole
        marks |= {max(value * (1 - 1e-6), 1.0), value * (1 + 1e-6)} if is_count else {value}
    grid = np.geomspace(1, last, _GAMMAS_DRAWN)
    near = math.log(last) / (3 * _GAMMAS_DRAWN)
    is_apart = np.abs(np.log(grid[:, None] / list(marks))).min(axis=1) > near
    return sorted([*marks, *grid[is_apart].tolist()])


def _draw_limit(
    inference: Inference, ax: "Axes", side: int, gammas: list[float], limits: list[float]
) -> None:
    estimand = inference.estimand
    alpha = inference.settings.alpha
    name, style = ("lower", "-") if side == GREATER else ("upper", "-.")
    label = f"{format_confidence(alpha)} {name} confidence limit"
    drawstyle = "default"
    drawn = _where_drawn(inference, limits)
    for at, limit, shown in zip(gammas, limits, drawn, strict=True):
        if math.isnan(shown) and not math.isnan(limit):
            label += f" ({'infinite' if limit else 0} from {GAMMA} = {at:.3g})"
            break
    before = [x for at, x in zip(gammas, limits, strict=True) if at < inference.sensitivity_value]
    if inference.resolution and 0 in before:
        # Tied outcomes can hold a limit at 0 while the test still rejects that very value.
        label += " (0 itself rejected up to the sensitivity value)"
    most = _MOST_SLOW_STEPS if inference.method_at(1.0) is Method.SADDLEPOINT else _MOST_STEPS
    if estimand.search.is_whole and abs(limits[-1] - limits[0]) <= most:
        # The limit moves to a count at the gamma that first makes it, or one beyond it, plausible.
        counts = range(int(limits[-1]), int(limits[0]), side)
        values = [inference.sensitivity_value_of(a, alpha) for a in tracked(counts, "steps")]
        steps = np.minimum.accumulate(values)
        gammas = [1.0, *steps[::-1].tolist(), gammas[-1]]
        drawn = [limits[0], *counts[::-1], limits[-1]]
        drawstyle = "steps-post"
    ax.plot(gammas, drawn, style, color=INK, label=plain(label), drawstyle=drawstyle)


def _shade_estimates(inference: Inference, ax: "Axes", gammas: list[float]) -> None:
    """For a one-sided interval, only the estimate on its side: the other stretches the axis."""
    ranges = map(inference.estimate_range, tracked(gammas, "estimates"))
    low, high = (_where_drawn(inference, end) for end in zip(*ranges, strict=True))
    if len(inference.sides) == 2:
        ax.fill_between(gammas, low, high, color=SHADE, lw=1.5, label="Range of estimates")
    elif inference.sides == (GREATER,):
        ax.plot(gammas, low, "--", color=GUIDE, label="Lowest estimate")
    else:
        ax.plot(gammas, high, "--", color=GUIDE, label="Highest estimate")


def _hypotheses(inference: Inference) -> list[float]:
    """Values that span the limits and the estimates, with a margin."""
    estimand = inference.estimand
    gamma = inference.settings.gamma
    alpha = inference.settings.alpha
    marks = [inference.limit(gamma, alpha, side) for side in inference.sides]
    marks += [inference.estimate_range(gamma)[side != GREATER] for side in inference.sides]
    # The curve is drawn through these, so that it crosses alpha at the limits.
    answers = {mark for mark in marks if _can_be_drawn(inference, mark)}
    drawn = [mark for mark in marks if _can_be_drawn(inference, mark)]
    if estimand.is_ratio and len(drawn) == 1:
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
    width = max(marks) - min(marks)
    margin = 0.2 * width if width > inference.resolution else 1
    if is_count:
        margin = max(margin, 3)
    low = min(marks) - margin
    high = max(marks) + margin
    if estimand.is_ratio:
        return sorted(answers.union(np.exp(np.linspace(low, high, _VALUES_DRAWN)).tolist()))
    low, high = np.clip([low, high], *estimand.extremes)
    values = answers.union(np.linspace(low, high, _VALUES_DRAWN).tolist())
    return sorted({round(value) for value in values} if is_count else values)


def _where_drawn(inference: Inference, effects: Sequence[float]) -> list[float]:
    return [effect if _can_be_drawn(inference, effect) else math.nan for effect in effects]


def _can_be_drawn(inference: Inference, effect: float) -> bool:
    """Infinity cannot be drawn, nor can 0 on a log scale."""
    return math.isfinite(effect) and (effect > 0 or not inference.estimand.is_ratio)


def _label_effect(inference: Inference, axis: "Axis") -> None:
    # The side of a default figure holds about this many characters.
    lines = textwrap.wrap(
        inference.estimand.wording.quantity, 42 if axis is axis.axes.yaxis else 70
    )
    axis.set_label_text("\n".join(map(plain, lines)))
    if inference.estimand.is_ratio:
        log_scale(axis)
    if inference.estimand.search.is_whole:
        whole_ticks(axis)


def _mark_alpha(ax: "Axes", alpha: float) -> None:
    ax.axhline(alpha, color=GUIDE, ls="--", lw=0.8, label=plain(f"{ALPHA} = {alpha:g}"))


def _place_legend(ax: "Axes") -> None:
    """Above the plot, where it can hide nothing."""
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
