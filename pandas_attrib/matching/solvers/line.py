"""Optimal matching on one score, by sorting people and never listing their links.

When the distance is the difference in one score, some optimal match keeps the sorted order (Karp
and Li 1975), so it is described by where each sorted group is cut into sets. Calipers and exact
blocks are bounds on the cuts. The total distance is an L-natural convex function of the cuts
(Murota 2003): they are optimal once no subset of them gains by moving one place in one direction.
The best such subset is found by dynamic programming, in `chains`.

This module places people on the line. `line_sets` cuts it for pairs and 1:k sets, and `line_full`
for a full match.
"""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, run_starts
from pandas_attrib.matching.distances import Line
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers.line_full import full_match
from pandas_attrib.matching.solvers.line_sets import fixed_ratio_match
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
    # Only those with someone in reach take part.
    first_treated, stop_treated = network.reach_of_controls
    rows = np.flatnonzero(network.first < network.stop)
    columns = np.flatnonzero(first_treated < stop_treated)
    if not len(rows):
        return Links.union([])
    linked = network.among(rows, columns)
    is_treated, gaps = _sorted_together(linked)
    if problem.max_controls:
        positions = _positions(gaps, RESOLUTION)
        treated, controls = fixed_ratio_match(linked, is_treated, positions, problem.max_controls)
    else:
        # A full match adds up the distances of a whole run of one group, which must stay exact.
        run_sizes = np.diff(run_starts(is_treated.astype(np.int64)), append=len(gaps))
        positions = _positions(gaps, RESOLUTION / run_sizes.max())
        treated, controls = full_match(linked, is_treated, positions)
    return Links(rows[treated], columns[controls], np.ones(len(treated)))


def _sorted_together(network: Network) -> tuple[Bools, Floats]:
    """With both groups in one order, who is treated, and each person's distance from the last.

    Among people with equal scores the groups are evenly interleaved, which evens out the sets.
    """
    assert isinstance(network.distance, Line)
    keys = network.distance.keys[np.r_[network.treated, network.controls]]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]  # (people,): the block is the real part, and the score the imaginary one
    is_treated = order < len(network.treated)
    # The people of one group who share a score are spread evenly from 0 to 1.
    tie = np.r_[0, (keys[1:] != keys[:-1]).cumsum()]
    starts = run_starts(2 * tie + is_treated)
    sizes = np.diff(starts, append=len(keys))
    share = (np.arange(len(keys)) + 0.5 - np.repeat(starts, sizes)) / np.repeat(sizes, sizes)
    interleaved = np.argsort(tie + share, kind="stable")
    # The score may fall where a new block starts. No link crosses that gap.
    gaps = np.r_[0, np.diff(keys.imag).clip(0)]
    return is_treated[interleaved], gaps


def _positions(gaps: Floats, length: float) -> Floats:
    """Whole, distinct positions on a line of about this `length`."""
    scale = length / (gaps.sum() or 1)
    return (np.rint(gaps * scale) + 1).cumsum()
