"""The records that the tests of a single hypothesis return."""

from dataclasses import dataclass
from typing import Any, Self

from scipy.special import chdtrc

from pandas_attrib.stored import FORMAT, flatten, restore


class _StoredTest:
    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, type(self).__name__, flatten(vars(self)))


@dataclass(frozen=True)
class HypothesisTest(_StoredTest):
    """The test of one hypothesised effect.

    Attributes
    ----------
    value, gamma : float
        The effect that was tested, and the bias allowed for.
    statistic : float
        The test statistic, with the hypothesised effect taken out of the data.
    expectation, variance, deviate : float
        Its null expectation, null variance and z-score under the worst bias, as the normal
        approximation has them. A two-sided test gives those of the side with the smaller p-value.
    pvalue : float
        The largest p-value under a bias of at most `gamma`.
    method : str
        How this `pvalue` was found: "exact"; "bound", which is proven but may be too large;
        "saddlepoint"; or "normal". It may be better than the result's own method.
    """

    value: float
    gamma: float
    statistic: float
    expectation: float
    variance: float
    deviate: float
    pvalue: float
    method: str


@dataclass(frozen=True)
class ChiSquareTest(_StoredTest):
    """A test whose statistic is referred to the chi-square distribution.

    Attributes
    ----------
    statistic : float
        The chi-square statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        The upper tail probability of `statistic`.
    """

    statistic: float
    df: int
    pvalue: float

    @classmethod
    def _of(cls, statistic: float, df: int) -> Self:
        return cls(float(statistic), int(df), float(chdtrc(df, statistic)))
