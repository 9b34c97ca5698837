"""A cache of extended hypergeometric moments, shared by the hypotheses about displacements.

Each number of displacements puts the threshold somewhere else, and so gives the sets other numbers
of events. But a set's null moments depend only on its size, its number treated and its number of
events, so the same few values are needed again and again. It suits only cohorts, in which
attributing an event leaves the first two unchanged.
"""

from functools import lru_cache

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.patterns.tables import VARIANCE_TIE_BREAK, adjusted, fill_in_order

# With more entries than this per set, it is quicker not to cache. This affects only speed.
_MOST_ENTRIES_PER_SET = 1000


class MomentCache:
    """The mean and variance for each shape of set and number of events, computed when first needed.

    `shapes` has sorted rows of (size, treated, number of sets). An *entry* is the index of one
    shape with one number of events.
    """

    def __init__(self, shapes: Ints) -> None:
        self._size, self._treated, _ = shapes.T
        self._shape, self._events = ragged_range(self._size + 1)
        self._first = np.flatnonzero(self._events == 0)
        # For each odds ratio, (mean and variance, entries), with NaN where not yet computed.
        self._found = lru_cache(maxsize=16)(lambda odds: np.full((2, len(self._shape)), np.nan))
        self._steps = lru_cache(maxsize=2)(self._sorted_steps)

    @staticmethod
    def is_worthwhile(shapes: Ints) -> bool:
        size, _, count = shapes.T
        return bool(size.sum() <= _MOST_ENTRIES_PER_SET * count.sum())

    def after(
        self, kinds: Kinds, kind: Ints, attributed: Ints, odds: float, side: int
    ) -> tuple[Floats, Floats]:
        """`Tables.moments` for the sets `kinds[kind]`, once `attributed` events are taken away."""
        entries, observed = self._entries(kinds, side)
        # An attribution takes away an event, or for a lower tail adds a non-event.
        mean, variance = self._moments(entries[kind] - side * attributed, odds)
        return observed[kind] - side * attributed - mean, variance

    def separable(
        self, kinds: Kinds, attributed: int, gamma: float, side: int
    ) -> tuple[float, float]:
        """The smallest observed count less expectation over all patterns, and its variance.

        For gamma of at least 1, each further attribution in a set lowers its expectation by more
        than the last. So it is optimal to take the smallest declines first, and their order is the
        same for every hypothesis.
        """
        entries, observed = self._entries(kinds, side)
        mean, variance = self._moments(entries, gamma)
        order, excess_step, variance_step = self._steps(gamma, side)
        # A set can take the steps from its entry with nothing attributed to that with everything.
        # Marking both ends and summing gives the number of sets that can take each step.
        all_attributed = entries - side * kinds.treated_events
        opened = np.bincount(all_attributed, kinds.count, len(self._shape))
        closed = np.bincount(entries, kinds.count, len(self._shape))
        room = side * (opened - closed).cumsum()[order]
        taken = fill_in_order(room, attributed)
        return (
            float(kinds.count @ (observed - mean) + taken @ excess_step),
            max(0.0, float(kinds.count @ variance + taken @ variance_step)),
        )

    def _sorted_steps(self, gamma: float, side: int) -> tuple[Ints, Floats, Floats]:
        """The steps between neighbouring entries, in order, with their changes in the moments."""
        mean, variance = self._moments(np.arange(len(self._shape)), gamma)
        # An attribution moves the observed count by 1, and the mean by less.
        excess_step = side * (np.diff(mean) - 1)
        variance_step = -side * np.diff(variance)
        order = np.argsort(excess_step - VARIANCE_TIE_BREAK * variance_step)
        return order, excess_step[order], variance_step[order]

    def _entries(self, kinds: Kinds, side: int) -> tuple[Ints, Ints]:
        """Each kind's entry with nothing attributed, and its observed count."""
        tables = adjusted(kinds, 0, removes=False, side=side)
        # Each (size, treated) becomes one number, so that shapes can be looked up by bisection.
        radix = self._size[-1] + 1
        shapes = self._size * radix + self._treated
        first = self._first[shapes.searchsorted(kinds.size * radix + kinds.treated)]
        return first + tables.events, tables.observed

    def _moments(self, entries: Ints, odds: float) -> tuple[Floats, Floats]:
        mean, variance = self._found(odds)
        is_missing = np.isnan(mean[entries])
        if is_missing.any():
            new = np.flatnonzero(np.bincount(entries[is_missing]))
            margins = self._size[self._shape[new]], self._treated[self._shape[new]]
            mean[new], variance[new] = hypergeometric.moments(*margins, self._events[new], odds)
        return mean[entries], variance[entries]
