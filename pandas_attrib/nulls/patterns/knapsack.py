"""The multiple-choice knapsack problem: share a total among sets to maximise a sum of objectives.

Each set takes a whole amount, here its number of attributed events, and has an objective that
depends on that amount. If every objective is concave, it is optimal to take the steps with the
steepest slopes first. Otherwise that greedy rule solves the linear relaxation, in which each
objective is replaced by its concave envelope. Its solution leaves at most one set, the *split set*,
between two vertices of the envelope. Branch and bound on that set's amount then finds the best
feasible solution.

Identical sets are handled together as a group, so the cost does not grow with their number.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats, Ints

# The branching stops after this many splits, or sooner if the splits times the points would pass
# the second number. Both are judgements about running time. Many large strata of cases do reach
# them, and callers then use the upper bound, which errs toward a larger p-value.
MOST_BRANCHES = 100
_MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Items:
    """The points (amount, objective) that sets may take, sorted by group and then by amount.

    Each of a group's `count` sets takes one of its points. The objective is taken to be linear
    between neighbouring points.
    """

    group: Ints
    count: Ints
    amount: Ints
    objective: Floats
    # Each point's index in the original problem, before any branching.
    place: Ints


class Choice(NamedTuple):
    """The number of `sets` that take each point in `places`. The split set may count in two."""

    places: Ints
    sets: Floats

    def total(self, per_point: Floats) -> float:
        return float(self.sets @ per_point[self.places])


@dataclass(frozen=True, eq=False)
class GreedySolution:
    """The solution of the linear relaxation.

    `sets` is the number of sets at each point. The split set is counted at the vertex `start`,
    but takes a further amount `rest`, which is short of the next vertex, `end`.
    """

    items: Items
    sets: Ints
    start: int
    end: int
    rest: int

    @property
    def relaxed(self) -> Choice:
        """The solution with the split set valued on the concave envelope."""
        return self._choice(self.start, self.end)

    @property
    def feasible(self) -> Choice:
        """The same amounts, with the split set valued at its own objective."""
        return self._choice(self._below, self._below + 1)

    @cached_property
    def bound(self) -> float:
        """The objective of `relaxed`, which no choice from these items exceeds."""
        return self._objective(self.start, self.end)

    @cached_property
    def objective(self) -> float:
        """The objective of `feasible`."""
        return self._objective(self._below, self._below + 1)

    def branches(self) -> list[Items]:
        """Two subproblems that cover every feasible solution, and exclude the relaxed one.

        Sort the sets of the split set's group by amount, and pick a cut between the two vertices.
        Either the split set and all those before it take at most the cut, or it and all those after
        it take at least the cut. The sets so restricted become a new group.
        """
        items = self.items
        cut = max(self._below, self.start + 1)
        is_own = items.group == items.group[cut]
        own = np.flatnonzero(is_own)
        others = np.flatnonzero(~is_own)
        count = int(items.count[cut])
        at_end = int(self.sets[self.end])
        # For each branch, the points that the restricted sets keep, and the number of those sets.
        at_most = own[own <= cut], count - at_end
        at_least = own[own >= cut], at_end + 1
        branches = []
        for kept, restricted in at_most, at_least:
            # The group's other sets, if there are any, may still take all its points.
            free = own if restricted < count else own[:0]
            points = np.concatenate([others, free, kept])
            branch = Items(*(column[points] for column in vars(items).values()))
            branch.count[len(others) :] = count - restricted
            branch.count[-len(kept) :] = restricted
            branch.group[-len(kept) :] = items.group.max() + 1
            branches.append(branch)
        return branches

    @cached_property
    def _below(self) -> int:
        """The last point at or below the split set's amount."""
        amounts = self.items.amount[self.start : self.end]
        return self.start + int(amounts.searchsorted(amounts[0] + self.rest, "right")) - 1

    def _shared(self, low: int, high: int) -> tuple[list[int], Floats]:
        """The change to `sets` that shares the split set between two points."""
        amount = self.items.amount
        share = (amount[self.start] + self.rest - amount[low]) / (amount[high] - amount[low])
        # The set leaves `start`, and the two shares interpolate linearly to its amount.
        return [self.start, low, high], np.array([-1, 1 - share, share])

    def _objective(self, low: int, high: int) -> float:
        points, change = self._shared(low, high)
        return float(self.sets @ self.items.objective + change @ self.items.objective[points])

    def _choice(self, low: int, high: int) -> Choice:
        sets = self.sets.astype(float)
        np.add.at(sets, *self._shared(low, high))
        taken = np.flatnonzero(sets > 0)
        return Choice(self.items.place[taken], sets[taken])


