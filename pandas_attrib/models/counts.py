"""What the estimands that count people or comparisons have in common."""

import math
from abc import abstractmethod

from pandas_attrib import options
from pandas_attrib.models import approximation
from pandas_attrib.models.base import GREATER, LESS, Method, Model, Settings
from pandas_attrib.models.inversion import critical_deviate, first_true, rejects, rough_root

# An effect with no logical extreme is searched this far, and then called infinite.
FARTHEST = 10**12


class CountModel(Model):
    """A whole-number effect whose p-value never falls as the hypothesis nears the data.

    Searches run on ``side * value``, so that one search finds both limits.
    """

    # What the count is divided by to give `fraction`.
    denominator: int

    @abstractmethod
    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        """The p-value of a value between the logical extremes."""

    def pvalue(self, value: float, gamma: float, side: int, method: Method) -> float:
        lowest, highest = self.extremes
        if lowest <= value <= highest:
            return self.tail(int(value), gamma, side, method)
        # "At most an impossibly large number" is certain, and "at least" it is impossible.
        return float((value > highest) == (side == GREATER))

    def scales(self, effect: float) -> dict[str, float]:
        fraction = effect / self.denominator if self.denominator else 0.0
        return {"attributable": effect, "fraction": fraction}

    def checked_value(self, value: float) -> int:
        least = 0 if self.extremes[0] == 0 else None
        return options.whole_number("value", value, least)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        def is_plausible(signed: int) -> bool:
            return not rejects(self.tail(side * signed, gamma, side, method), alpha)

        def above_critical(signed: int) -> float:
            return side * self.moments(side * signed, gamma, side).deviate - critical

        critical = critical_deviate(alpha)
        low, high = self.search_range(side)
        found = first_true(is_plausible, low, high, rough_root(above_critical, low, high))
        return _finite_or_not(side * found)

    def estimate(self, gamma: float, side: int) -> float:
        def excess(signed: int) -> float:
            return side * self.moments(side * signed, gamma, side).excess

        low, high = self.search_range(side)
        found = first_true(lambda at: excess(at) <= 0, low, high, rough_root(excess, low, high))
        return _finite_or_not(side * found)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        cautions = approximation.for_counts(self, settings) if method == "normal" else []
        if LESS in settings.sides and self.extremes[0] == 0:
            alpha = settings.one_sided(settings.alpha)
            if rejects(self.tail(0, settings.gamma, LESS, method), alpha):
                cautions.append(
                    "Even a count of 0 is rejected as too large: the data point to an effect in "
                    "the other direction, against the assumption that there is none. Do not rely "
                    "on the limits; consider the other direction=."
                )
        return cautions

    def search_range(self, side: int) -> tuple[int, int]:
        low, high = sorted(side * extreme for extreme in self.extremes)
        return int(max(low, -FARTHEST)), int(min(high, FARTHEST))


def whole_share(share: float, total: int) -> int:
    """floor(share * total), safe from rounding error: 0.29 of 100 is 29."""
    product = share * total
    return (
        round(product)
        if math.isclose(product, round(product), rel_tol=1e-14)
        else math.floor(product)
    )


def _finite_or_not(count: int) -> float:
    return math.copysign(math.inf, count) if abs(count) == FARTHEST else count
