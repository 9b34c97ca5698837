"""Outcomes sorted within each set, with values that differ only by rounding error made to tie."""

from functools import cached_property

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.segments import Segments


class SortedSets:
    """Each set's `values` in ascending order, and whether each belongs to a `treated` person.

    Two values tie if they differ by at most `precision` times their size, plus `slack`.
    """

    def __init__(
        self, sets: Segments, values: Floats, treated: Bools, precision: float = 0, slack: float = 0
    ) -> None:
        self.sets = sets
        self._precision = precision
        self._slack = slack
        self.values, self.treated = sets.sort(values, treated)
        # The highest value that would tie with each.
        highest_tie = self.values[:-1]
        if precision:
            highest_tie = highest_tie + self.tolerance_at(highest_tie)
        # Whether each person is the first of a run of ties.
        self.rises = np.empty(len(values), dtype=bool)
        self.rises[1:] = self.values[1:] > highest_tie
        self.rises[sets.starts] = True
        if not self.rises.all():
            # Give everyone in a run its first value, so that their differences are exactly 0.
            first, _ = tie_bounds(self.rises)
            self.values = self.values[first]

    @cached_property
    def ranges(self) -> Floats:
        """Each set's highest value less its lowest."""
        return self.values[self.sets.lasts] - self.values[self.sets.starts]

    @property
    def tolerance(self) -> Floats:
        """For each set, the largest difference that rounding error could explain."""
        largest_size = np.maximum(-self.values[self.sets.starts], self.values[self.sets.lasts])
        return self.tolerance_at(largest_size)

    def tolerance_at(self, values: Floats) -> Floats:
        return self._precision * np.abs(values) + self._slack

    def mid_ranks(self) -> Floats:
        """Each person's rank within the set, from 1. Ties share the mean of their ranks."""
        return mid_ranks(self.rises) - self.sets.spread(self.sets.starts)


def tie_bounds(rises: Bools) -> tuple[Ints, Ints]:
    """For each sorted value, the indices at which its run of ties and the next run start."""
    edges = np.append(np.flatnonzero(rises), len(rises))
    lengths = edges[1:] - edges[:-1]
    return np.repeat(edges[:-1], lengths), np.repeat(edges[1:], lengths)


def mid_ranks(rises: Bools) -> Floats:
    """The ranks of sorted values, from 1. `rises` marks the first of each run of ties."""
    if rises.all():
        return np.arange(1.0, len(rises) + 1)
    first, following = tie_bounds(rises)
    # A run holds the ranks from first + 1 to following.
    return (first + following + 1) / 2


def arrange(codes: Ints) -> tuple[Segments, Ints]:
    """The sets with these codes, and the order that lays their people end to end."""
    return Segments(np.bincount(codes)), np.argsort(codes)
