"""Effects that compare means, so that a set's difference is a - effect * b.

An estimand says what a and b are in each set. Its estimate without bias is the weighted mean of a
over that of b. This module adjusts both for covariates.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.base import AverageEstimand, least_means
from pandas_attrib.estimands.averages.outcomes import Averaged
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.scores.set_differences import Adjustment, ByGroup


class Line(NamedTuple):
    """a - effect * b, for each set."""

    a: Floats
    b: Floats | float

    def at(self, value: float) -> Floats:
        return self.a - value * self.b


class ContrastOfMeans(AverageEstimand):
    # Whether `_responses` depend on the effect. If not, they are compared only once.
    _has_dose = False

    def __init__(self, outcomes: Averaged, settings: Settings) -> None:
        # The line is found first, because the test needs its fitting errors.
        self.outcomes = outcomes
        self.adjustment = fit = _fit_covariates(outcomes)
        self.line = self._observed_line()
        if fit:
            super().__init__(outcomes, settings, fit.fitted, self._fitting_errors(fit.errors).at)
        else:
            super().__init__(outcomes, settings)
        a, b = self.line
        self.varies = bool(np.ptp(a) > self.rounding or np.ptp(b) > 1e-12 * np.abs(b).max())
        shares = self.differences.shares
        self.mean_a = float(shares @ a)
        self.mean_b = float(shares @ b if isinstance(b, np.ndarray) else b)
        self.starts_at_estimate = self.mean_b > 0
        self._rivals = lru_cache(4)(self._find_rivals)
        self._least_means = lru_cache(2)(self._find_least_means)

    @abstractmethod
    def _observed_line(self) -> Line:
        """Each set's a and b, adjusted for any covariates."""

    @abstractmethod
    def _fitting_errors(self, errors: Callable[[Floats], ByGroup]) -> Line:
        """What each set adds to the errors of the means of a and b. See `Adjustment.errors`."""

    def _responses(self, value: float) -> Floats:
        """Each person's outcome less the effect `value`, up to a constant for each group."""
        return self.data.outcome

    def differences_at(self, value: float) -> Floats:
        return self.line.at(value)

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        """Without a bound on the outcome: the difference with its sign turned, or its rival."""
        return np.minimum(-np.abs(signed), self._rivals(value if self._has_dose else 0.0, side))

    def has_outlier(self, value: float, side: int, large: float) -> bool:
        shares = self.differences.shares
        value = value if self._has_dose else 0.0
        # No rival exceeds the range of the responses, which spares a large study the search.
        if self.is_bounded or shares.max() * np.ptp(self._responses(value)) <= large:
            return False
        return bool((shares * self._rivals(value, side)).min() < -large)

    @cached_property
    def roots(self) -> RootSearch:
        start = self.mean_a / self.mean_b if self.mean_b > 0 else 0.0
        # How much the differences change with the effect.
        slope = self.mean_b if self.mean_b > 0 else float(np.ptp(self.line.b)) or 1.0
        extent = float(np.ptp(self.line.at(start)) or 1.0) / slope
        error = math.sqrt(self.differences.moments(start, 1.0, GREATER).variance) / slope
        if not self.varies or extent * slope <= self.rounding or not error:
            error = extent = max(abs(start), self.outcomes.bound or 0.0) or 1.0
        return RootSearch(start, 2 * error, 1e-10 * error, 1e8 * extent)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        gaps = prose.wide_gaps(self.outcomes, self.adjustment) if self.adjustment else []
        return [*gaps, *prose.cautions(self, settings, method)]

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        return prose.notes(self, settings)

    def _adjusted_differences(self, values: Floats) -> Floats:
        differences = self.outcomes.match.differences(values)
        if self.adjustment:
            differences += self.adjustment.shifts(values).difference
        return differences

    def _find_least_means(self, side: int) -> ByGroup:
        means = self.match.means(self.data.outcome)
        return least_means(means, self.match.counts, self.outcomes.ranges, side)

    def _find_rivals(self, value: float, side: int) -> Floats:
        values = side * self._responses(value)
        if self.adjustment:
            values = self.adjustment.of_people(values)
        return self.match.least_rival(values)


def _fit_covariates(outcomes: Averaged) -> Adjustment | None:
    study = outcomes.study
    if study.covariates is None:
        return None
    treated_share = study.set_treated / study.set_sizes
    if outcomes.target != "all":
        treated_share[:] = outcomes.target == "treated"
    adjustment = Adjustment(outcomes.match, study.covariates, outcomes.weights, treated_share)
    if not adjustment.is_identified:
        raise DataError(
            f"The covariates determine the treatment {study.source.treatment!r} within "
            f"sets, or are too many for {study.n_sets:,} sets. Leave some out."
        )
    return adjustment
