"""The null distribution of a score sum: the total of the treated people's scores, in any sets.

Under a sharp null hypothesis everyone's score is fixed, and only the assignment of treatment is
random. A hidden bias of at most gamma allows many distributions of the assignment, and the p-value
is the largest tail among them. The worst bias in a set multiplies the odds of treatment by gamma
for its h highest scores (Rosenbaum and Krieger 1990). We call h the set's *cut*.

- `moments` gives the means and variances under each cut, and so the normal approximation.
- `induction` gives the exact tail, or a proven bound, from each set's `assignments`.
- `saddlepoint` approximates the tail, with a continuity correction from `lattice`.
- `hybrid` combines those two where a few sets dominate, or conditions on `outliers`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null, Support, Tail, support_within
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums import hybrid, induction
from pandas_attrib.nulls.score_sums.moments import Layout, NullFamily
from pandas_attrib.nulls.score_sums.saddlepoint import is_near_normal

# From this many people on, "auto" takes the normal tail if it agrees with the saddlepoint. Smaller
# studies can afford the saddlepoint. The number is a judgement.
FEWEST_FOR_NORMAL = 10_000


class Scored(NamedTuple):
    """A study's scores under one hypothesis, centred within sets and ascending in each.

    `statistic` is the treated people's sum of the centred scores. Adding `centre` gives their sum
    of the original ones.
    """

    layout: Layout
    scores: Floats
    statistic: float
    centre: float

    @classmethod
    def of(cls, layout: Layout, scores: Floats, treated: Bools) -> "Scored":
        centred = layout.sets.centred(scores)
        starts = layout.sets.starts
        # Any person's score less their centred score is the set's mean.
        centre = layout.treated @ (scores[starts] - centred[starts])
        return cls(layout, centred, float((centred * treated).sum()), float(centre))


@dataclass(frozen=True, eq=False)
class Scoring:
    """What is known of a study's scores whatever the hypothesis, which decides the methods."""

    layout: Layout
    # Sums that agree to this relative precision are equal.
    precision: float = 1e-10
    # These two kinds of rank have exact distributions of their own.
    are_signed_ranks: bool = False
    are_ranks_within_sets: bool = False
    # Such scores meet a fine lattice only by accident, and using it would make the p-value jump.
    has_estimated_scale: bool = False

    @cached_property
    def resolution(self) -> induction.Resolution:
        layout = self.layout
        steps = induction.grid_size(layout)
        if self.are_ranks_within_sets:
            # Mid-ranks move in halves, over a range no wider than the number of comparisons.
            comparisons = layout.copies @ (layout.treated * (layout.sets.sizes - layout.treated))
            steps = min(2 * int(comparisons) + 1, steps)
        lattice_steps = steps / 32 if self.has_estimated_scale else steps
        return induction.Resolution(steps, lattice_steps, self.precision)

    @cached_property
    def bound_support(self) -> Support:
        if self.layout.sets.n_people > induction.MOST_PEOPLE:
            return Support.NO
        work = induction.operations(self.layout, self.resolution.steps).sum()
        return support_within(work, induction.BY_DEFAULT, induction.ON_REQUEST)


@dataclass(frozen=True, eq=False)
class ScoreSum(Null):
    """The null distributions of a score sum, for one hypothesis, gamma and side.

    Many of these are kept at once, so each fetches its scores from `scored` rather than hold them.
    With a gamma below 1, tails are the smallest that a bias of 1 / gamma allows.
    """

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
        layout = self.scoring.layout
        if method is Method.BOUND:
            return self.scoring.bound_support
        if method is Method.SADDLEPOINT:
            return Support.BY_DEFAULT
        if method is Method.NORMAL:
            return Support.BY_DEFAULT if self._is_near_normal else Support.ON_REQUEST
        if self.scoring.are_signed_ranks:
            return support_within(layout.n_sets, rank_sums.PAIRS_BY_DEFAULT, rank_sums.MOST_PAIRS)
        if self.scoring.are_ranks_within_sets and layout.n_sets == self.gamma == 1:
            size = layout.sets.n_people
            treated = int(layout.treated[0])
            return support_within(size * min(treated, size - treated), 0, rank_sums.MOST_RANK_CELLS)
        return Support.NO

    def tail(self, method: Method) -> Tail:
        if method not in self._tails:
            self._tails[method] = super().tail(method)
        return self._tails[method]

    def exact_tail(self) -> Tail:
        _, scores, statistic, _ = self.scored()
        if self.scoring.are_signed_ranks:
            # A pair's centred scores are minus and plus half its rank.
            ranks = 2 * scores[1::2]
            observed = ranks.sum() / 2 + self.side * statistic
            return Tail(rank_sums.signed_rank_tail(ranks, observed, self.gamma), Method.EXACT)
        # One stratum. Adding the mean rank undoes the centring. A lower tail reverses the ranks.
        middle = (len(scores) + 1) / 2
        treated = int(self.scoring.layout.treated[0])
        ranks = middle + self.side * scores
        observed = treated * middle + self.side * statistic
        return Tail(rank_sums.rank_sum_tail(ranks, treated, observed), Method.EXACT)

    def bound_tail(self) -> Tail:
        return induction.bound(*self._oriented(self.side), self.scoring.resolution)

    def saddlepoint_tail(self) -> Tail:
        return hybrid.tail(*self._oriented(self.side), self.scoring.precision)

    def _oriented(self, side: int) -> tuple[NullFamily, float]:
        """The distributions and the statistic, negated if needed to make the tail an upper one."""
        layout, scores, statistic, _ = self.scored()
        falling = scores[layout.sets.mirror] if side == GREATER else -scores
        return NullFamily(layout, falling, self.gamma), side * statistic

    @cached_property
    def _moments(self) -> Moments:
        family, statistic = self._oriented(self.side)
        worst = family.worst(statistic)
        scored = self.scored()
        total = scored.centre + scored.statistic
        return Moments.of_excess(total, self.side * worst.excess, worst.variance)

    @cached_property
    def _is_near_normal(self) -> bool:
        layout = self.scoring.layout
        if layout.copies @ layout.sets.sizes < FEWEST_FOR_NORMAL:
            return False
        is_symmetric = layout.sets.sizes.max() == 2
        sides = (GREATER,) if is_symmetric else (GREATER, LESS)
        return all(is_near_normal(self._oriented(side)[0]) for side in sides)
