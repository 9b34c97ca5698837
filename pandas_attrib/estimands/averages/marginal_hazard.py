"""The marginal hazard ratio: that between the two matched groups, each taken as a whole.

The estimate is that of a weighted Cox model with the treatment as its only term or, for the
subdistribution hazard, of Fine and Gray's model. A set's difference is its treated people's mean
score residual less its controls'. Without hidden bias, Student's t is then the robust score test
with the sets as clusters.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.base import AverageEstimand, least_means
from pandas_attrib.estimands.averages.outcomes import Averaged, require_matched_sets
from pandas_attrib.estimands.averages.student_check import StudentCheck
from pandas_attrib.estimands.ratios import hazard_text, proportional_hazards
from pandas_attrib.estimands.ratios.groups import Groups
from pandas_attrib.estimands.ratios.tied_times import are_close
from pandas_attrib.estimands.weights import person_weights, set_weights
from pandas_attrib.estimands.wording import Note, Wording
from pandas_attrib.inference.mean_search import RatioOfMeansSearch
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.mean_of_sets import SetDifferences
from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.scores.cox_residuals import CoxResiduals, Rows
from pandas_attrib.scores.set_differences import ByGroup
from pandas_attrib.study.survival.follow_up import FollowUp

# The check of Student's t keeps a log ratio within this distance of 0, so that nothing overflows.
_FARTHEST_LOG = 50.0

_WITHOUT_MATCHING = (
    "marginal=False, which takes strata, and for unmatched groups gives the marginal ratio. "
    "The Cox model that ignores the strata is statsmodels.formula.api."
    'phreg("t ~ z", df, status="y").fit(); statsmodels has no Fine and Gray model, but its '
    "duration.survfunc.CumIncidenceRight gives a group's cumulative incidence"
)
_MARGINAL = Note(
    "marginal",
    "This ratio compares the two matched groups as wholes, as their survival curves do. The ratio "
    "within sets (marginal=False) is a different quantity, and often lies further from 1.",
)
_SUBDISTRIBUTION = Note(
    "subdistribution",
    "This is Fine and Gray's ratio, which follows the risk: above 1, more of the treated have had "
    "the event by any given time. People who had a competing event still count as not having had "
    "it, so a treatment can lower this ratio just by causing competing events. The cause-specific "
    "ratio (subdistribution=False) drops them, and compares the rates among those who can still "
    "have the event. Neither is a ratio of risks. The p-value tests that the two cumulative "
    "incidence curves are equal, as Gray's test does, but allows for the sets.",
)


class MarginalHazardRatio(AverageEstimand):
    no_effect = 1.0
    extremes = (0.0, math.inf)
    is_ratio = True
    ratio_of = "hazards"

    def __init__(
        self, follow_up: FollowUp, settings: Settings, target: str, subdistribution: bool
    ) -> None:
        self.groups = Groups(follow_up, settings.alpha, target)
        self.is_subdistribution = subdistribution
        study = self.groups.study
        require_matched_sets("A marginal hazard ratio", study, instead=_WITHOUT_MATCHING)
        weights = set_weights(study, target)
        rows = self.groups.compared.unbroken
        stays = ~(rows.events | rows.censored) & subdistribution
        sets, treated = rows.study.sets, rows.study.treated
        # People are in the order of their rows.
        row_weights = person_weights(study, target)[np.cumsum(rows.is_first) - 1]
        self.residuals = CoxResiduals(
            Rows(rows.entry, rows.study.outcome, rows.events, stays, treated, row_weights, sets)
        )
        n_informative = np.count_nonzero(np.bincount(self.residuals.sets_with_events))
        outcomes = Averaged(
            study,
            target,
            weights,
            bound=1.0,
            name=study.source.describe_event(),
            is_risk=False,
            n_informative=int(n_informative),
            n_events=int(np.count_nonzero(rows.events)),
        )
        super().__init__(outcomes, settings)
        self._counts = self.match.counts
        events = self.groups.people.events
        self._events_per_person = events[study.treated].mean(), events[~study.treated].mean()
        self._means = lru_cache(2)(self._find_means)
        self._estimate = self.residuals.estimate()
        self.starts_at_estimate = 0 < self._estimate < math.inf
        if settings.method == "normal" and not self.starts_at_estimate:
            raise DataError(
                "Student's t cannot test a marginal hazard ratio here: a group has no events while "
                'the other is at risk. Use method="auto".'
            )
        self.varies = bool(n_informative)
        # The base class takes this from the size of the times, on which no residual depends.
        self.rounding = 0.0

    def differences_at(self, value: float) -> Floats:
        return self._means(value).difference

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        """The differences with one event more in one group, and one fewer in the other.

        Someone without the event has a residual below 0, by the worth of their expected events.
        Leaving that out rejects too often if most people have the event.
        """
        groups = zip(self._events_per_person, self.residuals.event_worths(value), strict=True)
        ranges = tuple((-events * worth, worth) for events, worth in groups)
        return side * least_means(self._means(value), self._counts, ranges, side).difference

    def _find_means(self, ratio: float, factors: Floats | float = 1.0) -> ByGroup:
        totals = self.residuals.set_totals(ratio, self.data.n_sets, factors)
        return ByGroup(
            totals.treated / self._counts.treated, totals.controls / self._counts.controls
        )

    @cached_property
    def roots(self) -> RootSearch:
        """On the log scale."""
        if not self.starts_at_estimate:
            return RootSearch(0.0, 1.0, 1e-10, _FARTHEST_LOG)
        # The sandwich standard error: that of the score, over the information.
        variance = self.differences.moments(self._estimate, 1.0, GREATER).variance
        information = self.residuals.information(self._estimate).sum() / self.outcomes.weights.sum()
        step = min(max(2 * math.sqrt(variance) / information, 1e-4), 1.0)
        return RootSearch(math.log(self._estimate), step, 1e-10, _FARTHEST_LOG)

    @cached_property
    def search(self) -> RatioOfMeansSearch:
        roots = self.roots
        return RatioOfMeansSearch(roots.start, roots.step, self.is_small, self.starts_at_estimate)

    @cached_property
    def student(self) -> StudentCheck:
        def at_log(log_ratio: float) -> Floats:
            return self.differences_at(math.exp(np.clip(log_ratio, -_FARTHEST_LOG, _FARTHEST_LOG)))

        weights, freedom = self.outcomes.weights, self.differences.freedom
        by_log = SetDifferences(at_log, weights, self.data.set_sizes, freedom)
        return StudentCheck(by_log, self.roots, self.has_outlier)

    @cached_property
    def _same_sign(self) -> Floats:
        """Only the observed assignment is known to give a set's difference its sign."""
        return np.ones(self.data.n_sets)

    @cached_property
    def time_trend(self) -> float | None:
        """The chi-square of the robust score test of proportional hazards, if it is defined."""
        if not self.starts_at_estimate or np.count_nonzero(self.residuals.is_compared) < 2:
            return None
        ranks = proportional_hazards.mid_ranks(self.residuals.times, self.data.outcome)
        information = self.residuals.information(self._estimate)
        # Centring at the mean, weighted by information, allows for the estimation of the ratio.
        ranks -= np.average(ranks, weights=information)
        weights = self.outcomes.weights
        scores = weights * self._find_means(self._estimate, ranks).difference
        # With few events the robust variance is often too small. So it is kept at least that of
        # independent people, whose events each have their group's typical weight.
        typical = [np.average(weights / count, weights=weights) for count in self._counts]
        per_event = np.average(typical, weights=self.residuals.event_worths(self._estimate))
        variance = max(scores @ scores, per_event * (ranks**2 @ information))
        return float(scores.sum() ** 2 / variance)

    def scales(self, effect: float) -> dict[str, float]:
        return {"hazard_ratio": effect}

    @cached_property
    def wording(self) -> Wording:
        people = self.groups.people
        ratio = "marginal hazard ratio"
        kind = "marginal: between the matched groups, as by Cox regression clustered by set"
        if self.is_subdistribution:
            ratio = "subdistribution hazard ratio"
            kind = "marginal: between the matched groups, by Fine and Gray's model"
        elif people.competing is not None:
            ratio = "marginal cause-specific hazard ratio"
        censoring = (
            "censoring is" if people.entry is None else "censoring and the time of entry are"
        )
        pvalue = None if self.time_trend is None else proportional_hazards.pvalue(self.time_trend)
        shared = prose.wording(
            self,
            None,
            ("Kind of ratio", kind),
            *self.groups.facts(),
            hazard_text.proportional_hazards_fact(pvalue),
            assumptions=(
                f"The {ratio} is the same at all times.",
                f"Within each group, {censoring} unrelated to prognosis.",
            ),
            title=ratio.capitalize(),
            quantity=ratio.capitalize(),
            claim=f"the {ratio} is {{amount}}, taken over {prose.averaged_over(self.outcomes)}",
            outcomes=("an earlier event", "a later event"),
            tables=self.groups.tables(),
        )
        return replace(
            shared,
            no_effect="equal cumulative incidence" if self.is_subdistribution else "equal hazards",
            uninformative="No event came while both groups were at risk, so any hazard ratio from "
            "0 to infinity fits, and p = 1.",
        )

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        return prose.cautions(self, settings, method) if self.n_informative else []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        people = self.groups.people
        notes: list[str] = [_SUBDISTRIBUTION if self.is_subdistribution else _MARGINAL]
        if people.competing is not None and not self.is_subdistribution:
            notes.append(hazard_text.CAUSE_SPECIFIC)
        if proportional_hazards.is_rejected(self.time_trend, settings.alpha):
            notes.append(hazard_text.changing_ratio(has_late_entry=people.entry is not None))
        return [*notes, *self._notes_on_ties(), *prose.notes(self, settings), *self.groups.notes()]

    def _notes_on_ties(self) -> list[Note]:
        efron = self.residuals.efron_estimate()
        if not self.starts_at_estimate or are_close(efron, self._estimate):
            return []
        said = (
            "Tied event times affect the estimate. It follows Breslow's rule, which draws it "
            f"toward 1. Efron's rule, which R uses by default, gives {efron:#.3g} without hidden "
            f"bias. {hazard_text.COARSE_TIMES}"
        )
        return [Note("marginal_ties", said)]
