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
_LISTED_PER_PERSON = 3
_LISTED_IN_ALL = 20_000
_SAMPLE = 2**11


def differences_within(outcomes: SortedSets) -> "ListedDifferences | SortedDifferences":
    sets = outcomes.sets
    is_few = sets.n_pairs <= max(_LISTED_PER_PERSON * sets.n_people, _LISTED_IN_ALL)
    return ListedDifferences(outcomes) if is_few else SortedDifferences(outcomes)


def count_zeros(outcomes: SortedSets) -> int:
    """The number of differences within sets that are 0."""
    if outcomes.rises.all():
        return 0
    # A run of t tied values has t (t - 1) / 2.
    ties = np.diff(np.flatnonzero(outcomes.rises), append=outcomes.sets.n_people)
    return int(ties @ (ties - 1)) // 2


class ListedDifferences:
    """All the differences, in one array."""

    def __init__(self, outcomes: SortedSets) -> None:
        self._sets = outcomes.sets
        # The sets are sorted, so none is negative.
        self._all = outcomes.sets.differences(outcomes.values)  # (pairs,)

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
    """The same answers in O(N log N), by searching each set's sorted values.

    A person's *partners* are those after them in the sorted set, so their differences ascend. The
    searches run on *keys*: the values rebuilt as one ascending array, with wide gaps shortened.
    """

    def __init__(self, outcomes: SortedSets) -> None:
        self._sets = outcomes.sets
        self._values = outcomes.values
        self._gaps = self._sets.gaps(self._values)
        # Each person's partners run from `_next` to just before `_ends`.
        self._next = np.arange(1, len(self._values) + 1)
        self._ends = self._sets.spread(self._sets.lasts + 1)

    def smallest_two_from(self, rank: int) -> tuple[float, float]:
        """The differences of this rank and the next, by selection with sampled pivots.

        Pivots from a sample narrow each person's run of candidate partners, until few enough
        differences remain to be listed. See Floyd and Rivest (1975), Communications of the ACM 18,
        165-172.
        """
        pivots = _pivots(self._values, self._next, self._ends, rank)
        # Shortening the gaps to `widest` keeps an outlier from costing precision, and changes no
        # smaller difference. So raise it until the answer is well below it.
        widest = 2 * pivots[1] or float(self._gaps.min(where=self._gaps > 0, initial=math.inf))
        found, following = self._select(rank, pivots, widest)
        while following >= widest / 1.5:
            widest *= 16
            found, following = self._select(rank, pivots, widest)
        return found, following

    def ramp_sums(self, start: float, end: float) -> Floats:
        """As in `ListedDifferences`."""
        # With d+ for max(d, 0), and a and b for `start` and `end`,
        #     psi(d) = [(d + b)+ - (d - b)+ - (d + a)+ + (d - a)+] / (b - a) - 1.
        sets = self._sets
        # psi is flat past `end`, so wider gaps can be shortened, which keeps an outlier from
        # costing precision.
        gaps = np.minimum(self._gaps, 2 * end)
        keys = self._keys(gaps, end)
        lowest = sets.spread(keys[sets.starts])
        highest = sets.spread(keys[sets.lasts])
        sizes = sets.spread(sets.sizes)
        # F(v), the sum over a set of (v - y)+, is linear between its values y, and its slope is the
        # number of them below v. This is F at each value.
        at_keys = sets.cumsum(gaps * sets.place)

        def hinge_sums(shift: float) -> Floats:
            """F(each value + `shift`), which is the person's sum of (d + shift)+."""
            moved = keys + shift
            if shift < 0:
                return np.interp(np.maximum(moved, lowest), keys, at_keys)
            within = np.minimum(moved, highest)
            return np.interp(within, keys, at_keys) + sizes * (moved - within)

        hinges = hinge_sums(end) - hinge_sums(-end)
        if start:
            hinges -= hinge_sums(start) - hinge_sums(-start)
        # A constant set scores exactly 0.
        return np.where(highest > lowest, hinges / (end - start) - sizes, 0)

    def _keys(self, gaps: Floats, between_sets: float) -> Floats:
        """The values rebuilt from `gaps`, with all the sets in one ascending array."""
        steps = gaps.copy()
        steps[self._sets.starts[1:]] = between_sets
        return steps.cumsum()

    def _select(self, rank: int, pivots: Floats, widest: float) -> tuple[float, float]:
        """As `smallest_two_from`, if both are well below `widest`, to which gaps are shortened."""
        keys = self._keys(np.minimum(self._gaps, widest), widest)
        # Differences of keys that are this close count as tied.
        error = 1e-15 * max(keys[-1], 1e3 * widest)
        places = self._next.astype(float)
        n_before_partners = int(self._next.sum())

        def first_beyond(difference: float) -> Ints:
            """For each person, the first partner whose difference is beyond this one."""
            # With queries in order, interp finds places much faster than searchsorted.
            beyond = np.interp(keys + difference, keys, places).astype(np.int64)
            return np.minimum(np.maximum(beyond, self._next, out=beyond), self._ends, out=beyond)

        def n_before(edge: Ints) -> int:
            """The number of differences with the partners before each person's `edge`."""
            return int(edge.sum()) - n_before_partners

        def with_next(difference: float) -> tuple[float, float]:
            """This difference, which has the rank, and that of the next rank."""
            beyond = first_beyond(difference + error)
            has_more = beyond < self._ends
            if rank + 1 < n_before(beyond) or not has_more.any():
                return difference, difference
            return difference, float((keys[beyond[has_more]] - keys[has_more]).min())

        # The answer is some person's difference with a partner from `first` to just before `stop`.
        first = self._next
        stop = self._ends
        while True:
            # Is it above a pivot (way 1), or below (-1)? To save a search, ask the likelier first.
            for pivot, likely in zip(pivots, (1, -1), strict=True):
                for way in (likely, -likely):
                    edge = first_beyond(pivot + way * error)
                    if way > 0 and rank >= n_before(edge):
                        first = np.maximum(first, edge)
                        break
                    if way < 0 and rank < n_before(edge):
                        stop = np.minimum(stop, edge)
                        break
                else:
                    # It is neither, so it is the pivot.
                    return with_next(float(pivot))
            rank_in_rest = rank - n_before(first)
            if n_before(stop) - n_before(first) <= max(len(first), _LISTED_IN_ALL // 4):
                break
            pivots = _pivots(keys, first, stop, rank_in_rest)
        # List the candidates that are left.
        person, step = ragged_range(stop - first)
        rest = keys[first[person] + step] - keys[person]
        if rank_in_rest + 1 < len(rest):
            return _two_from(rest, rank_in_rest)
        return with_next(float(rest.max()))


def _pivots(values: Floats, first: Ints, stop: Ints, rank: int) -> Floats:
    """Two sampled differences that probably enclose the one of this rank.

    The rank is among each person's differences with the partners from `first` to before `stop`.
    """
    # Lay those runs of partners end to end, and pick from them at equal steps.
    ends = np.cumsum(stop - first)
    n_picks = max(_SAMPLE if len(first) > 2 * _SAMPLE else _SAMPLE // 4, len(first) // 16)
    picks = ((np.arange(n_picks) + 0.5) * (ends[-1] / n_picks)).astype(np.int64)
    person = ends.searchsorted(picks, "right")
    partner = stop[person] - (ends[person] - picks)
    sample = np.sort(values[partner] - values[person])
    # The place of a quantile in a random sample has a standard error of at most sqrt(n) / 2.
    places = rank / ends[-1] * n_picks + np.array([-1, 1]) * math.sqrt(n_picks)
    return sample[np.clip(places.astype(np.int64), 0, n_picks - 1)]


def _two_from(values: Floats, rank: int) -> tuple[float, float]:
    """The values of this rank and the next. The last rank is its own next."""
    parted = np.partition(values, rank)
    higher = parted[min(rank + 1, len(parted) - 1) :]
    return float(parted[rank]), float(higher.min())
