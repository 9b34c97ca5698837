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
    if problem.max_controls:
        treated, controls = fixed_ratio_match(linked, *_by_group(linked), problem.max_controls)
    else:
        treated, controls = full_match(linked, *_in_runs(linked))
    return Links(rows[treated], columns[controls], np.ones(len(treated)))


def _by_group(network: Network) -> tuple[Floats, Floats]:
    """The positions of the treated, and those of the controls."""
    is_treated, gaps = _sorted_together(network)
    positions = _positions(gaps, RESOLUTION)
    return positions[is_treated], positions[~is_treated]


def _in_runs(network: Network) -> tuple[Bools, Floats]:
    """Who is treated, and positions so coarse that their sum over a run of one group is exact."""
    is_treated, gaps = _sorted_together(network)
    run_sizes = np.diff(run_starts(is_treated.astype(np.int64)), append=len(gaps))
    return is_treated, _positions(gaps, RESOLUTION / run_sizes.max())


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
