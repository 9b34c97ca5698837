"""Accessor methods for effects averaged over people: differences, ratios and instruments."""

from collections.abc import Hashable
from datetime import timedelta
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.estimands.case_control import require_cohort
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.base import Result
from pandas_attrib.results.ratios.rates import RateRatioResult
from pandas_attrib.results.ratios.ratios import RatioResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.outcomes import read_averaged, read_doses
from pandas_attrib.study.survival.person_time import read_person_time

_documented = shared_docs(
    formula="""
        formula : str, optional
            ``"outcome ~ treatment | set"``. Every set needs one treated person or one control, as
            in pairs, 1:k sets and full matches. Terms may be expressions such as
            ``I(bmi > cutoff)``, which are evaluated as Python.
        outcome, treatment : column name, optional
            In place of `formula`. Unlike its terms, these are never evaluated.
        sets : column name or list of column names, optional
            The matched sets, if `formula` does not name them.""",
    at="""
        at : float or timedelta, optional
            For an outcome ``Surv(time, event)``: the time by which risks are compared, in the unit
            of `time`, or in days if that is a duration. Each group must be followed to it, unless
            all have had an event.""",
    options="""
        target : {"treated", "controls", "all"}, default "treated"
            Whose effects to average. The three differ only if the sets differ in shape, or with
            `covariates`. Each is an average over everyone in the sets, weighted to resemble that
            group.
        covariates : str or list of column names, optional
            Adjust the sets' differences for these by least squares, such as ``"age + C(site)"``.
            Effects may vary with them, but the outcome must be linear across the gaps that the
            match leaves, and wide gaps get a warning. They must be measured before treatment.""",
    design="""
        design : {"auto", "cohort"}, default "auto"
            "auto" refuses sets that look like those of a case-control study, which cannot
            estimate risks. "cohort" says that the study is a cohort or a trial all the same.""",
    method="""
        method : {"auto", "saddlepoint", "normal"}, default "auto"
            "saddlepoint" is Gaffke's test, which allows for an extreme set that the sample happens
            to lack. "normal" is Student's t, which warns where it is unsound. "auto" is Student's t
            for a continuous outcome that passes that check, and otherwise Gaffke's test.""",
    fogarty="""
        Fogarty, C. B. (2020). Studentized sensitivity analysis for the sample average treatment
        effect in paired observational studies. Journal of the American Statistical Association,
        115, 1518-1530.

        Fogarty, C. B. (2023). Testing weak nulls in matched observational studies. Biometrics, 79,
        2196-2207.

        Learned-Miller, E. and Thomas, P. S. (2019). A new confidence interval for the mean of a
        bounded random variable. arXiv:1905.06208.""",
)


