"""The sum of the treated people's scores, in any design."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from pandas_attrib.arrays import Bools, Floats, centre_columns
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.methods import (
    GREATER,
    Method,
    Null,
    Support,
    Tail,
    support_within,
)
from pandas_attrib.nulls.methods import LESS as LESS
from pandas_attrib.nulls.methods import IntersectionUnion as IntersectionUnion
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums.moments import Layout, ScoreSums

# For each block of sets of one size: their scores as rising columns, and who is treated.
Scored = list[tuple[Floats, Bools]]


class Design:
    """Who is treated in each block of sets, and the name of the statistic that scores them."""

    def __init__(self, treated: Sequence[Bools], statistic: str) -> None:
        self.layouts = [Layout(len(z), z.sum(axis=0), np.ones(z.shape[1])) for z in treated]
        self.n_sets, self.statistic = sum(z.shape[1] for z in treated), statistic
        self.laws = lru_cache(maxsize=2)(partial(ScoreSums, self.layouts))


@dataclass(frozen=True, eq=False)
class ScoreSum(Null):
    """The scores are fetched when needed, as many nulls are kept. Below gamma 1, the bias is that
    of 1 / gamma which gives the smallest tail."""

    design: Design
    scored: Callable[[], Scored]
    gamma: float
    side: int
    exact_limits = (
        f'method="exact" covers "signed-rank" with up to {rank_sums.MOST_PAIRS:,} pairs, and '
        'unmatched "rank-sum" at gamma 1 where the people times the smaller group is at most '
        f"{rank_sums.MOST_RANK_CELLS:,}."
    )

    def moments(self) -> Moments:
        return self._moments

    def supports(self, method: Method) -> Support:
        if method is not Method.EXACT:
            return super().supports(method)
        design = self.design
        if design.statistic == "signed-rank":
            return support_within(design.n_sets, rank_sums.PAIRS_BY_DEFAULT, rank_sums.MOST_PAIRS)
        size, (treated, *_), _ = design.layouts[0]
        if design.statistic == "rank-sum" and design.n_sets == self.gamma == 1:
            return support_within(size * min(treated, size - treated), 0, rank_sums.MOST_RANK_CELLS)
        return Support.NO

    def exact_tail(self) -> Tail:
        ((ranks, treated),) = self.scored()
        if self.design.statistic == "signed-rank":
            observed = ranks.sum(where=treated == (self.side == GREATER))
            return Tail(rank_sums.signed_rank_tail(ranks[1], observed, self.gamma), Method.EXACT)
        ranks = ranks if self.side == GREATER else len(ranks) + 1 - ranks
        pvalue = rank_sums.rank_sum_tail(ranks.ravel(), int(treated.sum()), ranks[treated].sum())
        return Tail(pvalue, Method.EXACT)

    @cached_property
    def _moments(self) -> Moments:
        side = self.side if self.gamma >= 1 else -self.side
        statistic = chance = 0.0
        falling = []
        for layout, (scores, treated) in zip(self.design.layouts, self.scored(), strict=True):
            centred, centre = centre_columns(scores)
            statistic += float((centred * treated).sum())
            chance += float((layout.treated * centre).sum())
            falling.append(centred[::-1] if side > 0 else np.negative(centred, out=centred))
        laws = self.design.laws(max(self.gamma, 1 / self.gamma))
        worst = laws.choices(falling).worst(side * statistic)
        return Moments.of_excess(chance + statistic, side * worst.excess, worst.variance)
