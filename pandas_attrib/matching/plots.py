"""Standardised differences before and after matching, a line per covariate."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pandas_attrib.figures import axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The customary bound on a standardised difference that is called balanced.
THRESHOLD = 0.1


def love_plot(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    table = table.sort_values("std_diff_before", key=np.abs, kind="stable")
    labels = [plain(name) for name in table.index]
    ax = axes(ax, size=(5.2 + 0.08 * max(map(len, labels)), 1.4 + 0.27 * len(table)))
    lines = np.arange(len(table))
    before, after = table["std_diff_before"].to_numpy(), table["std_diff_after"].to_numpy()
    ax.axvspan(-THRESHOLD, THRESHOLD, color="0.93", linewidth=0, zorder=0)
    ax.axvline(0, color="0.45", linewidth=0.8, zorder=1)
    ax.grid(axis="y", color="0.8", linewidth=0.6, linestyle=":")
    ax.set_axisbelow(True)
    ax.plot(before, lines, "o", color="0.3", markerfacecolor="white", label="Before matching")
    ax.plot(after, lines, "o", color="#0b5394", markersize=5, label="After matching")
    for values in (before, after):
        for line in np.flatnonzero(np.isinf(values)):
            # A group without spread puts the point off any scale, but it must not vanish.
            edge, marker = (1, ">") if values[line] > 0 else (0, "<")
            ax.plot(edge, line, marker, c="0.3", transform=ax.get_yaxis_transform(), clip_on=False)
    ax.set_yticks(lines, labels)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(-0.6, len(table) - 0.4)
    ax.set_xlabel("Standardised difference in means (treated \u2212 control)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, handletextpad=0)
    return ax
