"""The sum of the treated people's scores, in any design."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null, Support, Tail, support_within
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums import hybrid, induction
from pandas_attrib.nulls.score_sums.moments import Choices, Design
from pandas_attrib.nulls.score_sums.saddlepoint import is_near_normal

# "auto" checks the normal tail against the saddlepoint from this many people on.
FEWEST_FOR_NORMAL = 10_000


class Scored(NamedTuple):
    """Centred scores, rising within each set; the treated's sum of them; and what centring took."""

    design: Design
    scores: Floats
    statistic: float
    centre: float

    @classmethod
    def of(cls, design: Design, scores: Floats, treated: Bools) -> "Scored":
        centred, starts = design.sets.centred(scores), design.sets.starts
        centre = design.treated @ (scores[starts] - centred[starts])
        return cls(design, centred, float((centred * treated).sum()), float(centre))


@dataclass(frozen=True, eq=False)
class Scoring:
    """A statistic on a design. Sums that agree to a relative `precision` are equal."""

    design: Design
    statistic: str
    precision: float = 1e-10

    @cached_property
    def grid(self) -> induction.Grid:
        design, steps = self.design, induction.grid_size(self.design)
        if self.statistic == "rank-sum":
            comparisons = design.copies @ (design.treated * (design.sets.sizes - design.treated))
            steps = min(2 * int(comparisons) + 1, steps)
        # Huber's scores meet a fine lattice only by accident, which would make the p-value jump.
        lattice = steps / 32 if self.statistic == "huber" else steps
        return induction.Grid(steps, lattice, self.precision)

    @cached_property
    def bound_support(self) -> Support:
        if self.design.sets.n_people > induction.MOST_PEOPLE:
            return Support.NO
        work = induction.operations(self.design, self.grid.steps).sum()
        return support_within(work, induction.BY_DEFAULT, induction.ON_REQUEST)


@dataclass(frozen=True, eq=False)
class ScoreSum(Null):
    """Scores are fetched when needed, as many nulls are kept. Below gamma 1, tails are least."""

    scoring: Scoring
    scored: Callable[[], Scored]
    gamma: float
    side: int
    _tails: dict[Method, Tail] = field(default_factory=dict)
    exact_limits = (
        'method="exact" covers small studies, such as 1,000 pairs or two groups of 25, and more '
        'with "rank-sum" or Mann-Whitney.'
    )

    def moments(self) -> Moments:
        return self._moments

    def supports(self, method: Method) -> Support:
        design, statistic = self.scoring.design, self.scoring.statistic
        if method is Method.BOUND:
            return self.scoring.bound_support
        if method is Method.SADDLEPOINT:
            return Support.BY_DEFAULT
        if method is Method.NORMAL:
            return Support.BY_DEFAULT if self._is_near_normal else Support.ON_REQUEST
        if statistic == "signed-rank":
            return support_within(design.n_sets, rank_sums.PAIRS_BY_DEFAULT, rank_sums.MOST_PAIRS)
        if statistic == "rank-sum" and design.n_sets == self.gamma == 1:
            size, treated = design.sets.n_people, int(design.treated[0])
            return support_within(size * min(treated, size - treated), 0, rank_sums.MOST_RANK_CELLS)
        return Support.NO

    def tail(self, method: Method) -> Tail:
        if method not in self._tails:
            self._tails[method] = super().tail(method)
        return self._tails[method]

    def exact_tail(self) -> Tail:
        _, scores, statistic, _ = self.scored()
        if self.scoring.statistic == "signed-rank":
            ranks = 2 * scores[1::2]
            observed = ranks.sum() / 2 + self.side * statistic
            return Tail(rank_sums.signed_rank_tail(ranks, observed, self.gamma), Method.EXACT)
        middle, treated = (len(scores) + 1) / 2, int(self.scoring.design.treated[0])
        ranks, observed = middle + self.side * scores, treated * middle + self.side * statistic
        return Tail(rank_sums.rank_sum_tail(ranks, treated, observed), Method.EXACT)

    def bound_tail(self) -> Tail:
        return induction.bound(*self._oriented(self.side), self.scoring.grid)

    def saddlepoint_tail(self) -> Tail:
        return hybrid.tail(*self._oriented(self.side), self.scoring.precision)

    def _oriented(self, side: int) -> tuple[Choices, float]:
        """The laws and the statistic, with the tail on `side` made an upper one."""
        design, scores, statistic, _ = self.scored()
        falling = scores[design.sets.mirror] if side == GREATER else -scores
        return Choices(design, falling, self.gamma), side * statistic

    @cached_property
    def _moments(self) -> Moments:
        choices, statistic = self._oriented(self.side)
        worst, scored = choices.worst(statistic), self.scored()
        total = scored.centre + scored.statistic
        return Moments.of_excess(total, self.side * worst.excess, worst.variance)

    @cached_property
    def _is_near_normal(self) -> bool:
        design = self.scoring.design
        if design.copies @ design.sets.sizes < FEWEST_FOR_NORMAL:
            return False
        is_symmetric = design.sets.sizes.max() == 2
        sides = (GREATER,) if is_symmetric else (GREATER, LESS)
        return all(is_near_normal(self._oriented(side)[0]) for side in sides)
