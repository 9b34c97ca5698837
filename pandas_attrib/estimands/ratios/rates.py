"""Each group's events per person-time, and the difference, with confidence intervals.

People are weighted as in the survival curves. The rates describe the data, and allow for no hidden
bias.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.ratios.incidence import format_time
from pandas_attrib.estimands.weights import ENOUGH_SETS, is_stratum, person_weights
from pandas_attrib.estimands.wording import CountTable, format_confidence
from pandas_attrib.study.survival.person_time import PersonTime

_DAYS_IN_A_YEAR = 365.25
# `Rates.long_time` for exponential times: 3! / 2!.
_EXPONENTIAL_LONG_TIME = 3


class Estimate(NamedTuple):
    """A rate, or a difference of rates, per unit of time."""

    rate: float
    lower: float
    upper: float


class GroupRate:
    """The events and person-time of the treated or of the controls."""

    def __init__(self, record: PersonTime, weights: Floats, *, treated: bool) -> None:
        self.name = "treated" if treated else "controls"
        self.rows = np.flatnonzero(record.study.treated == treated)
        self.counts = record.study.outcome[self.rows]
        self.times = record.time[self.rows]
        self.weights = weights[self.rows]
        self.is_weighted = bool(np.ptp(self.weights))
        self.events = float(self.counts.sum())
        self.person_time = float(self.times.sum())
        self.weighted_events = float(self.weights @ self.counts)
        self.weighted_time = float(self.weights @ self.times)
        self.mean_time = self.weighted_time / float(self.weights.sum())
        self.rate = self.weighted_events / (self.weighted_time or math.nan)

    @property
    def residuals(self) -> Floats:
        """Each person's events, less those expected in their time."""
        return self.counts - self.rate * self.times


