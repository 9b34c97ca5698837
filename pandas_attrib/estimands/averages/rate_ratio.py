"""The rate ratio: events per person-time with treatment, over those without it.

It is the risk ratio of pseudo-values. A person with y events in time t has r + (y - r t) / mean t,
which is their group's rate r plus their influence on it. No distribution is assumed for the counts.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pandas_attrib import options
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.outcomes import (
    TARGETS,
    Averaged,
    require_matched_sets,
    require_moderate,
)
from pandas_attrib.estimands.averages.risk_ratio import RiskRatio, require_student_can_test
from pandas_attrib.estimands.ratios.rates import Rates
from pandas_attrib.estimands.weights import set_weights
from pandas_attrib.estimands.wording import Note, Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.survival.person_time import PersonTime

# The summary points out mean times at risk that differ by more than this factor. A judgement.
_UNEQUAL_FOLLOW_UP = 1.25


def build(record: PersonTime, settings: Settings, *, target: str) -> "RateRatio":
    target = options.one_of("target", target, TARGETS)
    record = require_comparable(record)
    require_matched_sets("rate_ratio", record.study)
    rates = Rates(record, target)
    outcomes = _pseudo_values(rates, target)
    require_student_can_test(outcomes, settings)
    return RateRatio(rates, outcomes, settings)


def _pseudo_values(rates: Rates, target: str) -> Averaged:
    study = rates.record.study
    source = study.source
    values = np.empty(study.nobs)
    worths = []
    for group in rates.groups:
        if not group.person_time:
            raise DataError(
                f"The {group.name} have no time at risk in {source.time!r}, so they have no rate. "
                "Give each person the time for which they were followed."
            )
        values[group.rows] = group.rate + group.residuals / group.mean_time
        # The person whom the sample happens to lack has a typical count. Simulated error rates
        # chose that: the largest count costs much power if the counts are overdispersed.
        worths.append(rates.typical_count / group.mean_time)
    require_moderate(values, str(source.time))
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

    def scales(self, effect: float) -> dict[str, float]:
        return {"rate_ratio": effect}

    @cached_property
    def wording(self) -> Wording:
        name = self.outcomes.name
        facts = [("Time at risk", self.data.source.describe_time())]
        assumptions = [
            "Each rate is an average over that group's time at risk. To read their ratio as a "
            "hazard ratio, or for another length of follow-up, the rates must be constant in time."
        ]
        most = self.rates.record.study.outcome.max()
        if most > 1:
            facts.append(("Events per person", f"up to {most:,.0f}"))
            assumptions.append("No counts far larger than those seen have been missed.")
        shared = prose.wording(
            self,
            None,
            *facts,
            assumptions=tuple(assumptions),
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
        ratio = self.rates.treated.mean_time / self.rates.controls.mean_time
        if max(ratio, 1 / ratio) > _UNEQUAL_FOLLOW_UP:
            said = (
                f"On average the treated were at risk {ratio:#.3g} times as long as the controls. "
                "If the rate changes with time, unequal censoring alone can move the rate ratio "
                "away from 1. For a first event, hazard_ratio compares people at the same time."
            )
            notes.append(Note("follow_up", said))
        return notes
