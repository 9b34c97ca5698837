"""The options that every analysis takes, and the rule for rejecting a hypothesis."""

from dataclasses import dataclass

from pandas_attrib import options
from pandas_attrib.nulls.methods import GREATER, LESS, PUBLIC_RULES, Method, Null, choose

SIDES = {"greater": (GREATER,), "less": (LESS,), "two-sided": (GREATER, LESS)}


@dataclass(frozen=True)
class Settings:
    gamma: float
    alpha: float
    method: str
    alternative: str
    # Whether `method` has the narrower meaning that it had in stored format 1.
    is_format_1: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        return SIDES[self.alternative]

    def one_sided(self, alpha: float) -> float:
        """The level of each side's test."""
        return alpha / len(self.sides)

    def method_for(self, null: Null) -> Method | None:
        """The method that these settings pick, or None if `null` cannot give the one asked for."""
        return choose(self.method, null, is_format_1=self.is_format_1)

    def fallback_for(self, null: Null) -> Method:
        """The method that a sensitivity analysis uses at gammas where `method_for` finds none."""
        if self.is_format_1:
            return Method.NORMAL
        return choose("auto", null) or Method.NORMAL

    @classmethod
    def checked(
        cls, gamma: float, alpha: float, method: str, alternative: str, *, wald: bool = False
    ) -> "Settings":
        """The user's options, if valid. `wald` says whether the analysis has that method."""
        return cls(
            options.at_least("gamma", gamma, 1),
            options.proportion("alpha", alpha),
            options.one_of("method", method, (*PUBLIC_RULES, "wald") if wald else PUBLIC_RULES),
            options.one_of("alternative", alternative, SIDES),
        )


def rejects(pvalue: float, alpha: float) -> bool:
    """Whether p <= alpha, where a p that rounding error lifted just above alpha counts."""
    return pvalue <= alpha * (1 + 1e-12)
