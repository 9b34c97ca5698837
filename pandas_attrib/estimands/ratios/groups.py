"""The follow-up of the treated and the controls, described: counts, rates and curves.

Nothing here depends on how a ratio is estimated, so it serves any analysis of a censored time.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pandas_attrib.estimands.case_control import case_control_caution, count_events
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.ratios.incidence import Curve, format_time
from pandas_attrib.estimands.ratios.rates import Rates
from pandas_attrib.estimands.wording import CountTable, Note, format_confidence
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.person_time import summed_by_person


class Groups:
    """The two groups of a study. A person may have several rows, except in `people`."""

    def __init__(self, follow_up: FollowUp, alpha: float = 0.05, target: str = "treated") -> None:
        self.alpha = alpha
        self.target = target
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
        treated = Curve(self.compared, treated=True, target=self.target)
        return treated, Curve(self.compared, treated=False, target=self.target)

    @cached_property
    def rates(self) -> Rates:
        return Rates(summed_by_person(self.compared), self.target)

    def tables(self) -> tuple[CountTable, ...]:
        """The summary's table of events, person-time and rates."""
        if self.case_control_caution:
            return ()
        qualifiers = []
        if self.analysed.study.covariates is not None:
            qualifiers.append("unadjusted")
        if self.analysed.study.n_sets > self.compared.study.n_sets:
            qualifiers.append("in the sets with both groups")
        return (self.rates.table(self.alpha, qualifiers),)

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
        return [*facts, *self._median_facts()]

    def _median_facts(self) -> list[tuple[str, str]]:
        texts = [_describe_median(curve, self.alpha) for curve in self.curves]
        medians = _both(median for median, _ in texts)
        if any(curve.is_weighted for curve in self.curves):
            medians += "; weighted by set"
        if self.analysed.study.covariates is not None:
            medians += "; unadjusted"
        label = "Median survival" if self.analysed.competing is None else "Time to 50% incidence"
        intervals = [interval for _, interval in texts]
        if not any(intervals):
            return [(label, medians)]
        limits = _both(interval or "none" for interval in intervals)
        return [(label, medians), (f"Median, {format_confidence(self.alpha)} CI", limits)]

    def notes(self) -> list[str]:
        if not self.analysed.censoring_label:
            return []
        text = (
            f"The curves and risks treat the statuses {self.analysed.censoring_label} as "
            "censoring. If one of them rules the event out, as death does, they overstate the "
            "risk: name it in competing=."
        )
        return [Note("several_statuses", text)]


def _describe_median(curve: Curve, alpha: float) -> tuple[str, str | None]:
    """The median and, if follow-up is long and reliable enough to give one, its interval."""
    median, lower, upper = curve.median(alpha)
    if curve.sparse_start <= median < np.inf:
        return "too few at risk", None
    if lower == np.inf or curve.sparse_start <= lower:
        return _format_reached(median), None
    return _format_reached(median), f"{format_time(lower)} to {_format_reached(upper)}"


def _format_reached(time: float) -> str:
    return format_time(time) if time < np.inf else "not reached"


def _both(texts: Iterable[str]) -> str:
    treated, controls = texts
    return f"{treated} (treated), {controls} (controls)"
