"""The accessor method for hazard ratios."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib import options
from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.accessor.odds_ratios import RATIO_DOCS
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages.outcomes import TARGETS
from pandas_attrib.estimands.case_control import case_control_caution
from pandas_attrib.estimands.ratios.regression import TIES
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.ratios.hazards import HazardRatioResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.survival.follow_up import FollowUp, read_follow_up


class SurvivalMethods(FrameMethods):
    @shared_docs(**RATIO_DOCS)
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
        covariates: Any = None,
        ties: str = "auto",
        competing: Any = None,
        marginal: bool = False,
        subdistribution: bool = False,
        target: str = "treated",
    ) -> HazardRatioResult:
        """The hazard ratio for a censored time to an event: within sets, or between the groups.

        It is the factor by which the treatment multiplies the rate of the event among those still
        at risk. By default people are compared within sets, which may have any shape, or the two
        groups may be unmatched.

        Parameters
        ----------
        formula : str, optional
            ``"Surv(time, status) ~ treatment | set"``, where the status is 1 for the event and 0
            for someone censored at that time. For late entry, as when age is the time scale, write
            ``Surv(entry, exit, status)``. Times are numbers or durations, such as
            ``I(end - start)``. Without sets the study is one unmatched stratum.
        time, outcome, treatment : column name, optional
            In place of `formula`: the length of follow-up, the status and the treatment.
        sets : column name or list of column names, optional
            The matched sets or strata, if `formula` does not name them.
        $gamma
        $alpha
        $ratio_method
        $two_sided
        $treated
        event : scalar, optional
            The value of the status that means the event. It is needed unless the coding is plain,
            as with 0 and 1 or False and True. For a flag of censoring, it is 0.
        $missing
        $unit_with_rows
        $covariates
        $ties
        $competing
        marginal : bool, default False
            Whether to compare the two matched groups as wholes, as a Cox model clustered by set
            does. This is the ratio that goes with `plot_survival`. Each set must have one treated
            person or one control. It takes no `covariates`, and uses Breslow's rule for ties. Its
            `method` is "saddlepoint" or, on request, "normal": the robust score test.
        subdistribution : bool, default False
            With `marginal` and `competing`, whether to give Fine and Gray's ratio, which follows
            the cumulative incidence, in place of the cause-specific one. Its p-value answers the
            question of Gray's test. It takes no late entry.
        target : {"treated", "controls", "all"}, default "treated"
            With `marginal`, whom the two groups are weighted to resemble. The three differ only if
            the sets differ in shape.

        Returns
        -------
        HazardRatioResult
            The estimate, confidence interval, p-value and sensitivity analysis. It also has
            `risks`, `rates`, `medians`, `plot_survival` and `test_proportional_hazards`.

        Warns
        -----
        DataWarning
            If a covariate is constant within sets, is collinear or separates the events, or if
            there are fewer than ten events for each coefficient: 15, if the study is unmatched or
            has large strata.

        See Also
        --------
        restricted_mean : The time without the event that the treatment adds.
        average_effect, risk_ratio : With ``at=``, the difference or ratio of risks by a time.
        ratio_table : Hazard ratios for several terms at once.

        Notes
        -----
        The model is Cox's (1972), stratified by set: person j of set i has the hazard
        ``h_i(t) * psi**z_ij * exp(b'x_ij)``, where z is the treatment, x holds any covariates, and
        psi is the hazard ratio. The hypothesis of no effect is ``psi = 1``.

        Each time with an event gives a 2x2 table of those at risk in the set. Without covariates
        the statistic is the number of treated events, as in the stratified log-rank test (Mantel
        1966). Its null distribution is exact for pairs; in larger sets the tables' margins are
        taken as fixed, and ``method="exact"`` is refused. With covariates the test is Skovgaard's
        (1987) saddlepoint approximation. Hidden bias of at most gamma (Rosenbaum 2002)
        divides the lower confidence limit by gamma and multiplies the upper one by it. With
        covariates, gamma bounds the factor of bias in the adjusted ratio. It does not bound the
        ratio conditional on the hidden confounder.

        The interval assumes that the hazard ratio is the same at all times and in all sets, and
        that censoring and entry are unrelated to prognosis.

        The marginal model is ``h(t) * psi**z``, with one baseline for all sets. Each set gives the
        difference between its groups' mean score residuals (Lin and Wei 1989), to which the test of
        `average_effect` is applied. Gamma then bounds only the odds of treatment within sets, and
        the limits are not simply divided or multiplied by it. For the subdistribution hazard (Fine
        and Gray 1999), people stay at risk after a competing event, weighted by their group's
        chance of remaining uncensored.

        References
        ----------
        Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical
        Society, Series B 34, 187-220.

        Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of
        a competing risk. Journal of the American Statistical Association 94, 496-509.

        Lin, D. Y. and Wei, L. J. (1989). The robust inference for the Cox proportional hazards
        model. Journal of the American Statistical Association 84, 1074-1078.

        Mantel, N. (1966). Evaluation of survival data and two new rank order statistics arising in
        its consideration. Cancer Chemotherapy Reports 50, 163-170.

        Skovgaard, I. M. (1987). Saddlepoint expansions for conditional distributions. Journal of
        Applied Probability 24, 875-887.

        Rosenbaum, P. R. (2002). Observational Studies, 2nd edition. Springer.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> leukemia = datasets.load("leukemia")
        >>> result = leukemia.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")
        >>> round(result.estimate, 3), round(result.lower, 3), round(result.upper, 3)
        (0.167, 0.031, 0.571)

        Within pairs, children on the drug relapsed at a sixth of the rate of those on the placebo
        (95% confidence interval 0.03 to 0.57).

        >>> formula = "Surv(weeks, relapsed) ~ drug | pair"
        >>> round(leukemia.attrib.hazard_ratio(formula, marginal=True).estimate, 2)
        0.22

        Between the two groups as wholes, the ratio is a little nearer to 1.
        """
        settings = Settings.checked(gamma, alpha, method, alternative, wald=True)
        ties = options.one_of("ties", ties, TIES)
        target = options.one_of("target", target, TARGETS)
        for name, flag in ("marginal", marginal), ("subdistribution", subdistribution):
            if flag not in (True, False):
                raise ValueError(f"{name} must be True or False; got {flag!r}.")
        if marginal:
            _check_marginal_options(settings.method, ties, covariates)
        elif subdistribution or target != "treated":
            option = "subdistribution=True" if subdistribution else "target="
            raise ValueError(
                f"{option} compares the two matched groups as wholes, and not people within sets. "
                "Pass marginal=True too."
            )
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        follow_up = read_follow_up(self._frame, columns, time, covariates, competing)
        choices: dict[str, Any] = {"ties": ties}
        if marginal:
            _check_marginal_study(follow_up, subdistribution)
            choices = {"marginal": True, "subdistribution": bool(subdistribution), "target": target}
        return HazardRatioResult._of("hazard_ratio", follow_up, settings, **choices)


def _check_marginal_options(method: str, ties: str, covariates: Any) -> None:
    if covariates is not None:
        raise ValueError(
            "marginal=True takes no covariates. A Cox model with covariates compares people who "
            "share their values, so its ratio is no longer marginal, even without confounding. "
            "Balance them in the match, or use marginal=False for the adjusted ratio within sets. "
            "For an adjusted marginal effect, use average_effect or risk_ratio with at=."
        )
    if ties not in ("auto", "breslow"):
        raise ValueError(
            f"marginal=True uses Breslow's rule for tied times, and has no ties={ties!r}. Leave it "
            "out: the summary gives the estimate by Efron's rule if that differs by over 3%."
        )
    if method in ("exact", "wald"):
        raise ValueError(
            f'marginal=True has no method={method!r}. Use "auto", or "normal" for the robust score '
            "test, whose interval is close to the clustered Wald one if there are many events."
        )


def _check_marginal_study(follow_up: FollowUp, subdistribution: bool) -> None:
    caution = case_control_caution(follow_up)
    if caution:
        raise DataError(f"{caution} For the hazard ratio within sets, use marginal=False.")
    if not subdistribution:
        return
    if follow_up.competing is None:
        raise DataError(
            "subdistribution=True needs a competing event. Name its status in competing=. Without "
            "one, the ratio is that of marginal=True alone."
        )
    entry = follow_up.unbroken.entry
    if entry is not None and entry.any():
        raise DataError(
            "subdistribution=True needs everyone to be followed from time 0 without gaps, but "
            f"{follow_up.study.source.entry!r} has later entries. If those rows continue "
            "someone's follow-up, name the person in unit=. Otherwise measure time from each "
            "person's entry, or use the cause-specific ratio (subdistribution=False)."
        )
