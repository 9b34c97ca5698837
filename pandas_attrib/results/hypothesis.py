"""The outcome of testing one hypothesis."""

from dataclasses import asdict, dataclass
from typing import Any

from pandas_attrib.stored import FORMAT, flatten, restore


@dataclass(frozen=True)
class HypothesisTest:
    """The test of one hypothesised effect.

    Attributes
    ----------
    value, gamma : float
        The effect that was tested, and the bias allowed for.
    statistic : float
        The test statistic, with the hypothesised effect taken out of the data.
    expectation, variance, deviate : float
        Its null moments and standard deviate, as the normal method bounds them. A two-sided test
        gives those of the side with the smaller p-value.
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

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, type(self).__name__, flatten(asdict(self)))
