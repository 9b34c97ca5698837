"""Sets grouped by size, so that every step is one array operation and nothing is padded."""

from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints

# Sets up to this size are handled a person at a time, across all sets; larger ones set by set.
SMALL_SET = 8
# Few enough to stay in the processor's cache.
_PEOPLE_PER_BLOCK = 2**15


class Block(NamedTuple):
    """Sets of one size as columns, each in rising order."""

    values: Floats
    treated: Bools
    # Rounding error alone could explain a difference of this much times a value, plus `slack`.
    precision: float = 0.0
    slack: float = 0.0

    @property
    def tolerance(self) -> Floats:
        """For each set, the largest difference that rounding error could explain."""
        return self.tolerance_at(np.maximum(-self.values[0], self.values[-1]))

    @property
    def varies(self) -> Bools:
        """For each set, whether its values differ by more than rounding error."""
        return self.values[-1] - self.values[0] > self.tolerance

    def tolerance_at(self, values: Floats) -> Floats:
        return self.precision * np.abs(values) + self.slack

    @classmethod
    def sorting(
        cls, values: Floats, treated: Bools, precision: float = 0.0, slack: float = 0.0
    ) -> "Block":
        """Sort each column. `values` is overwritten."""
        if len(values) > SMALL_SET:
            order = values.T.argsort(axis=1)
            values = np.take_along_axis(values.T, order, 1).T
            treated = np.take_along_axis(treated.T, order, 1).T
            return cls(values, treated, precision, slack)
        # An odd-even transposition sort: much faster than sorting each short column.
        treated = treated.copy()
        for sweep in range(len(values)):
            upper, lower = slice(sweep % 2, -1, 2), slice(sweep % 2 + 1, None, 2)
            flips = (values[upper] > values[lower]) & (treated[upper] ^ treated[lower])
            treated[upper] ^= flips
            treated[lower] ^= flips
            least = np.minimum(values[upper], values[lower])
            np.maximum(values[upper], values[lower], out=values[lower])
            values[upper] = least
        return cls(values, treated, precision, slack)

    def tie_bounds(self) -> tuple[Ints, Ints]:
        below = self.values[:-1]
        return tie_bounds(
            self.values[1:] > (below + self.tolerance_at(below) if self.precision else below)
        )

    def mid_ranks(self) -> Floats:
        first, last = self.tie_bounds()
        return (first + last) / 2 + 1


def tie_bounds(rises: Bools) -> tuple[Ints, Ints]:
    """The first and last place of each sorted value's tie, given where each column rises."""
    size = len(rises) + 1
    place = np.arange(size)[:, None]
    first = np.zeros((size, rises.shape[1]), dtype=np.int64)
    last = np.full_like(first, size - 1)
    first[1:], last[:-1] = rises * place[1:], np.where(rises, place[:-1], size - 1)
    return np.maximum.accumulate(first), np.minimum.accumulate(last[::-1])[::-1]


def arrange(sets: Ints) -> list[Ints]:
    """The people of each block, a column per set, in rising order of the sets' size."""
    by_set, set_sizes = np.argsort(sets), np.bincount(sets)
    starts = np.cumsum(set_sizes) - set_sizes
    by_size = np.argsort(set_sizes, kind="stable")
    sizes, firsts = np.unique(set_sizes[by_size], return_index=True)
    members = []
    for size, of_size in zip(sizes.tolist(), np.split(by_size, firsts[1:]), strict=False):
        n_blocks = min(len(of_size), size * len(of_size) // _PEOPLE_PER_BLOCK + 1)
        for some in np.array_split(of_size, n_blocks):
            people = by_set[starts[some, None] + np.arange(size)].T
            members.append(np.ascontiguousarray(people) if size <= SMALL_SET else people)
    return members
