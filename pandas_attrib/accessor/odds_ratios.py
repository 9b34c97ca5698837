"""Accessor methods for odds ratios."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.ratios import RatioResult
from pandas_attrib.study.cases import read_cases
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, tally_of
from pandas_attrib.study.reading import read_tally

# Parameters that the odds ratio, the hazard ratio and the table of ratios share.
RATIO_DOCS = {
    "covariates": """
        covariates : str or list of column names, optional
            What to adjust for by regression within sets: the right side of a patsy formula, such as
            ``"bmi + C(smoking)"``, or a list of columns. Rows that lack one are left out and
            counted.""",
    "ratio_method": """
        method : {"auto", "exact", "saddlepoint", "normal", "wald"}, default "auto"
            How p-values and confidence intervals are computed. "auto" is exact where that is
            possible and quick, and otherwise, as with covariates, a saddlepoint approximation.
            "exact" never approximates. "normal" is the score test. "wald" gives the intervals that
            R and Stata print, which can be too narrow in a small study.""",
    "ties": """
        ties : {"auto", "exact", "efron"}, default "auto"
            The likelihood for events at the same time: Cox's exact discrete one, or Efron's
            approximation, which is R's default. "auto" is exact for a hazard ratio without
            covariates, and Efron's in a regression.""",
}


class OddsRatioMethods(FrameMethods):
    def odds_ratio(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        covariates: Any = None,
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
        settings = Settings.checked(gamma, alpha, method, alternative, wald=True)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, caller()
        )
        if covariates is None:
            return RatioResult._of("odds_ratio", read_tally(self._frame, columns), settings)
        return RatioResult._of("odds_ratio", read_cases(self._frame, columns, covariates), settings)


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
    settings = Settings.checked(gamma, alpha, method, alternative, wald=True)
    return RatioResult._of("odds_ratio", tally_of(sets), settings)
