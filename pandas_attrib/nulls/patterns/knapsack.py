"""Sharing a total among sets so that their worths add up to the most: a multiple-choice knapsack.

Taking the steepest steps first is optimal if each set's worth is concave in its amount. Otherwise
it is optimal for the concave envelopes, and leaves at most one set between two corners. Branch and
bound on that set's amount then finds the best real choice.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats, Ints

# The branching stops after this many splits, or once it has gone over this many points.
MOST_BRANCHES, _MOST_POINTS = 100, 100_000


@dataclass(frozen=True, eq=False)
class Menu:
    """Points sorted by group and amount. Each of a group's `count` sets takes one of its points.

    Between two neighbouring points, worth is taken to be linear.
    """

    group: Ints
    count: Ints
    amount: Ints
    worth: Floats
    # Each point's place in the menu that the branching started from.
    place: Ints


class Choice(NamedTuple):
    """How many sets take each of some points. One set may be shared between two."""

    places: Ints
    sets: Floats

    def total(self, per_point: Floats) -> float:
        return float(self.sets @ per_point[self.places])


@dataclass(frozen=True, eq=False)
class Filling:
    """The greedy answer: `sets` at each point, but one at `start` goes `rest` towards `end`."""

    menu: Menu
    sets: Ints
    start: int
    end: int
    rest: int

    @property
    def relaxed(self) -> Choice:
        return self._choice(self.start, self.end)

    @property
    def real(self) -> Choice:
        return self._choice(self._below, self._below + 1)

    @cached_property
    def bound(self) -> float:
        """The worth of `relaxed`, which no choice from this menu exceeds."""
        return self._worth(self.start, self.end)

    @cached_property
    def worth(self) -> float:
        """The worth of `real`."""
        return self._worth(self._below, self._below + 1)

    def branches(self) -> list[Menu]:
        """With the group's sets in order, the odd one and all those on one side pass a cut."""
        menu, cut = self.menu, max(self._below, self.start + 1)
        is_own = menu.group == menu.group[cut]
        own, others = np.flatnonzero(is_own), np.flatnonzero(~is_own)
        ahead, count = int(self.sets[self.end]), int(menu.count[cut])
        branches = []
        for kept, confined in (own[own <= cut], count - ahead), (own[own >= cut], ahead + 1):
            free = own if confined < count else own[:0]
            points = np.concatenate([others, free, kept])
            branch = Menu(*(column[points] for column in vars(menu).values()))
            branch.count[len(others) :] = count - confined
            branch.count[-len(kept) :], branch.group[-len(kept) :] = confined, menu.group.max() + 1
            branches.append(branch)
        return branches

    @cached_property
    def _below(self) -> int:
        """The last point that the odd set reaches."""
        amounts = self.menu.amount[self.start : self.end]
        return self.start + int(amounts.searchsorted(amounts[0] + self.rest, "right")) - 1

    def _shared(self, low: int, high: int) -> tuple[list[int], Floats]:
        """The change to `sets` that shares the odd one between two points."""
        amount = self.menu.amount
        share = (amount[self.start] + self.rest - amount[low]) / (amount[high] - amount[low])
        return [self.start, low, high], np.array([-1, 1 - share, share])

    def _worth(self, low: int, high: int) -> float:
        points, change = self._shared(low, high)
        return float(self.sets @ self.menu.worth + change @ self.menu.worth[points])

    def _choice(self, low: int, high: int) -> Choice:
        sets = self.sets.astype(float)
        np.add.at(sets, *self._shared(low, high))
        taken = np.flatnonzero(sets > 0)
        return Choice(self.menu.place[taken], sets[taken])


def fill(menu: Menu, total: int) -> Filling | None:
    """The best filling of the concave envelopes, or None if `total` is out of reach."""
    start, end = _envelope(menu)
    width = menu.amount[end] - menu.amount[start]
    order = np.argsort((menu.worth[start] - menu.worth[end]) / width)
    filled = (menu.count[start] * width)[order].cumsum()
    sets = menu.count.copy()
    sets[1:] *= menu.group[1:] != menu.group[:-1]
    spare = total - int(sets @ menu.amount)
    if not 0 <= spare <= filled[-1]:
        return None
    order = order[: filled.searchsorted(spare) + 1]
    start, end, moved = start[order], end[order], menu.count[start[order]]
    unmoved, rest = divmod(spare - int(filled[len(order) - 1]), int(width[order[-1]]))
    moved[-1] += unmoved
    sets[start] -= moved
    sets[end] += moved
    return Filling(menu, sets, int(start[-1]), int(end[-1]), rest)


def branch_and_bound(root: Filling, total: int, tolerance: float) -> tuple[Choice, Choice]:
    """The best real choice found, and a choice that none beats by a share of `tolerance`.

    The two are the same unless the budget ran out.
    """
    best, heap = root, [(-root.bound, 0, root)]
    rounding = 1e-14 * float(root.sets @ np.abs(root.menu.worth))

    def is_open() -> bool:
        return bool(heap) and heap[0][2].bound - best.worth > tolerance * abs(best.worth) + rounding

    for number in range(min(MOST_BRANCHES, _MOST_POINTS // len(root.sets))):
        if not is_open():
            break
        for side, menu in enumerate(heapq.heappop(heap)[2].branches(), start=1):
            if filling := fill(menu, total):
                best = max(best, filling, key=lambda each: each.worth)
                heapq.heappush(heap, (-filling.bound, 2 * number + side, filling))
    real = best.real
    return real, heap[0][2].relaxed if is_open() else real


def _envelope(menu: Menu) -> tuple[Ints, Ints]:
    """The first and last point of each straight piece of each group's concave envelope."""
    points, group, amount, worth = np.arange(len(menu.worth)), menu.group, menu.amount, menu.worth
    while True:
        within = group[1:] == group[:-1]
        slope = (worth[1:] - worth[:-1]) / np.maximum(amount[1:] - amount[:-1], 1)
        sags = within[:-1] & within[1:] & (slope[:-1] <= slope[1:])
        if not sags.any():
            return points[:-1][within], points[1:][within]
        kept = np.concatenate([[True], ~sags, [True]])
        points, group, amount, worth = points[kept], group[kept], amount[kept], worth[kept]
