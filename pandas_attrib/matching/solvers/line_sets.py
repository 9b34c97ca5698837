"""Pairs and 1:k sets of people on a line. See `line` for the method.

In each part of the match one group, the items, is used up, and is given out in sorted order to the
other, the takers. Cut i is the number of items that go to the takers before taker i, so m takers
have m + 1 cuts, and taker i gets ``cuts[i + 1] - cuts[i]`` items.
"""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.matching.network import Network
from pandas_attrib.matching.solvers.chains import cheapest_subset, running_clip


def fixed_ratio_match(
    network: Network, treated: Floats, controls: Floats, size: int
) -> tuple[Ints, Ints]:
    """The links of a match with up to `size` controls for each treated person, by position.

    Every largest match keeps within three parts (the Dulmage-Mendelsohn decomposition). Where the
    treated outnumber their controls, each gets 0 or 1. Where controls are too few to fill the sets,
    each gets 1 to `size`. Elsewhere the sets are filled, and some controls are left over.
    """
    # Those who are yet to be matched.
    rows = np.arange(len(treated))
    columns = np.arange(len(controls))
    links = []
    # In the first two parts the controls are the items.
    for fewest, most in [(0, 1)] if size == 1 else [(0, 1), (1, size)]:
        is_short, is_taken = _short_of_controls(network.among(rows, columns), most)
        if not is_short.any():
            continue
        takers = rows[is_short]
        items = columns[is_taken]
        part = network.among(takers, items)
        low, high = _bounds(part.first, part.stop, len(items), fewest, most)
        cuts = _cuts(controls[items], treated[takers], low, high, fewest, most)
        links.append([np.repeat(takers, np.diff(cuts)), items])
        rows = rows[~is_short]
        columns = columns[~is_taken]
    # In the third, the items are the places in the sets, and each control takes one or none.
    if len(rows):
        places = np.repeat(rows, size)
        first, stop = network.among(rows, columns).reach_of_controls
        low, high = _bounds(size * first, size * stop, len(places), 0, 1)
        del first, stop  # The peak of a large match's memory follows.
        cuts = _cuts(treated[places], controls[columns], low, high, 0, 1)
        links.append([places, np.repeat(columns, np.diff(cuts))])
    return tuple(np.hstack(links))


def _short_of_controls(network: Network, size: int) -> tuple[Bools, Bools]:
    """The treated who lack some of `size` controls in some largest match, and their controls.

    Let each treated person in turn take the first free controls in reach. If someone runs short,
    so could everyone back to the last who found all of their controls free.
    """
    first = network.first  # (treated,)
    stop = network.stop
    turn = np.arange(len(first))
    # The first free control after turn i is f_i = min(max(f_(i-1), first_i) + size, stop_i). Less
    # the controls wanted so far, that is a running clip.
    wanted = size * np.arange(1, len(turn) + 1, dtype=np.float64)
    free = running_clip(np.minimum(first + size, stop) - wanted, stop - wanted) + wanted
    begins = np.maximum(first, np.append(0, free)[:-1])
    runs_short = begins + size > stop
    # A chain starts with each person who found all of their controls free.
    chain = (begins == first).cumsum()
    last_short = np.full(len(turn) + 1, -1)
    np.maximum.at(last_short, chain, np.where(runs_short, turn, -1))
    is_short = turn <= last_short[chain]
    # A control is theirs if more of their ranges have opened than closed.
    opened = np.bincount(first[is_short], minlength=len(network.controls) + 1)
    closed = np.bincount(stop[is_short], minlength=len(network.controls) + 1)
    return is_short, (opened - closed).cumsum()[:-1] > 0


def _bounds(first: Ints, stop: Ints, n_items: int, fewest: int, most: int) -> tuple[Ints, Ints]:
    """The lowest and highest feasible cuts, if taker i reaches items `first[i]` to `stop[i]`."""
    low = np.append(first, n_items)  # (takers + 1,)
    high = np.append(0, stop)
    # From each cut to the next is a rise of `fewest` to `most`. Carry that forward, then back.
    slowest = fewest * np.arange(len(low))
    fastest = most * np.arange(len(low))
    low = np.maximum.accumulate(low - slowest) + slowest
    low = np.maximum.accumulate((low - fastest)[::-1])[::-1] + fastest
    high = np.minimum.accumulate(high - fastest) + fastest
    high = np.minimum.accumulate((high - slowest)[::-1])[::-1] + slowest
    return low, high


def _cuts(items: Floats, takers: Floats, low: Ints, high: Ints, fewest: int, most: int) -> Ints:
    """Give each sorted taker `fewest` to `most` of the sorted `items`, at the least distance."""
    if len(low) == 1:
        return low
    # Start from the solution for every other item and every other taker. A few moves then suffice.
    cuts = _cuts(items[::2], takers[1::2], low[::2] // 2, high[::2] // 2, fewest, most)
    cuts = np.repeat(np.append(cuts, cuts[-1] + fewest), 2)
    cuts = (cuts[: len(low)] + cuts[1 : len(low) + 1]).clip(low, high)
    # Cut i lies between sides i and i + 1. The two outer cuts never move.
    sides = np.r_[takers[0], takers, takers[-1]]
    for sign, bound, limits in ((1, high, (fewest, most)), (-1, low, (most, fewest))):
        while True:
            costs = _costs_of_moving(cuts, sign, items, sides)
            # A taker at a limit forbids moving one of its two cuts without the other.
            first_alone = np.where(np.diff(cuts) == limits[0], np.inf, 0)
            second_alone = np.where(np.diff(cuts) == limits[1], np.inf, 0)
            moves = cheapest_subset(costs, first_alone, second_alone, cuts != bound)
            if not moves.any():
                break
            cuts += sign * moves
    return cuts


def _costs_of_moving(cuts: Ints, sign: int, items: Floats, sides: Floats) -> Floats:
    """Raising a cut passes one item from the taker after it to the one before; lowering, back."""
    passed = items.take(cuts if sign > 0 else cuts - 1, mode="clip")
    return sign * (np.abs(passed - sides[:-1]) - np.abs(passed - sides[1:]))
