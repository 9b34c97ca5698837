"""The result of an analysis whose effect is a ratio."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError, warn
from pandas_attrib.results.base import Result
from pandas_attrib.study.records import Tally

LEUKEMIA = """
    >>> from pandas_attrib import datasets
    >>> leukemia = datasets.load("leukemia")
    >>> result = leukemia.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")"""


class RatioResult(Result):
    """The result of an analysis whose effect is a ratio, such as `odds_ratio`. No effect is 1.

    `params` and `conf_int` have one row, named for the ratio, which holds the ratio and not its
    logarithm. An empty cell gives an estimate and a confidence limit of 0 or infinity.
    """

    @shared_docs(leukemia=LEUKEMIA)
    def sensitivity_value(self, value: float = 1, alpha: float | None = None) -> float:
        """The amount of hidden bias at which the test of a ratio stops rejecting.

        Parameters
        ----------
        value : float, default 1
            The hypothesised ratio. 1 is no effect.
        alpha : float, optional
            The significance level. By default it is the result's own.

        Returns
        -------
        float
            The largest gamma at which `value` is rejected, or 1.0 if it is not rejected even
            without hidden bias.

        See Also
        --------
        sensitivity : The p-value and confidence interval at several values of gamma.

        Examples
        --------
        $leukemia
        >>> round(result.sensitivity_value(), 2)
        1.75

        To explain the finding away, a hidden covariate would have to make one child of a pair 1.75
        times as likely, in odds, to get the drug.
        """
        return super().sensitivity_value(value, alpha)

    def attributable_cases(self, gamma: float | None = None) -> pd.DataFrame:
        r"""The cases attributable to the exposure, from an odds ratio in a study of cases.

        Parameters
        ----------
        gamma : float, optional
            The hidden bias to allow for. By default it is the result's own.

        Returns
        -------
        DataFrame
            The columns ``estimate, lower, upper``. The rows are the number of ``cases``, and that
            number as a fraction of the exposed cases, ``fraction_of_exposed``, and of all cases,
            ``fraction_of_all``: the population attributable fraction. A negative value means that
            the exposure is protective, and there would have been that many more cases without it.
            Under hidden bias the estimate is the one nearest to 0.

        Raises
        ------
        DataError
            For a cohort, or if no case was exposed. An unmatched study is taken for a cohort
            unless `odds_ratio` is given ``design="case-control"``.

        Warns
        -----
        DataWarning
            If cases may be among the rows that were left out. They are not counted.

        See Also
        --------
        AttribAccessor.effect : The number actually caused, without assuming a common ratio.

        Notes
        -----
        If the exposure multiplies the risk by :math:`\psi` in every set, it is expected to have
        caused :math:`T (1 - 1 / \psi)` of the :math:`T` exposed cases (Miettinen 1974). The limits
        are those of :math:`\psi`, crude or adjusted, put into that formula. A ratio of infinity
        gives :math:`T`, and one of 0 gives minus infinity.

        The odds ratio must stand for a ratio of risks or rates. So the outcome must be rare, or the
        controls drawn from those at risk at the time. In a case-case study, the exposure must not
        affect the comparison type, and only cases of the affected type are counted.

        The limits of ``cases`` are for that expected number. The number actually caused varies
        about it by chance, and `effect` bounds that. Those of ``fraction_of_all`` are for the
        population, so they also allow for chance in the share of cases who are exposed: they
        multiply the limits of the two factors, which is conservative.

        References
        ----------
        Miettinen, O. S. (1974). Proportion of disease caused or prevented by a given exposure,
        trait or intervention. American Journal of Epidemiology 99, 325-332.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("pylori").attrib.odds_ratio("mi ~ seropositive | pair")
        >>> result.attributable_cases().round(2)
                             estimate  lower   upper
        cases                   69.63  -5.43  124.38
        fraction_of_exposed      0.26  -0.02    0.47
        fraction_of_all          0.14  -0.01    0.26

        An estimated 70 heart attacks, or 14% of them all, are attributable to the infection. The
        interval includes none.
        """
        tally = self._estimand.data
        if self.design == "cohort" or not isinstance(tally, Tally):
            raise DataError(
                "attributable_cases needs an odds ratio from a study of cases, and this study was "
                "analysed as a cohort. Use effect, which counts the events caused in a cohort. If "
                'people were sampled by their outcome, use odds_ratio(..., design="case-control").'
            )
        kinds = tally.kinds
        n_cases = kinds.total(kinds.events)
        n_exposed = kinds.total(kinds.treated_events)
        if not n_exposed:
            raise DataError(
                f"No case was exposed to {tally.source.describe_treatment()!r}, so it caused none, "
                "and the number that it prevented cannot be estimated. Report the odds ratio."
            )
        biased = self._with_settings(gamma=self._checked_gamma(gamma))
        ratios = pd.Series(
            {"estimate": biased.estimate, "lower": biased.lower, "upper": biased.upper}, dtype=float
        )
        if _may_have_lost_cases(tally):
            warn(
                f"Only the {n_cases:,} cases that were analysed are counted, and there may be "
                f"others among the rows left out: {tally.source.describe_left_out()}."
            )
        fraction = 1 - 1 / ratios
        rows = {
            "cases": n_exposed * fraction,
            "fraction_of_exposed": fraction,
            "fraction_of_all": self._population_fraction(fraction, n_exposed, n_cases),
        }
        return pd.DataFrame(rows).T

    def _population_fraction(self, fraction: pd.Series, n_exposed: int, n_cases: int) -> pd.Series:
        """`fraction` times the share of cases who are exposed, allowing for chance in both."""
        level = self._settings.one_sided(self.alpha)
        # Clopper and Pearson's limits for that share.
        n_unexposed = n_cases - n_exposed
        least = betaincinv(n_exposed, n_unexposed + 1, level)
        most = betaincinv(n_exposed + 1, n_unexposed, 1 - level) if n_unexposed else 1.0
        shares = np.array([least, most])
        upper = 1.0 if self.alternative == "greater" else (shares * fraction["upper"]).max()
        return pd.Series(
            {
                "estimate": n_exposed / n_cases * fraction["estimate"],
                "lower": (shares * fraction["lower"]).min(),
                "upper": upper,
            }
        )

    @shared_docs(leukemia=LEUKEMIA)
    def e_value(self, common: bool | None = None) -> pd.Series:
        r"""The E-value: how strong a confounder must be to explain the ratio away.

        It is the least risk ratio that a confounder must have with both treatment and outcome, if
        the two are equal. It is on another scale than gamma, so never compare the two directly.

        Parameters
        ----------
        common : bool, optional
            Whether more than about 15% of the population have the outcome by the end of follow-up.
            It is required for an odds or hazard ratio, and changes nothing for a risk ratio. For a
            rate ratio, pass True if the event is common and a person can have it only once.

        Returns
        -------
        Series
            The E-values of the ``estimate``, and of the confidence ``limit`` nearer to 1, which is
            1 if the interval includes 1. Both are of the analysis without hidden bias, whatever
            the result's `gamma`.

        See Also
        --------
        sensitivity_value : The same question, on the scale of gamma.

        Notes
        -----
        The E-value of a risk ratio :math:`R \ge 1` is :math:`R + \sqrt{R (R - 1)}`, and a ratio
        below 1 is inverted first (VanderWeele and Ding 2017). Other ratios stand for :math:`R` if
        the outcome is rare. If it is common, :math:`R` is approximated by the square root of an
        odds ratio or, for a hazard or rate ratio :math:`H`, by

        .. math:: \frac{1 - 0.5^{\sqrt{H}}}{1 - 0.5^{\sqrt{1 / H}}}.

        References
        ----------
        VanderWeele, T. J. and Ding, P. (2017). Sensitivity analysis in observational research:
        introducing the E-value. Annals of Internal Medicine 167, 268-274.

        Examples
        --------
        $leukemia
        >>> result.e_value(common=True).round(2)
        estimate    6.08
        limit       2.31
        Name: e_value, dtype: float64

        To bring the confidence limit to 1, a confounder would need a risk ratio of 2.3 with both
        the drug and relapse.
        """
        ratio_of = self._estimand.ratio_of
        if common is None and ratio_of in ("odds", "hazards"):
            raise ValueError(
                f"The E-value of a ratio of {ratio_of} depends on whether the outcome is common. "
                "Pass common=True if more than about 15% of the population have it by the end of "
                "follow-up, and otherwise common=False."
            )
        if not isinstance(common, bool | np.bool_ | None):
            raise ValueError(f"common must be True or False; got {common!r}.")
        unbiased = self._with_settings(gamma=1.0)
        nearest_to_one = min(max(unbiased.lower, 1.0), unbiased.upper)
        ratios = pd.Series(
            {"estimate": unbiased.estimate, "limit": nearest_to_one}, dtype=float, name="e_value"
        )
        ratios = ratios.where(ratios >= 1, 1 / ratios)
        if common and ratio_of == "odds":
            ratios = ratios**0.5
        elif common and ratio_of != "risks":
            ratios = (1 - 0.5 ** (ratios**0.5)) / (1 - 0.5 ** (ratios**-0.5))
        return ratios + (ratios * (ratios - 1)) ** 0.5


def _may_have_lost_cases(tally: Tally) -> bool:
    """Whether rows were left out, unless every case had a set and every set still has its one."""
    source = tally.source
    has_every_case = source.cases_matched is None and (tally.kinds.events == 1).all()
    return bool(source.left_out) and not has_every_case
