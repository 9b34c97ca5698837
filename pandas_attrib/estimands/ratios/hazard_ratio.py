"""The hazard ratio within sets, by Cox's (1972) stratified proportional hazards model.

Each risk set is a 2x2 table, so the analysis is that of a common odds ratio. Without covariates or
hidden bias, the test of no effect is the stratified log-rank test. With covariates, or Efron's rule
for ties, the ratio comes from a Cox regression instead.
"""

from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.case_control import case_control_caution, count_events
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.ratios.incidence import Curve, format_time
from pandas_attrib.estimands.ratios.ratio import Ratio
from pandas_attrib.estimands.ratios.regression import CoxRegression
from pandas_attrib.estimands.ratios.tied_times import COARSE_TIMES, differing_estimates
from pandas_attrib.estimands.wording import NO_INTERFERENCE, Note, Wording, bias_assumption
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.risk_sets import risk_sets, with_ties


def build(follow_up: FollowUp, settings: Settings, ties: str = "auto") -> "HazardRatio":
    return HazardRatio(follow_up, ties)


class HazardRatio(Ratio):
    data: Study
    name = "hazard_ratio"
    empty_cells = (
        "No control had the event while a treated person in the same set was at risk and went on "
        "without it",
        "No treated person had the event while a control in the same set was at risk and went on "
        "without it",
    )

    def __init__(self, follow_up: FollowUp, ties: str = "auto") -> None:
        self._as_read, self.compared = follow_up, require_comparable(follow_up)
        # A set that lacks a group has no part in the curves, but it informs on the covariates.
        is_adjusted = follow_up.study.covariates is not None
        self._analysed = kept = follow_up if is_adjusted else self.compared
        self.data = study = kept.study
        self._risk_sets = risk_sets(study, kept.events, kept.entry)
        tables, sets, _ = self._risk_sets
        if not (is_informative := tables.events < tables.size).all():
            tables, sets = tables[is_informative], sets[is_informative]
        self.n_informative = int(np.count_nonzero(np.diff(sets, prepend=-1)))
        if study.n_sets > 1:
            tables = Kinds.of_sets(*tables.margins, tables.treated_events)
        needs_model = is_adjusted or ties == "efron"
        self._cox = CoxRegression(study, kept.events, kept.entry, ties) if needs_model else None
        # A pair has at most one informative risk set, so no margin depends on an earlier event.
        super().__init__(tables, has_fixed_margins=study.nobs == 2 * study.n_sets, model=self._cox)

    @cached_property
    def wording(self) -> Wording:
        study, kept = self.data, self._analysed
        within, in_sets = (" within sets", " and in every set") if study.n_sets > 1 else ("", "")
        ratio = "hazard ratio" if kept.competing is None else "cause-specific hazard ratio"
        why = "There are no events"
        if kept.events.any():
            why = "No event tells a treated person from a control who was at risk in the same set"
        censoring = "Censoring is" if kept.entry is None else "Censoring and the time of entry are"
        crude = Wording(
            title=ratio.capitalize(),
            quantity=ratio.capitalize(),
            claim=f"the {ratio}{within} is {{amount}}",
            assumptions=(
                bias_assumption(study.n_sets),
                f"The hazard ratio is the same at all times{in_sets}.",
                "For the confidence interval, hidden differences among those still at risk "
                "multiply or divide the hazard ratio by at most gamma.",
                f"{censoring} unrelated to prognosis.",
                NO_INTERFERENCE,
            ),
            facts=(*group_facts(count_events(study, kept.events)), *self._follow_up_facts()),
            outcomes=("an earlier event", "a later event"),
            methods={
                Method.SADDLEPOINT: "approximate: the tail of the log-rank statistic, as if each "
                "risk set's margins were fixed",
                Method.NORMAL: "normal: the log-rank test, without continuity correction",
            },
            uninformative=f"{why}, so any hazard ratio from 0 to infinity fits, and p = 1.",
        )
        return self.adjusted(crude)

    @property
    def n_events(self) -> int:
        return int(np.count_nonzero(self._analysed.events))

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes, kept = {}, self._analysed
        if ties := self._note_on_ties():
            notes["tied_times"] = ties
        if self.time_trend is not None and rejects(chdtrc(1, self.time_trend), settings.alpha):
            advice = "On matched sets, restricted_mean gives an effect without that assumption."
            if kept.entry is not None:
                advice = "Compare the groups' risks(); restricted_mean does not take late entry."
            notes["proportional_hazards"] = (
                "The test of proportional hazards rejects: the hazard ratio seems to change with "
                f"time, so the estimate is an average that depends on the follow-up. {advice}"
            )
        if kept.competing is not None:
            notes["competing"] = (
                "The hazard is among those who have had neither the event nor a competing one. "
                "Its ratio need not show how the risk changes; for that, see risks()."
            )
        if kept.censoring_label:
            notes["several_statuses"] = (
                f"The curves and risks treat the statuses {kept.censoring_label} as censoring. If "
                "one of them rules the event out, as death does, they overstate the risk: name it "
                "in competing=."
            )
        return [*super().notes(lower, upper, settings), *(Note(*note) for note in notes.items())]

    @cached_property
    def curves(self) -> tuple[Curve, Curve]:
        return Curve(self.compared, treated=True), Curve(self.compared, treated=False)

    @cached_property
    def case_control_caution(self) -> str | None:
        return case_control_caution(self._as_read)

    @cached_property
    def time_trend(self) -> float | None:
        """The score chi-square for treatment times the rank of the time, if it is defined."""
        if self.search.open_sides:
            return None
        if self._cox:
            return self._cox.time_trend(self._ranks(self.data.outcome)) or None
        tables, _, times = self._risk_sets
        mean, variance = hypergeometric.moments(*tables.margins, self.estimate(1.0, GREATER))
        ranks = self._ranks(times)
        if np.ptp(ranks[tables.events < tables.size]) == 0:
            return None
        ranks -= np.average(ranks, weights=variance)
        return float((ranks @ (tables.treated_events - mean)) ** 2 / (ranks**2 @ variance))

    def _ranks(self, times: Floats) -> Floats:
        """The mid-ranks of `times` among everyone's exit times."""
        exits, order = np.sort(self.data.outcome), np.argsort(times)
        ranks = np.empty(len(times))
        # Searching in order is much faster.
        ranks[order] = np.searchsorted(exits, with_ties(times[order]), "right")
        ranks[order] += np.searchsorted(with_ties(exits), times[order])
        return ranks / 2

    def _note_on_ties(self) -> str | None:
        if not (estimates := differing_estimates(self._risk_sets.tables, self._tables)):
            return None
        efron, exact = estimates
        if self._cox:
            return (
                "Tied event times affect the estimate. Without covariates or hidden bias, Efron's "
                f'rule gives {efron:#.3g}, and ties="exact" gives {exact:#.3g}. Use the same '
                f"ties= for any ratios that you compare. {COARSE_TIMES}"
            )
        return (
            "Tied event times affect the estimate. It is the ratio of the odds of the event among "
            "those at risk (Cox's exact discrete likelihood). Efron's rule, which R uses by "
            f'default, gives {efron:#.3g} without hidden bias; for that, pass ties="efron". '
            + COARSE_TIMES
        )

    def _follow_up_facts(self) -> list[tuple[str, str]]:
        kept, facts = self._analysed, []
        groups = kept.study.treated, ~kept.study.treated
        both = "{} (treated), {} (controls)".format
        if kept.competing is not None:
            counts = both(*(f"{np.count_nonzero(kept.competing & who):,}" for who in groups))
            facts.append(("Competing events", f"{counts}, with status {kept.competing_label}"))
        if not self.case_control_caution:
            spans = kept.study.outcome - (0 if kept.entry is None else kept.entry)
            unit = " (days)" * kept.time_label.endswith(" (days)")
            facts.append(
                (f"Person-time{unit}", both(*(format_time(spans[x].sum()) for x in groups)))
            )
            label = "Median survival" if kept.competing is None else "Time to 50% incidence"
            medians = both(*(curve.median() for curve in self.curves))
            medians += "; weighted by set" * self.curves[1].is_weighted
            facts.append((label, medians + "; unadjusted" * (kept.study.covariates is not None)))
        test = "cannot be tested"
        if self.time_trend is not None:
            pvalue = chdtrc(1, self.time_trend)
            test = ("p < 0.001" if pvalue < 0.001 else f"p = {pvalue:#.2g}") + " (score test)"
        return [*facts, ("Proportional hazards", test)]
