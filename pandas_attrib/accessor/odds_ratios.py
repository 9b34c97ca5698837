"""Accessor methods for the odds ratio, and for the table of odds or hazard ratios."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib import options
from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.ratios.regression import TIES
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.ratios.ratio_table import RatioTable
from pandas_attrib.results.ratios.ratios import RatioResult
from pandas_attrib.study.cases import read_cases, split_model, with_covariates
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, tally_of
from pandas_attrib.study.reading import read_tally
from pandas_attrib.study.survival.follow_up import is_censored_time, read_follow_up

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
            "exact" never approximates. "normal" is the score test. "wald" is the estimate plus or
            minus so many standard errors, on the log scale, which can be too narrow in a small
            study. R and Stata print that interval, but with tied times their default likelihoods
            differ from each other and from the exact one: see ``ties`` in `hazard_ratio`.""",
    "ties": """
        ties : {"auto", "exact", "efron", "breslow"}, default "auto"
            The likelihood for events at the same time: Cox's exact discrete one, Efron's
            approximation (R's default) or Breslow's (that of Stata and SAS). "auto" is exact for a
            hazard ratio without covariates, Efron's in a regression, and Breslow's if marginal.""",
    "unit_with_rows": """
        unit : column name, optional
            Each person's id. With ``Surv(start, stop, event)`` a person may then have several
            rows, and covariates may change between them. People may recur in the sets of a study
            of cases, but not in those of a cohort.""",
}
_docs = shared_docs(
    **RATIO_DOCS,
    odds_design="""
        design : {"auto", "cohort", "case-control", "case-crossover", "case-case"}, default "auto"
            How the people were sampled. It does not change the odds ratio, but the summary's words
            and `RatioResult.attributable_cases` depend on it. "auto" recognises matched sets with
            one case each, so name the design of an unmatched or frequency-matched study of
            cases.""",
    odds_model=r"""
        The hypothesis is that the odds ratio is :math:`\psi` in every set. Given each set's
        margins, the number of treated events is then a sum of extended hypergeometric counts.
        Hidden bias puts their odds ratio between :math:`\psi / \Gamma` and :math:`\psi \Gamma`
        (Rosenbaum 2002), so it divides the lower confidence limit by :math:`\Gamma` and multiplies
        the upper. Without bias this is Fisher's exact test for one table, and McNemar's for
        pairs.""",
    rosenbaum="""
        Rosenbaum, P. R. (2002). Attributing effects to treatment in matched observational studies.
        Journal of the American Statistical Association 97, 183-192.""",
)


