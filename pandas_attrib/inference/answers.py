"""P-values, confidence limits, estimates and sensitivity values, from one-sided tests.

A two-sided test is two one-sided tests, each at half the level. Its p-value is twice the smaller of
theirs, so it always agrees with the confidence interval.
"""

import copy
import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Generic, Self, TypeVar

from pandas_attrib.errors import UnavailableError
from pandas_attrib.inference.hypotheses import Hypotheses
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.sensitivity_value import sensitivity_value
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Tail, roughest

Tested = TypeVar("Tested", bound=Hypotheses)


class Inference(Generic[Tested]):
    """The answers for one estimand and the user's settings, at any gamma. Each is computed once."""

    def __init__(self, estimand: Tested, settings: Settings) -> None:
        self.estimand = estimand
        self.settings = settings
        self.sides = settings.sides
        self._chosen = cache(lambda gamma: settings.method_for(estimand.typical_null(gamma)))
        self._fallback = cache(lambda gamma: settings.fallback_for(estimand.typical_null(gamma)))
        self._tail = cache(self._find_tail)
        self._limit = cache(estimand.limit)
        self._estimate = cache(estimand.estimate)

    def with_wording_of(self, estimand: Tested) -> Self:
        """These answers, shared with the same estimand under other names."""
        shared = copy.copy(self)
        shared.estimand = estimand
        return shared

    def method_at(self, gamma: float) -> Method:
        """The method of the confidence limits at this gamma."""
        return self._chosen(gamma) or self._fallback(gamma)

    def require_method(self, gamma: float) -> None:
        """Refuse a gamma at which the method that was asked for cannot be used."""
        if self._chosen(gamma) is None:
            raise ValueError(
                f"This statistic has no exact null distribution here at gamma={gamma:g}. "
                f'{self.estimand.typical_null(gamma).exact_limits} Use method="normal" or "auto".'
            )

    @cached_property
    def is_exact_only_without_bias(self) -> bool:
        # This cheap check comes first, because choosing a method is slow in a large study.
        if not self.estimand.typical_null(1.0).supports(Method.EXACT):
            return False
        return self.method_at(1.0) is Method.EXACT and self.method_at(2.0) is not Method.EXACT

    def tail(self, value: float, gamma: float, side: int) -> Tail:
        """The largest one-sided p-value for `value`, under a bias of at most gamma."""
        tails = [self._tail(value, at, side, method) for at, method in self._candidates(gamma)]
        return tails[0]._replace(pvalue=max(tail.pvalue for tail in tails))

    def pvalue(self, value: float, gamma: float) -> float:
        return _combined([self.tail(value, gamma, side) for side in self.sides])

    def no_effect_pvalue(self, gamma: float) -> float:
        return self.pvalue(self.estimand.no_effect, gamma)

    def no_effect_method(self, gamma: float) -> Method:
        """The method behind the p-value for no effect, which need not be `method_at`."""
        none = self.estimand.no_effect
        return self.tail(none, gamma, self.stronger_side(none, gamma)).method

    def smallest_pvalue(self, gamma: float) -> float:
        return _combined([self.smallest_tail(gamma, side) for side in self.sides])

    def smallest_tail(self, gamma: float, side: int) -> Tail:
        """The smallest one-sided p-value for no effect, under a bias of at most gamma."""
        null = self.estimand.favourable_null
        return min(null(at, side).tail(method) for at, method in self._candidates(gamma))

    def estimate(self, gamma: float, side: int) -> float:
        return self._estimate(gamma, side)

    def stronger_side(self, value: float, gamma: float) -> int:
        """The side with the smaller p-value for `value`."""
        return min(self.sides, key=lambda side: self.tail(value, gamma, side).pvalue)

    def limit(self, gamma: float, alpha: float, side: int) -> float:
        """One confidence limit. If it was not asked for, the most extreme possible effect."""
        if side not in self.sides:
            lowest, highest = self.estimand.extremes
            return lowest if side == GREATER else highest
        level = self.settings.one_sided(alpha)
        limits = [self._limit(at, level, side, method) for at, method in self._candidates(gamma)]
        return min(limits) if side == GREATER else max(limits)

    def interval(self, gamma: float) -> tuple[float, float]:
        alpha = self.settings.alpha
        return self.limit(gamma, alpha, GREATER), self.limit(gamma, alpha, LESS)

    def estimate_range(self, gamma: float) -> tuple[float, float]:
        """The smallest and largest Hodges-Lehmann estimate, kept inside the confidence interval.

        If the null distribution is very skewed, the test can reject a statistic equal to its mean.
        """
        # When the estimate falls between two whole numbers, each side finds the far one.
        low, high = sorted(self.estimate(gamma, side) for side in (GREATER, LESS))
        if self.settings.one_sided(self.settings.alpha) >= 0.5:
            return low, high
        try:
            lower, upper = sorted(self.interval(gamma))
        except UnavailableError:
            return low, high
        return min(max(low, lower), upper), min(max(high, lower), upper)

    @cached_property
    def resolution(self) -> float:
        """The tolerance for treating two real-valued effects as equal; 0 for counts and ratios."""
        search = self.estimand.search
        return 1e4 * search.roots.tolerance if isinstance(search, RealNumbers) else 0.0

    def is_point(self, gamma: float) -> bool:
        """Whether the confidence interval is a single point."""
        lower, upper = self.interval(gamma)
        return abs(upper - lower) <= self.resolution

    def is_empty(self, gamma: float) -> bool:
        """Whether the confidence set is empty. The two limits are then equal or reversed."""
        lower, upper = self.interval(gamma)
        if not self.is_point(gamma):
            return lower > upper
        return self.rejects_around(min(lower, upper, key=abs), gamma)

    def rejects_around(self, value: float, gamma: float) -> bool:
        """Whether `value` is rejected, and so are the values just below and just above it."""
        alpha = self.settings.alpha
        step = self.resolution
        if not rejects(self.pvalue(value, gamma), alpha):
            return False
        if not step:
            return True
        beside = {side: value - side * step for side in (GREATER, LESS)}
        tails = (self.tail(at, gamma, side).pvalue for side, at in beside.items())
        if not all(rejects(pvalue, self.settings.one_sided(alpha)) for pvalue in tails):
            return False
        # The statistic can jump at a value, such as 1/3, that the search finds only to within its
        # tolerance. Unless `value` is the jump itself, the jump might not be rejected.
        before, there, after = (
            self.estimand.null(at, 1.0, GREATER).moments().excess
            for at in (beside[GREATER], value, beside[LESS])
        )
        margin = 1e-3 * abs(before - after)
        return not any(math.isclose(there, each, abs_tol=margin) for each in (before, after))

    def sensitivity_value_of(self, value: float, alpha: float) -> float:
        """The gamma at which the test of `value` stops rejecting, on its stronger side."""
        side = self.stronger_side(value, 1.0)
        level = self.settings.one_sided(alpha)

        def normal_pvalue(gamma: float) -> float:
            return self._tail(value, gamma, side, Method.NORMAL).pvalue

        # The normal approximation is cheap, so it gives the other methods their starting point.
        guess = sensitivity_value(normal_pvalue, level)
        if self.method_at(1.0) is self.method_at(min(guess, 1e6)) is Method.NORMAL:
            return guess
        return sensitivity_value(lambda at: self.tail(value, at, side).pvalue, level, guess)

    def rejects_all_beyond(self, value: float, gamma: float, alpha: float) -> bool:
        """Given that `value` is rejected, whether it also lies outside the interval."""
        if self.estimand.search.is_monotone:
            return True
        side = self.stronger_side(value, gamma)
        return side * self.limit(gamma, alpha, side) > side * value

    @cached_property
    def sensitivity_value(self) -> float:
        return self.sensitivity_value_of(self.estimand.no_effect, self.settings.alpha)

    def _find_tail(self, value: float, gamma: float, side: int, method: Method) -> Tail:
        lowest, highest = self.estimand.extremes
        if lowest <= value <= highest:
            return self.estimand.null(value, gamma, side).tail(method)
        # "At most an impossibly large number" is certain, and "at least" it is impossible.
        is_certain = value > highest if side == GREATER else value < lowest
        return Tail(1.0 if is_certain else 0.0, method)

    def _candidates(self, gamma: float) -> list[tuple[float, Method]]:
        """The (gamma, method) pairs whose most conservative answer is reported at `gamma`.

        If only gamma 1 has an exact method, it is included, so that the error of an approximation
        never makes hidden bias seem to strengthen the evidence.
        """
        bases = [(gamma, self.method_at(gamma))]
        if gamma > 1 and self.is_exact_only_without_bias:
            bases.append((1.0, Method.EXACT))
        return bases


