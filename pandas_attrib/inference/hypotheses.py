"""What inference needs of an estimand: the null laws of each value, and the values to search."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from pandas_attrib.nulls.methods import GREATER, Method, Null

# The null of each value, at one gamma and on one side.
Nulls = Callable[[float], Null]


class Search(ABC):
    """The values that an effect may take. Evidence for `side` falls in ``side * value``."""

    is_whole = False
    # Whether rejecting a value is known to reject every value further from the data.
    is_monotone = True

    @abstractmethod
    def checked(self, value: float) -> float:
        """A hypothesis from the user, or a `ValueError`."""

    @abstractmethod
    def limit(self, nulls: Nulls, alpha: float, side: int, method: Method) -> float: ...

    @abstractmethod
    def estimate(self, nulls: Nulls, side: int) -> float: ...


class Hypotheses(ABC):
    no_effect: float = 0
    # The logical extremes of the effect.
    extremes: tuple[float, float]

    @property
    @abstractmethod
    def search(self) -> Search: ...

    @abstractmethod
    def null(self, value: float, gamma: float, side: int) -> Null:
        """The laws allowed if the effect is `value`, between the extremes."""

    def typical_null(self, gamma: float) -> Null:
        """The null that decides the method of every answer at `gamma`."""
        return self.null(self.no_effect, gamma, GREATER)

    def favourable_null(self, gamma: float, side: int) -> Null:
        """No effect, under the bias that most favours rejecting it."""
        return self.null(self.no_effect, 1 / gamma, side)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        """The smallest (`GREATER`) or largest (`LESS`) value not rejected at one-sided `alpha`."""
        return self.search.limit(partial(self.null, gamma=gamma, side=side), alpha, side, method)

    def estimate(self, gamma: float, side: int) -> float:
        """The low (`GREATER`) or high (`LESS`) end of the Hodges-Lehmann range."""
        return self.search.estimate(partial(self.null, gamma=gamma, side=side), side)