class Rates:
    """The two rates of a study whose sets all have both groups."""

    def __init__(self, record: PersonTime, target: str) -> None:
        self.record = record
        weights = person_weights(record.study, target)
        self.treated = GroupRate(record, weights, treated=True)
        self.controls = GroupRate(record, weights, treated=False)
        self.groups = self.treated, self.controls
        self.is_weighted = any(group.is_weighted for group in self.groups)
        counts = record.study.outcome
        # The root mean square, over events, of their person's count: 1, unless events recur.
        self.typical_count = math.sqrt(counts**2 @ counts / counts.sum()) if counts.any() else 1.0

    @property
    def time_ratio(self) -> float:
        """The treated's mean time at risk over the controls'."""
        return self.treated.mean_time / self.controls.mean_time

    @cached_property
    def relative_times(self) -> Floats:
        """Each person's time at risk over their group's mean."""
        means = (group.mean_time or 1.0 for group in self.groups)
        return self.record.time / np.where(self.record.study.treated, *means)

    @cached_property
    def long_time(self) -> float:
        """The mean of `relative_times`, with each weighted by its square."""
        return float(np.average(self.relative_times, weights=self.relative_times**2))

    def estimates(self, alpha: float) -> dict[str, Estimate]:
        """The two rates and their difference. A group without person-time gives NaN."""
        study = self.record.study
        person = study.n_sets + np.arange(study.nobs)
        clusters = np.where(is_stratum(study)[study.sets], person, study.sets)
        is_used = np.bincount(clusters) > 0
        n_clusters = int(np.count_nonzero(is_used))

        # Shape (2, clusters): what each adds to the error of each group's weighted events.
        errors = np.array(
            [
                np.bincount(clusters[group.rows], group.weights * group.residuals, len(is_used))
                for group in self.groups
            ]
        )
        covariance = errors @ errors.T * n_clusters / max(n_clusters - 1, 1)
        # With few events the sandwich can be far too small, so Poisson's variance is a floor.
        poisson = [group.weights**2 @ group.counts for group in self.groups]
        variances = np.maximum(covariance.diagonal(), poisson)
        correlation = covariance[0, 1] / (math.sqrt(variances.prod()) or 1.0)
        if n_clusters < ENOUGH_SETS:
            correlation = min(correlation, 0.0)

        treated = self._gamma_interval(self.treated, variances[0], alpha)
        controls = self._gamma_interval(self.controls, variances[1], alpha)
        difference = _difference(treated, controls, correlation)
        return {"treated": treated, "controls": controls, "difference": difference}

    def _gamma_interval(self, group: GroupRate, variance: float, alpha: float) -> Estimate:
        """Fay and Feuer's (1997) interval, which is the exact one for an unweighted Poisson count.

        Its upper limit allows for one more event. They give that the largest weight; here it has
        the weight of a typical unit of person-time, and recurs as a typical event does. If the
        times are more skewed than exponential ones, the lower limit allows for one more long time.
        """
        if not group.weighted_time:
            return Estimate(math.nan, math.nan, math.nan)
        weight = float(group.weights**2 @ group.times) / group.weighted_time
        events = group.weighted_events
        lower = 0.0
        if events:
            more_time = weight * group.mean_time * max(self.long_time - _EXPONENTIAL_LONG_TIME, 0)
            spread = variance + (group.rate * more_time) ** 2
            lower = spread / events * gammaincinv(events**2 / spread, alpha / 2)
            lower /= group.weighted_time + more_time
        more_events = weight * self.typical_count
        events += more_events
        variance += more_events**2
        upper = variance / events * gammainccinv(events**2 / variance, alpha / 2)
        return Estimate(group.rate, lower, upper / group.weighted_time)

    def table(self, alpha: float, qualifiers: Sequence[str] = ()) -> CountTable:
        """The summary's table. In every row, the rate is that row's events over its person-time."""
        source = self.record.study.source
        # Plain numbers have no known unit, whatever their column is called.
        is_in_days = source.time_unit == "days"
        unit = _DAYS_IN_A_YEAR if is_in_days else 1.0
        estimates = self.estimates(alpha)

        def per_thousand(*rates: float) -> list[str]:
            return [_format_rate(1000 * unit * rate) for rate in rates]

        rows = []
        for group in self.groups:
            counted = [group.name, f"{group.events:,.0f}", format_time(group.person_time / unit)]
            estimate = per_thousand(*estimates[group.name])
            if not group.is_weighted:
                rows.append([*counted, *estimate])
                continue
            crude = group.events / (group.person_time or math.nan)
            rows.append([*counted, *per_thousand(crude), "", ""])
            weighted = [f"{group.weighted_events:,.1f}", format_time(group.weighted_time / unit)]
            rows.append([f"{group.name}, weighted", *weighted, *estimate])
        label = "difference, weighted" if self.is_weighted else "difference"
        rows.append([label, "", "", *per_thousand(*estimates["difference"])])

        confidence = f"{format_confidence(alpha)} CI"
        amount = "person-years" if is_in_days else f"units of {source.time}"
        title = ", ".join([f"Rates per 1,000 {amount}", *qualifiers])
        header = ["", "events", "person-years" if is_in_days else "person-time"]
        return CountTable(
            rows, [*header, "rate", "lower", "upper"], f"{title} ({confidence}, no hidden bias)"
        )


def _difference(first: Estimate, second: Estimate, correlation: float) -> Estimate:
    """Limits for a difference, from the limits of its two parts (Zou and Donner 2008)."""

    def margin(a: float, b: float) -> float:
        return math.sqrt(abs(a**2 + b**2 - 2 * correlation * a * b))

    difference = first.rate - second.rate
    below = margin(first.rate - first.lower, second.upper - second.rate)
    above = margin(first.upper - first.rate, second.rate - second.lower)
    return Estimate(difference, difference - below, difference + above)


def _format_rate(rate: float) -> str:
    """Three significant digits, or every digit before the point."""
    if math.isnan(rate):
        return "n/a"
    return f"{rate:z,.0f}" if abs(rate) >= 99.95 or not rate else f"{rate:#.3g}"
