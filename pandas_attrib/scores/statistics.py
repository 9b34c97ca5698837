"""The statistics of `additive`. Each gives a score to every one of the sorted outcomes."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from pandas_attrib.arrays import Floats
from pandas_attrib.scores.sorted_sets import SortedSets, mid_ranks

Scorer = Callable[[SortedSets], Floats]


def mean(outcomes: SortedSets) -> Floats:
    """The outcome less its set's mean."""
    return outcomes.sets.centred(outcomes.values)


def aligned_rank(outcomes: SortedSets) -> Floats:
    """The mid-rank over the study of the outcome less its set's mean (Hodges and Lehmann 1962)."""
    return _ranks_over_study(mean(outcomes), outcomes.sets.spread(outcomes.tolerance))


def signed_rank(outcomes: SortedSets) -> Floats:
    """The rank of the pair's difference for its higher member; tied pairs carry nothing."""
    scores = np.zeros_like(outcomes.values)
    scores[1::2] = _ranks_over_study(outcomes.ranges, outcomes.tolerance) * outcomes.rises[1::2]
    return scores


def weighted_rank(weight: Callable[[Floats], Floats], outcomes: SortedSets) -> Floats:
    """The mid-rank within the set, times a weight of how its range ranks among the sets."""
    shares = _ranks_over_study(outcomes.ranges, outcomes.tolerance) / len(outcomes.sets)
    return outcomes.mid_ranks() * outcomes.sets.spread(weight(shares))


def u_weight(m: int, lowest: int, highest: int, share: Floats) -> Floats:
    """The large-sample weights of Rosenbaum's (2011) U-statistics, Biometrics 67, 1017-1027."""
    weight = np.zeros_like(share)
    for place in range(lowest, highest + 1):
        log_ways = gammaln(m + 1) - gammaln(place) - gammaln(m - place + 1)
        weight += np.exp(log_ways + xlogy(place - 1, share) + xlog1py(m - place, -share))
    return weight


SCORERS: dict[str, Scorer] = {
    "mean": mean,
    "signed-rank": signed_rank,
    "rank-sum": SortedSets.mid_ranks,
    "aligned-rank": aligned_rank,
    "quade": partial(weighted_rank, lambda share: share),
}


def scorer_named(statistic: str) -> Scorer:
    """The scoring function of any statistic but "huber", which has options of its own."""
    if isinstance(statistic, str):
        if statistic in SCORERS:
            return SCORERS[statistic]
        if found := re.fullmatch(r"u\((\d+),(\d+),(\d+)\)", statistic.replace(" ", "")):
            m, lowest, highest = map(int, found.groups())
            if not 1 <= lowest <= highest <= m <= 1000:
                raise ValueError(f"u(m,lo,hi) needs 1 <= lo <= hi <= m <= 1000; got {statistic!r}.")
            return partial(weighted_rank, partial(u_weight, m, lowest, highest))
    allowed = ", ".join(map(repr, ["huber", *SCORERS, "u(m,lo,hi)"]))
    raise ValueError(f"statistic must be one of {allowed}, such as 'u(8,7,8)'; got {statistic!r}.")


def _ranks_over_study(values: Floats, tolerance: Floats) -> Floats:
    order = np.argsort(values)
    rising, tolerance = values[order], tolerance[order]
    rises = np.ones(len(values), dtype=bool)
    rises[1:] = rising[1:] - rising[:-1] > (tolerance[1:] + tolerance[:-1]) / 2
    ranks = np.empty_like(values)
    ranks[order] = mid_ranks(rises)
    return ranks
