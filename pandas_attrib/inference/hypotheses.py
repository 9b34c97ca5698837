"""What inference needs of an estimand: its null distributions, and how to search its effect.

A confidence limit is the most extreme value of the effect that a one-sided test does not reject.
An estimand states the test in `Hypotheses.null`, and picks the `Search` that inverts it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import final

from pandas_attrib.nulls.methods import GREATER, Method, Null

# The null distributions for a value of the effect, a gamma and a side: `Hypotheses.null`.
Nulls = Callable[[float, float, int], Null]


class Search(ABC):
    """The values that an effect may take, and how its test is inverted over them.

    An estimand that knows a quicker or safer way to its limits gives a subclass.
    """

    is_whole = False
    # Whether rejecting a value is known to reject every value further from the data.
    is_monotone = True

    @abstractmethod
    def checked(self, value: float) -> float:
        """A hypothesised effect from the user, or a `ValueError` if it is not a possible one."""

    @abstractmethod
    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        """The smallest (`GREATER`) or largest (`LESS`) value not rejected at one-sided `alpha`."""

    @abstractmethod
    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        """The smallest (`GREATER`) or largest (`LESS`) Hodges-Lehmann estimate."""


class Hypotheses(ABC):
    """A test for every value of an effect."""

    no_effect: float = 0
    # The smallest and largest effects that are logically possible.
    extremes: tuple[float, float]

    @property
    @abstractmethod
    def search(self) -> Search: ...

    @abstractmethod
    def null(self, value: float, gamma: float, side: int) -> Null:
        """The null distributions for testing `value` against larger (`GREATER`) or smaller effects.

        The statistic usually falls as the hypothesised effect grows, and the `Null` then has the
        same `side`. If the statistic rises instead, give it the opposite one.
        """

    def typical_null(self, gamma: float) -> Null:
        """The null distributions that decide the method of every answer at `gamma`."""
        return self.null(self.no_effect, gamma, GREATER)

    def favourable_null(self, gamma: float, side: int) -> Null:
        """No effect, under the bias that most favours rejecting it."""
        return self.null(self.no_effect, 1 / gamma, side)

    @final
    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        return self._possible(self.search.limit(self.null, gamma, alpha, side, method))

    @final
    def estimate(self, gamma: float, side: int) -> float:
        return self._possible(self.search.estimate(self.null, gamma, side))

    def _possible(self, effect: float) -> float:
        return min(max(effect, self.extremes[0]), self.extremes[1])
