"""Accessor methods for odds ratios."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.ratios import RatioResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, tally_of
from pandas_attrib.study.reading import read_tally


class OddsRatioMethods(FrameMethods):
    def odds_ratio(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
        freq: Hashable = None,
    ) -> RatioResult:
        """By how much does the treatment multiply the odds of the event, within sets?

        The conditional maximum likelihood estimate, with exact limits. It is the same whether
        people were sampled by treatment or by outcome.

        Parameters
        ----------
        freq : column name, optional
            How many people each row stands for.

        References
        ----------
        Rosenbaum (2002), Journal of the American Statistical Association 97, 183-192.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> injuries = datasets.load("alcohol_injury")
        >>> result = injuries.attrib.odds_ratio("injured ~ drinking | patient")
        >>> result.estimate, round(result.lower, 2), round(result.upper, 1)
        (5.0, 1.41, 26.9)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, caller()
        )
        return RatioResult._of("odds_ratio", read_tally(self._frame, columns), settings)


def odds_ratio(
    sets: MatchedSets,
    *,
    gamma: float = 1,
    alpha: float = 0.05,
    method: str = "auto",
    alternative: str = "two-sided",
) -> RatioResult:
    """``df.attrib.odds_ratio`` for people who hold only counts. It takes the same options.

    Examples
    --------
    >>> from pandas_attrib import MatchedSets, odds_ratio
    >>> round(odds_ratio(MatchedSets.from_table([[16, 5], [14, 18]])).estimate, 2)
    4.0
    """
    settings = Settings.checked(gamma, alpha, method, alternative)
    return RatioResult._of("odds_ratio", tally_of(sets), settings)
