"""Grouped operations on an array in which each set's people are adjacent.

With the sets laid end to end, a sum, sort or cumulative sum within every set takes a few array
operations, and no loop over the sets.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Floats, Ints, ragged_range

# If all sets have one size, up to this, it is quicker to work on their first people, then their
# second, and so on.
_SHORT = 6


class Segments:
    """Sets of these `sizes`, laid end to end. Arrays have an entry per person or per set."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes = sizes
        self.n_people = int(sizes.sum())
        # The index of each set's first person, and of its last.
        self.starts = np.cumsum(sizes) - sizes
        self.lasts = self.starts + sizes - 1
        is_short = len(sizes) > 1000 and sizes.min() == sizes.max() <= _SHORT
        # The size of every set if they are short, and otherwise 0.
        self._stride = int(sizes[0]) if is_short else 0

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def owner(self) -> Ints:
        """Each person's set."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def place(self) -> Ints:
        """Each person's place in the set, from 0."""
        return np.arange(self.n_people) - self.spread(self.starts)

    @cached_property
    def mirror(self) -> Ints:
        """The order that reverses each set."""
        return self.spread(self.starts + self.lasts) - np.arange(self.n_people)

    @cached_property
    def n_pairs(self) -> int:
        """The number of pairs of people who share a set."""
        return int(self.sizes @ (self.sizes - 1)) // 2

    @cached_property
    def padded_rows(self) -> list[Ints]:
        """The people of each set as a row, padded with `n_people`, an index past the end.

        There is an array for each doubling of the size, so under half of any row is padding.
        """
        size_class = np.ceil(np.log2(self.sizes))
        arrays = []
        for members in (size_class == each for each in np.unique(size_class)):
            places = np.arange(self.sizes[members].max())
            is_real = places < self.sizes[members, None]  # (sets, places)
            arrays.append(np.where(is_real, self.starts[members, None] + places, self.n_people))
        return arrays

    def spread(self, per_set: NDArray[Any]) -> NDArray[Any]:
        """Each set's value, repeated for each of its people."""
        return np.repeat(per_set, self._stride or self.sizes)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._reduce(np.add, values.astype(np.int64) if values.dtype == bool else values)

    def max(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._reduce(np.maximum, values)

    def argmax(self, values: Floats) -> Ints:
        """For each set, the last person with its largest value."""
        largest = np.flatnonzero(values == self.spread(self.max(values)))
        if len(largest) == len(self):
            return largest
        return largest[largest.searchsorted(self.lasts, "right") - 1]

    def cumsum(self, values: Floats) -> Floats:
        """The running sum, started afresh in each set."""
        if self._stride:
            sums = values.copy()
            for place in range(1, self._stride):
                sums[place :: self._stride] += sums[place - 1 :: self._stride]
            return sums
        sums = values.cumsum()
        if len(self) > 1:
            before_each_set = np.concatenate([[0], sums[self.lasts[:-1]]])
            sums -= self.spread(before_each_set)
        return sums

    def centred(self, values: Floats) -> Floats:
        """Each value less its set's mean. A constant set becomes exactly 0."""
        centred = values - self.spread(values[self.starts])
        centred -= self.spread(self.sum(centred) / self.sizes)
        return centred

    def gaps(self, values: Floats) -> Floats:
        """Each value less the one before it in the set; 0 for the first."""
        gaps = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=gaps[1:])
        gaps[self.starts] = 0
        return gaps

    def differences(self, values: Floats) -> Floats:
        """The later value less the earlier, for every two people who share a set."""
        if self._stride:
            return (values.reshape(len(self), -1) @ self._contrasts).ravel()
        earlier, later = self._pairs
        return values[later] - values[earlier]

    def signed_sums(self, per_pair: Floats) -> Floats:
        """Each person's sum over the pairs of `differences`, negated where they are the earlier."""
        if self._stride:
            return (per_pair.reshape(len(self), -1) @ self._contrasts.T).ravel()
        earlier, later = self._pairs
        as_earlier = np.bincount(earlier, per_pair, self.n_people)
        as_later = np.bincount(later, per_pair, self.n_people)
        return np.subtract(as_later, as_earlier, dtype=float)

    def sort(self, values: Floats, flags: Bools) -> tuple[Floats, Bools]:
        """`values` in ascending order within each set, and `flags` in the same order."""
        if not self._stride:
            order = _argsort_one(values) if len(self) == 1 else self._argsort(values)
            return values[order], flags[order]
        # An odd-even transposition sort. Up to four people, it is twice as fast as `argsort`.
        values = values.reshape(len(self), -1).T.copy()  # (places, sets)
        flags = flags.reshape(len(self), -1).T.copy()
        for sweep in range(self._stride):
            # Order the neighbours (0, 1), (2, 3), ... and, on the next sweep, (1, 2), (3, 4), ...
            first = slice(sweep % 2, -1, 2)
            second = slice(sweep % 2 + 1, None, 2)
            # Swapping two flags changes both if they differ, and otherwise neither.
            flips = (values[first] > values[second]) & (flags[first] ^ flags[second])
            flags[first] ^= flips
            flags[second] ^= flips
            least = np.minimum(values[first], values[second])
            np.maximum(values[first], values[second], out=values[second])
            values[first] = least
        return values.T.ravel(), flags.T.ravel()

    def _argsort(self, values: Floats) -> Ints:
        """The order within each set. Sorting rows is over ten times as fast as `np.lexsort`."""
        # The padding must sort last. NaN always does, but makes the sort slower.
        padded = np.append(values, np.inf if np.isfinite(values).all() else np.nan)
        order = np.empty(self.n_people + 1, dtype=np.int64)
        for rows in self.padded_rows:
            order[rows] = padded[rows].argsort(axis=1) + rows[:, :1]
        return order[:-1]

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """The earlier and the later of every two people who share a set."""
        later, back = ragged_range(self.place)
        return later - back - 1, later

    @cached_property
    def _contrasts(self) -> Floats:
        """For a short set, a column for each pair: 1 at its later place and -1 at its earlier."""
        earlier, later = np.triu_indices(self._stride, 1)
        return np.eye(self._stride)[:, later] - np.eye(self._stride)[:, earlier]

    def _reduce(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        if not self._stride:
            return operation.reduceat(values, self.starts)
        reduced = values[:: self._stride].copy()
        for place in range(1, self._stride):
            operation(reduced, values[place :: self._stride], out=reduced)
        return reduced


def _argsort_one(values: Floats) -> Ints:
    """The stable sort is twice as fast on two ascending runs, but otherwise far slower."""
    n_descents = np.count_nonzero(values[1:] < values[:-1])
    return values.argsort(kind="stable" if n_descents < 2 else None)
