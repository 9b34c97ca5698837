"""Plots of one result: its confidence limits against gamma, and its p-value function."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pandas_attrib.estimands.wording import format_confidence
from pandas_attrib.figures import (
    ACCENT,
    ALPHA,
    GAMMA,
    GUIDE,
    INK,
    SHADE,
    axes,
    default_ticks,
    is_narrow,
    log_scale,
    plain,
    wrapped,
)
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.progress import tracked
from pandas_attrib.results.formats import effect_writer, format_gamma
from pandas_attrib.results.sensitivity import default_gammas, or_nan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_GAMMAS_DRAWN = 10
_VALUES_DRAWN = 31
# How closely a gamma in a legend is found, as a share of itself.
_GAMMA_TOLERANCE = 2e-4
# A limit that becomes infinite is drawn over this share of the way there.
_SHARE_DRAWN = 0.8
# A count's limit is drawn step by step if it takes no more steps than these.
_MOST_STEPS = 40
_MOST_SLOW_STEPS = 10
# The characters in a line of an axis label, in a figure one column wide.
_NARROW_LABEL = 28


def plot_sensitivity(inference: Inference, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    wording = inference.estimand.wording
    alpha = inference.settings.alpha
    gammas = _gammas(inference)
    losses = {
        side: _loss(inference, partial(_limit, inference, side), gammas) for side in inference.sides
    }
    estimates_lost = _loss_of_estimates(inference, gammas)
    gammas = _before_losses(inference, gammas, list(losses.values()), estimates_lost)
    limits = {
        side: [_limit(inference, side, at) for at in tracked(gammas, "confidence limits")]
        for side in inference.sides
    }
    answered = [
        at for at, x in zip(gammas, limits[inference.sides[0]], strict=True) if not math.isnan(x)
    ]
    if answered:
        for side, curve in limits.items():
            _draw_limit(inference, ax, side, gammas, curve, losses[side])
        _shade_estimates(inference, ax, answered, estimates_lost)
        if inference.is_empty(1.0):
            last_empty, _ = _change(inference.is_empty, answered)
            label = f"Every value is rejected up to {GAMMA} = {format_gamma(last_empty)}"
            ax.axvspan(1, last_empty, color=ACCENT, alpha=0.1, lw=0, label=plain(label))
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
    if is_narrow(ax):
        default_ticks(ax.xaxis, nbins=4)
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
    label = f"{versions.estimand.wording.quantity}, {level} confidence intervals"
    label = wrapped(label, _NARROW_LABEL if is_narrow(ax) else 70)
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


def _limit(inference: Inference, side: int, gamma: float) -> float:
    """NaN if the analysis refuses it."""
    return or_nan(partial(inference.limit, gamma, inference.settings.alpha, side), set())


def _change(holds: Callable[[float], bool], gammas: list[float]) -> tuple[float, float]:
    """The last gamma at which something `holds`, and the first at which it does not, by bisection.

    It holds at the first of `gammas`. If it does at them all, the second answer is infinite.
    """
    high = next((gamma for gamma in gammas if not holds(gamma)), math.inf)
    low = max(gamma for gamma in gammas if gamma < high)
    while math.isfinite(high) and high - low > _GAMMA_TOLERANCE * low:
        middle = (low + high) / 2
        if holds(middle):
            low = middle
        else:
            high = middle
    return low, high


def _loss(inference: Inference, curve: Callable[[float], float], gammas: list[float]) -> float:
    """The gamma from which a curve is infinite or, for a ratio, 0. It is infinite if none is."""

    def is_kept(gamma: float) -> bool:
        effect = or_nan(partial(curve, gamma), set())
        return math.isnan(effect) or _can_be_drawn(inference, effect)

    return _change(is_kept, gammas)[1] if is_kept(1.0) else 1.0


def _loss_of_estimates(inference: Inference, gammas: list[float]) -> float:
    def estimate(side: int, gamma: float) -> float:
        return inference.estimate_range(gamma)[0 if side == GREATER else 1]

    return min(_loss(inference, partial(estimate, side), gammas) for side in inference.sides)


def _before_losses(
    inference: Inference, gammas: list[float], limits_lost: list[float], estimates_lost: float
) -> list[float]:
    """`gammas`, with enough of them before each curve is lost to draw it, however soon that is."""
    inside = {loss for loss in (*limits_lost, estimates_lost) if 1 < loss < math.inf}
    if not inside:
        return gammas
    own = inference.settings.gamma
    last = gammas[-1]
    if inference.sensitivity_value == 1:
        # With no sensitivity value to reach, the plot ends soon after its limits do.
        lost = max(limits_lost) if max(limits_lost) > 1 else estimates_lost
        last = min(last, max(1 + 1.25 * (lost - 1), own))
    drawn = set(gammas)
    # A curve runs off to infinity, so the last stretch of it would flatten the rest.
    ends = {loss: 1 + _SHARE_DRAWN * (loss - 1) for loss in inside}
    for end in ends.values():
        drawn.update(np.linspace(1, end, _GAMMAS_DRAWN).tolist())
    for loss, end in ends.items():
        drawn = {gamma for gamma in drawn if not end < gamma < loss}
    marks = {own, inference.sensitivity_value, last} - {math.inf}
    return sorted(gamma for gamma in drawn | marks if gamma <= last)


def _from_gamma(loss: float) -> str:
    """Rounded up, so that it is true of the gamma that is printed."""
    scale = 1000 if loss < 1.1 else 100
    return f"from {GAMMA} = {math.ceil(loss * scale) / scale:g}"


def _draw_limit(
    inference: Inference,
    ax: "Axes",
    side: int,
    gammas: list[float],
    limits: list[float],
    loss: float,
) -> None:
    estimand = inference.estimand
    alpha = inference.settings.alpha
    name, style = ("lower", "-") if side == GREATER else ("upper", "-.")
    label = f"{format_confidence(alpha)} {name} confidence limit"
    drawstyle = "default"
    drawn = _where_drawn(inference, limits)
    if loss < math.inf:
        lost = "infinite" if _limit(inference, side, loss) else "0"
        label += f" ({lost} {_from_gamma(loss)})"
    if loss == 1:
        # There is no line, so the legend shows none.
        style = " "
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


def _shade_estimates(inference: Inference, ax: "Axes", gammas: list[float], loss: float) -> None:
    """For a one-sided interval, only the estimate on its side: the other stretches the axis."""
    ranges = map(inference.estimate_range, tracked(gammas, "estimates"))
    low, high = (_where_drawn(inference, end) for end in zip(*ranges, strict=True))
    until = f" (unbounded {_from_gamma(loss)})" if loss < math.inf else ""
    if len(inference.sides) == 2:
        label = plain(f"Range of estimates{until}")
        ax.fill_between(gammas, low, high, color=SHADE, lw=1.5, label=label)
    elif inference.sides == (GREATER,):
        ax.plot(gammas, low, "--", color=GUIDE, label=plain(f"Lowest estimate{until}"))
    else:
        ax.plot(gammas, high, "--", color=GUIDE, label=plain(f"Highest estimate{until}"))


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
    longest = 42 if axis is axis.axes.yaxis else 70
    label = wrapped(
        inference.estimand.wording.quantity, _NARROW_LABEL if is_narrow(axis.axes) else longest
    )
    axis.set_label_text(label)
    if inference.estimand.is_ratio:
        log_scale(axis)
    if inference.estimand.search.is_whole:
        default_ticks(axis, integer=True)


def _mark_alpha(ax: "Axes", alpha: float) -> None:
    ax.axhline(alpha, color=GUIDE, ls="--", lw=0.8, label=plain(f"{ALPHA} = {alpha:g}"))


def _place_legend(ax: "Axes") -> None:
    """Above the plot, where it can hide nothing."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
    if not is_narrow(ax):
        ax.legend(fontsize="small", ncols=2, **place)
        return
    legend = ax.legend(fontsize="x-small", borderaxespad=0.2, borderpad=0, **place)
    for text in legend.get_texts():
        # The labels are escaped already.
        text.set_text(textwrap.fill(text.get_text(), 36, break_long_words=False))
