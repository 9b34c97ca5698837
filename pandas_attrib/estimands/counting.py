"""Base classes for the attributable effects of `effect`, `displacement` and `rank_effect`.

An attributable effect is a count of the people or comparisons whose outcome the treatment changed
(Rosenbaum 2001, 2002). It is a whole number, so its confidence limits come from testing whole
numbers. A count of people does not say which sets they are in, so each number is tested at the
worst *pattern*, the least favourable way to share it among the sets (see `nulls.patterns`).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pandas_attrib.estimands import normal_cautions
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import Note
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.inference.whole_numbers import WholeNumbers
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.nulls.patterns import PatternNull


class CountEstimand(Estimand):
    """An effect that is a whole number, and is also reported as a fraction of `denominator`."""

    @property
    def search(self) -> WholeNumbers:
        return WholeNumbers(*self.extremes)

    def scales(self, effect: float) -> dict[str, float]:
        fraction = effect / self.denominator if self.denominator else 0.0
        return {"attributable": effect, "fraction": fraction}

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        cautions = normal_cautions.for_counts(self, settings) if method is Method.NORMAL else []
        if LESS in settings.sides and self.extremes[0] == 0:
            alpha = settings.one_sided(settings.alpha)
            if rejects(self.null(0, settings.gamma, LESS).tail(method).pvalue, alpha):
                cautions.append(
                    "Even a count of 0 is rejected as too large: the data point to an effect in "
                    "the other direction, against the assumption that there is none. Do not rely "
                    f"on the confidence interval. {self.wording.other_way}"
                )
        return cautions


@dataclass(frozen=True, kw_only=True)
class PatternSearch(WholeNumbers):
    """The search over whole numbers, for a count that is tested at its worst pattern.

    Estimates and starting points need only the most extreme expectation, so they use the quicker
    moments of asymptotic separability. ``require(gamma, method)`` may refuse a search.
    """

    require: Callable[[float, Method], None]

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        self.require(gamma, method)
        nulls = nulls if method is Method.NORMAL else _separable(nulls)
        return super().limit(nulls, gamma, alpha, side, method)

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        self.require(gamma, Method.NORMAL)
        return super().estimate(_separable(nulls), gamma, side)


def _separable(nulls: Nulls) -> Nulls:
    def separable(value: float, gamma: float, side: int) -> Null:
        null = nulls(value, gamma, side)
        return null.separable() if isinstance(null, PatternNull) else null

    return separable


class PatternCount(CountEstimand):
    """A count of people, which is tested at the worst pattern of effects that adds up to it."""

    @property
    def search(self) -> WholeNumbers:
        return PatternSearch(*self.extremes, require=self.require_limits)

    def require_limits(self, gamma: float, method: Method) -> None:
        """Raise `UnavailableError` if `method` cannot give confidence limits at this gamma."""

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        if settings.method_for(self.typical_null(settings.gamma)) is not Method.SADDLEPOINT:
            return []

        def are_exact(values: set[int]) -> bool:
            nulls = (self.null(a, settings.gamma, side) for a in values for side in settings.sides)
            return all(isinstance(null, PatternNull) and null.is_exact_feasible for null in nulls)

        note = (
            "Where a count can be shared among the sets in too many ways to try them all, its "
            "p-value is the largest that a saddlepoint search finds, and may be slightly too "
            "small. If that search stops early, the p-value is raised to allow for the rest."
        )
        test = f"The test of {self.wording.no_effect}"
        if are_exact(self._decisive(lower, upper, settings)):
            exact = f"{test}, the sensitivity value and the tests that decide the limits at gamma"
            return [Note("saddlepoint", f"{exact} = {settings.gamma:g} are exact. {note}")]
        if are_exact({0}):
            note = f"{test} and the sensitivity value are exact. {note}"
        return [Note("saddlepoint", f"{note} The confidence limits depend on that search.")]

    def _decisive(self, lower: float, upper: float, settings: Settings) -> set[int]:
        """The values whose tests decide the result: 0, each limit, and the value just beyond it."""
        limits = {} if math.isnan(lower + upper) else {GREATER: lower, LESS: upper}
        return {0} | {
            int(max(limits[side] - side * step, self.extremes[0]))
            for side in limits
            if side in settings.sides
            for step in (0, 1)
        }


def whole_share(share: float, total: int) -> int:
    """floor(share * total), safe from rounding error: 0.29 of 100 is 29."""
    product = share * total
    nearest = round(share * total)
    return nearest if math.isclose(product, nearest, rel_tol=1e-14) else math.floor(product)
