"""How large is the effect?"""

from collections.abc import Hashable, Sequence
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.base import Result
from pandas_attrib.results.classes import AdditiveResult
from pandas_attrib.results.ratios import HazardRatioResult, RatioResult
from pandas_attrib.results.versions import VersionsResult
from pandas_attrib.study.follow_up import read_follow_up
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, tally_of
from pandas_attrib.study.outcomes import read_numbers_or_events
from pandas_attrib.study.reading import read_study, read_tally
from pandas_attrib.study.versions import read_versions


class EffectSizeMethods(FrameMethods):
    def additive(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        statistic: str = "huber",
        inner: float = 0,
        trim: float = 3,
        scale_quantile: float = 0.5,
        covariates: str | list[Hashable] | None = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> AdditiveResult:
        """How large is a constant effect?

        Parameters
        ----------
        statistic : str, default "huber"
            One of "huber", "mean", "signed-rank", "rank-sum", "aligned-rank", "quade", or a
            U-statistic such as "u(8,7,8)".
        inner, trim : float, default 0 and 3
            Huber's scores ignore differences below `inner` scales, and cap them at `trim` scales.
        scale_quantile : float, default 0.5
            The quantile of the absolute differences within sets that is Huber's scale.
        covariates : str or list of column names, optional
            Score the least-squares residuals on these, such as ``"age + C(site)"``.

        References
        ----------
        Rosenbaum (2007), Biometrics 63, 456-464.
        Rosenbaum (2002), Statistical Science 17, 286-327.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> cadmium = datasets.load("cadmium")
        >>> formula = "microglobulin ~ exposed | pair"
        >>> result = cadmium.attrib.additive(formula, statistic="signed-rank")
        >>> result.estimate, result.lower, result.upper
        (1360.25, 331.5, 12438.5)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        return AdditiveResult._of(
            "additive",
            read_study(self._frame, columns, scale="number", covariates=covariates),
            settings,
            statistic=statistic,
            inner=inner,
            trim=trim,
            scale_quantile=scale_quantile,
        )

    def versions(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        version: Hashable = None,
        version_sets: Sequence[Names] | None = None,
        statistic: str = "huber",
        inner: float = 0,
        trim: float = 3,
        scale_quantile: float = 0.5,
        covariates: str | list[Hashable] | None = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> VersionsResult:
        """How large is the effect if treatment or control has versions?

        The other options are those of `additive`.

        Parameters
        ----------
        version : column name, optional
            Labels each control's version, or each treated person's, within one match.
        version_sets : list of column names, optional
            In place of `version`: a set column for each version's own match.

        References
        ----------
        Hasegawa, Deshpande, Small and Rosenbaum (2017), Causal inference with two versions of
        treatment.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> group = ["smoker", "never", "former"] * 100
        >>> y = np.tile([2, 0, 1], 100) + np.random.default_rng(0).normal(size=300)
        >>> df = pd.DataFrame({"set": np.arange(300) // 3, "group": group, "y": y})
        >>> result = df.attrib.versions("y ~ I(group == 'smoker') | set", version="group")
        >>> result.lower < 1 and 2 < result.upper
        True
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        return VersionsResult._of(
            "versions",
            read_versions(self._frame, columns, version, version_sets, covariates),
            settings,
            statistic=statistic,
            inner=inner,
            trim=trim,
            scale_quantile=scale_quantile,
        )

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

    def hazard_ratio(
        self,
        formula: str | None = None,
        *,
        time: Hashable = None,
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
    ) -> HazardRatioResult:
        """By how much does the treatment multiply the hazard of the event, within sets?

        The formula is ``"Surv(time, event) ~ treatment | set"``, where the event is 0 for someone
        censored at that time. Without bias this is the stratified log-rank test, and Cox's estimate
        with the exact discrete likelihood for ties. Only pairs have ``method="exact"``.

        Parameters
        ----------
        time : column name, optional
            In place of ``Surv``: the length of follow-up, as numbers or durations. The outcome is
            then the event.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> leukemia = datasets.load("leukemia")
        >>> result = leukemia.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")
        >>> round(result.estimate, 3), round(result.lower, 3), round(result.upper, 3)
        (0.167, 0.031, 0.571)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        follow_up = read_follow_up(self._frame, columns, time)
        return HazardRatioResult._of("hazard_ratio", follow_up, settings)

    def average_effect(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        target: str = "treated",
        covariates: str | list[Hashable] | None = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> Result:
        """How large is the effect on average, if it may differ from person to person?

        The mean difference or, for a binary outcome, the risk difference. Each set needs one
        treated person or one control. It is a large-sample method, by Student's t: the result's
        `method` is "normal", and its `params` have one row, ``effect``.

        Parameters
        ----------
        target : {"treated", "controls", "all"}
            Whose effects to average.
        covariates : str or list of column names, optional
            Adjust the sets' differences for these by least squares, such as ``"age + C(site)"``.

        References
        ----------
        Fogarty (2020), Journal of the American Statistical Association 115.
        Fogarty (2023), Biometrics 79.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("home_birth").attrib.average_effect("induced ~ hospital | pair")
        >>> round(result.estimate, 3), round(result.lower, 3), round(result.upper, 3)
        (0.135, 0.078, 0.193)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        study = read_numbers_or_events(self._frame, columns, covariates)
        return Result._of("average_effect", study, settings, target=target)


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
