"""The null distributions of the signed-rank and Mann-Whitney statistics, without ties.

Both count comparisons that the treated *win*: positive Walsh averages of pair differences, or
treated people who exceed a control in their set. Without ties the ranks are known in advance, so
the distribution depends only on the sizes of the sets. It is exact where that is quick, and
otherwise that of a sum of scores.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.methods import GREATER, Method, Null, Support, Tail, support_within
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums import Scored, ScoreSum, Scoring
from pandas_attrib.nulls.score_sums.moments import Layout
from pandas_attrib.segments import Segments


class Comparisons(ABC):
    """`total` comparisons. The number won, less half the total, is a sum of centred ranks."""

    total: int

    @cached_property
    @abstractmethod
    def ranks(self) -> tuple[Scoring, Floats]:
        """The sets, and each person's rank less the mean rank of their set."""

    def as_score_sum(self, wins: int, gamma: float) -> ScoreSum:
        scoring, ranks = self.ranks
        scored = Scored(scoring.layout, ranks, wins - self.total / 2, self.total / 2)
        return ScoreSum(scoring, lambda: scored, gamma, GREATER)

    def moments(self, wins: int, gamma: float) -> Moments:
        return self.as_score_sum(wins, gamma).moments()

    def supports(self, method: Method, gamma: float) -> Support:
        return self.as_score_sum(0, gamma).supports(method)


class WalshAverages(Comparisons):
    """The comparisons of Wilcoxon's signed-rank statistic: the averages of two pair differences."""

    def __init__(self, n_pairs: int) -> None:
        self._n_pairs = n_pairs
        self.total = n_pairs * (n_pairs + 1) // 2

    @cached_property
    def ranks(self) -> tuple[Scoring, Floats]:
        return self._grouped(self._n_pairs)

    def supports(self, method: Method, gamma: float) -> Support:
        """The choice depends on the distribution's shape, which 1,000 groups of ranks show well."""
        scoring, ranks = self._grouped(min(self._n_pairs, 1000))
        scored = Scored(scoring.layout, ranks, 0.0, 0.0)
        return ScoreSum(scoring, lambda: scored, gamma, GREATER).supports(method)

    def _grouped(self, n_groups: int) -> tuple[Scoring, Floats]:
        """The pairs in groups of consecutive ranks, each as copies of a pair of the mean rank."""
        ones = np.ones(n_groups, dtype=np.int64)
        each = self._n_pairs / n_groups
        ranks = (np.arange(n_groups) + 0.5) * each + 0.5
        layout = Layout(Segments(2 * ones), ones, np.full(n_groups, each))
        # A pair adds 0 or its rank, which when centred is minus or plus half the rank.
        return Scoring(layout, are_signed_ranks=True), np.outer(ranks, [-0.5, 0.5]).ravel()

    def moments(self, wins: int, gamma: float) -> Moments:
        # Each rank is won with probability p = gamma / (1 + gamma), so the mean is p times the sum
        # of the ranks, and the variance p (1 - p) times that of their squares.
        squares = self.total * (2 * self._n_pairs + 1) / 3  # n (n + 1) (2 n + 1) / 6
        excess = self.total / (1 + gamma) - (self.total - wins)
        return Moments.of_excess(wins, excess, squares * gamma / (1 + gamma) ** 2)

    def exact_support(self, gamma: float) -> Support:
        return support_within(self._n_pairs, rank_sums.PAIRS_BY_DEFAULT, rank_sums.MOST_PAIRS)

    def exact_tail(self, wins: int, gamma: float) -> float:
        return rank_sums.signed_rank_tail(np.arange(1.0, self._n_pairs + 1), wins, gamma)


class WithinSets(Comparisons):
    """Mann-Whitney's comparisons of treated with controls, for rows of (size, treated, sets)."""

    def __init__(self, shapes: Ints) -> None:
        size, treated, count = shapes.T
        self._shapes = shapes
        self.total = int(count @ (treated * (size - treated)))
        self._unbiased_tail = cache(lambda wins: rank_sums.mann_whitney_tail(shapes, wins))

    @cached_property
    def ranks(self) -> tuple[Scoring, Floats]:
        size, treated, count = self._shapes.T
        sets = Segments(size)
        layout = Layout(sets, treated, count.astype(float))
        # The treated people's ranks add up to their wins plus a constant (Mann and Whitney 1947).
        ranks = sets.place - sets.spread(size - 1) / 2
        return Scoring(layout, are_ranks_within_sets=True), ranks

    def moments(self, wins: int, gamma: float) -> Moments:
        return super().moments(wins, gamma) if self.total else Moments(wins, 0.0, 0.0)

    def exact_support(self, gamma: float) -> Support:
        is_feasible = gamma == 1 and self.total <= rank_sums.MOST_COMPARISONS
        return Support.BY_DEFAULT if is_feasible else Support.NO

    def exact_tail(self, wins: int, gamma: float) -> float:
        return self._unbiased_tail(wins)


@dataclass(frozen=True)
class ComparisonsNull(Null):
    """The null distributions of the number of comparisons won, for one gamma and side.

    By symmetry, a lower tail of the comparisons won is an upper tail of those lost.
    """

    comparisons: WalshAverages | WithinSets
    wins: int
    gamma: float
    side: int
    exact_limits = ScoreSum.exact_limits

    def moments(self) -> Moments:
        upper = self.comparisons.moments(self._evidence, self.gamma)
        return Moments.of_excess(self.wins, self.side * upper.excess, upper.variance)

    def supports(self, method: Method) -> Support:
        if not self.comparisons.total:
            # With no comparisons, the statistic is the constant 0.
            return Support.BY_DEFAULT if self.gamma == 1 else super().supports(method)
        if method is Method.EXACT:
            return self.comparisons.exact_support(self.gamma)
        return self.comparisons.supports(method, self.gamma)

    def tail(self, method: Method) -> Tail:
        if self._evidence <= 0:
            return Tail(1.0, method)
        if method in (Method.EXACT, Method.NORMAL):
            return super().tail(method)
        return self.comparisons.as_score_sum(self._evidence, self.gamma).tail(method)

    def exact_tail(self) -> Tail:
        return Tail(self.comparisons.exact_tail(self._evidence, self.gamma), Method.EXACT)

    @property
    def _evidence(self) -> int:
        """The comparisons that count toward this side: those won, or else those lost."""
        return self.wins if self.side == GREATER else self.comparisons.total - self.wins
