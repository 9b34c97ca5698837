"""What the averaged effects share: one test, on a difference for each set.

An estimand says what the differences are at each value of the effect, how negative they could have
been, and where to start a search. This module makes the test of `nulls.mean_of_sets` from those.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.averages.outcomes import Averaged
from pandas_attrib.estimands.averages.student_check import StudentCheck
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.hypotheses import Search
from pandas_attrib.inference.mean_search import MeanSearch
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.mean_of_sets import MeanOfSetsNull, SetDifferences
from pandas_attrib.nulls.methods import Null
from pandas_attrib.scores.set_differences import ByGroup
from pandas_attrib.study.records import Study

# Up to this many sets, the search also looks for values beyond a limit that are not rejected. That
# takes one extreme set, which matters less as sets are added; the number is a judgement.
_SMALL_STUDY = 1000


class AverageEstimand(Estimand):
    """A subclass gives `differences_at`, `least_differences`, `roots` and its words."""

    data: Study
    extremes = (-math.inf, math.inf)
    is_studentized = True
    # Differences that are all equal say nothing about their own variance.
    varies = True
    # Whether `roots` starts at the estimate without bias.
    starts_at_estimate = True

    def __init__(
        self,
        outcomes: Averaged,
        settings: Settings,
        n_slopes: int = 0,
        fitting_errors: Callable[[float], Floats] | None = None,
    ) -> None:
        """The last two allow for fitted covariates, as in `SetDifferences`."""
        if settings.method == "exact":
            raise ValueError(
                'Averaged effects have only large-sample methods, and no method="exact". Use '
                'method="auto"; for exact confidence limits on a binary outcome, see effect with '
                "monotone=False."
            )
        study = self.data = outcomes.study
        self.outcomes = outcomes
        self.match = outcomes.match
        self.n_informative = outcomes.n_informative
        self.is_bounded = outcomes.bound is not None
        self.may_keep_student = settings.method == "auto" and not self.is_bounded
        self.rounding = 64 * study.precision * max(study.outcome.max(), -study.outcome.min())
        freedom = study.n_sets - 1 - n_slopes
        self.differences = SetDifferences(
            self.differences_at, outcomes.weights, study.set_sizes, freedom, fitting_errors
        )

    @abstractmethod
    def differences_at(self, value: float) -> Floats:
        """Each set's difference if the effect is `value`. Their weighted mean falls as it grows."""

    @abstractmethod
    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        """The least that `signed` might have been in each set. See `least_means`."""

    @property
    @abstractmethod
    def roots(self) -> RootSearch:
        """A search from the estimate, in steps of about twice its standard error."""

    def has_outlier(self, value: float, side: int, large: float) -> bool:
        """Whether another assignment in one set could give a term below minus `large`."""
        return False

    @property
    def n_events(self) -> int | None:
        events = self.outcomes.n_events
        return super().n_events if events is None else events

    @property
    def is_small(self) -> bool:
        return self.data.n_sets <= _SMALL_STUDY

    @cached_property
    def search(self) -> Search:
        return MeanSearch(self.roots, self.is_small, starts_at_estimate=self.starts_at_estimate)

    def null(self, value: float, gamma: float, side: int) -> Null:
        return MeanOfSetsNull(self, value, gamma, side)

    @cached_property
    def student(self) -> StudentCheck:
        return StudentCheck(self.differences, self.roots, self.has_outlier)

    def keeps_student(self, gamma: float) -> bool:
        return self.may_keep_student and self.varies and not self.student.first_flaw(gamma)

    def chance_of_signs(self, signed: Floats, gamma: float, tail: float) -> float:
        is_positive = signed > self.rounding
        others = self.differences.others
        # This upper bound spares a large study a pass over its people.
        if (1 + 1 / (gamma * others.max())) ** -np.count_nonzero(is_positive) <= tail:
            return tail
        # If k of a set's n assignments give its sign, that has odds of at most gamma k to n - k.
        alike = self._same_sign[is_positive]
        odds_against = (others[is_positive] + 1 - alike) / (gamma * alike)
        return max(tail, math.exp(-np.log1p(odds_against).sum()))

    @cached_property
    def _same_sign(self) -> Floats:
        return self.match.count_same_sign(self.data.outcome, self.rounding)


def least_means(
    observed: ByGroup, counts: ByGroup, ranges: tuple[tuple[float, float], ...], side: int
) -> ByGroup:
    """The groups' means under the assignment that makes `side` times their difference least.

    Another assignment replaces one person in each group, by someone whose outcome in that group is
    unknown. So a mean of k people moves by at most 1 / k of that group's range. With a events in m
    treated and c in k controls, the means that are least for side 1 are max(a - 1, 0) / m and
    min(c + 1, k) / k.
    """
    moved = []
    groups = zip(observed, counts, ranges, (-side, side), strict=True)
    for means, count, (low, high), direction in groups:
        step = direction * (high - low) / count
        # A pseudo-value can lie outside the range.
        moved.append(np.clip(np.clip(means, low, high) + step, low, high))
    return ByGroup(*moved)