class OddsRatioMethods(FrameMethods):
    @_docs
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
        design: str = "auto",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
        freq: Hashable = None,
    ) -> RatioResult:
        r"""Estimate the odds ratio within sets, crude or adjusted, with a sensitivity analysis.

        This is the factor by which the treatment, or exposure, multiplies the odds of the event.
        It is the same whether people were sampled by treatment or by outcome, so it suits cohort
        and case-control studies alike, with sets of any shape.

        Parameters
        ----------
        $formula
        $covariates
        $gamma
        $alpha
        $ratio_method
        $two_sided
        $odds_design
        $treated
        $event
        $missing
        $unit
        $freq

        Returns
        -------
        RatioResult
            The conditional maximum likelihood estimate, its confidence interval, the p-value for a
            ratio of 1, and their sensitivity to hidden bias. An estimate of 0 or infinity still
            has one finite limit.

        Warns
        -----
        DataWarning
            If a covariate is constant within sets, is collinear or separates the cases, or if
            there are fewer than ten informative sets for each coefficient.

        See Also
        --------
        ratio_table : The ratios of several exposures, or of dose levels.
        effect : The number of events that the treatment caused.
        risk_ratio : The ratio of risks, in a cohort.
        hazard_ratio : The same analysis for a censored time.

        Notes
        -----
        $odds_model

        With covariates :math:`x`, the model is conditional logistic regression (Breslow and Day
        1980),

        .. math:: \operatorname{logit} P(\text{event}) = \alpha_{set} + z \log\psi + x'\beta,

        and p-values come from Skovgaard's (1987) saddlepoint approximation to the exact conditional
        test. Gamma then bounds the factor of bias: how far hidden differences multiply or divide
        the ratio, among people in the same set with the same covariates. It does not bound the
        ratio conditional on the hidden confounder, since an odds ratio changes on conditioning on
        a strong predictor even without confounding.

        References
        ----------
        $rosenbaum

        Breslow, N. E. and Day, N. E. (1980). Statistical Methods in Cancer Research, Volume I: The
        Analysis of Case-Control Studies. Lyon: IARC.

        Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of
        Applied Probability 24, 875-887.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> injuries = datasets.load("alcohol_injury")
        >>> result = injuries.attrib.odds_ratio("injured ~ drinking | patient")
        >>> result.estimate, round(result.lower, 2), round(result.upper, 1)
        (5.0, 1.41, 26.9)

        Drinking multiplies the odds of injury by 5 (95% CI 1.41 to 26.9). A hidden bias of
        gamma = 1.41 would bring the lower limit down to 1.
        """
        settings = Settings.checked(gamma, alpha, method, alternative, wald=True)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, caller()
        )
        if covariates is None:
            tally = read_tally(self._frame, columns)
            return RatioResult._of("odds_ratio", tally, settings, design=design)
        cases = read_cases(self._frame, columns, covariates)
        return RatioResult._of("odds_ratio", cases, settings, design=design)

    @_docs
    def ratio_table(
        self,
        formula: str,
        *,
        covariates: Any = None,
        alpha: float = 0.05,
        method: str = "auto",
        ties: str = "auto",
        event: Any = None,
        competing: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
        freq: Hashable = None,
    ) -> RatioTable:
        r"""Tabulate the crude and adjusted odds or hazard ratios of several terms.

        This is the usual table 2 of a paper, for several exposures, dose levels or a trend.

        Parameters
        ----------
        formula : str
            ``"case ~ smoker + C(dose) + age | set"`` for odds ratios. With ``Surv(time, event)``
            or ``Surv(entry, exit, event)`` on the left, they are hazard ratios. The terms are
            patsy's, with splines and interactions. Text and categoricals are categories, and ``C``
            makes numbers so. The first is the reference, unless ``C(dose, Treatment("high"))``
            names another. Without sets the study is unmatched.
        covariates : str or list of column names, optional
            More terms, as the right side of a formula or a list of columns. The adjusted ratios
            allow for them and a footnote names them, but they get no rows.
        $alpha
        method : {"auto", "saddlepoint", "normal", "wald"}, default "auto"
            How p-values and confidence intervals are computed. "auto" is the saddlepoint
            approximation to the exact conditional test, and "normal" is the score test. "wald"
            gives the intervals that R prints, which can be too narrow in a small study. Stata's
            are the same, with ``ties="breslow"`` if event times are tied.
        $ties
        $event
        $competing
        $missing
        $unit_with_rows
        freq : column name, optional
            For odds ratios, the number of people that each row stands for.

        Returns
        -------
        RatioTable
            The ratios as numbers, as text cells, as a summary, as a forest plot and as curves.

        Warns
        -----
        DataWarning
            If a term is constant within sets, is collinear or separates the cases, or if there are
            fewer than ten informative sets, or events, for each coefficient. A Cox model that is
            unmatched, or has large strata, needs 15 events for each, or 30 if a term is continuous.

        See Also
        --------
        odds_ratio, hazard_ratio : One adjusted exposure, with its full sensitivity analysis.

        Notes
        -----
        The log odds, or the log hazard, is :math:`\alpha_{set} + x'\beta`, and the ratios are
        :math:`e^\beta`. They are estimated by conditional logistic regression (Breslow and Day
        1980) or by Cox regression stratified by set (Cox 1972). Each p-value tests
        :math:`\beta_j = 0`, and each confidence interval inverts that test, by Skovgaard's (1987)
        approximation. A number has a ratio per unit, so a dose entered as a number gives the test
        for trend.

        References
        ----------
        Breslow, N. E. and Day, N. E. (1980). Statistical Methods in Cancer Research, Volume I: The
        Analysis of Case-Control Studies. Lyon: IARC.

        Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical
        Society, Series B 34, 187-220.

        Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of
        Applied Probability 24, 875-887.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> df = sm.datasets.fair.load_pandas().data
        >>> ratios = df.attrib.ratio_table("I(affairs > 0) ~ C(religious) + yrs_married | age")
        >>> ratios.table[["crude", "estimate", "lower", "upper"]].round(2)
                        crude  estimate  lower  upper
        religious[2.0]   0.80      0.77   0.65   0.90
        religious[3.0]   0.55      0.53   0.45   0.62
        religious[4.0]   0.27      0.25   0.19   0.32
        yrs_married      1.13      1.14   1.12   1.16

        Among women of the same age and years of marriage, the most religious have about a quarter
        of the odds of an affair that the least religious have.
        """
        choices: dict[str, Any] = {
            "alpha": options.proportion("alpha", alpha),
            "method": options.one_of("method", method, ("auto", "saddlepoint", "normal", "wald")),
            "ties": options.one_of("ties", ties, TIES),
        }
        without_terms, terms = split_model(formula)
        if covariates is not None:
            terms, choices["n_reported"] = with_covariates(self._frame, terms, covariates)
        columns = Columns(
            without_terms,
            event=event,
            missing=missing,
            unit=unit,
            freq=freq,
            namespace=caller(),
            has_treatment=False,
        )
        if not is_censored_time(formula):
            if competing is not None or ties != "auto":
                raise DataError(
                    "ties= and competing= are for a censored time. Remove them, or write "
                    "Surv(time, event) on the left of the formula."
                )
            return RatioTable._of(data=read_cases(self._frame, columns, terms), **choices)
        if freq is not None:
            raise DataError(
                "freq= is not for a censored time. Give each person a row: "
                f"df.loc[df.index.repeat(df[{freq!r}])]."
            )
        follow_up = read_follow_up(self._frame, columns, None, terms, competing)
        return RatioTable._of(data=follow_up, **choices)


