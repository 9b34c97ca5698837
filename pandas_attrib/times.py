"""Comparing and ranking follow-up times. Those that differ only by rounding error are tied."""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints

# Times this many doubles apart, under 1e-10 of their size, are tied. A judgement: it is far above
# the rounding error of a change of units, and far below the precision of any clock.
TIED_DOUBLES = 2**18


def time_ranks(times: Floats) -> tuple[Ints, Floats]:
    """Each time's place among the distinct times, and those times. None may be negative."""
    order = np.argsort(times)
    rising = times[order]
    is_new = np.append(True, np.diff(rising.view(np.int64)) > TIED_DOUBLES)
    ranks = np.empty(len(times), dtype=np.int64)
    ranks[order] = np.cumsum(is_new) - 1
    return ranks, rising[is_new]


def with_ties(times: Floats | float) -> Floats:
    """The latest time that is tied with each. None may be negative."""
    return (np.asarray(times, dtype=float).view(np.int64) + TIED_DOUBLES).view(float)


def is_later(times: Floats | float, others: Floats | float) -> Bools:
    """Whether each time is after the other by more than rounding error."""
    return times > with_ties(others)
