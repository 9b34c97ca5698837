"""Strata of the propensity score, in which ``max_std_diff="auto"`` keeps the groups in proportion.

Equal means are not enough: a program that keeps the most people offsets the treated who have no
comparable control with middling ones, and that biases any outcome that is curved in the score. So
each stratum keeps as many controls as its treated need, which is fine balance (Rosenbaum, Ross and
Silber 2007). Where it costs little, the sets are also formed within the strata.
"""

from dataclasses import replace

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.matching.distances import Distance
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers import optimal_links
from pandas_attrib.progress import Progress

# Sets are formed within strata if that leaves room for this share of the sets that fine balance
# might keep. A judgement: it always holds without exact=, and fails with many small blocks.
AFFORDABLE = 0.97
# The most sets that are formed together, so that the time is linear in their number. A judgement.
MOST_IN_RUN = 100


def score_strata(logit: Floats, is_treated: Bools, controls: int) -> Ints:
    """Each person's stratum. They are cut at quantiles of the treated, and never split a tie.

    Their number is the cube root of the number treated, as is usual for a histogram's bins. So the
    bias within a stratum shrinks faster than the standard error does.
    """
    of_treated = logit[is_treated & np.isfinite(logit)]
    one_stratum = np.zeros(len(logit), dtype=np.int64)
    if not len(of_treated):
        return one_stratum
    count = round(len(of_treated) ** (1 / 3))
    cuts = np.quantile(of_treated, np.arange(1, count) / count, method="higher")
    # A cut at the lowest treated score would leave a stratum with nobody treated.
    strata = np.unique(cuts[cuts > of_treated.min()]).searchsorted(logit, side="right")
    # Those with a score of 0 or 1 are comparable to nobody in the other group.
    strata = np.where(np.isfinite(logit), strata, count + is_treated)
    return strata if _most_sets(strata, is_treated, controls) else one_stratum


def split_if_affordable(blocks: Ints, strata: Ints, is_treated: Bools, controls: int) -> Ints:
    """The blocks, each split by stratum, unless they are too small for that."""
    split = np.unique(blocks * (strata.max() + 1) + strata, return_inverse=True)[1]
    unsplit = min(_most_sets(groups, is_treated, controls) for groups in (blocks, strata))
    return split if _most_sets(split, is_treated, controls) >= AFFORDABLE * unsplit else blocks


def links_in_runs(
    on_score: Network, distance: Distance, controls: int, progress: Progress
) -> Links:
    """The optimal sets by `distance`, within runs of neighbours on the score.

    Each large block is cut into equal runs. It must have `controls` controls for every treated
    person, and then so has each run.
    """
    sizes = on_score.parts[0]
    # For each treated person: where their block starts, how long its runs are, and their run.
    block_start = np.repeat(sizes.cumsum() - sizes, sizes)
    length = np.repeat(np.ceil(sizes / np.ceil(sizes / MOST_IN_RUN)).astype(np.int64), sizes)
    treated = np.arange(len(block_start))
    start = treated - (treated - block_start) % length
    stop = np.minimum(controls * (start + length), on_score.stop)
    runs = replace(on_score, first=controls * start, stop=stop, distance=distance)
    # A few short runs at a time make a small table, which is the quickest to solve.
    parts = []
    for rows in np.split(treated, np.flatnonzero(np.diff(start // MOST_IN_RUN)) + 1):
        progress.update(f"{rows[0] / len(treated):.0%} of the sets formed")
        columns = np.arange(controls * rows[0], stop[rows[-1]])
        links = optimal_links(runs.among(rows, columns), controls, 1, progress, fills_all=True)
        parts.append(Links(rows[links.treated], columns[links.controls], links.costs))
    return Links.union(parts)


def _most_sets(groups: Ints, is_treated: Bools, controls: int) -> int:
    """How many complete sets the groups have people for."""
    treated, available = (np.bincount(groups, side) for side in (is_treated, ~is_treated))
    return int(np.minimum(treated, available // controls).sum())
