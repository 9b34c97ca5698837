"""The pattern with the smallest normal deviate for strata, by greedy allocation.

Each attribution goes where it costs the least expectation + price * variance. That is optimal if
each stratum's worth is concave in its attributions. Where it is not, its concave envelope stands
in, which can only raise the p-value.
"""

from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.normal import Moments, smallest_deviate
from pandas_attrib.nulls.patterns.tables import adjusted

# Large strata start on a coarse grid of attributions, refined where the answer lies.
_FIRST_POINTS, _CELLS_PER_SPLIT, _MOST_REFINEMENTS = 2048, 16, 12


class _Grid(NamedTuple):
    """Points sorted by kind and attributions, with one set's observed - mean and variance."""

    kind: Ints
    attributed: Ints
    excess: Floats
    variance: Floats


class Allocation:
    """The worst null moments for any number attributed, at one gamma, on one side."""

    def __init__(self, kinds: Kinds, removes: bool, gamma: float, side: int) -> None:
        self._kinds, self._removes, self._gamma, self._side = kinds, removes, gamma, side
        capacity = kinds.treated_events
        cells = np.minimum(capacity, max(2 * _CELLS_PER_SPLIT, _FIRST_POINTS // len(kinds)))
        kind, step = ragged_range(cells + 1)
        self._first_grid = self._grid(kind, capacity[kind] * step // np.maximum(cells, 1)[kind])

    def worst_moments(self, attributed: int) -> Moments:
        """Moments of the statistic less its observed value."""
        grid = self._first_grid
        for _ in range(_MOST_REFINEMENTS):
            moments, chosen = self._solve(grid, attributed)
            finer = self._refined(grid, chosen)
            if finer is grid:
                break
            grid = finer
        return moments

    def _solve(self, grid: _Grid, attributed: int) -> tuple[Moments, Ints]:
        """The worst moments on the grid, and the points at which they were found."""
        count = self._kinds.count[grid.kind]
        is_origin = grid.attributed == 0
        ends: list[Ints] = []

        def best(price: float) -> Moments:
            # The small floor lets the variance decide between equal expectations.
            worth = max(price, 1e-9) * grid.variance - grid.excess
            start, end = _envelope(grid, worth)
            width = grid.attributed[end] - grid.attributed[start]
            order = np.argsort((worth[start] - worth[end]) / width)
            start, end, width = start[order], end[order], width[order]
            room = count[start] * width
            taken = np.clip(attributed - (room.cumsum() - room), 0, room)
            sets = np.where(is_origin, count, 0.0)
            sets[start] -= taken / width
            sets[end] += taken / width
            ends.append(np.flatnonzero(sets > 0))
            return Moments(0.0, -float(sets @ grid.excess), max(0.0, float(sets @ grid.variance)))

        return smallest_deviate(best), np.concatenate(ends[-3:])

    def _refined(self, grid: _Grid, chosen: Ints) -> _Grid:
        """The grid with the cells beside the chosen points split, or itself if none can be."""
        # At the end of a kind the width is not positive, so no cell spans two kinds.
        widths = np.diff(grid.attributed, append=0)
        cells = np.concatenate([chosen, chosen - 1])
        cells = np.unique(cells[widths[cells] > 1])
        if len(cells) == 0:
            return grid
        pieces = np.minimum(widths[cells], _CELLS_PER_SPLIT)
        cell, step = ragged_range(pieces - 1)
        attributed = grid.attributed[cells[cell]] + widths[cells[cell]] * (step + 1) // pieces[cell]
        added = self._grid(grid.kind[cells[cell]], attributed)
        places = cells[cell] + 1
        return _Grid(*(np.insert(old, places, new) for old, new in zip(grid, added, strict=True)))

    def _grid(self, kind: Ints, attributed: Ints) -> _Grid:
        tables = adjusted(self._kinds[kind], attributed, removes=self._removes, side=self._side)
        mean, variance = hypergeometric.moments(*tables.margins, self._gamma)
        return _Grid(kind, attributed, tables.observed - mean, variance)


def _envelope(grid: _Grid, worth: Floats) -> tuple[Ints, Ints]:
    """The first and last point of each straight piece of each kind's concave envelope."""
    points = np.arange(len(worth))
    while True:
        width = np.diff(grid.attributed[points])
        within_kind = width > 0
        slope = np.diff(worth[points]) / np.maximum(width, 1)
        sags = within_kind[:-1] & within_kind[1:] & (slope[:-1] <= slope[1:])
        if not sags.any():
            return points[:-1][within_kind], points[1:][within_kind]
        points = np.delete(points, np.flatnonzero(sags) + 1)
