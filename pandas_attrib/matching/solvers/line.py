"""Optimal matching on one score, by sorting people and never listing their links.

When the distance is the difference in one score, some optimal match keeps the sorted order (Karp
and Li 1975), so it is described by where each sorted group is cut into sets. Calipers and exact
blocks are bounds on the cuts. The total distance is an L-natural convex function of the cuts
(Murota 2003): they are optimal once no subset of them gains by moving one place in one direction.
The best such subset is found by dynamic programming. Starting from the solution at half the
resolution, a few moves suffice.
"""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, run_starts
from pandas_attrib.matching.distances import Line
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers.chains import cheapest_subset, running_clip
from pandas_attrib.matching.solvers.problem import Problem
from pandas_attrib.progress import Progress

# Scores become whole numbers up to this, so that sums of their differences are exact.
RESOLUTION = 2.0**48


def suits(network: Network, problem: Problem) -> bool:
    has_ratio = problem.max_treated == 1 and problem.max_controls is not None
    return isinstance(network.distance, Line) and (has_ratio or problem.is_unlimited)


def solve(network: Network, problem: Problem, step: float, progress: Progress) -> Links:
    """This solver rounds the scores itself, so `step` is not used."""
    progress.update("matching on the sorted score")
    rows = np.flatnonzero(network.stop > network.first)
    columns = np.flatnonzero(np.less(*network.reach_of_controls))
    if not len(rows):
        return Links.union([])
    linked = network.among(rows, columns)
    treated, controls = (
        _sets(linked, problem.max_controls) if problem.max_controls else _full(linked)
    )
    return Links(rows[treated], columns[controls], np.ones(len(treated)))


def _sorted_together(network: Network) -> tuple[Bools, Floats]:
    """With both groups in one order, who is treated, and each person's distance from the last.

    Among people with equal scores the groups are evenly interleaved, which evens out the sets.
    """
    assert isinstance(network.distance, Line)
    keys = network.distance.keys[np.r_[network.treated, network.controls]]
    order = np.argsort(keys, kind="stable")
    keys, is_treated = keys[order], order < len(network.treated)
    tie = np.r_[0, (keys[1:] != keys[:-1]).cumsum()]
    starts = run_starts(2 * tie + is_treated)
    sizes = np.diff(starts, append=len(keys))
    share = (np.arange(len(keys)) + 0.5 - np.repeat(starts, sizes)) / np.repeat(sizes, sizes)
    return is_treated[np.argsort(tie + share, kind="stable")], np.r_[0, np.diff(keys.imag).clip(0)]


def _positions(gaps: Floats, length: float) -> Floats:
    """Whole, distinct positions on a line of about this `length`."""
    return (np.rint(gaps * (length / (gaps.sum() or 1))) + 1).cumsum()


def _positions_by_group(network: Network) -> tuple[Floats, Floats]:
    is_treated, gaps = _sorted_together(network)
    positions = _positions(gaps, RESOLUTION)
    return positions[is_treated], positions[~is_treated]


def _sets(network: Network, size: int) -> tuple[Ints, Ints]:
    """The links of a match with up to `size` controls for each treated person.

    Every largest match keeps within three parts (the Dulmage-Mendelsohn decomposition). Where the
    treated outnumber their controls, each gets 0 or 1. Where controls are too few to fill the sets,
    each gets 1 to `size`. Elsewhere the sets are filled, and some controls are left over.
    """
    treated, controls = _positions_by_group(network)
    rows, columns, links = np.arange(len(treated)), np.arange(len(controls)), []
    for fewest, most in [(0, 1), (1, size)][: 1 + (size > 1)]:
        short, taken = _short_of_controls(network.among(rows, columns), most)
        if short.any():
            these, those = rows[short], columns[taken]
            part = network.among(these, those)
            bounds = _bounds(np.array([part.first, part.stop]), len(those), fewest, most)
            counts = np.diff(_cuts(controls[those], treated[these], *bounds, fewest, most))
            links.append([np.repeat(these, counts), those])
            rows, columns = rows[~short], columns[~taken]
    if len(rows):
        places, part = np.repeat(rows, size), network.among(rows, columns)
        bounds = _bounds(size * np.array(part.reach_of_controls), len(places), 0, 1)
        controls = controls[columns]
        counts = np.diff(_cuts(treated[places], controls, *bounds, 0, 1))
        links.append([places, np.repeat(columns, counts)])
    return tuple(np.hstack(links))


def _short_of_controls(network: Network, size: int) -> tuple[Bools, Bools]:
    """The treated who lack some of `size` controls in some largest match, and their controls.

    Let each treated person in turn take the first free controls in reach. If someone runs short,
    so could everyone back to the last who found all of their controls free.
    """
    first, stop, turn = network.first, network.stop, np.arange(len(network.first))
    wanted = size * np.arange(1, len(turn) + 1, dtype=np.float64)
    free = running_clip(np.minimum(first + size, stop) - wanted, stop - wanted) + wanted
    begins = np.maximum(first, np.append(0, free)[:-1])
    chain = (begins == first).cumsum()
    last_short = np.full(len(turn) + 1, -1)
    np.maximum.at(last_short, chain, np.where(begins + size > stop, turn, -1))
    short = turn <= last_short[chain]
    opened, closed = (
        np.bincount(x[short], minlength=len(network.controls) + 1) for x in (first, stop)
    )
    return short, (opened - closed).cumsum()[:-1] > 0


