"""Results that give each group's events per person-time."""

from typing import Self, cast

import pandas as pd

from pandas_attrib import options
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.estimands.averages.rate_ratio import RateRatio
from pandas_attrib.estimands.ratios.rates import Rates
from pandas_attrib.results.ratios.ratios import LEUKEMIA, RatioResult


class ResultWithRates(RatioResult):
    """What the results of `rate_ratio` and `hazard_ratio` share."""

    @property
    def _rates(self) -> Rates:
        raise NotImplementedError

    def _with_settings(self, **changes: float) -> Self:
        if changes.get("alpha", self.alpha) == self.alpha:
            return super()._with_settings(**changes)
        # The estimand is built again, since its wording has intervals at the old alpha.
        return type(self)(**self._inputs | {"settings": self._inputs["settings"] | changes})

    @shared_docs(leukemia=LEUKEMIA)
    def rates(self, per: float = 1000) -> pd.DataFrame:
        """Each group's events per person-time, and the difference, with confidence intervals.

        The rates describe the sets that have both groups. They are not adjusted for covariates, and
        they allow for no hidden bias, whatever `gamma` is.

        Parameters
        ----------
        per : float, default 1000
            The amount of person-time, in the unit of follow-up. Durations are in days, for which
            ``per=365_250`` gives rates per 1,000 person-years.

        Returns
        -------
        pandas.DataFrame
            The rows ``treated``, ``controls`` and ``difference`` (treated less controls).
            ``events`` and ``person_time`` are as counted. ``rate`` has the two-sided confidence
            limits ``lower`` and ``upper``, at the result's `alpha`. If the sets differ in shape,
            people are weighted, and ``rate`` is the ratio of two further columns:
            ``weighted_events`` and ``weighted_person_time``.

        Raises
        ------
        DataError
            If the sets of a hazard ratio look like those of a case-control study.

        See Also
        --------
        pandas.DataFrame.attrib.rate_ratio : The ratio of the rates, with a sensitivity analysis.

        Notes
        -----
        A set's controls together weigh as much as its treated people, unless the analysis has
        another `target`. A rate's variance is the sandwich estimate with each matched set as one
        unit, and at least Poisson's. Large strata count as independent people. The limits are gamma
        quantiles (Fay and Feuer 1997), which with equal weights and Poisson's variance are the
        exact Poisson limits. The lower one is lowered if a few people have very long times. Those
        of the difference are recovered from them, allowing for the correlation within sets (Zou and
        Donner 2008). They are not from the result's own test, and the two can disagree about a
        borderline effect.

        References
        ----------
        Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a
        method based on the gamma distribution. Statistics in Medicine 16, 791-801.

        Zou, G. Y. and Donner, A. (2008). Construction of confidence limits about effect measures: a
        general approach. Statistics in Medicine 27, 1693-1702.

        Examples
        --------
        $leukemia
        >>> result.rates(per=100).round(1)
                    events  person_time  rate  lower  upper
        treated        9.0        359.0   2.5    1.1    4.8
        controls      21.0        182.0  11.5    7.1   17.6
        difference     NaN          NaN  -9.0  -15.4   -3.9

        With the drug there were 2.5 relapses per 100 weeks in remission, and with the placebo 11.5.
        """
        if not options.is_number(per) or per <= 0:
            raise ValueError(f"per must be a positive number, such as 1000; got {per!r}.")
        rates = self._rates
        totals = {
            "events": [group.events for group in rates.groups],
            "person_time": [group.person_time for group in rates.groups],
        }
        if rates.is_weighted:
            totals["weighted_events"] = [group.weighted_events for group in rates.groups]
            totals["weighted_person_time"] = [group.weighted_time for group in rates.groups]
        estimates = rates.estimates(self.alpha)
        scaled = per * pd.DataFrame(list(estimates.values()), index=list(estimates))
        counted = pd.DataFrame(totals, index=[group.name for group in rates.groups])
        return counted.reindex(scaled.index).join(scaled)


class RateRatioResult(ResultWithRates):
    """The result of `rate_ratio`, with each group's `rates`."""

    @property
    def _rates(self) -> Rates:
        return cast(RateRatio, self._estimand).rates
