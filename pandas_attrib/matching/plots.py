"""The Love plot of standardised differences, and the overlap of the propensity scores."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.figures import axes, plain
from pandas_attrib.matching.differences import BALANCED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#0b5394"


def love_plot(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    table = table.sort_values("std_diff_before", key=np.abs, kind="stable")
    labels = [plain(name) for name in table.index]
    ax = axes(ax, size=(5.2 + 0.08 * max(map(len, labels)), 1.4 + 0.27 * len(table)))
    lines = np.arange(len(table))
    before, *after = table.filter(like="std_diff").to_numpy().T
    ax.axvspan(-BALANCED, BALANCED, color="0.93", linewidth=0, zorder=0)
    ax.axvline(0, color="0.45", linewidth=0.8, zorder=1)
    ax.grid(axis="y", color="0.8", linewidth=0.6, linestyle=":")
    ax.set_axisbelow(True)
    ax.plot(
        before, lines, "o", color="0.3", markerfacecolor="white", label=plain("Before matching")
    )
    if after:
        ax.plot(*after, lines, "o", color=_BLUE, markersize=5, label=plain("After matching"))
    for values in (before, *after):
        for line in np.flatnonzero(np.isinf(values)):
            # A group without spread puts the point off any scale, but it must not vanish.
            edge, marker = (1, ">") if values[line] > 0 else (0, "<")
            ax.plot(edge, line, marker, c="0.3", transform=ax.get_yaxis_transform(), clip_on=False)
    ax.set_yticks(lines, labels)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(-0.6, len(table) - 0.4)
    ax.set_xlabel(plain("Standardised difference in means (treated minus control)"))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, handletextpad=0)
    return ax


def overlap_plot(edges: Floats, shares: dict[str, Floats], ax: "Axes | None") -> "Axes":
    """Mirrored histograms, with the treated above the line and the controls below."""
    ax = axes(ax)
    styles: dict[str, dict[str, Any]] = {
        "before": {"color": "0.25", "linewidth": 1.2, "zorder": 3},
        "after": {"color": _BLUE, "alpha": 0.55, "fill": True, "linewidth": 0},
    }
    for stage, style in styles.items():
        if f"treated_{stage}" in shares:
            label = plain(f"{stage.title()} matching")
            ax.stairs(100 * shares[f"treated_{stage}"], edges, label=label, **style)
            ax.stairs(-100 * shares[f"control_{stage}"], edges, **style)
    ax.axhline(0, color="0.25", linewidth=0.8)
    reach = 115 * max(values.max() for values in shares.values())
    ax.set_ylim(-reach, reach)
    for group, height in (("Treated", 0.96), ("Controls", 0.04)):
        ax.text(0.5, height, plain(group), transform=ax.transAxes, ha="center", va="center")
    ax.yaxis.set_major_formatter(lambda value, _: plain(f"{abs(value):g}%"))
    ax.set_xlabel(plain("Propensity score"))
    ax.set_ylabel(plain("Percentage of the group"))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
