"""The hazard ratio within sets: the odds ratio's analysis, on risk sets (Cox 1972)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.ratio import Ratio
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Wording, bias_assumption
from pandas_attrib.inference.settings import Settings
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import Method
from pandas_attrib.study.follow_up import FollowUp
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import Study
from pandas_attrib.study.risk_sets import risk_sets, time_ranks


class Curve(NamedTuple):
    """A Kaplan-Meier curve: the share without the event just after each time."""

    label: str
    times: Floats
    survival: Floats
    has_censoring: Bools


def build(follow_up: FollowUp, settings: Settings) -> "HazardRatio":
    kept = require_comparable(follow_up)
    return HazardRatio(kept.study, kept.events, kept.time_label)


class HazardRatio(Ratio):
    data: Study
    name = "hazard_ratio"
    empty_cells = (
        "No control had the event while a treated person in the same set was at risk and went on "
        "without it",
        "No treated person had the event while a control in the same set was at risk and went on "
        "without it",
    )

    def __init__(self, study: Study, events: Bools, time_label: str) -> None:
        self.data, self._events, self.time_label = study, events, time_label
        tables, self.n_informative = risk_sets(study, events)
        # A pair has at most one informative risk set, so no margin depends on an earlier event.
        super().__init__(tables, has_fixed_margins=study.nobs == 2 * study.n_sets)
        self._has_ties = bool((tables.events > 1).any())

    @cached_property
    def wording(self) -> Wording:
        study, events = self.data, self._events
        within, in_sets = (" within sets", " and in every set") if study.n_sets > 1 else ("", "")
        totals = [
            np.bincount(study.sets[who], minlength=study.n_sets)
            for who in (events, events & study.treated)
        ]
        why = "There are no events"
        if events.any():
            why = "No event tells a treated person from a control who was at risk in the same set"
        return Wording(
            title="Hazard ratio",
            quantity="Hazard ratio",
            claim=f"the hazard ratio{within} is {{amount}}",
            assumptions=(
                bias_assumption(study.n_sets),
                f"The hazard ratio is the same at all times{in_sets}.",
                "For the limits, hidden differences among those still at risk multiply or divide "
                "it by at most gamma.",
                "Censoring is unrelated to prognosis.",
                NO_INTERFERENCE,
            ),
            facts=group_facts(Kinds.of_sets(study.set_sizes, study.set_treated, *totals)),
            outcomes=("an earlier event", "a later event"),
            methods={
                Method.SADDLEPOINT: "approximate: the log-rank statistic's tail, as if each risk "
                "set's margins were fixed",
                Method.NORMAL: "normal: the log-rank test, without continuity correction",
            },
            uninformative=f"{why}, so any hazard ratio from 0 to infinity fits, and p = 1.",
        )

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = super().notes(lower, upper, settings)
        if self._has_ties:
            notes.append(
                "Some events are tied in time. The ratio is then of the odds of the event among "
                "those at risk (Cox's discrete model), which is further from 1 than the ratio of "
                "hazards if a large share of them have it at once."
            )
        return notes

    def curves(self) -> list[Curve]:
        """Each treated person weighs 1, and a set's controls together as much as its treated."""
        study, source = self.data, self.data.source
        per_control = study.set_treated / (study.set_sizes - study.set_treated)
        weights = np.where(study.treated, 1.0, per_control[study.sets])
        ranks, times = time_ranks(study.outcome)
        groups = {
            f"Treated ({source.describe_treatment()})": study.treated,
            "Controls, weighted by set" if np.ptp(per_control) else "Controls": ~study.treated,
        }
        curves = []
        for label, who in groups.items():
            leaving, failing, censored = (
                np.bincount(ranks[who], each[who], minlength=len(times))
                for each in (weights, weights * self._events, ~self._events)
            )
            seen = leaving > 0
            at_risk = leaving[seen][::-1].cumsum()[::-1]
            survival = np.cumprod(1 - failing[seen] / at_risk)
            curves.append(Curve(label, times[seen], survival, censored[seen] > 0))
        return curves
