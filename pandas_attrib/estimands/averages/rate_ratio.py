"""The rate ratio: events per person-time with treatment, over those without it.

If the controls' rate is r and the ratio is rho, a person's y events in time t leave the residual
y - r t without treatment, and y - rho r t with it. With T for a group's mean time, a set gives

    (y1 - rho r t1) / T1  -  rho (y0 - r t0) / T0

where y and t are its means in each group. The average of that does not depend on r, which may
therefore be estimated. With equal times it is the risk ratio's difference. No distribution is
assumed for the counts.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from pandas_attrib import options
from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.base import least_means
from pandas_attrib.estimands.averages.outcomes import (
    TARGETS,
    Averaged,
    require_matched_sets,
)
from pandas_attrib.estimands.averages.risk_ratio import RiskRatio, require_student_can_test
from pandas_attrib.estimands.ratios.rates import Rates
from pandas_attrib.estimands.weights import set_weights
from pandas_attrib.estimands.wording import Note, Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.scores.set_differences import ByGroup
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.survival.person_time import PersonTime

# The summary points out mean times at risk that differ by more than this factor. A judgement.
_UNEQUAL_FOLLOW_UP = 1.25


def build(record: PersonTime, settings: Settings, *, target: str) -> "RateRatio":
    target = options.one_of("target", target, TARGETS)
    record = require_comparable(record)
    require_matched_sets("rate_ratio", record.study)
    rates = Rates(record, target)
    outcomes = _scaled_counts(rates, target)
    require_student_can_test(outcomes, settings)
    return RateRatio(rates, outcomes, settings)


def _scaled_counts(rates: Rates, target: str) -> Averaged:
    """Each person's y / T. The unit of time is the controls' T."""
    study = rates.record.study
    source = study.source
    for group in rates.groups:
        if not group.person_time:
            raise DataError(
                f"The {group.name} have no time at risk in {source.time!r}, so they have no rate. "
                "Give each person the time for which they were followed."
            )
    values = study.outcome / np.where(study.treated, rates.time_ratio, 1.0)
    # The person whom the sample happens to lack has a typical count. Simulated error rates chose
    # it: the largest count costs power if the counts are overdispersed.
    worths = rates.typical_count / rates.time_ratio, rates.typical_count
    return Averaged(
        replace(study, outcome=values),
        target,
        set_weights(study, target),
        bound=max(worths),
        name=source.describe_event() if source.status else source.describe_outcome(),
        is_risk=False,
        n_informative=int(np.count_nonzero(np.bincount(study.sets, study.outcome))),
        ranges=tuple((0.0, worth) for worth in worths),
        n_events=int(study.outcome.sum()),
    )


class RateRatio(RiskRatio):
    ratio_of = "rates"

    def __init__(self, rates: Rates, outcomes: Averaged, settings: Settings) -> None:
        super().__init__(outcomes, settings)
        self.rates = rates
        self._alpha = settings.alpha
        self._set_times = self.match.means(rates.relative_times)
        self._time_gaps = self._set_times.difference
        self._least_time_gaps = lru_cache(2)(self._find_least_time_gaps)
        self.varies = self.varies or bool(np.ptp(self._time_gaps) > self.rounding)

    def differences_at(self, value: float) -> Floats:
        return super().differences_at(value) - self._treated_rate(value) * self._time_gaps

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        """The worst of three changes: to the set's counts, to its times, or to who is treated."""
        rate = side * self._treated_rate(value)
        other_counts = super().least_differences(signed, value, side) - rate * self._time_gaps
        other_times = signed - rate * (self._least_time_gaps(side) - self._time_gaps)
        swapped = side * (self._swapped.treated - value * self._swapped.controls)
        swapped += rate * self._time_gaps / self.differences.others
        return np.minimum(np.minimum(other_counts, other_times), swapped)

    @cached_property
    def _swapped(self) -> ByGroup:
        """Each set's means of y / T, averaged over its other assignments if there is no effect."""
        means = self.match.means(self.data.outcome)
        counts = self.match.counts
        return ByGroup(
            means.treated - means.difference / counts.treated,
            means.controls + means.difference / counts.controls,
        )

    def _treated_rate(self, value: float) -> float:
        """rho r, from both groups' events if the ratio is `value`, as in a score test.

        Each group's own rate in its place rejects too often when most people have the event.
        """
        treated = len(self.rates.treated.rows) * self.rates.time_ratio
        controls = len(self.rates.controls.rows)
        events = treated * self.mean_a + controls * self.mean_b
        return value * events / (value * treated + controls)

    def _find_least_time_gaps(self, side: int) -> Floats:
        """The gaps if the person who is missed has the shortest time, or a long one.

        Simulated error rates chose the long one. With skewed times and little censoring, a mean
        that is weighted by the time, and not by its square, rejects too often.
        """
        extremes = self.rates.relative_times.min(), self.rates.long_time
        # More time lowers a rate.
        return least_means(
            self._set_times, self.match.counts, (extremes, extremes), -side
        ).difference

    def scales(self, effect: float) -> dict[str, float]:
        return {"rate_ratio": effect}

    @cached_property
    def wording(self) -> Wording:
        name = self.outcomes.name
        source = self.data.source
        time = source.describe_time()
        facts = [("Time at risk", f"from {source.entry} to {time}" if source.entry else time)]
        assumptions = (
            "Each rate is an average over that group's time at risk. To read their ratio as a "
            "hazard ratio, or for another length of follow-up, the rates must be constant in time.",
            "No counts or times at risk far larger than those seen have been missed.",
        )
        most = self.rates.record.study.outcome.max()
        if most > 1:
            facts.append(("Events per person", f"up to {most:,.0f}"))
        shared = prose.wording(
            self,
            None,
            *facts,
            assumptions=assumptions,
            title="Rate ratio",
            quantity=f"Rate ratio for {name}",
            claim=f"the treatment multiplies the rate of {name} by {{amount}}, taken over "
            + prose.averaged_over(self.outcomes),
            tables=(self.rates.table(self._alpha),),
            outcomes=("a higher rate", "a lower rate"),
        )
        uninformative = "There are no events, so any rate ratio from 0 to infinity fits, and p = 1."
        return replace(shared, uninformative=uninformative)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = super().notes(lower, upper, settings)
        ratio = self.rates.time_ratio
        if max(ratio, 1 / ratio) > _UNEQUAL_FOLLOW_UP:
            said = (
                f"On average the treated were at risk {ratio:#.3g} times as long as the controls. "
                "If the rate changes with time, unequal censoring alone can move the rate ratio "
                "away from 1. For a first event, hazard_ratio compares people at the same time."
            )
            notes.append(Note("follow_up", said))
        return notes
