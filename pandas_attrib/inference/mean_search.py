"""Confidence limits and estimates for the test of a mean of set differences.

That test's p-value is not a normal tail, and it need not tend to 0 far from the data: with a weak
instrument, or few sets for the bias, the most extreme values are not rejected either.
"""

import math
from dataclasses import dataclass, replace

from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.positive_numbers import PositiveNumbers
from pandas_attrib.inference.real_numbers import RealNumbers, evidence_against
from pandas_attrib.inference.roots import Falling, RootSearch
from pandas_attrib.nulls.methods import Method


@dataclass(frozen=True)
class MeanSearch(RealNumbers):
    # Whether `roots.start` is the estimate without bias, and not only a place to start.
    starts_at_estimate: bool = True

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        def evidence(signed: float) -> float:
            return evidence_against(nulls(side * signed, gamma, side).tail(method).pvalue, alpha)

        # An upper limit is found as the lower limit of minus the effect.
        roots = self.roots.for_side(side)
        estimate = side * self.estimate(nulls, gamma, side)
        found = _root(evidence, roots, estimate if math.isfinite(estimate) else roots.start)
        if self.probes:
            # The p-value need not be monotone, so a value further out may not be rejected.
            found = roots.earliest_root(evidence, found)
        # Adding 0 turns the mirrored search's -0.0 into 0.0.
        return side * found + 0.0

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        """The value at which the terms sum to 0."""

        def deviate(signed: float) -> float:
            null = nulls(side * signed, gamma, side)
            return null.side * null.moments().deviate

        if gamma == 1 and self.starts_at_estimate:
            return self.roots.start
        roots = self.roots.for_side(side)
        return side * _root(deviate, roots, roots.start) + 0.0


@dataclass(frozen=True)
class RatioOfMeansSearch(PositiveNumbers):
    """The same search, on the log scale."""

    probes: bool
    starts_at_estimate: bool

    @property
    def _logs(self) -> MeanSearch:
        roots = super()._logs.roots
        return MeanSearch(roots, self.probes, starts_at_estimate=self.starts_at_estimate)


def _root(falling: Falling, roots: RootSearch, start: float) -> float:
    """Where `falling` becomes negative, or minus infinity if it is not positive far below."""
    if falling(roots.start - roots.farthest) <= 0:
        return -math.inf
    return replace(roots, start=start).first_root(falling)