class AverageMethods(FrameMethods):
    @_documented
    def average_effect(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        at: float | timedelta | None = None,
        competing: Any = None,
        target: str = "treated",
        covariates: str | list[Hashable] | None = None,
        design: str = "auto",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> Result:
        """The average treatment effect: a difference in means or in risks.

        Effects may differ from person to person, in size and in sign. A binary outcome gives the
        risk difference, and so does a censored time with `at`.

        Parameters
        ----------
        $formula
        $at
        $competing
        $options
        $design
        $gamma
        $alpha
        $method
        $two_sided
        $treated
        $event
        $missing
        $unit

        Returns
        -------
        Result
            Its `params` have one row, ``effect``: the mean with treatment less the mean without.

        See Also
        --------
        risk_ratio : The ratio of the same two risks.
        restricted_mean : The difference in time without the event.
        additive : A constant effect, with tests that resist outliers.
        odds_ratio : For case-control studies and strata.

        Notes
        -----
        The hypothesis is that the effects of the people in `target` average tau. A set of n people,
        w of them in the target, whose treated mean exceeds its control mean by d, gives the term
        ``w (d - tau) / (n p)``. Against larger effects, p is ``gamma / (n - 1 + gamma)`` if
        ``d > tau`` and otherwise ``1 / (gamma (n - 1) + 1)``, so the terms' sum has expectation at
        most 0. For pairs without bias, Student's t on these terms is the paired t test, except
        that its p-value is never below the sign test's. Gaffke's test adds
        one pessimistic term, and its p-value is the probability that the sum is at most 0 when the
        terms are given independent exponential weights.

        With `covariates`, d is regressed on the gap between the groups' covariates and on their
        level (Lin 2013), and the variance includes the error in the slopes.

        A censored time is replaced by its pseudo-value, so the estimate is the difference between
        two weighted Kaplan-Meier or Aalen-Johansen curves at `at`. This assumes that censoring is
        unrelated to prognosis within each group.

        References
        ----------
        $fogarty

        Lin, W. (2013). Agnostic notes on regression adjustments to experimental data: reexamining
        Freedman's critique. Annals of Applied Statistics, 7, 295-318.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("home_birth").attrib.average_effect("induced ~ hospital | pair")
        >>> round(result.estimate, 3), round(result.lower, 3), round(result.upper, 3)
        (0.135, 0.074, 0.198)

        Without hidden bias, planning a hospital birth raised the risk of induction by 13.5
        percentage points (95% CI 7.4 to 19.8).
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        record, time = read_averaged(self._frame, columns, covariates, at, competing)
        require_cohort(record, design)
        return Result._of(
            "average_effect", record, settings, target=target, at=time, design="cohort"
        )

    @_documented
    def risk_ratio(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        at: float | timedelta | None = None,
        competing: Any = None,
        target: str = "treated",
        covariates: str | list[Hashable] | None = None,
        design: str = "auto",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> RatioResult:
        """The risk ratio: the risk with treatment over the risk without it.

        The outcome is binary, or a censored time with `at`. Effects may differ between people.

        Parameters
        ----------
        $formula
        $at
        $competing
        $options
        $design
        $gamma
        $alpha
        $method
        $two_sided
        $treated
        $event
        $missing
        $unit

        Returns
        -------
        RatioResult
            Its `params` have one row, ``risk_ratio``. No effect is 1.

        See Also
        --------
        average_effect : The difference between the same two risks.
        odds_ratio : For case-control studies and strata.
        hazard_ratio, rate_ratio : Ratios over the whole follow-up.

        Notes
        -----
        The hypothesis is that the risk of the people in `target` would be rho times as high with
        treatment as without. The test is that of `average_effect`, with a set's ``d - tau``
        replaced by its treated mean less rho times its control mean. Under hidden bias, tests of
        ratios other than 1 are very conservative.

        References
        ----------
        $fogarty

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("home_birth").attrib.risk_ratio("induced ~ hospital | pair")
        >>> round(result.estimate, 1), round(result.lower, 1), round(result.upper, 1)
        (5.0, 2.2, 13.1)

        Without hidden bias, planning a hospital birth made induction 5 times as likely (95% CI 2.2
        to 13.1).
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        record, time = read_averaged(self._frame, columns, covariates, at, competing)
        require_cohort(record, design)
        return RatioResult._of("risk_ratio", record, settings, target=target, at=time)

    @_documented
    def rate_ratio(
        self,
        formula: str | None = None,
        *,
        time: Hashable = None,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        competing: Any = None,
        target: str = "treated",
        design: str = "auto",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> RateRatioResult:
        """The rate ratio: events per person-time with treatment, over those without it.

        The outcome is a censored time, or a count with its `time`. Events may recur, and counts may
        vary more than Poisson counts do.

        Parameters
        ----------
        formula : str, optional
            ``"Surv(time, event) ~ treatment | set"``, ``Surv(start, stop, event)`` for late entry
            or recurrent events, or ``"count ~ treatment | set"``. Every set needs one treated
            person or one control. Terms may be expressions, which are evaluated as Python.
        time : column name, optional
            For a count: each person's time at risk, as a number or a duration.
        outcome, treatment : column name, optional
            In place of `formula`: the count and the treatment.
        sets : column name or list of column names, optional
            The matched sets, if `formula` does not name them.
        competing : scalar or list, optional
            The value or values of the status that rule the event out, such as death. They end the
            time at risk, as censoring does.
        target : {"treated", "controls", "all"}, default "treated"
            The group that both are weighted to resemble. It matters only if sets differ in shape.
        $design
        $gamma
        $alpha
        method : {"auto", "saddlepoint", "normal"}, default "auto"
            "auto" and "saddlepoint" are Gaffke's test, which allows for an extreme set that the
            sample happens to lack. "normal" is Student's t, which warns where it is unsound.
        $two_sided
        $treated
        $event
        $missing
        unit : column name, optional
            Identifies people. With ``Surv(start, stop, event)``, the events and times in each
            person's rows are summed. Otherwise people who are in several rows are refused.

        Returns
        -------
        RateRatioResult
            Its `params` have one row, ``rate_ratio``. No effect is 1. Its `rates` are the two
            rates and their difference.

        See Also
        --------
        hazard_ratio : For a first event. It compares people at the same time of follow-up.
        risk_ratio : The ratio of risks by a given time.

        Notes
        -----
        A group's rate r is its weighted events over its weighted person-time, so the estimate is
        that of a weighted Poisson regression. A person with y events in time t has the pseudo-value
        ``r + (y - r t) / mean(t)``, and the test is that of `risk_ratio` on these. It takes its
        variance from the sets, and assumes no distribution for the counts.

        Each rate is an average over that group's follow-up. If the rate changes with time, unequal
        censoring alone can move the ratio away from 1.

        References
        ----------
        $fogarty

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> df = datasets.load("leukemia")
        >>> result = df.attrib.rate_ratio("Surv(weeks, relapsed) ~ drug | pair")
        >>> round(result.estimate, 2), round(result.lower, 2), round(result.upper, 2)
        (0.22, 0.08, 0.52)

        Per week in remission, there were 0.22 times as many relapses with the drug (95% CI 0.08
        to 0.47).
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        record = read_person_time(self._frame, columns, time, competing)
        require_cohort(record, design)
        return RateRatioResult._of("rate_ratio", record, settings, target=target)

    @_documented
    def restricted_mean(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        at: float | timedelta,
        competing: Any = None,
        target: str = "treated",
        covariates: str | list[Hashable] | None = None,
        design: str = "auto",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> Result:
        """The difference in restricted mean survival time, from ``Surv(time, event)``.

        It is the time without the event that treatment adds, up to `at`: the area between the two
        survival curves. It does not assume proportional hazards.

        Parameters
        ----------
        formula : str
            ``"Surv(time, event) ~ treatment | set"``. Every set needs one treated person or one
            control. Terms may be expressions, which are evaluated as Python.
        outcome, treatment : None
            Not accepted here, because a censored time can be named only in `formula`.
        sets : column name or list of column names, optional
            The matched sets, if `formula` does not name them.
        at : float or timedelta
            The end of the period, in the unit of `time`, or in days if that is a duration. Each
            group must be followed to it, unless all have had an event. Choose it before looking
            at the curves.
        $competing
        $options
        $design
        $gamma
        $alpha
        $method
        $two_sided
        $treated
        $event
        $missing
        $unit

        Returns
        -------
        Result
            Its `params` have one row, ``effect``, in the unit of `time`.

        See Also
        --------
        average_effect : The difference in risks at one time.
        hazard_ratio : The ratio of event rates, if it is constant.

        Notes
        -----
        The hypothesis is that treatment adds tau, on average among the people in `target`, to the
        lesser of `at` and the time of the event. The test is that of `average_effect` on
        pseudo-values, and "auto" is always Gaffke's test. It assumes that censoring is unrelated
        to prognosis within each group. With `competing`, the estimate is the area between the
        cumulative incidence curves, so time after a competing event counts as without the event.

        References
        ----------
        Andersen, P. K., Hansen, M. G. and Klein, J. P. (2004). Regression analysis of restricted
        mean survival time based on pseudo-observations. Lifetime Data Analysis, 10, 335-350.

        $fogarty

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> df = datasets.load("leukemia")
        >>> result = df.attrib.restricted_mean("Surv(weeks, relapsed) ~ drug | pair", at=15)
        >>> round(result.estimate, 1), round(result.lower, 1), round(result.upper, 1)
        (5.1, 0.6, 8.2)

        Over the first 15 weeks, the drug added 5.1 weeks in remission (95% CI 0.6 to 8.2).
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        record, time = read_averaged(self._frame, columns, covariates, at, competing)
        require_cohort(record, design)
        return Result._of("restricted_mean", record, settings, target=target, at=time)

    @_documented
    def effect_ratio(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        dose: Hashable,
        target: str = "treated",
        covariates: str | list[Hashable] | None = None,
        design: str = "auto",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> Result:
        """The effect per unit of dose, from an instrument or a trial with non-compliance.

        The treatment in the formula is the instrument, such as the arm assigned, and `gamma`
        bounds the bias in it. If the dose is whether treatment was taken, this is the average
        effect among compliers.

        Parameters
        ----------
        $formula
        dose : column name
            What each person received: a number, or a yes or no.
        $options
        $design
        $gamma
        $alpha
        $method
        $two_sided
        $treated
        $event
        $missing
        $unit

        Returns
        -------
        Result
            Its `params` have one row, ``effect``. With a weak instrument there is a warning, and
            the confidence limits are infinite.

        See Also
        --------
        average_effect : The effect of the instrument itself, as in an intention-to-treat analysis.

        Notes
        -----
        The hypothesis is that the instrument's average effect on the outcome is lambda times its
        average effect on the dose. The test is that of `average_effect`, with a set's ``d - tau``
        replaced by its difference in outcomes less lambda times its difference in doses. Lambda is
        an effect of the dose if the instrument acts on the outcome only through the dose (the
        exclusion restriction), and moves nobody's dose the opposite way.

        The instrument is weak if a two-sided test does not show that it changes the dose. Values
        far from the estimate are then not rejected, though some nearer ones may be. A one-sided
        test needs the direction of that change, so it rejects nothing.

        References
        ----------
        Baiocchi, M., Small, D. S., Lorch, S. and Rosenbaum, P. R. (2010). Building a stronger
        instrument in an observational study of perinatal care for premature infants. Journal of
        the American Statistical Association, 105, 1285-1296.

        $fogarty

        Examples
        --------
        A simulated trial, in which 60% of those assigned take a drug that lowers a score by 5.

        >>> import numpy as np
        >>> import pandas as pd
        >>> rng = np.random.default_rng(0)
        >>> df = pd.DataFrame({"pair": np.arange(600) // 2, "assigned": np.arange(600) % 2})
        >>> df["took"] = df["assigned"] * (rng.random(600) < 0.6)
        >>> df["score"] = rng.normal(50, 8, 600) - 5 * df["took"]
        >>> result = df.attrib.effect_ratio("score ~ assigned | pair", dose="took")
        >>> round(result.estimate, 1), round(result.lower, 1), round(result.upper, 1)
        (-4.4, -6.4, -2.3)

        Among those who would take the drug if assigned to it, it lowered the score by 4.4 (95% CI
        2.3 to 6.4).
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        record = read_doses(self._frame, columns, covariates, dose)
        require_cohort(record, design)
        return Result._of("effect_ratio", record, settings, target=target)
