"""Allocate attributed events across strata, to maximise an objective or to minimise the z-score.

The objective is a sum over strata of a function of the number of events attributed in each, such
as the null expectation. Maximising it for a given total is a knapsack problem (see `knapsack`).
The z-score is not such a sum, but it is smallest where expectation + multiplier * variance is
largest, for a Lagrange multiplier that `normal.smallest_deviate` finds.

A large stratum has too many possible numbers to try them all. So the search starts from evenly
spaced candidates, and adds more around its solution until that has no untried neighbour.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.normal import Moments, smallest_deviate
from pandas_attrib.nulls.patterns.knapsack import Choice, Items, branch_and_bound, solve_relaxation
from pandas_attrib.nulls.patterns.moment_cache import MomentCache
from pandas_attrib.nulls.patterns.tables import VARIANCE_TIE_BREAK, Pattern, adjusted

# The search starts with about this many points, but with at least this many gaps for each large
# stratum, and splits a gap into this many pieces. All three are judgements about running time.
_FIRST_POINTS = 2048
_FEWEST_GAPS = 64
_PIECES_PER_GAP = 16
# Moments are kept for this many odds ratios, which affects only speed.
_ODDS_CACHED = 32
# A relative tolerance for when only the objective's sign, or a starting point, is needed. Any value
# below 1 keeps the sign, and this one is a judgement.
SIGN_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Candidates:
    """The numbers of attributed events that a search considers, for each kind of set.

    Point i stands for attributing `attributed[i]` events in one set of kind `kind[i]`. The points
    are sorted by kind, and then by that number.
    """

    kinds: Kinds
    removes: bool
    side: int
    cache: MomentCache | None
    kind: Ints
    attributed: Ints
    # To reuse moments: the coarser candidates, the points added, and where they were inserted.
    _source: "tuple[Candidates, Candidates, Ints] | None" = None
    _moments: dict[float, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def first(cls, kinds: Kinds, removes: bool, side: int, cache: MomentCache | None) -> Self:
        """Every possible number for small sets, and evenly spaced numbers for large ones."""
        capacity = kinds.treated_events
        gaps = np.minimum(capacity, max(_FEWEST_GAPS, _FIRST_POINTS // len(kinds)))
        kind, attributed = ragged_range(gaps + 1)
        if (gaps < capacity).any():
            attributed = capacity[kind] * attributed // np.maximum(gaps, 1)[kind]
        return cls(kinds, removes, side, cache, kind, attributed)

    def moments(self, odds: float) -> tuple[Floats, Floats]:
        """For one set at each point: its observed count less its expectation, and its variance."""
        if odds not in self._moments:
            if len(self._moments) == _ODDS_CACHED:
                self._moments.clear()
            self._moments[odds] = self._find_moments(odds)
        return self._moments[odds]

    def refined(self, chosen: Ints) -> Self:
        """Add points in the gaps beside those chosen. If there are no such gaps, return `self`."""
        # The width after a kind's last point is not positive, so no gap spans two kinds.
        widths = np.diff(self.attributed, append=0)
        gaps = np.concatenate([chosen, chosen - 1])
        gaps = np.unique(gaps[widths[gaps] > 1])
        if len(gaps) == 0:
            return self
        # Cut each gap into even pieces. `left` is the old point that precedes each new one.
        pieces = np.minimum(widths[gaps], _PIECES_PER_GAP)
        gap, step = ragged_range(pieces - 1)
        left = gaps[gap]
        kind = self.kind[left]
        attributed = self.attributed[left] + widths[left] * (step + 1) // pieces[gap]
        added = replace(self, kind=kind, attributed=attributed, _source=None, _moments={})
        return replace(
            self,
            kind=np.insert(self.kind, left + 1, kind),
            attributed=np.insert(self.attributed, left + 1, attributed),
            _source=(self, added, left + 1),
            _moments={},
        )

    def pattern(self, choice: Choice) -> Pattern:
        count = np.rint(choice.sets).astype(int)
        kinds = replace(self.kinds[self.kind[choice.places]], count=count)
        return Pattern(kinds, self.attributed[choice.places])

    def _find_moments(self, odds: float) -> tuple[Floats, Floats]:
        if self._source:
            # Only the added points are new.
            coarser, added, places = self._source
            old = coarser.moments(odds)
            new = added.moments(odds)
            return np.insert(old[0], places, new[0]), np.insert(old[1], places, new[1])
        if self.cache:
            return self.cache.after(self.kinds, self.kind, self.attributed, odds, self.side)
        kinds = self.kinds[self.kind]
        return adjusted(kinds, self.attributed, removes=self.removes, side=self.side).moments(odds)


# The value of each candidate point, for one set.
Objective = Callable[[Candidates], Floats]


class Allocation:
    """Searches among the patterns with one total. Each search keeps its candidates for the next."""

    def __init__(self, candidates: Candidates, attributed: int, gamma: float) -> None:
        self.candidates = candidates
        self.attributed = attributed
        self.gamma = gamma

    def best(self, objective: Objective, tolerance: float) -> tuple[Choice, Choice, float]:
        """The best feasible choice found, an upper bound, and the gap between their objectives.

        The gap is 0 if the feasible choice is proven to be within the relative `tolerance` of the
        optimum. An infinite tolerance skips the branching, and the bound is then the relaxation.
        """
        while True:
            points = self.candidates
            values = objective(points)  # (points,)
            count = points.kinds.count[points.kind]
            items = Items(points.kind, count, points.attributed, values, np.arange(len(values)))
            root = solve_relaxation(items, self.attributed)
            assert root is not None
            if tolerance == np.inf:
                feasible = root.feasible
                bound = root.relaxed
            else:
                feasible, bound = branch_and_bound(root, self.attributed, tolerance)
            # Solve again with more points, until those chosen have no untried neighbour.
            self.candidates = points.refined(np.concatenate([feasible.places, bound.places]))
            if self.candidates is points:
                return feasible, bound, max(0.0, bound.total(values) - feasible.total(values))

    def at_multiplier(self, multiplier: float, tolerance: float = 0.0) -> tuple[Moments, Choice]:
        """Maximise expectation + multiplier * variance.

        The moments are those of the upper bound, so they err toward a larger p-value. They are
        measured from the observed statistic. The choice is the best feasible one.
        """

        def objective(candidates: Candidates) -> Floats:
            excess, variance = candidates.moments(self.gamma)
            # The total observed is the same for every pattern, so -excess serves as expectation.
            return max(multiplier, VARIANCE_TIE_BREAK) * variance - excess

        # In a cohort the expectation is concave in the number attributed, so the relaxation is
        # close. Removing cases can make it convex, and then branching is needed.
        feasible, bound, _ = self.best(objective, tolerance if self.candidates.removes else np.inf)
        return self.moments_of(bound), feasible

    def moments_of(self, choice: Choice) -> Moments:
        """The moments of the whole sum, measured from the observed count."""
        excess, variance = map(choice.total, self.candidates.moments(self.gamma))
        return Moments(0.0, -excess, max(0.0, variance))

    def smallest_deviate(self) -> Moments:
        return smallest_deviate(lambda multiplier: self.at_multiplier(multiplier)[0])

    def normal_pattern(self) -> Pattern:
        """The feasible pattern with the smallest z-score, of those that its search visits."""
        visited: list[tuple[float, Pattern]] = []

        def best(multiplier: float) -> Moments:
            moments, feasible = self.at_multiplier(multiplier)
            visited.append((self.moments_of(feasible).deviate, self.candidates.pattern(feasible)))
            return moments

        smallest_deviate(best)
        return min(visited, key=lambda each: each[0])[1]
