"""A dose-response curve, as a frame and as a plot."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.ratios.dose_response import DoseResponse
from pandas_attrib.figures import ACCENT, GUIDE, INK, SHADE, axes, log_scale, plain
from pandas_attrib.results.formats import format_confidence
from pandas_attrib.study.columns.dates import as_days
from pandas_attrib.study.columns.numbers import as_recorded
from pandas_attrib.study.traces import as_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of the plot's height that the histogram takes.
_HISTOGRAM = 0.15
_BINS = 40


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
    values = _spread(curve.nodes, origin, 1000)
    estimate, lower, upper = curve.ratios(values, origin, alpha).T
    # Matplotlib draws dates, and durations are in days.
    kind = "date" if curve.kind == "date" else "number"
    x = as_times(values, kind)
    ax = axes(ax, (3.5, 3.0))
    ax.axhline(1, color=GUIDE, lw=0.8)
    ax.fill_between(x, np.maximum(lower, 1e-99), np.minimum(upper, 1e99), color=SHADE, lw=0)
    ax.plot(x, estimate, color=INK, lw=1.6)
    label = plain(f"Reference: {curve.written(origin)}")
    marker = ax.plot(x[values == origin], [1], "o", color=ACCENT, ms=5, clip_on=False, label=label)

    # Where few people are, the band can be so wide that it would flatten the rest.
    is_central = (values >= curve.quantile(0.01)) & (values <= curve.quantile(0.99))
    central = np.log([lower[is_central].min(), upper[is_central].max(), 0.9, 1.1])
    reach = np.ptp(central) / 2
    bottom = max(np.log(max(lower.min(), 1e-99)), central.min() - reach)
    top = min(np.log(upper.max()), central.max() + reach)
    span = max(top - bottom, 0.1)
    ax.set_ylim(np.exp([bottom - 1.5 * _HISTOGRAM * span, top + 0.05 * span]))
    log_scale(ax.yaxis)
    _draw_distribution(ax, curve, kind)
    ax.margins(x=0.01)
    if kind == "date":
        _label_dates(ax)
    unit = " (days)" if curve.kind == "duration" else ""
    ax.set_xlabel(plain(textwrap.fill(name + unit, 40)))
    ax.set_ylabel(plain(f"{ratio} ({format_confidence(alpha)} CI)"))
    ax.legend(
        handles=marker,
        frameon=False,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        handletextpad=0,
    )
    return ax


def _draw_distribution(ax: "Axes", curve: DoseResponse, kind: str) -> None:
    """A histogram along the foot of the plot, with a bar for each value if there are few."""
    distinct = np.unique(curve.values)
    span = np.ptp(distinct)
    # Bins that are a whole number of the smallest gap wide hold equally many recorded values.
    gap = max(np.diff(distinct).min(), span / 1e4)
    width = gap * np.ceil(span / _BINS / gap)
    edges = distinct[0] - gap / 2 + width * np.arange((span + gap / 2) // width + 2)
    counts, _ = np.histogram(curve.values, edges, weights=curve.people)
    # A bin with anyone in it stays visible.
    heights = _HISTOGRAM * np.where(counts > 0, np.maximum(counts / counts.max(), 0.03), 0)
    x = as_times(edges, kind)
    style: dict[str, Any] = {"step": "post", "color": GUIDE, "alpha": 0.5, "lw": 0}
    ax.fill_between(x, np.append(heights, 0), transform=ax.get_xaxis_transform(), **style)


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
