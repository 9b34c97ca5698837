"""Two recurrences along a chain, computed for all positions at once by parallel prefix scans."""

import numpy as np

from pandas_attrib.arrays import Bools, Floats


def running_clip(low: Floats, high: Floats) -> Floats:
    """The sequence that starts at ``low[0]``, and in which each value is the last one clipped.

    Two clips in a row are one clip, so joining neighbours halves the problem.
    """
    values = low.copy()
    if len(low) > 1:
        # Join each even position to the odd one after it, and solve for the odd ones.
        joined_low = low[:-1:2].clip(low[1::2], high[1::2])
        joined_high = high[:-1:2].clip(low[1::2], high[1::2])
        values[1::2] = running_clip(joined_low, joined_high)
        # Each even position is then one more clip.
        values[2::2] = values[1:-1:2].clip(low[2::2], high[2::2])
    return values


def cheapest_subset(costs: Floats, ending: Floats, starting: Floats, allowed: Bools) -> Bools:
    """The smallest subset of `allowed` positions with the least total cost (Viterbi's algorithm).

    Choosing position i costs ``costs[i]``. Choosing i but not i + 1 adds ``ending[i]``, and the
    reverse adds ``starting[i]``. Those two are not negative, and may be infinite.
    """
    # Let e_i be the least cost so far with position i chosen, less the least with it not chosen.
    # Then e_i = costs_i + clip(e_(i-1), -ending_(i-1), starting_(i-1)), so e less the running sum
    # of the costs is a running clip.
    sums = costs.cumsum()  # (positions,)
    low = np.r_[0, -ending - sums[:-1]]
    high = np.r_[0, starting - sums[:-1]]
    low[~allowed] = high[~allowed] = np.inf
    extra = running_clip(low, high) + sums
    del sums, low, high  # This is the peak of a large match's memory.
    # Going back, a position follows the next one unless it is better off whatever that one does.
    is_chosen = extra < np.append(-ending, 0)
    is_not = extra >= np.append(starting, 0)
    decided = np.flatnonzero(is_chosen | is_not)
    return np.repeat(is_chosen[decided], np.diff(decided, prepend=-1))
