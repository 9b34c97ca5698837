"""A model's one-sided tests, put together as the user's settings ask."""

from functools import cache, cached_property

from pandas_attrib.models.base import GREATER, LESS, Method, Model, Settings
from pandas_attrib.models.inversion import breaking_gamma
from pandas_attrib.nulls.patterns.box_search import UpperBound


class Inference:
    """P-values, limits, estimates and sensitivity values at any gamma. Each is found only once."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings, self.sides = model, settings, settings.sides
        self._pvalue = cache(model.pvalue)
        self._limit = cache(model.limit)
        self._estimate = cache(model.estimate)

    def method_at(self, gamma: float) -> Method:
        if self.settings.method == "auto":
            return "exact" if self.model.is_exact_feasible(gamma) else "normal"
        is_exact = self.settings.method == "exact" and self.model.has_exact(gamma)
        return "exact" if is_exact else "normal"

    @property
    def is_exact_only_without_bias(self) -> bool:
        return self.method_at(1.0) != self.method_at(2.0)

    def tail(self, value: float, gamma: float, side: int) -> float:
        return max(self._pvalue(value, at, side, method) for at, method in self._bases(gamma))

    def is_upper_bound(self, value: float, gamma: float, side: int) -> bool:
        """Whether the exact search ran past its budget, and erred upward."""
        return isinstance(self.tail(value, gamma, side), UpperBound)

    def pvalue(self, value: float, gamma: float) -> float:
        return _combined([self.tail(value, gamma, side) for side in self.sides])

    def smallest_pvalue(self, gamma: float) -> float:
        smallest, bases = self.model.smallest_pvalue, self._bases(gamma)
        return _combined([min(smallest(at, side, by) for at, by in bases) for side in self.sides])

    def stronger_side(self, value: float, gamma: float) -> int:
        return min(self.sides, key=lambda side: self.tail(value, gamma, side))

    def limit(self, gamma: float, alpha: float, side: int) -> float:
        """One end of the interval. On an open side it is the logical extreme."""
        if side not in self.sides:
            return self.model.extremes[side == LESS]
        level = self.settings.one_sided(alpha)
        limits = [self._limit(at, level, side, method) for at, method in self._bases(gamma)]
        return min(limits) if side == GREATER else max(limits)

    def interval(self, gamma: float) -> tuple[float, float]:
        alpha = self.settings.alpha
        return self.limit(gamma, alpha, GREATER), self.limit(gamma, alpha, LESS)

    def estimate_range(self, gamma: float) -> tuple[float, float]:
        # When the estimate falls between two whole numbers, each side finds the far one.
        low, high = sorted(self._estimate(gamma, side) for side in (GREATER, LESS))
        return low, high

    def breaking_gamma(self, value: float, alpha: float) -> float:
        side, level = self.stronger_side(value, 1.0), self.settings.one_sided(alpha)
        normal = breaking_gamma(lambda at: self._pvalue(value, at, side, "normal"), level)
        if self.method_at(1.0) == "normal":
            return normal
        # Exact tails cost more, so their search starts from the normal answer.
        return breaking_gamma(lambda at: self.tail(value, at, side), level, normal)

    def rejects_all_beyond(self, value: float, gamma: float, alpha: float) -> bool:
        """Given that `value` is rejected, whether it also lies outside the interval."""
        if self.model.is_monotone:
            return True
        side = self.stronger_side(value, gamma)
        return side * self.limit(gamma, alpha, side) > side * value

    @cached_property
    def sensitivity_value(self) -> float:
        return self.breaking_gamma(0, self.settings.alpha)

    @cached_property
    def cautions(self) -> list[str]:
        if self.model.n_informative == 0:
            return [
                "No set is informative: none has both a treated person and a control and also "
                "outcomes that differ. The data hold no evidence of an effect, so p = 1."
            ]
        return self.model.cautions(self.settings, self.method_at(self.settings.gamma))

    def _bases(self, gamma: float) -> list[tuple[float, Method]]:
        """The answers of which the one at `gamma` is the most cautious.

        Where only gamma 1 is exact, the approximation must not make bias seem to add evidence.
        """
        if gamma > 1 and self.is_exact_only_without_bias:
            return [(gamma, "normal"), (1.0, "exact")]
        return [(gamma, self.method_at(gamma))]


def _combined(tails: list[float]) -> float:
    """One side's p-value, or twice the smaller of two."""
    return float(min(1.0, len(tails) * min(tails)))
