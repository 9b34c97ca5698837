"""The Love plot of standardised differences, and the overlap of the propensity scores."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.figures import axes, is_narrow, plain, wrapped
from pandas_attrib.matching.differences import BALANCED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#0b5394"
_POINTS: dict[str, dict[str, Any]] = {
    "before": {"color": "0.3", "markerfacecolor": "white"},
    "after": {"color": _BLUE, "markersize": 5},
}


def love_plot(differences: pd.DataFrame, contrast: str, ax: "Axes | None") -> "Axes":
    """`differences` has a row for each covariate, and a column for each stage that is shown."""
    table = differences.sort_values(differences.columns[0], key=np.abs, kind="stable")
    ax = axes(ax, size=(5.2 + 0.08 * max(map(len, table.index)), 1.4 + 0.27 * len(table)))
    lines = np.arange(len(table))
    ax.axvspan(-BALANCED, BALANCED, color="0.93", linewidth=0, zorder=0)
    ax.axvline(0, color="0.45", linewidth=0.8, zorder=1)
    ax.grid(axis="y", color="0.8", linewidth=0.6, linestyle=":")
    ax.set_axisbelow(True)
    for stage in table.columns:
        values = table[stage].to_numpy()
        ax.plot(values, lines, "o", label=plain(f"{stage.title()} matching"), **_POINTS[stage])
        for line in np.flatnonzero(np.isinf(values)):
            # A group without spread puts the point off any scale, but it must not vanish.
            edge, marker = (1, ">") if values[line] > 0 else (0, "<")
            ax.plot(edge, line, marker, c="0.3", transform=ax.get_yaxis_transform(), clip_on=False)
    label = f"Standardised difference in means ({contrast})"
    if is_narrow(ax):
        ax.set_yticks(lines, [wrapped(name, 34) for name in table.index], fontsize="x-small")
        ax.set_xlabel(wrapped(label, 26), fontsize="small")
        ax.tick_params(axis="x", labelsize="small")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    else:
        ax.set_yticks(lines, [plain(name) for name in table.index])
        ax.set_xlabel(plain(label))
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, handletextpad=0
        )
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(-0.6, len(table) - 0.4)
    return ax


def overlap_plot(
    edges: Floats,
    shares: dict[str, Floats],
    stages: tuple[str, ...],
    groups: list[str],
    ax: "Axes | None",
) -> "Axes":
    """Mirrored histograms, with the treated above the line and the controls below."""
    ax = axes(ax)
    styles: dict[str, dict[str, Any]] = {
        "before": {"color": "0.25", "linewidth": 1.2, "zorder": 3},
        "after": {"color": _BLUE, "alpha": 0.55, "fill": True, "linewidth": 0},
    }
    for stage in stages:
        label = plain(f"{stage.title()} matching")
        ax.stairs(100 * shares[f"treated_{stage}"], edges, label=label, **styles[stage])
        ax.stairs(-100 * shares[f"control_{stage}"], edges, **styles[stage])
    ax.axhline(0, color="0.25", linewidth=0.8)
    reach = 115 * max(values.max() for values in shares.values())
    ax.set_ylim(-reach, reach)
    for group, height, edge in zip(groups, (0.98, 0.02), ("top", "bottom"), strict=True):
        ax.text(0.5, height, plain(group), transform=ax.transAxes, ha="center", va=edge)
    ax.yaxis.set_major_formatter(lambda value, _: plain(f"{abs(value):g}%"))
    ax.set_xlabel(plain("Propensity score"))
    ax.set_ylabel(plain("Percentage of the group"))
    columns = 1 if is_narrow(ax) else 2
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False)
    return ax
