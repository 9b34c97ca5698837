"""The result of a hazard ratio, with what describes its two groups."""

from collections.abc import Iterable
from copy import copy
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
import pandas as pd

from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError, warn
from pandas_attrib.estimands.ratios.groups import Groups
from pandas_attrib.estimands.ratios.rates import Rates
from pandas_attrib.results.hypothesis import ChiSquareTest
from pandas_attrib.results.ratios import survival_plot
from pandas_attrib.results.ratios.rates import ResultWithRates
from pandas_attrib.results.ratios.ratios import LEUKEMIA
from pandas_attrib.study.names import Names, Rename
from pandas_attrib.study.survival.horizons import few_at_risk, read_horizon

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Hazards(Protocol):
    """All that `HazardRatioResult` needs of an estimand, however that tests its ratio."""

    groups: Groups
    # The chi-square of the test of proportional hazards, if it is defined.
    time_trend: float | None


class HazardRatioResult(ResultWithRates):
    """The result of `hazard_ratio`, with each group's risks, rates and survival curve."""

    @property
    def _hazards(self) -> _Hazards:
        return cast(_Hazards, self._estimand)

    @property
    def _cohort(self) -> Groups:
        """The two groups, unless the sets look like those of a case-control study."""
        groups = self._hazards.groups
        if groups.case_control_caution:
            raise DataError(groups.case_control_caution)
        return groups

    @property
    def _rates(self) -> Rates:
        return self._cohort.rates

    @shared_docs(leukemia=LEUKEMIA)
    def risks(self, at: float | Iterable[float]) -> pd.DataFrame:
        """Each group's risk of the event by given times, with confidence intervals.

        The risks describe the two groups. They are not adjusted for covariates, and they allow for
        no hidden bias, whatever `gamma` is.

        Parameters
        ----------
        at : float or list of float
            The times, in the unit of follow-up. If that was given as durations, these are days
            or durations.

        Returns
        -------
        pandas.DataFrame
            A row per time. ``treated`` and ``controls`` are the risks. Each has ``_lower`` and
            ``_upper``, its two-sided confidence limits at the result's `alpha`, and ``_at_risk``,
            the number of people at risk just before that time.

        Raises
        ------
        DataError
            If a time is past a group's follow-up, unless that group has all had the event, or if
            the sets look like those of a case-control study.

        Warns
        -----
        DataWarning
            If fewer than 10 people in a group are at risk, or censoring has removed nine in ten of
            those without the event.

        See Also
        --------
        plot_survival : The same risks at every time.
        pandas.DataFrame.attrib.average_effect : Their difference, with a sensitivity analysis.

        Notes
        -----
        The risk is 1 minus the Kaplan-Meier (1958) estimate or, with competing events, the
        Aalen-Johansen estimate of the cumulative incidence (Aalen and Johansen 1978). A set's
        controls together weigh as much as its treated people or, with `target`, both groups are
        weighted to resemble it. With late entry, the risk is that of someone free of the event at
        their group's earliest entry.

        The standard error is the infinitesimal jackknife's, with each matched set as one unit. For
        unmatched people followed from time 0, without competing events, that is Greenwood's. The
        interval is found on the scale of ``log(-log(1 - risk))``. It is widened if the controls'
        weights are unequal, or censoring has removed over half of a group, since the few people who
        carry much weight may then have no event by chance. Before a group's first event, the upper
        limit is the exact binomial one.

        References
        ----------
        Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
        Journal of the American Statistical Association 53, 457-481.

        Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous
        Markov chains based on censored observations. Scandinavian Journal of Statistics 5, 141-150.

        Examples
        --------
        $leukemia
        >>> result.risks(8).round(2).T
        time                8.0
        treated            0.19
        treated_lower      0.08
        treated_upper      0.44
        treated_at_risk   16.00
        controls           0.62
        controls_lower     0.42
        controls_upper     0.82
        controls_at_risk  12.00

        By week 8, 19% of the children had relapsed with the drug, and 62% with the placebo.
        """
        groups = self._cohort
        listed: list[Any] = list(at) if pd.api.types.is_list_like(at) else [at]  # type: ignore[arg-type]
        if not listed:
            raise ValueError("at= must hold at least one time.")
        times = np.array([read_horizon(each, groups.compared) for each in listed])
        cautions = [text for time in times for text in few_at_risk(groups.compared, time)][:1]
        columns: dict[str, Any] = {}
        for curve in groups.curves:
            cautions += curve.cautions(times.max())
            places = curve.place(times)
            lower, upper = curve.interval(self.alpha)
            columns[curve.name] = curve.risk[places]
            columns[f"{curve.name}_lower"] = lower[places]
            columns[f"{curve.name}_upper"] = upper[places]
            columns[f"{curve.name}_at_risk"] = curve.number_at_risk(times)
        for caution in cautions:
            warn(caution)
        return pd.DataFrame(columns, index=pd.Index(times, name="time"))

    @shared_docs(leukemia=LEUKEMIA)
    def medians(self) -> pd.DataFrame:
        """Each group's median time to the event, with a confidence interval.

        The medians are read from the curves of `risks`, so they are not adjusted for covariates,
        and allow for no hidden bias.

        Returns
        -------
        pandas.DataFrame
            The rows ``treated`` and ``controls``. ``median`` has the two-sided confidence limits
            ``lower`` and ``upper``, at the result's `alpha`. Infinity means not reached during
            follow-up: an infinite ``lower`` says only that the median lies beyond it.

        Raises
        ------
        DataError
            If the sets look like those of a case-control study.

        Warns
        -----
        DataWarning
            If late entry left fewer than 10 of a group at risk early on.

        See Also
        --------
        risks : The risk by a given time.
        pandas.DataFrame.attrib.restricted_mean : A difference in time, with a sensitivity analysis.

        Notes
        -----
        The median is the first time at which the risk reaches 50%. With competing events, that is
        the cumulative incidence. The limits are the first times at which the pointwise confidence
        limits of `risks` reach 50% (Brookmeyer and Crowley 1982), so they respect the sets.

        References
        ----------
        Brookmeyer, R. and Crowley, J. (1982). A confidence interval for the median survival time.
        Biometrics 38, 29-41.

        Examples
        --------
        $leukemia
        >>> result.medians()
                  median  lower  upper
        treated     23.0   13.0    inf
        controls     8.0    4.0   11.0

        Half of the children had relapsed by week 23 with the drug, and by week 8 with the placebo.
        """
        rows = {}
        for curve in self._cohort.curves:
            rows[curve.name] = curve.median(self.alpha)
            for caution in curve.cautions(min(rows[curve.name][0], curve.times[-1])):
                warn(caution)
        return pd.DataFrame(list(rows.values()), list(rows), ["median", "lower", "upper"])

    @shared_docs(leukemia=LEUKEMIA)
    def plot_survival(
        self,
        ax: "Axes | None" = None,
        *,
        cumulative: bool | None = None,
        bands: bool = True,
        at_risk: bool = True,
        rename: Rename = None,
    ) -> "Axes":
        """Draw each group's Kaplan-Meier curve, or its cumulative incidence.

        The curves and bands are those of `risks`: weighted by set, not adjusted for covariates,
        and without hidden bias. Short vertical lines mark censoring, unless there are hundreds.

        Parameters
        ----------
        $ax
        cumulative : bool, optional
            Whether to draw the rising risk of the event, on an axis that fits it, in place of the
            falling survival probability. By default, only if there are competing events.
        bands : bool, default True
            Whether to shade pointwise confidence intervals, at the result's `alpha`.
        at_risk : bool, default True
            Whether to print the numbers at risk under the ticks of the time axis. They follow any
            later change to the ticks.
        $rename

        Returns
        -------
        matplotlib.axes.Axes
            The Axes of the curves.

        See Also
        --------
        risks : The same estimates as a table.

        Examples
        --------
        $leukemia
        >>> ax = result.plot_survival(cumulative=True)
        >>> ax.get_ylabel()
        'Cumulative incidence'

        The curve of relapses rises much faster with the placebo than with the drug.
        """
        groups = self._hazards.groups
        cumulative = groups.compared.competing is not None if cumulative is None else cumulative
        cautions = [text for curve in groups.curves for text in curve.cautions(curve.times[-1])]
        for caution in filter(None, [groups.case_control_caution, *cautions]):
            warn(caution)
        named = copy(groups)
        named.compared = Names(rename).record(groups.compared)
        return survival_plot.plot_survival(
            named, self.alpha, ax, cumulative=cumulative, bands=bands, at_risk=at_risk
        )

    @shared_docs(leukemia=LEUKEMIA)
    def test_proportional_hazards(self) -> ChiSquareTest:
        """Test that the hazard ratio is the same at all times.

        Returns
        -------
        ChiSquareTest
            Its ``statistic``, ``df`` (1) and ``pvalue``. A small p-value says that the hazard ratio
            rises or falls with time. A large one does not show that it is constant.

        Warns
        -----
        DataWarning
            If the estimate is 0 or infinite, or all informative events are at one time. There is
            then nothing to test, and the p-value is 1.

        See Also
        --------
        pandas.DataFrame.attrib.restricted_mean : An effect that needs no proportional hazards.

        Notes
        -----
        This is the score test of ``c = 0`` in the model ``log hazard ratio = b + c * rank(t)``,
        where ``rank(t)`` is the rank of the time among all follow-up times (Grambsch and Therneau
        1994). With covariates it allows for their fitted coefficients, uses Efron's rule for ties
        unless ``ties="breslow"``, and tests only the treatment's hazard ratio. For a marginal ratio
        it is the robust score test, with the sets as clusters. It assumes no hidden bias.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. Biometrika 81, 515-526.

        Examples
        --------
        $leukemia
        >>> round(result.test_proportional_hazards().pvalue, 2)
        0.83

        These 21 pairs give no sign that the drug's effect changes with time.
        """
        statistic = self._hazards.time_trend
        if statistic is None:
            warn(
                "Proportional hazards cannot be tested, so p = 1. That needs an estimate other "
                "than 0 or infinity, and informative events at two or more times."
            )
        return ChiSquareTest._of(statistic or 0.0, 1)
