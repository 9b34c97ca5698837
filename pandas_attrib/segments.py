"""Sets laid end to end in one array, so that a step for every set is one array operation."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Floats, Ints, ragged_range

# Sets that share a size up to this are quicker to handle a place at a time.
_SHORT = 6


class Segments:
    """Each method takes an array with an entry per person, or gives one."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes, self.n_people = sizes, int(sizes.sum())
        self.starts = np.cumsum(sizes) - sizes
        self.lasts = self.starts + sizes - 1
        is_short = len(sizes) > 1000 and sizes.min() == sizes.max() <= _SHORT
        self._stride = int(sizes[0]) if is_short else 0

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def owner(self) -> Ints:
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
        return int(self.sizes @ (self.sizes - 1)) // 2

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The earlier and the later of every two people who share a set."""
        later, back = ragged_range(self.place)
        return later - back - 1, later

    def spread(self, per_set: NDArray[Any]) -> NDArray[Any]:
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
        if self._stride:
            sums = values.copy()
            for place in range(1, self._stride):
                sums[place :: self._stride] += sums[place - 1 :: self._stride]
            return sums
        sums = values.cumsum()
        if len(self) > 1:
            sums -= self.spread(np.concatenate([[0], sums[self.lasts[:-1]]]))
        return sums

    def centred(self, values: Floats) -> Floats:
        """Less each set's mean. A constant set becomes exactly 0."""
        centred = values - self.spread(values[self.starts])
        centred -= self.spread(self.sum(centred) / self.sizes)
        return centred

    def gaps(self, values: Floats) -> Floats:
        """Each value less the one before it in the set; 0 for the first."""
        gaps = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=gaps[1:])
        gaps[self.starts] = 0
        return gaps

    def argsort(self, values: Floats) -> Ints:
        """The order that sorts each set."""
        if len(self) == 1:
            return values.argsort()
        if self._stride:
            rows = values.reshape(len(self), -1).argsort(axis=1, kind="stable")
            rows += self.starts[:, None]
            return rows.ravel()
        # The padding must sort last. NaN always does, but makes the sort slower.
        padded, order = (
            np.append(values, np.inf if np.isfinite(values).all() else np.nan),
            np.empty(self.n_people + 1, dtype=np.int64),
        )
        for rows in self._padded_rows:
            order[rows] = padded[rows].argsort(axis=1) + rows[:, :1]
        return order[:-1]

    @cached_property
    def _padded_rows(self) -> list[Ints]:
        """Sets of like size as the rows of one array each, padded with an index past the end."""
        width_class, padded = np.ceil(np.log2(self.sizes)), []
        for members in (width_class == each for each in np.unique(width_class)):
            places = np.arange(self.sizes[members].max())
            is_real = places < self.sizes[members, None]
            padded.append(np.where(is_real, self.starts[members, None] + places, self.n_people))
        return padded

    def _reduce(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        if not self._stride:
            return operation.reduceat(values, self.starts)
        reduced = values[:: self._stride].copy()
        for place in range(1, self._stride):
            operation(reduced, values[place :: self._stride], out=reduced)
        return reduced
