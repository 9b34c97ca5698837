"""The full match of people on a line, which is a minimum-cost edge cover. See `line`.

The sorted people fall into runs of one group, and links join only neighbouring runs (Colannino et
al. 2007). Each run is cut in two: those before the cut link back, to the last person of the run
before, and the others forward, to the first of the next. Any two who face each other across a gap
can share one link instead, which saves the length of that gap.
"""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, run_starts
from pandas_attrib.matching.network import Network
from pandas_attrib.matching.solvers.chains import cheapest_subset


def full_match(network: Network, is_treated: Bools, positions: Floats) -> tuple[Ints, Ints]:
    """The treated person and the control of each link."""
    runs = _Runs(network, is_treated, positions)
    return runs.links(runs.best_cuts())


class _Runs:
    """People are numbered along the line. A run's cut is the first of them who links forward."""

    def __init__(self, network: Network, is_treated: Bools, positions: Floats) -> None:
        self.is_treated = is_treated  # (people,)
        person = np.arange(len(positions))
        starts = self.starts = run_starts(is_treated.astype(np.int64))  # (runs,)
        ends = self.ends = np.append(starts[1:], len(person))
        run = self.run = np.repeat(np.arange(len(starts)), ends - starts)  # (people,)
        self.in_group = np.where(is_treated, is_treated.cumsum(), (~is_treated).cumsum()) - 1

        # How many of the other group each person can reach in each direction.
        first, stop = np.empty((2, len(person)), dtype=np.int64)
        first[is_treated] = network.first
        stop[is_treated] = network.stop
        first[~is_treated], stop[~is_treated] = network.reach_of_controls
        others_before = person - self.in_group
        behind = others_before - first
        ahead = stop - others_before
        # Those with nobody ahead must link back, and only those with someone behind can.
        self.low = starts + np.add.reduceat(ahead == 0, starts, dtype=np.int64)
        self.high = starts + np.add.reduceat(behind > 0, starts, dtype=np.int64)
        # The most links that the caliper lets two runs share, by König's theorem.
        later_in_run = ends[run] - 1 - person
        self.most_shared = np.minimum.reduceat(later_in_run + ahead, starts)[:-1]  # (runs - 1,)

        # For those who can choose: the length of the link back, less that of the link forward.
        neighbours = positions[starts - 1] + positions.take(ends, mode="clip")
        self.extra = 2 * positions - neighbours[run]
        self.extra[(ahead == 0) | (behind == 0)] = 0
        self.gaps = positions[starts[1:]] - positions[starts[1:] - 1]  # (runs - 1,)

    def shared(self, left: Ints, right: Ints) -> Ints:
        """The links shared across each gap, with cuts `left` before it and `right` after it."""
        going_forward = self.ends[:-1] - left[:-1]
        going_back = right[1:] - self.starts[1:]
        return np.minimum(np.minimum(going_forward, going_back), self.most_shared)

    def best_cuts(self) -> Ints:
        # Start with everyone linked to the nearer of their two neighbours.
        cuts = self.low + np.add.reduceat(self.extra < 0, self.starts, dtype=np.int64)
        extra_before = np.r_[0, self.extra.cumsum()]  # (people + 1,)
        # The total is L-natural convex when the cuts of alternate runs move in opposite directions.
        direction = np.where(self.is_treated[self.starts], 1, -1)
        # Steps halve down to one place, each tried both ways.
        widest = int((self.high - self.low).max())
        sizes = 2 ** np.arange(widest.bit_length())[::-1]
        for step in np.outer(sizes, [1, -1]).ravel():
            while True:
                moved = cuts + int(step) * direction
                moves = self._best_moves(cuts, moved, extra_before)
                if not moves.any():
                    break
                cuts = np.where(moves, moved, cuts)
        return cuts

    def _best_moves(self, cuts: Ints, moved: Ints, extra_before: Floats) -> Bools:
        """The runs whose cuts, by going to `moved` together, lower the total most."""
        # Each gap's part of the total, by which of its two cuts move.
        neither = -self.gaps * self.shared(cuts, cuts)
        left = -self.gaps * self.shared(moved, cuts)
        right = -self.gaps * self.shared(cuts, moved)
        both = -self.gaps * self.shared(moved, moved)
        # That is a cost for each cut that moves, and a remainder if the right one moves alone.
        costs = extra_before.take(moved, mode="clip") - extra_before[cuts]
        costs += np.append(left - neither, 0) + np.append(0, both - left)
        right_alone = left + right - neither - both
        is_allowed = (self.low <= moved) & (moved <= self.high)
        return cheapest_subset(costs, np.zeros_like(right_alone), right_alone, is_allowed)

    def links(self, cuts: Ints) -> tuple[Ints, Ints]:
        run = self.run
        person = np.arange(len(run))
        shared = np.r_[0, self.shared(cuts, cuts), 0]  # (runs + 1,): before and after each run
        # The last of a run pair off, in order, with the first of the next.
        forward = np.maximum(person + shared[1:][run], self.ends[run])
        partner = np.where(person >= cuts[run], forward, self.starts[run] - 1)
        # A shared link is listed once, from its earlier end.
        linking = np.flatnonzero(person >= (self.starts + shared[:-1])[run])
        one = self.in_group[linking]
        other = self.in_group[partner[linking]]
        is_treated = self.is_treated[linking]
        return np.where(is_treated, one, other), np.where(is_treated, other, one)