@_docs
def odds_ratio(
    sets: MatchedSets,
    *,
    gamma: float = 1,
    alpha: float = 0.05,
    method: str = "auto",
    alternative: str = "two-sided",
    design: str = "auto",
) -> RatioResult:
    """Estimate the odds ratio within sets from counts, with a sensitivity analysis.

    Parameters
    ----------
    sets : MatchedSets
        The counts, as from a 2x2 table or a table of pairs.
    $gamma
    $alpha
    $ratio_method
    $two_sided
    $odds_design

    Returns
    -------
    RatioResult
        The conditional maximum likelihood estimate, its confidence interval, the p-value for a
        ratio of 1, and their sensitivity to hidden bias.

    See Also
    --------
    AttribAccessor.odds_ratio : The same from a frame, and with covariates.
    attributable_effect : The number of events that the treatment caused.

    Notes
    -----
    $odds_model

    References
    ----------
    $rosenbaum

    Examples
    --------
    >>> from pandas_attrib import MatchedSets, odds_ratio
    >>> round(odds_ratio(MatchedSets.from_table([[16, 5], [14, 18]])).estimate, 2)
    4.0

    The event occurred in 16 of 21 treated people and 14 of 32 controls, so the treated have four
    times the odds of it.
    """
    settings = Settings.checked(gamma, alpha, method, alternative, wald=True)
    return RatioResult._of("odds_ratio", tally_of(sets), settings, design=design)
