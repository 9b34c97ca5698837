"""The follow-up of the treated and the controls, described: counts, person-time and curves.

Nothing here depends on how a ratio is estimated, so it serves any analysis of a censored time.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pandas_attrib.estimands.case_control import case_control_caution, count_events
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.ratios.incidence import Curve, format_time
from pandas_attrib.estimands.wording import Note
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.survival.follow_up import FollowUp


class Groups:
    """The two groups of a study. A person may have several rows, except in `people`."""

    def __init__(self, follow_up: FollowUp) -> None:
        self.case_control_caution = case_control_caution(follow_up)
        # The sets that have both groups.
        self.compared = require_comparable(follow_up)
        # A set that lacks a group has no part in the curves, but it informs on the covariates.
        self.analysed = self.compared if follow_up.study.covariates is None else follow_up
        self.people = self.analysed.by_person
        # An estimand's `data`.
        self.study = self.people.study
        if self.case_control_caution:
            source = self.study.source.with_caution(self.case_control_caution)
            self.study = replace(self.study, source=source)

    @cached_property
    def curves(self) -> tuple[Curve, Curve]:
        return Curve(self.compared, treated=True), Curve(self.compared, treated=False)

    def facts(self) -> list[tuple[str, str]]:
        """Lines for the summary's description of the study."""
        rows = self.analysed
        groups = (rows.study.treated, ~rows.study.treated)
        facts = list(group_facts(count_events(self.study, self.people.events)))
        if rows.competing is not None:
            counts = _both(f"{np.count_nonzero(rows.competing & who):,}" for who in groups)
            facts.append(("Competing events", f"{counts}, with status {rows.competing_label}"))
        if self.case_control_caution:
            return facts
        spans = rows.study.outcome if rows.entry is None else rows.study.outcome - rows.entry
        unit = self.study.source.time_unit
        person_time = _both(format_time(spans[who].sum()) for who in groups)
        facts.append((f"Person-time ({unit})" if unit else "Person-time", person_time))
        medians = _both(curve.median() for curve in self.curves)
        if self.curves[1].is_weighted:
            medians += "; weighted by set"
        if rows.study.covariates is not None:
            medians += "; unadjusted"
        label = "Median survival" if rows.competing is None else "Time to 50% incidence"
        return [*facts, (label, medians)]

    def notes(self) -> list[str]:
        if not self.analysed.censoring_label:
            return []
        text = (
            f"The curves and risks treat the statuses {self.analysed.censoring_label} as "
            "censoring. If one of them rules the event out, as death does, they overstate the "
            "risk: name it in competing=."
        )
        return [Note("several_statuses", text)]


def _both(texts: Iterable[str]) -> str:
    treated, controls = texts
    return f"{treated} (treated), {controls} (controls)"