def _bounds(reach: Ints, n_items: int, fewest: int, most: int) -> tuple[Ints, Ints]:
    """The lowest and highest feasible `_cuts`, if each taker can `reach` a range of the items."""
    low, high = np.append(reach[0], n_items), np.append(0, reach[1])
    slow, fast = np.outer([fewest, most], np.arange(len(low)))
    low = np.maximum.accumulate(low - slow) + slow
    low = np.maximum.accumulate((low - fast)[::-1])[::-1] + fast
    high = np.minimum.accumulate(high - fast) + fast
    return low, np.minimum.accumulate((high - slow)[::-1])[::-1] + slow


def _cuts(items: Floats, takers: Floats, low: Ints, high: Ints, fewest: int, most: int) -> Ints:
    """Give each sorted taker `fewest` to `most` of the sorted `items`, at the least distance.

    Every item is given out. Cut i is the number of items that go to the takers before taker i.
    """
    if len(low) == 1:
        return low
    # Start from the solution for every other item and every other taker.
    cuts = _cuts(items[::2], takers[1::2], low[::2] // 2, high[::2] // 2, fewest, most)
    cuts = np.repeat(np.append(cuts, cuts[-1] + fewest), 2)
    cuts = (cuts[: len(low)] + cuts[1 : len(low) + 1]).clip(low, high)
    sides = np.r_[takers[0], takers, takers[-1]]
    for sign, bound, limits in ((1, high, (fewest, most)), (-1, low, (most, fewest))):
        while True:
            # Raising a cut passes one item from the taker after it to the taker before it.
            costs = items.take(cuts - (sign < 0), mode="clip")
            costs = sign * (np.abs(costs - sides[:-1]) - np.abs(costs - sides[1:]))
            # A taker at a limit forbids moving one of its two cuts without the other.
            ending, starting = (np.where(np.diff(cuts) == x, np.inf, 0) for x in limits)
            moves = cheapest_subset(costs, ending, starting, cuts != bound)
            if not moves.any():
                break
            cuts += sign * moves
    return cuts


def _full(network: Network) -> tuple[Ints, Ints]:
    """The links of a full match, which is a minimum-cost edge cover.

    The sorted people fall into runs of one group, and links join only neighbouring runs (Colannino
    et al. 2007). Each run is cut in two: those before the cut link to the last person of the run
    before, and the others to the first of the next. Any two who face each other across a gap can
    share one link instead, which saves the length of that gap.
    """
    is_treated, gaps = _sorted_together(network)
    person = np.arange(len(gaps))
    starts = run_starts(is_treated.astype(np.int64))
    ends = np.append(starts[1:], len(gaps))
    run = np.repeat(np.arange(len(starts)), ends - starts)
    # Each person's position in their own group, and how many of the other are in reach each way.
    own = np.where(is_treated, is_treated.cumsum(), (~is_treated).cumsum()) - 1
    behind, ahead = np.empty((2, len(gaps)), dtype=np.int64)
    behind[is_treated], ahead[is_treated] = network.first, network.stop
    behind[~is_treated], ahead[~is_treated] = network.reach_of_controls
    behind, ahead = person - own - behind, ahead - (person - own)
    low, high = starts + np.add.reduceat([ahead == 0, behind > 0], starts, axis=1, dtype=np.int64)
    # The most links that the caliper lets two runs share, by König's theorem.
    most = np.minimum.reduceat(ends[run] - 1 - person + ahead, starts)[:-1]

    at = _positions(gaps, RESOLUTION / (ends - starts).max())
    extra = 2 * at - (at[starts - 1] + at.take(ends, mode="clip"))[run]
    extra[(ahead == 0) | (behind == 0)] = 0
    going_back, savings = np.r_[0, extra.cumsum()], at[starts[1:]] - at[starts[1:] - 1]

    def shared(before: Ints, after: Ints) -> Ints:
        return np.minimum(np.minimum(ends[:-1] - before[:-1], after[1:] - starts[1:]), most)

    cuts = low + np.add.reduceat(extra < 0, starts, dtype=np.int64)
    # The total is L-natural convex when the cuts of alternate runs move in opposite directions.
    direction = np.where(is_treated[starts], 1, -1)
    sizes = 2 ** np.arange(int((high - low).max()).bit_length())[::-1]
    for step in np.outer(sizes, [1, -1]).ravel():
        while True:
            moved = cuts + step * direction
            neither, second, first, both = (
                -savings * shared(x, y) for x in (cuts, moved) for y in (cuts, moved)
            )
            costs = going_back.take(moved, mode="clip") - going_back[cuts]
            costs += np.append(first - neither, 0) + np.append(0, both - first)
            moves = cheapest_subset(
                costs,
                0 * savings,
                first + second - neither - both,
                (low <= moved) & (moved <= high),
            )
            if not moves.any():
                break
            cuts = np.where(moves, moved, cuts)

    pairs = np.r_[0, shared(cuts, cuts), 0]
    forward = np.maximum(person + pairs[1:][run], ends[run])
    partner = np.where(person >= cuts[run], forward, starts[run] - 1)
    linking = np.flatnonzero(person >= (starts + pairs[:-1])[run])
    one, other = own[linking], own[partner[linking]]
    return np.where(is_treated[linking], one, other), np.where(is_treated[linking], other, one)
