"""The absolute differences between people in the same set, as Huber's scores need them.

Those scores need a quantile of all the differences, and each person's sum of a capped function of
theirs. Small sets list their differences. A set of n people has n (n - 1) / 2, so large sets get
the same answers from their sorted values, and never list them.
"""

import math

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.scores.sorted_sets import SortedSets

# Differences are listed while there are at most this many a person, or this many in all. These two
# and the size of the sample that brackets a quantile affect only the speed.
_LISTED_PER_PERSON, _LISTED_IN_ALL = 3, 20_000
_SAMPLE = 2**11


def differences_within(outcomes: SortedSets) -> "ListedDifferences | SortedDifferences":
    sets = outcomes.sets
    is_few = sets.n_pairs <= max(_LISTED_PER_PERSON * sets.n_people, _LISTED_IN_ALL)
    return ListedDifferences(outcomes) if is_few else SortedDifferences(outcomes)


def count_zeros(outcomes: SortedSets) -> int:
    """The number of differences within sets that are 0."""
    if outcomes.rises.all():
        return 0
    ties = np.diff(np.flatnonzero(outcomes.rises), append=outcomes.sets.n_people)
    return int(ties @ (ties - 1)) // 2


class ListedDifferences:
    """All the differences, in one array."""

    def __init__(self, outcomes: SortedSets) -> None:
        self._sets, self._all = outcomes.sets, outcomes.sets.differences(outcomes.values)

    def smallest_two_from(self, rank: int) -> tuple[float, float]:
        """The differences of this rank, counting from 0, and of the next."""
        return _two_from(self._all, rank)

    def ramp_sums(self, start: float, end: float) -> Floats:
        """Each person's sum of psi(their difference from each other person in the set).

        psi is an odd function that rises linearly from 0 at `start` to 1 at `end`, and is flat
        elsewhere.
        """
        ramp = np.clip(self._all, start, end)
        ramp -= start
        return self._sets.signed_sums(ramp) / (end - start)