class IntersectionUnion(Inference[Tested]):
    """The intersection-union test: a value is rejected only if every part rejects it.

    So the p-value is the largest of the parts', and the interval is the shortest that contains all
    of theirs (Hasegawa, Deshpande, Small and Rosenbaum 2017).
    """

    def __init__(self, estimand: Tested, settings: Settings, parts: Sequence[Inference]) -> None:
        super().__init__(estimand, settings)
        self._parts = parts

    def method_at(self, gamma: float) -> Method:
        """The least exact of the parts' methods."""
        return roughest(part.method_at(gamma) for part in self._parts)

    def require_method(self, gamma: float) -> None:
        for part in self._parts:
            part.require_method(gamma)

    def tail(self, value: float, gamma: float, side: int) -> Tail:
        tails = [part.tail(value, gamma, side) for part in self._parts]
        return Tail(max(tails).pvalue, roughest(tail.method for tail in tails))

    def smallest_tail(self, gamma: float, side: int) -> Tail:
        return max(part.smallest_tail(gamma, side) for part in self._parts)

    def limit(self, gamma: float, alpha: float, side: int) -> float:
        limits = [part.limit(gamma, alpha, side) for part in self._parts]
        return min(limits) if side == GREATER else max(limits)

    def estimate(self, gamma: float, side: int) -> float:
        estimates = [part.estimate(gamma, side) for part in self._parts]
        return min(estimates) if side == GREATER else max(estimates)

    def sensitivity_value_of(self, value: float, alpha: float) -> float:
        side = self.stronger_side(value, 1.0)
        if any(part.stronger_side(value, 1.0) != side for part in self._parts):
            return 1.0
        return min(part.sensitivity_value_of(value, alpha) for part in self._parts)


def _combined(tails: list[Tail]) -> float:
    """One side's p-value, or twice the smaller of two."""
    return float(min(1.0, len(tails) * min(tails).pvalue))
