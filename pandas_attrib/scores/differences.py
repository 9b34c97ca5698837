"""The absolute differences within sets: listed for small sets, and never listed for large ones."""

import math
from itertools import pairwise

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.scores.blocks import SMALL_SET, Block

# Differences are listed while there are at most this many a person, or this many in all.
_LISTED_PER_PERSON, _LISTED_IN_ALL = 6, 50_000
_SMALLEST_SAMPLE, _LARGEST_SAMPLE = 2**11, 2**16


def differences_within(blocks: list[Block]) -> "ListedDifferences | SortedDifferences":
    people = sum(block.values.size for block in blocks)
    is_few = _count(blocks) <= max(_LISTED_PER_PERSON * people, _LISTED_IN_ALL)
    is_short = len(blocks[-1].values) <= 2 * SMALL_SET
    return ListedDifferences(blocks) if is_few and is_short else SortedDifferences(blocks)


class ListedDifferences:
    """Every difference, lag by lag."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks, self.count = blocks, _count(blocks)
        self._all = np.empty(self.count)
        self._by_lag: list[list[Floats]] = []
        used = 0
        for block in blocks:
            values, tolerance = block.values, block.tolerance_at(block.values[:-1])
            self._by_lag.append([])
            for lag in range(1, len(values)):
                some = self._all[used : used + values[lag:].size].reshape(values[lag:].shape)
                np.subtract(values[lag:], values[:-lag], out=some)
                some[some <= tolerance[: len(some)]] = 0
                self._by_lag[-1].append(some)
                used += some.size

    def count_zeros(self) -> int:
        return self.count - int(np.count_nonzero(self._all))

    def smallest_two_from(self, rank: int) -> tuple[float, float]:
        """The differences of this rank, counting from 0, and of the next."""
        return _two_from(self._all, rank)

    def ramp_sums(self, start: float, end: float) -> list[Floats]:
        """Each person's signed sum of a ramp that climbs from 0 at `start` to 1 at `end`."""
        sums = [np.zeros(block.values.shape) for block in self._blocks]
        for total, by_lag in zip(sums, self._by_lag, strict=True):
            for lag, some in enumerate(by_lag, start=1):
                ramp = np.clip(some, start, end)
                if start:
                    ramp -= start
                total[lag:] += ramp
                total[:-lag] -= ramp
            total /= end - start
        return sums


class SortedDifferences:
    """The same answers in O(N log N), by searching each set's sorted values."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks, self.count = blocks, _count(blocks)
        self._values = np.concatenate([block.values.ravel("F") for block in blocks])
        sizes = np.concatenate([np.full(values.shape[1], len(values)) for values, *_ in blocks])
        self._set = np.repeat(np.arange(len(sizes)), sizes)
        self._end = np.cumsum(sizes)[self._set]
        self._start = self._end - sizes[self._set]
        self._next = np.arange(1, len(self._values) + 1)
        self._keys = self._keyed(self._values)
        self._tolerance_at = blocks[0].tolerance_at

    def count_zeros(self) -> int:
        return int((self._through(0.0) - self._next).sum())

    def smallest_two_from(self, rank: int) -> tuple[float, float]:
        """Narrow each person's run of partners around pivots from a sample, then list the rest.

        After Floyd and Rivest (1975), Communications of the ACM 18, 165-172.
        """
        first, last = self._through(0.0), self._end
        if rank < (first - self._next).sum():
            return self._with_next(0.0, rank)
        while (last - first).sum() > max(2 * len(first), _LISTED_IN_ALL):
            for pivot in self._pivots(first, last, rank - (first - self._next).sum()):
                through = self._through(pivot)
                if rank >= (through - self._next).sum():
                    first = np.maximum(first, through)
                    continue
                below = self._keys.searchsorted(self._reach(pivot, -1))
                below = np.maximum(below, self._next)
                if rank >= (below - self._next).sum():
                    return self._with_next(pivot, rank)
                last = np.minimum(last, below)
        person, step = ragged_range(last - first)
        rest = self._values[first[person] + step] - self._values[person]
        within = rank - int((first - self._next).sum())
        if within + 1 < len(rest):
            return _two_from(rest, within)
        return self._with_next(float(rest.max()), rank)

    def ramp_sums(self, start: float, end: float) -> list[Floats]:
        edges = np.cumsum([0, *(block.values.size for block in self._blocks)])
        # The ramp is flat past `end`, so closing wider gaps changes nothing, and keeps an outlier
        # out of the running sums.
        closed = [
            np.minimum(np.diff(values, axis=0, prepend=values[:1]), 2 * end).cumsum(axis=0)
            for values, *_ in self._blocks
        ]
        values = np.concatenate([each.ravel("F") for each in closed])
        before = np.concatenate([(each.cumsum(axis=0) - each).ravel("F") for each in closed])
        keys = self._keyed(values)

        def shortfall(shift: float) -> Floats:
            """The sum over the set of how far each value lies below this one plus `shift`."""
            last = np.maximum(keys.searchsorted(self._keyed(values + shift)) - 1, self._start)
            total = (last + 1 - self._start) * (values + shift) - before[last] - values[last]
            return np.maximum(total, 0)

        rising = shortfall(-start) - shortfall(-end) + shortfall(end) - shortfall(start)
        sums = rising / (end - start) - (self._end - self._start)
        return [
            sums[first:last].reshape(each.shape, order="F") * (each[-1] > block.tolerance)
            for (first, last), each, block in zip(
                pairwise(edges), closed, self._blocks, strict=True
            )
        ]

    def _keyed(self, values: Floats) -> np.ndarray:
        """Complex numbers sort by their real part first, so one search serves every set."""
        return values if self._set[-1] == 0 else self._set + 1j * values

    def _reach(self, difference: float, way: int) -> np.ndarray:
        """Each value plus `difference`, moved by its rounding error up (`way` 1) or down (-1)."""
        error = self._tolerance_at(np.abs(self._values) + difference)
        return self._keyed(self._values + (difference + way * error))

    def _through(self, difference: float) -> Ints:
        """For each person, the first partner whose difference is beyond this one."""
        return self._keys.searchsorted(self._reach(difference, 1), "right")

    def _pivots(self, first: Ints, last: Ints, rank: int) -> Floats:
        ends = np.cumsum(last - first)
        n_picks = min(max(len(first), _SMALLEST_SAMPLE), _LARGEST_SAMPLE)
        picks = ((np.arange(n_picks) + 0.5) * (ends[-1] / n_picks)).astype(np.int64)
        person = ends.searchsorted(picks, "right")
        sample = np.sort(self._values[last[person] - (ends[person] - picks)] - self._values[person])
        places = rank / ends[-1] * n_picks + np.array([-1, 1]) * math.sqrt(n_picks)
        return sample[np.clip(places.astype(np.int64), 0, n_picks - 1)]

    def _with_next(self, difference: float, rank: int) -> tuple[float, float]:
        through = self._through(difference)
        has_more = through < self._end
        if rank + 1 < (through - self._next).sum() or not has_more.any():
            return difference, difference
        return difference, float((self._values[through[has_more]] - self._values[has_more]).min())


def _count(blocks: list[Block]) -> int:
    return sum(block.values.size * (len(block.values) - 1) // 2 for block in blocks)


def _two_from(values: Floats, rank: int) -> tuple[float, float]:
    parted = np.partition(values, rank)
    return float(parted[rank]), float(parted[min(rank + 1, len(parted) - 1) :].min())