class SortedDifferences:
    """The same answers in O(N log N), by searching each set's sorted values."""

    def __init__(self, outcomes: SortedSets) -> None:
        self._sets, self._values = outcomes.sets, outcomes.values
        self._gaps = self._sets.gaps(self._values)
        self._next = np.arange(1, len(self._values) + 1)
        self._ends = self._sets.spread(self._sets.lasts + 1)

    def smallest_two_from(self, rank: int) -> tuple[float, float]:
        """The differences of this rank and the next, by selection with sampled pivots.

        A person's *partners* are those after them in the sorted set. Pivots from a sample narrow
        each person's run of candidate partners, until few enough differences remain to be listed.
        See Floyd and Rivest (1975), Communications of the ACM 18, 165-172.
        """
        pivots = self._pivots(self._next, self._ends, rank)
        widest = 2 * pivots[1] or float(self._gaps.min(where=self._gaps > 0, initial=math.inf))
        while (found := self._select(rank, pivots, widest))[1] >= widest / 1.5:
            widest *= 16
        return found

    def ramp_sums(self, start: float, end: float) -> Floats:
        # psi is flat past `end`, so wider gaps can be shortened, which keeps an outlier from
        # costing precision.
        sets, gaps = self._sets, np.minimum(self._gaps, 2 * end)
        keys, below = self._keys(gaps, end), sets.cumsum(gaps * sets.place)
        lowest, highest = sets.spread(keys[sets.starts]), sets.spread(keys[sets.lasts])
        sizes = sets.spread(sets.sizes)

        def shortfall(shift: float) -> Floats:
            """The sum over the set of how far each value lies below this one plus `shift`."""
            moved = keys + shift
            if shift < 0:
                return np.interp(np.maximum(moved, lowest), keys, below)
            within = np.minimum(moved, highest)
            return np.interp(within, keys, below) + sizes * (moved - within)

        rising = shortfall(end) - shortfall(-end)
        if start:
            rising -= shortfall(start) - shortfall(-start)
        return (rising / (end - start) - sizes) * (highest > lowest)

    def _keys(self, gaps: Floats, between_sets: float) -> Floats:
        """The values rebuilt from `gaps`, with all the sets in one ascending array."""
        steps = gaps.copy()
        steps[self._sets.starts[1:]] = between_sets
        return steps.cumsum()

    def _select(self, rank: int, pivots: Floats, widest: float) -> tuple[float, float]:
        """As `smallest_two_from`, if both are well below `widest`, to which gaps are shortened."""
        keys = self._keys(np.minimum(self._gaps, widest), widest)
        error, places = 1e-15 * max(keys[-1], 1e3 * widest), self._next.astype(float)
        wanted = rank + int(self._next.sum())

        def through(difference: float) -> Ints:
            """For each person, the first partner whose difference is beyond this one."""
            # With queries in order, interp finds places much faster than searchsorted.
            beyond = np.interp(keys + difference, keys, places).astype(np.int64)
            return np.minimum(np.maximum(beyond, self._next, out=beyond), self._ends, out=beyond)

        def with_next(difference: float) -> tuple[float, float]:
            beyond = through(difference + error)
            has_more = beyond < self._ends
            if wanted + 1 < beyond.sum() or not has_more.any():
                return difference, difference
            return difference, float((keys[beyond[has_more]] - keys[has_more]).min())

        first, last = self._next, self._ends
        while True:
            for pivot, likely in zip(pivots, (1, -1), strict=True):
                for way in (likely, -likely):
                    edge = through(pivot + way * error)
                    if way > 0 and wanted >= edge.sum():
                        first = np.maximum(first, edge)
                        break
                    if way < 0 and wanted < edge.sum():
                        last = np.minimum(last, edge)
                        break
                else:
                    return with_next(float(pivot))
            within = wanted - int(first.sum())
            if last.sum() - first.sum() <= max(len(first), _LISTED_IN_ALL // 4):
                break
            pivots = self._pivots(first, last, within, keys)
        person, step = ragged_range(last - first)
        rest = keys[first[person] + step] - keys[person]
        return _two_from(rest, within) if within + 1 < len(rest) else with_next(float(rest.max()))

    def _pivots(self, first: Ints, last: Ints, rank: int, keys: Floats | None = None) -> Floats:
        """Two sampled differences that probably enclose the one of this rank in those runs."""
        values, ends = self._values if keys is None else keys, np.cumsum(last - first)
        n_picks = max(_SAMPLE if len(first) > 2 * _SAMPLE else _SAMPLE // 4, len(first) // 16)
        picks = ((np.arange(n_picks) + 0.5) * (ends[-1] / n_picks)).astype(np.int64)
        person = ends.searchsorted(picks, "right")
        sample = np.sort(values[last[person] - (ends[person] - picks)] - values[person])
        return _around(sample, rank / ends[-1], 1)


def _around(sample: Floats, share: float, width: float) -> Floats:
    """A sorted sample's values at least 2 * `width` standard errors each side of a quantile."""
    places = share * len(sample) + np.array([-width, width]) * math.sqrt(len(sample))
    return sample[np.clip(places.astype(np.int64), 0, len(sample) - 1)]


def _two_from(values: Floats, rank: int) -> tuple[float, float]:
    """The values of this rank and the next. Of many, only those in a likely range are ordered."""
    if len(values) > 32 * _SAMPLE:
        # The sample decides only how quickly the exact answer is found.
        sample = np.sort(np.random.default_rng(0).choice(values, 4 * _SAMPLE))
        low, high = _around(sample, rank / len(values), 2)
        is_below = values < low
        below, between = int(np.count_nonzero(is_below)), values[(values <= high) ^ is_below]
        if below <= rank < below + len(between) - 1:
            values, rank = between, rank - below
    parted = np.partition(values, rank)
    return float(parted[rank]), float(parted[min(rank + 1, len(parted) - 1) :].min())