def solve_relaxation(items: Items, total: int) -> GreedySolution | None:
    """The greedy solution for the concave envelopes, or None if no solution adds up to `total`."""
    start, end = _envelope(items)  # (pieces,)
    width = items.amount[end] - items.amount[start]
    # The pieces from the steepest rise on, and the amount used once all sets have passed each.
    order = np.argsort((items.objective[start] - items.objective[end]) / width)
    filled = (items.count[start] * width)[order].cumsum()
    # Every set begins at its group's first point.
    sets = items.count.copy()  # (points,)
    sets[1:] *= items.group[1:] != items.group[:-1]
    spare = total - int(sets @ items.amount)
    if not 0 <= spare <= filled[-1]:
        return None
    # Move whole groups along the pieces, until the total is reached.
    order = order[: filled.searchsorted(spare) + 1]
    start = start[order]
    end = end[order]
    moved = items.count[start]
    # The last piece overshoots, so some sets stay (`unmoved` <= 0), and one goes `rest` of the way.
    unmoved, rest = divmod(spare - int(filled[len(order) - 1]), int(width[order[-1]]))
    moved[-1] += unmoved
    sets[start] -= moved
    sets[end] += moved
    return GreedySolution(items, sets, int(start[-1]), int(end[-1]), rest)


def branch_and_bound(root: GreedySolution, total: int, tolerance: float) -> tuple[Choice, Choice]:
    """The best feasible choice found, and a choice whose objective bounds the optimum.

    They are the same choice if the first is proven to be within the relative `tolerance` of the
    optimum. They differ only if the budget ran out first.
    """
    best = root
    # The open subproblems, largest bound first. The middle entry only breaks ties.
    heap = [(-root.bound, 0, root)]
    rounding = 1e-14 * float(root.sets @ np.abs(root.items.objective))

    def is_open() -> bool:
        """Whether some subproblem's bound still exceeds the best objective by the tolerance."""
        allowed = tolerance * abs(best.objective) + rounding
        return bool(heap) and heap[0][2].bound - best.objective > allowed

    for number in range(min(MOST_BRANCHES, _MOST_POINTS // len(root.sets))):
        if not is_open():
            break
        _, _, parent = heapq.heappop(heap)
        for side, items in enumerate(parent.branches(), start=1):
            solution = solve_relaxation(items, total)
            if solution:
                best = max(best, solution, key=lambda each: each.objective)
                heapq.heappush(heap, (-solution.bound, 2 * number + side, solution))
    feasible = best.feasible
    return feasible, heap[0][2].relaxed if is_open() else feasible


def _envelope(items: Items) -> tuple[Ints, Ints]:
    """The first and last point of each straight piece of each group's concave envelope."""
    points = np.arange(len(items.group))
    group = items.group
    amount = items.amount
    objective = items.objective
    while True:
        within = group[1:] == group[:-1]
        slope = (objective[1:] - objective[:-1]) / np.maximum(amount[1:] - amount[:-1], 1)
        # A point on or below the chord between its neighbours is no vertex of the envelope.
        is_convex = within[:-1] & within[1:] & (slope[:-1] <= slope[1:])
        if not is_convex.any():
            return points[:-1][within], points[1:][within]
        kept = np.concatenate([[True], ~is_convex, [True]])
        points, group, amount, objective = (x[kept] for x in (points, group, amount, objective))
