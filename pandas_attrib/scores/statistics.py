"""The statistics of `additive`. Each turns sorted blocks into scores of the same shape."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from pandas_attrib.arrays import Floats, centre_columns
from pandas_attrib.scores.blocks import Block, tie_bounds

Scorer = Callable[[list[Block]], list[Floats]]


def mean(blocks: list[Block]) -> list[Floats]:
    """The outcome less its set's mean."""
    return [centre_columns(block.values)[0] * block.varies for block in blocks]


def rank_sum(blocks: list[Block]) -> list[Floats]:
    """The mid-rank within the set."""
    return [block.mid_ranks() for block in blocks]


def aligned_rank(blocks: list[Block]) -> list[Floats]:
    """The mid-rank over the study of the outcome less its set's mean (Hodges and Lehmann 1962)."""
    return _ranks_over_study(mean(blocks), blocks)


def signed_rank(blocks: list[Block]) -> list[Floats]:
    """The rank of the pair's difference for its higher member; tied pairs carry nothing."""
    return [
        np.floor(block.mid_ranks() - 1) * rank
        for block, rank in zip(blocks, _range_ranks(blocks), strict=True)
    ]


def weighted_rank(weight: Callable[[Floats], Floats], blocks: list[Block]) -> list[Floats]:
    """The mid-rank within the set, times a weight of how its range ranks among the sets."""
    n_sets = sum(block.values.shape[1] for block in blocks)
    return [
        block.mid_ranks() * weight(rank / n_sets)
        for block, rank in zip(blocks, _range_ranks(blocks), strict=True)
    ]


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
    "rank-sum": rank_sum,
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


def _range_ranks(blocks: list[Block]) -> list[Floats]:
    return _ranks_over_study([block.values[-1] - block.values[0] for block in blocks], blocks)


def _ranks_over_study(arrays: list[Floats], blocks: list[Block]) -> list[Floats]:
    values = np.concatenate([array.ravel() for array in arrays])
    tolerance = np.concatenate(
        [
            np.broadcast_to(block.tolerance, array.shape).ravel()
            for array, block in zip(arrays, blocks, strict=True)
        ]
    )
    order = np.argsort(values)
    tolerance = tolerance[order]
    first, last = tie_bounds(
        (np.diff(values[order]) > (tolerance[1:] + tolerance[:-1]) / 2)[:, None]
    )
    ranks = np.empty_like(values)
    ranks[order] = (first + last).ravel() / 2 + 1
    pieces = np.split(ranks, np.cumsum([array.size for array in arrays])[:-1])
    return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]
