"""What every estimand provides: the test of one value at one gamma, on one side."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from pandas_attrib import options
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.study.records import Study, Tally

# GREATER tests "the effect is at most this" by an upper tail, and so yields the lower limit.
GREATER, LESS = 1, -1
SIDES = {"greater": (GREATER,), "less": (LESS,), "two-sided": (GREATER, LESS)}

Method = Literal["exact", "normal"]


@dataclass(frozen=True)
class Settings:
    """The options that every analysis takes."""

    gamma: float
    alpha: float
    method: str
    alternative: str

    @property
    def sides(self) -> tuple[int, ...]:
        return SIDES[self.alternative]

    def one_sided(self, alpha: float) -> float:
        """The level of each side's test."""
        return alpha / len(self.sides)

    @classmethod
    def checked(cls, gamma: float, alpha: float, method: str, alternative: str) -> "Settings":
        return cls(
            options.at_least("gamma", gamma, 1),
            options.proportion("alpha", alpha),
            options.one_of("method", method, ("auto", "exact", "normal")),
            options.one_of("alternative", alternative, SIDES),
        )


@dataclass(frozen=True)
class Wording:
    """How a summary speaks of an estimand."""

    title: str
    # The effect, as an axis label.
    quantity: str
    # The finding, in which "{amount}" becomes "at least 3" or "between 3 and 9".
    claim: str
    assumptions: tuple[str, ...]
    # (label, value) lines for the summary's description of the study.
    facts: tuple[tuple[str, str], ...] = ()
    # What gamma bounds.
    bias: str = "hidden bias"
    # The outcomes that speak for an effect, on the greater side and on the less.
    outcomes: tuple[str, ...] = ("a higher outcome", "a lower outcome")
    # Whether the finding gives the count as a percentage too.
    shows_share: bool = False


class Model(ABC):
    """One estimand on one study. Its module has ``build(data, settings, **options) -> Model``."""

    # The people analysed, after any that the estimand itself leaves out.
    data: Study | Tally
    design: str = "cohort"
    # How many sets could have come out otherwise.
    n_informative: int
    # The logical extremes of the effect.
    extremes: tuple[float, float]
    # Whether rejecting a value is known to reject every value further from the data.
    is_monotone = True

    @property
    @abstractmethod
    def wording(self) -> Wording: ...

    @abstractmethod
    def moments(self, value: float, gamma: float, side: int) -> Moments:
        """The statistic under the hypothesis `value`, and the null moments worst for `side`."""

    @abstractmethod
    def pvalue(self, value: float, gamma: float, side: int, method: Method) -> float:
        """The largest one-sided p-value. Raises `UnavailableError` where there is none."""

    @abstractmethod
    def is_exact_feasible(self, gamma: float) -> bool:
        """Whether ``method="auto"`` is exact at this gamma."""

    @abstractmethod
    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        """The smallest (`GREATER`) or largest (`LESS`) value not rejected at one-sided `alpha`."""

    @abstractmethod
    def estimate(self, gamma: float, side: int) -> float:
        """The low (`GREATER`) or high (`LESS`) end of the Hodges-Lehmann range."""

    @abstractmethod
    def checked_value(self, value: float) -> float:
        """A hypothesis from the user, or a `ValueError`."""

    def scales(self, effect: float) -> dict[str, float]:
        """An effect on each scale that is reported: the rows of `params`."""
        return {"effect": effect}

    def has_exact(self, gamma: float) -> bool:
        """Whether there is any exact answer at this gamma, even one too slow for "auto"."""
        return True

    def smallest_pvalue(self, gamma: float, side: int, method: Method) -> float:
        """The p-value for no effect under the bias that most favours rejecting it."""
        return self.pvalue(0, 1 / gamma, side, method)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        """What is warned of when the result is made, and repeated in its summary."""
        return []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        """What the summary should add about the limits that were found."""
        return []
