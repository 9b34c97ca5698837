"""Counts of comparisons won by the treated, without ties: signed-rank and Mann-Whitney."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from pandas_attrib.arrays import Ints
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.methods import (
    GREATER,
    Method,
    Null,
    Support,
    Tail,
    support_within,
)
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums.moments import Choices, Layout, ScoreSums


class WalshAverages:
    def __init__(self, n_pairs: int) -> None:
        self._n_pairs, self.total = n_pairs, n_pairs * (n_pairs + 1) // 2

    def moments(self, wins: int, gamma: float) -> Moments:
        squares = self.total * (2 * self._n_pairs + 1) / 3
        excess = self.total / (1 + gamma) - (self.total - wins)
        return Moments.of_excess(wins, excess, squares * gamma / (1 + gamma) ** 2)

    def exact_support(self, gamma: float) -> Support:
        return support_within(self._n_pairs, rank_sums.PAIRS_BY_DEFAULT, rank_sums.MOST_PAIRS)

    def exact_tail(self, wins: int, gamma: float) -> float:
        return rank_sums.signed_rank_tail(np.arange(1.0, self._n_pairs + 1), wins, gamma)


class WithinSets:
    """Each treated person against each control in the set, for rows of (size, treated, sets)."""

    def __init__(self, shapes: Ints) -> None:
        size, treated, count = shapes.T
        self._shapes, self.total = shapes, int(count @ (treated * (size - treated)))
        self._choices = lru_cache(maxsize=2)(self._find_choices)
        self._unbiased_tail = cache(lambda wins: rank_sums.mann_whitney_tail(shapes, wins))

    def moments(self, wins: int, gamma: float) -> Moments:
        centred = wins - self.total / 2
        if gamma < 1:
            # The most favourable bias for wins is the least favourable for losses.
            worst = self._choices(1 / gamma).worst(-centred).negated()
        else:
            worst = self._choices(gamma).worst(centred)
        return Moments.of_excess(wins, worst.excess, worst.variance)

    def exact_support(self, gamma: float) -> Support:
        is_feasible = gamma == 1 and self.total <= rank_sums.MOST_COMPARISONS
        return Support.BY_DEFAULT if is_feasible else Support.NO

    def exact_tail(self, wins: int, gamma: float) -> float:
        return self._unbiased_tail(wins)

    @cached_property
    def _layouts(self) -> list[Layout]:
        size, treated, count = self._shapes.T
        return [
            Layout(each, treated[size == each], count[size == each].astype(float))
            for each in np.unique(size).tolist()
        ]

    def _find_choices(self, gamma: float) -> Choices:
        ranks = [
            np.tile((size - 1) / 2 - np.arange(size)[:, None], len(treated))
            for size, treated, _ in self._layouts
        ]
        return ScoreSums(self._layouts, gamma).choices(ranks)


@dataclass(frozen=True)
class ComparisonsNull(Null):
    """Both laws are symmetric, so a lower tail is the upper tail of the comparisons lost."""

    comparisons: WalshAverages | WithinSets
    wins: int
    gamma: float
    side: int
    exact_limits = (
        f'method="exact" covers signed-rank with up to {rank_sums.MOST_PAIRS:,} pairs, and '
        f"Mann-Whitney at gamma 1 with up to {rank_sums.MOST_COMPARISONS:,} comparisons."
    )

    def moments(self) -> Moments:
        upper = self.comparisons.moments(self._evidence, self.gamma)
        return Moments.of_excess(self.wins, self.side * upper.excess, upper.variance)

    def supports(self, method: Method) -> Support:
        if method is Method.EXACT:
            return self.comparisons.exact_support(self.gamma)
        return super().supports(method)

    def tail(self, method: Method) -> Tail:
        return super().tail(method) if self._evidence > 0 else Tail(1.0, method)

    def exact_tail(self) -> Tail:
        return Tail(self.comparisons.exact_tail(self._evidence, self.gamma), Method.EXACT)

    @property
    def _evidence(self) -> int:
        return self.wins if self.side == GREATER else self.comparisons.total - self.wins
