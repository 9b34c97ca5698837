"""The pattern whose sets are worth the most, and the worth that gives the smallest deviate."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.normal import Moments, smallest_deviate
from pandas_attrib.nulls.patterns.knapsack import Choice, Menu, branch_and_bound, fill
from pandas_attrib.nulls.patterns.known_moments import KnownMoments
from pandas_attrib.nulls.patterns.tables import VARIANCE_TIE_BREAK, Pattern, adjusted

# Large strata start on a coarse grid of attributions, refined where the answer lies.
_FIRST_POINTS, _FEWEST_CELLS, _CELLS_PER_SPLIT = 2048, 64, 16
_ODDS_KEPT = 32
# A tolerance that keeps the sign of the worth, and is close enough to start a search from.
ROUGH = 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """Points sorted by kind of set, and by the number attributed in one such set."""

    kinds: Kinds
    removes: bool
    side: int
    known: KnownMoments | None
    kind: Ints
    attributed: Ints
    # The grid that this one refines, the points added, and the places where they went.
    _source: "tuple[Grid, Grid, Ints] | None" = None
    _moments: dict[float, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def first(cls, kinds: Kinds, removes: bool, side: int, known: KnownMoments | None) -> Self:
        capacity = kinds.treated_events
        cells = np.minimum(capacity, max(_FEWEST_CELLS, _FIRST_POINTS // len(kinds)))
        kind, attributed = ragged_range(cells + 1)
        if (cells < capacity).any():
            attributed = capacity[kind] * attributed // np.maximum(cells, 1)[kind]
        return cls(kinds, removes, side, known, kind, attributed)

    def moments(self, odds: float) -> tuple[Floats, Floats]:
        """One set's observed - mean, and its variance, at each point."""
        if odds not in self._moments:
            if len(self._moments) == _ODDS_KEPT:
                self._moments.clear()
            self._moments[odds] = self._find_moments(odds)
        return self._moments[odds]

    def refined(self, chosen: Ints) -> Self:
        """The grid with the cells beside the chosen points split, or itself if none can be."""
        # At the end of a kind the width is not positive, so no cell spans two kinds.
        widths = np.diff(self.attributed, append=0)
        cells = np.concatenate([chosen, chosen - 1])
        cells = np.unique(cells[widths[cells] > 1])
        if len(cells) == 0:
            return self
        pieces = np.minimum(widths[cells], _CELLS_PER_SPLIT)
        cell, step = ragged_range(pieces - 1)
        left = cells[cell]
        kind = self.kind[left]
        attributed = self.attributed[left] + widths[left] * (step + 1) // pieces[cell]
        added = replace(self, kind=kind, attributed=attributed, _source=None, _moments={})
        return replace(
            self,
            kind=np.insert(self.kind, left + 1, kind),
            attributed=np.insert(self.attributed, left + 1, attributed),
            _source=(self, added, left + 1),
            _moments={},
        )

    def pattern(self, choice: Choice) -> Pattern:
        kinds = replace(
            self.kinds[self.kind[choice.places]], count=np.rint(choice.sets).astype(int)
        )
        return Pattern(kinds, self.attributed[choice.places])

    def _find_moments(self, odds: float) -> tuple[Floats, Floats]:
        if self._source:
            coarser, added, places = self._source
            old, new = coarser.moments(odds), added.moments(odds)
            return np.insert(old[0], places, new[0]), np.insert(old[1], places, new[1])
        if self.known:
            return self.known.after(self.kinds, self.kind, self.attributed, odds, self.side)
        kinds = self.kinds[self.kind]
        return adjusted(kinds, self.attributed, removes=self.removes, side=self.side).moments(odds)


class Allocation:
    """Searches for patterns with one total. Each search leaves the grid finer for the next."""

    def __init__(self, grid: Grid, attributed: int, gamma: float) -> None:
        self.grid, self.attributed, self.gamma = grid, attributed, gamma

    def best(
        self, worth: Callable[[Grid], Floats], tolerance: float
    ) -> tuple[Choice, Choice, float]:
        """The best real choice found, and a choice that none beats by a share of `tolerance`.

        With an infinite tolerance the second is that of the concave envelopes.
        """
        while True:
            grid = self.grid
            places, count = np.arange(len(grid.kind)), grid.kinds.count[grid.kind]
            menu = Menu(grid.kind, count, grid.attributed, worth(grid), places)
            root = fill(menu, self.attributed)
            assert root is not None
            if tolerance == np.inf:
                real, bound = root.real, root.relaxed
            else:
                real, bound = branch_and_bound(root, self.attributed, tolerance)
            self.grid = grid.refined(np.concatenate([real.places, bound.places]))
            if self.grid is grid:
                return real, bound, max(0.0, bound.total(menu.worth) - real.total(menu.worth))

    def at_price(self, price: float, tolerance: float = 0.0) -> tuple[Moments, Choice]:
        """The largest expectation + price * variance, as moments of statistic - observed."""

        def worth(grid: Grid) -> Floats:
            excess, variance = grid.moments(self.gamma)
            return max(price, VARIANCE_TIE_BREAK) * variance - excess

        # Removing cases makes the expectation convex. In a cohort it is concave, and only the
        # variance can bend the worth, so the envelope is close.
        real, bound, _ = self.best(worth, tolerance if self.grid.removes else np.inf)
        return self.moments_of(bound, self.gamma), real

    def moments_of(self, choice: Choice, odds: float) -> Moments:
        excess, variance = map(choice.total, self.grid.moments(odds))
        return Moments(0.0, -excess, max(0.0, variance))

    def smallest_deviate(self) -> Moments:
        return smallest_deviate(lambda price: self.at_price(price)[0])

    def normal_pattern(self) -> Pattern:
        """Of the real patterns that `smallest_deviate` meets, the one nearest to it."""
        met: list[tuple[float, Pattern]] = []

        def best(price: float) -> Moments:
            moments, real = self.at_price(price)
            met.append((self.moments_of(real, self.gamma).deviate, self.grid.pattern(real)))
            return moments

        smallest_deviate(best)
        return min(met, key=lambda each: each[0])[1]
