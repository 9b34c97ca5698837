"""The options that every analysis takes, and the rule for rejecting a hypothesis."""

from dataclasses import dataclass

from pandas_attrib import options
from pandas_attrib.nulls.methods import GREATER, LESS, PUBLIC_RULES

SIDES = {"greater": (GREATER,), "less": (LESS,), "two-sided": (GREATER, LESS)}


@dataclass(frozen=True)
class Settings:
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
