"""A dose-response curve, as a frame and as a plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.ratios.dose_response import DoseResponse
from pandas_attrib.estimands.wording import format_confidence
from pandas_attrib.figures import ACCENT, GUIDE, INK, SHADE, axes, log_scale, plain, wrapped
from pandas_attrib.study.columns.dates import as_days
from pandas_attrib.study.columns.numbers import as_recorded
from pandas_attrib.study.traces import as_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of the plot's height that the histogram takes.
_HISTOGRAM = 0.15
_BINS = 40
# The room below and above the band, as shares of its height.
_MARGINS = np.array([-0.25, 0.05])
# The share of people at each end who are not drawn. A few outliers would take most of the plot.
_TAIL = 0.01
_FONT = 9


def curve_frame(curve: DoseResponse, at: Any, reference: Any, alpha: float) -> pd.DataFrame:
    origin = _reference(curve, reference)
    values = _spread(curve.values, origin, 100) if at is None else _read(curve, at, "at")
    index = pd.Index(as_times(values, curve.kind), name=curve.column)
    return pd.DataFrame(curve.ratios(values, origin, alpha), index, ["estimate", "lower", "upper"])


def plot_curve(
    curve: DoseResponse, reference: Any, alpha: float, ratio: str, name: str, ax: "Axes | None"
) -> "Axes":
    """`ratio` is the words for the vertical axis, and `name` those for the column."""
    origin = _reference(curve, reference)
    first = min(curve.quantile(_TAIL), origin)
    last = max(curve.quantile(1 - _TAIL), origin)
    is_drawn = (curve.nodes >= first) & (curve.nodes <= last)
    if is_drawn.sum() < 2:
        is_drawn[:] = True
    values = _spread(curve.nodes[is_drawn], origin, 500)
    estimate, lower, upper = curve.ratios(values, origin, alpha).clip(1e-99, 1e99).T
    # Matplotlib draws dates, and durations are in days.
    kind = "date" if curve.kind == "date" else "number"
    x = as_times(values, kind)
    ax = axes(ax, (3.5, 2.8))
    ax.axhline(1, color=GUIDE, lw=0.8)
    ax.fill_between(x, lower, upper, color=SHADE, lw=0)
    ax.plot(x, estimate, color=INK, lw=1.6)
    label = f"Reference: {curve.written(origin)}"
    ax.plot(x[values == origin], [1], "o", color=ACCENT, ms=5, clip_on=False, label=label)
    bottom = np.log(min(lower.min(), 0.99))
    top = np.log(max(upper.max(), 1.01))
    ax.set_ylim(np.exp(np.array([bottom, top]) + (top - bottom) * _MARGINS))
    log_scale(ax.yaxis)
    _draw_distribution(ax, curve, values, kind)
    ax.margins(x=0.01)
    if kind == "date":
        _label_dates(ax)
    unit = " (days)" if curve.kind == "duration" else ""
    ax.set_xlabel(wrapped(name + unit, 44), fontsize=_FONT)
    ax.set_ylabel(plain(f"{ratio} ({format_confidence(alpha)} CI)"), fontsize=_FONT)
    ax.tick_params(labelsize=_FONT)
    spacing: dict[str, Any] = {"borderaxespad": 0, "handlelength": 1, "columnspacing": 1}
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2}
    ax.legend(frameon=False, fontsize=_FONT - 1, **spacing, **place)
    return ax


def _draw_distribution(ax: "Axes", curve: DoseResponse, drawn: Floats, kind: str) -> None:
    """A histogram along the foot of the plot, of the people within the range that is `drawn`."""
    span = np.ptp(drawn)
    # Bins that are a whole number of the smallest gap wide hold equally many recorded values.
    gap = np.diff(np.unique(curve.values)).min(initial=span).clip(span / 1e4)
    width = gap * np.ceil(span / _BINS / gap)
    start = curve.values[curve.values >= drawn[0]].min() - gap / 2
    edges = np.arange(start, drawn[-1] + width, width)
    people = curve.people * ((curve.values >= drawn[0]) & (curve.values <= drawn[-1]))
    counts, _ = np.histogram(curve.values, edges, weights=people)
    share = people.sum() / curve.people.sum()
    ax.fill_between(
        as_times(edges, kind),
        np.append(_HISTOGRAM * counts / counts.max(), 0),
        step="post",
        color=GUIDE,
        alpha=0.5,
        lw=0,
        transform=ax.get_xaxis_transform(),
        label=plain("People" if share == 1 else f"{min(share, 0.99):.0%} of people"),
    )


def _label_dates(ax: "Axes") -> None:
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=6)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _spread(candidates: Floats, reference: float, n_steps: int) -> Floats:
    """The reference, and candidates that are spread evenly from the lowest to the highest."""
    ordered = np.unique(candidates)
    targets = np.linspace(ordered[0], ordered[-1], n_steps + 1)
    return np.union1d(ordered[np.searchsorted(ordered, targets)], [reference])


def _reference(curve: DoseResponse, reference: Any) -> float:
    if reference is None:
        return curve.quantile(0.5)
    if np.ndim(reference):
        raise DataError(f"reference must be one value of {curve.column!r}; got {reference!r}.")
    return float(_read(curve, reference, "reference")[0])


def _read(curve: DoseResponse, given: Any, argument: str) -> Floats:
    """The caller's values as numbers. A duration may be given as a number of days."""
    series = pd.Series(given).reset_index(drop=True).infer_objects()
    values = None if curve.kind == "number" else as_days(series, argument)
    if curve.kind != "date" and series.dtype.kind in "iuf":
        values = as_recorded(series.dropna().to_numpy()).astype(float)
    if values is None or series.isna().any():
        raise DataError(
            f"{argument} must hold {curve.kind}s, as {curve.column!r} does, with none missing; got "
            f"{given!r}."
        )
    return values
