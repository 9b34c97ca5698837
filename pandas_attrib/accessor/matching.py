"""The accessor methods that form matched sets, check their balance, and weigh their covariates."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.matching.balance import balance, matching_weights
from pandas_attrib.matching.balance_result import BalanceResult
from pandas_attrib.matching.match import match
from pandas_attrib.matching.propensity import propensity
from pandas_attrib.results.benchmark import Benchmark
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.outcomes import read_averaged
from pandas_attrib.study.survival.follow_up import is_censored_time, read_follow_up

_documented = shared_docs(
    model="""
        treatment : column name, optional
            In place of `formula`, the column that says who was treated.
        covariates : str or list of column names, optional
            In place of `formula`, the covariates. Text is read as the right side of a formula.""",
    missing_covariates="""
        missing : {"raise", "indicator"}, default "raise"
            A missing covariate is an error, or is handled by the missing-indicator method: a
            missing label is a category of its own, and a missing number gets a column that marks
            it. Distances and the propensity model use the mean in its place, and balance is that
            of the observed values.""",
    named_sets="""
        sets : column name or list of column names, optional
            The matched sets, if `formula` does not name them. Rows without one are unmatched.""",
)


class MatchingMethods(FrameMethods):
    @_documented
    def match(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: str | list[Hashable] | None = None,
        kind: str = "pair",
        controls: int = 1,
        max_controls: int | None = None,
        max_treated: int | None = None,
        distance: str | ArrayLike = "robust-mahalanobis",
        caliper: float | None = None,
        exact: Names = None,
        max_std_diff: float | str | None = None,
        within: Mapping[Any, float | timedelta] | None = None,
        propensity: Hashable = None,
        missing: str = "raise",
        treated: Any = None,
    ) -> pd.Series:
        """Optimal matching without replacement: pairs, 1:k sets or a full match.

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex"``. Terms are patsy's, such as ``C(site)`` or ``age * sex``.
        $model
        kind : {"pair", "full"}, default "pair"
            Give each treated person `controls` controls, or use everyone in sets that have one
            treated person or one control.
        controls : int, default 1
            With ``kind="pair"``, the number of controls for each treated person.
        max_controls, max_treated : int, optional
            With ``kind="full"``, the most of each in one set.
        distance : {"robust-mahalanobis", "mahalanobis", "propensity"} or array_like
            The Mahalanobis distance of the covariates' ranks (the default) or of their values, or
            the absolute difference in the logit of the propensity score, which suits millions of
            rows. An array has a row per treated person and a column per control, in the frame's
            order, with ``inf`` for a forbidden link. The formula is then ``"treatment ~ 1"``.
        caliper : float, optional
            The largest difference in the propensity logit between a treated person and a control
            of the same set, in standard deviations of the logit.
        exact : column name or list of column names, optional
            Columns to match exactly.
        max_std_diff : "auto" or float, optional
            Keep the most treated people, each with `controls` controls, for whom no covariate nor
            the propensity logit has a larger standardised difference in `balance`. "auto" is
            recommended, since a fixed limit leaves a bias that matters in a large study. It
            balances the score's distribution in strata, and holds the covariates within 0.1, the
            logit within ``min(0.1, 0.35 / sqrt(sets))``, and the logit's variance ratio between 1/2
            and 2. It leaves out the treated who have too few controls like them.
        within : mapping, optional
            The largest difference in a column's own units, as in ``{"age": 5}``. Dates take a
            Timedelta.
        propensity : column name, optional
            Probabilities to use in place of the fitted propensity score.
        $missing_covariates
        $treated

        Returns
        -------
        pandas.Series
            Nullable integer set ids on the frame's index, missing for the unmatched.

        Raises
        ------
        DataError
            If nobody can be matched, or there are more than 600 million possible links. There is
            no such limit with ``distance="propensity"``, unless `within`, `max_controls` or
            `max_treated` is given, nor with `max_std_diff`.

        Warns
        -----
        DataWarning
            If people are left out, or a covariate or the propensity logit is left unbalanced.

        See Also
        --------
        balance : Check the match, and make a paper's table 1.
        weights : Hand the match to another package.

        Notes
        -----
        The match includes as many people as the constraints allow, and then has the least sum of
        distances between treated people and controls of the same set (Rosenbaum 1989, 1991). Nobody
        goes without a control so that another can have a second. With `max_std_diff`, people are
        chosen first, by cardinality matching (Zubizarreta et al. 2014), and the sum is least among
        them. "auto" has fine balance (Rosenbaum et al. 2007) on strata of the score, cut at
        quantiles of the treated, whose number is the cube root of the number treated. Its sets are
        formed within the strata, unless the `exact` blocks are too small for that, and among at
        most 100 treated neighbours on the score.

        References
        ----------
        Rosenbaum, P. R. (1989). Optimal matching for observational studies. Journal of the American
        Statistical Association 84, 1024-1032.

        Rosenbaum, P. R. (1991). A characterization of optimal designs for observational studies.
        Journal of the Royal Statistical Society B 53, 597-610.

        Rosenbaum, P. R., Ross, R. N. and Silber, J. H. (2007). Minimum distance matched sampling
        with fine balance in an observational study of treatment for ovarian cancer. Journal of the
        American Statistical Association 102, 75-83.

        Zubizarreta, J. R., Paredes, R. D. and Rosenbaum, P. R. (2014). Matching for balance,
        pairing for heterogeneity in an observational study of the effectiveness of for-profit and
        not-for-profit high schools in Chile. Annals of Applied Statistics 8, 204-231.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [30, 60, 58, 45, 31]})
        >>> df.attrib.match("z ~ age", distance="mahalanobis").tolist()
        [1, 2, 2, <NA>, 1]

        The treated people aged 30 and 60 get the controls aged 31 and 58, and one is left over.
        """
        return match(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            treated=treated,
            kind=kind,
            controls=controls,
            max_controls=max_controls,
            max_treated=max_treated,
            distance=distance,
            caliper=caliper,
            exact=exact,
            max_std_diff=max_std_diff,
            within=within,
            propensity=propensity,
            missing=missing,
            namespace=caller(),
        )

    @_documented
    def propensity(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: str | list[Hashable] | None = None,
        missing: str = "raise",
        treated: Any = None,
    ) -> pd.Series:
        """The propensity score: each person's fitted probability of treatment.

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex"``. Terms are patsy's, such as ``C(site)`` or ``age * sex``.
        $model
        $missing_covariates
        $treated

        Returns
        -------
        pandas.Series
            Probabilities on the frame's index. They are 0 or 1 where the covariates predict the
            group perfectly, and missing where the treatment is.

        See Also
        --------
        match : Fits this score itself, or takes another in ``propensity=``.

        Notes
        -----
        The model is the logistic regression ``logit P(treated | x) = a + b'x``, fitted by maximum
        likelihood. Groups with the same distribution of the true score are balanced on x (Rosenbaum
        and Rubin 1983).

        References
        ----------
        Rosenbaum, P. R. and Rubin, D. B. (1983). The central role of the propensity score in
        observational studies for causal effects. Biometrika 70, 41-55.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 0, 1, 0, 0, 0], "sex": list("ffmmmm")})
        >>> df.attrib.propensity("z ~ sex").round(2).tolist()
        [0.5, 0.5, 0.25, 0.25, 0.25, 0.25]

        One of the two women was treated, and one of the four men.
        """
        return propensity(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            treated=treated,
            missing=missing,
            namespace=caller(),
        )

    @_documented
    def balance(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: str | list[Hashable] | None = None,
        sets: Names = None,
        missing: str = "raise",
        treated: Any = None,
        design: str = "auto",
    ) -> BalanceResult:
        """Covariate balance between treated and controls, before and after matching.

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex | set"``. Without sets, the balance before any match.
        $model
        $named_sets
        $missing_covariates
        $treated
        design : {"auto", "cohort", "case-control"}, default "auto"
            With "case-control", the column before ``~`` marks the cases, and every table and plot
            says so. "auto" is a cohort, except in a frame from `nested_case_control` or
            `case_crossover`.

        Returns
        -------
        BalanceResult
            With the `table` of standardised differences, a paper's table 1 from ``describe()``,
            ``summary()``, ``plot()`` and ``plot_overlap()``.

        See Also
        --------
        match : Form the sets.
        weights : The weights used after matching.

        Notes
        -----
        A standardised difference is ``(m1 - m0) / sqrt((v1 + v0) / 2)``, for the groups' means m
        and their variances v before matching (Rosenbaum and Rubin 1985). "Before" is every row with
        a treatment, so keep the unmatched rows in the frame. The propensity logit is checked too
        (Rubin 2001).

        References
        ----------
        Rosenbaum, P. R. and Rubin, D. B. (1985). Constructing a control group using multivariate
        matched sampling methods that incorporate the propensity score. The American Statistician
        39, 33-38.

        Rubin, D. B. (2001). Using propensity scores to help design observational studies:
        application to the tobacco litigation. Health Services and Outcomes Research Methodology 2,
        169-188.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [50, 60, 51, 58, 20]})
        >>> df["set"] = df.attrib.match("z ~ age", distance="mahalanobis")
        >>> df.attrib.balance("z ~ age | set").table.filter(like="std_diff").round(2)
                   std_diff_before  std_diff_after
        covariate
        age                   0.79            0.03

        The treated were 0.79 standard deviations older before matching, and 0.03 after.
        """
        return balance(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            sets=sets,
            missing=missing,
            treated=treated,
            design=design,
            namespace=caller(),
        )

    @_documented
    def weights(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        sets: Names = None,
        target: str = "treated",
        treated: Any = None,
    ) -> pd.Series:
        """Matching weights, to hand a match to another package.

        Parameters
        ----------
        formula : str, optional
            ``"~ treatment | set"``.
        treatment : column name, optional
            In place of `formula`, the column that says who was treated.
        $named_sets
        target : {"treated", "controls", "all"}, default "treated"
            Whom the weighted groups should resemble: the matched treated (ATT), the matched
            controls (ATC), or everyone matched (ATE). `balance` uses "treated".
        $treated

        Returns
        -------
        pandas.Series
            Weights on the frame's index. They are 0 for the unmatched, and in a set that lacks
            treated people or controls.

        See Also
        --------
        balance : Covariate balance under these weights.
        average_effect : The weighted difference in means, with a sensitivity analysis.

        Notes
        -----
        In a set with n people of the target, each of its m treated has weight n / m, and each of
        its k controls n / k. These are not frequencies: in a model, leave out the rows of weight 0
        and cluster the standard errors by set.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 0, 0, 1, 1, 0, 0], "set": [1, 1, 1, 2, 2, 2, None]})
        >>> df.attrib.weights("~ z | set").tolist()
        [1.0, 0.5, 0.5, 1.0, 1.0, 2.0, 0.0]

        Two controls stand for one treated person in the first set, and one for two in the second.
        """
        columns = Columns(formula, None, treatment, sets, treated, namespace=caller())
        return matching_weights(self._frame, columns, target)

    @_documented
    def benchmark(
        self,
        formula: str | None = None,
        *,
        covariates: str | list[Hashable],
        outcome: Hashable = None,
        treatment: Hashable = None,
        treated: Any = None,
        event: Any = None,
        competing: Any = None,
        missing: str = "drop",
    ) -> Benchmark:
        r"""The hidden bias that each measured covariate would amount to, had it been missed.

        It is a yardstick for a sensitivity value, and no bound on what was never measured. Use the
        whole frame, as it was before matching, with a row per person.

        Parameters
        ----------
        formula : str, optional
            ``"outcome ~ treatment"``, without sets. The outcome is binary, a number, or a censored
            time such as ``Surv(days, died)``.
        covariates : str or list of column names
            The right side of a patsy formula, such as ``"bs(age, df=4) + C(stage)"``, or a list of
            columns. Terms that share a column, as in ``age + I(age**2)`` or ``age * sex``, are
            taken together as one.
        outcome, treatment : column name, optional
            In place of `formula`.
        $treated
        $event
        competing : scalar or list, optional
            For a censored time: the value or values of the status that rule the event out.
        missing : {"drop", "raise"}, default "drop"
            Whether rows with a missing value are left out and counted, or refused.

        Returns
        -------
        Benchmark
            With the `table` of each term's gamma, and ``summary(result)`` and ``plot(result)``,
            which set them beside a result's sensitivity value.

        Warns
        -----
        DataWarning
            If a term is constant or collinear, or predicts some treatments or outcomes perfectly,
            or if there are too many terms for the data.

        See Also
        --------
        Result.sensitivity_value : The gamma at which a finding is no longer significant.
        pandas_attrib.amplify : The two odds ratios that amount to a given gamma.

        Notes
        -----
        After Hsu and Small (2013), the treatment is regressed on the covariates by logistic
        regression, and the outcome on both by logistic, Cox or linear regression. A term's strength
        :math:`s` in a model is the difference that it makes to the linear predictor: between its
        two values if it has two, and otherwise two standard deviations of its contribution.

        The odds ratios :math:`\Lambda` for the treatment and :math:`\Delta` for the outcome are
        :math:`e^s`. In a linear model with residual standard deviation :math:`\sigma`,
        :math:`\Delta` is instead the odds of :math:`\Phi(s / (\sigma \sqrt{2}))`, the chance that
        the higher of two such people has the higher outcome. In pairs these amount to
        :math:`\Gamma = (\Lambda \Delta + 1) / (\Lambda + \Delta)` (Rosenbaum and Silber 2009).

        Each strength is an estimate, and is adjusted for the other terms. So correlated terms
        understate one another, and a rare category may seem strong by chance. A term with a long
        tail can cause more bias than its gamma. So the summary also finds the risk ratio that each
        term alone would cause, by the two models, if the event were rare. It marks a term where
        that exceeds gamma, and calls it too weak only if both are below the sensitivity value.

        References
        ----------
        Hsu, J. Y. and Small, D. S. (2013). Calibrating sensitivity analyses to observed covariates
        in observational studies. Biometrics 69, 803-811.

        Rosenbaum, P. R. and Silber, J. H. (2009). Amplification of sensitivity analysis in
        observational studies. Journal of the American Statistical Association 104, 1398-1405.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> df = sm.datasets.fair.load_pandas().data
        >>> formula = "I(affairs > 0) ~ I(religious > 2)"
        >>> df.attrib.benchmark(formula, covariates="yrs_married + rate_marriage").table.round(2)
                       treatment_odds  outcome_odds  gamma
        term
        rate_marriage            1.45          3.90   1.25
        yrs_married              1.60          2.32   1.20

        Had the length of the marriage been missed, it would have amounted to a gamma of 1.2.
        """
        columns = Columns(
            formula, outcome, treatment, None, treated, event, missing, namespace=caller()
        )
        if is_censored_time(formula):
            return Benchmark._of(read_follow_up(self._frame, columns, None, covariates, competing))
        people, _ = read_averaged(self._frame, columns, covariates, None, competing)
        return Benchmark._of(people)
