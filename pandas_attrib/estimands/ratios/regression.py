"""The regression behind an adjusted ratio: its named coefficients, and what to say about them.

Odds ratios come from conditional logistic regression (Breslow and Day 1980), and hazard ratios from
Cox regression stratified by set.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.models.cox import RiskSets, breslow_factors, efron_factors, exact_factors
from pandas_attrib.models.logistic import (
    LARGEST_CONDITIONAL_SET,
    Factor,
    logistic_factors,
)
from pandas_attrib.models.model import Model
from pandas_attrib.models.newton import ConvergenceError
from pandas_attrib.nulls.methods import Method
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.formulas.labels import Label
from pandas_attrib.study.records import Study
from pandas_attrib.times import time_ranks

# The rule of thumb of Peduzzi et al. (1996), and the range in which our error rates were measured.
_EVENTS_PER_COEFFICIENT = 10
# Cox regression needs more where the sets are large, as in an unmatched study: its estimates lie
# too far from 1, and the saddlepoint does not correct that. Set by simulation, with a ratio of 2
# and 2 to 10 terms. A 2.5% limit for a continuous term missed 3.5 to 4.6% at 10 events for each,
# up to 4.1% at 20, and up to 3.6% at 30. For a binary term it missed 3% at 11, and 2.3% at 20.
_COX_EVENTS_IF_BINARY = 15
_COX_EVENTS_IF_CONTINUOUS = 30
# Sets count as large from this many events in each, on average. A judgement.
_EVENTS_IN_LARGE_SET = 10


class _TieRule(NamedTuple):
    """A likelihood for events at the same time."""

    factors: Callable[[Floats, Bools, RiskSets], list[Factor]]
    name: str
    # The rule that the test of proportional hazards uses: one with a term for each event.
    for_time_trend: str


_TIE_RULES = {
    "exact": _TieRule(exact_factors, "the exact discrete likelihood", "efron"),
    "efron": _TieRule(efron_factors, "Efron's rule", "efron"),
    "breslow": _TieRule(breslow_factors, "Breslow's rule", "breslow"),
}
# The values of ``ties=``.
TIES = ("auto", *_TIE_RULES)


class Regression:
    """A model with a coefficient for each of `labels`. Any treatment comes last.

    `set_events` has the number of events, or cases, that each set can contribute.
    """

    name: str
    # What the coefficients are logs of.
    ratio: str
    abbreviation: str
    # What the saddlepoint approximates, and what `set_events` counts.
    _approximated: str
    _counted = "events"
    # Whether two events in a set share a time.
    has_ties = False

    def __init__(
        self,
        study: Study,
        compared: Bools,
        set_events: Floats,
        factors_of: Callable[[Floats], list[Factor]],
    ) -> None:
        self.study = study
        self.labels = [Label.restored(each) for each in study.covariate_labels]
        rows = [np.asarray(study.covariates)[:, label.column] for label in self.labels]
        treatment = study.source.treatment
        if treatment:
            rows.append(study.treated.astype(float))
            self.labels.append(Label(-1, treatment, (treatment,)))
        self.model = Model(np.array(rows), study.sets, compared, factors_of)
        # The coefficients that are fitted, as rows of the model's design matrix.
        self.rows = self.model.independent(range(len(rows)))
        try:
            self._is_infinite = self.model.fit(self.rows).is_infinite
        except ConvergenceError as error:
            raise DataError(
                f"The regression did not converge, as {self.names([error.row])} predicts some "
                "events almost perfectly. Leave it out or, if it is a rare category, merge it."
            ) from None
        varies = np.bincount(study.sets, self.model.x.any(axis=0)) > 0
        self.n_informative = int(varies.sum())
        self._n_events = int(set_events @ varies)

    @property
    def methods(self) -> dict[Method, str]:
        """The methods whose usual description would not do for a regression."""
        return {
            Method.SADDLEPOINT: f"saddlepoint: Skovgaard's approximation {self._approximated}",
            Method.NORMAL: "normal: the score test, without continuity correction",
        }

    def names(self, rows: Iterable[int]) -> str:
        return ", ".join(repr(self.labels[row].name) for row in rows)

    def cautions(self) -> list[str]:
        """About the covariates that were dropped or that separate, and about their number."""
        covariates = [row for row, label in enumerate(self.labels) if label.column >= 0]
        constant = [row for row in covariates if self.model.is_constant[row]]
        collinear = [row for row in covariates if row not in (*self.rows, *constant)]
        within = " within sets" if self.study.n_sets > 1 else ""
        separating = [row for row in covariates if self._is_infinite[row]]
        said = []
        if constant:
            why = " That is so for whatever the sets were matched on, and for an empty category."
            said.append(
                f"Left out of the model, for not varying{within} among the people compared: "
                f"{self.names(constant)}.{why if self.study.n_sets > 1 else ''}"
            )
        if collinear:
            said.append(
                f"Left out of the model, for being collinear{within} with earlier terms: "
                f"{self.names(collinear)}. Those terms carry the effects of both."
            )
        if separating:
            said.append(
                "Some people's outcomes are predicted perfectly (separation), so there is no "
                f"finite coefficient for {self.names(separating)}. Those people "
                "carry no information on the other terms. Consider merging rare categories."
            )
        needed = self._events_needed()
        if len(self.rows) > max(self._n_events / needed, 1):
            said.append(
                f"There are too many terms for the data: {len(self.rows)} coefficients for "
                f"{self._n_events:,} informative {self._counted}, where there should be "
                f"{needed} for each. Estimates may be too far from 1, and "
                "confidence intervals inaccurate. Use fewer terms."
            )
        return said

    def assumption(self) -> str:
        return (
            f"The model is right: the log {self.ratio} is linear in its terms, with no interaction "
            "that they leave out."
        )

    def bias_assumption(self) -> str:
        where = " in the same set" if self.study.n_sets > 1 else ""
        return (
            f"Among people{where} with the same covariates, hidden differences multiply or divide "
            f"the {self.ratio} ratio by at most gamma."
        )

    def _events_needed(self) -> int:
        """For each coefficient, if the confidence intervals are to be trusted."""
        return _EVENTS_PER_COEFFICIENT


class LogisticRegression(Regression):
    ratio = "odds"
    abbreviation = "OR"
    _approximated = "to the exact conditional test"

    def __init__(self, cases: Cases) -> None:
        sets = cases.study.sets
        size = np.bincount(sets, cases.people)
        n_cases = np.bincount(sets, cases.people * cases.events)
        fewer = np.minimum(n_cases, size - n_cases)
        self._counted = "sets" if fewer.max() <= 1 else "events (or non-events, where fewer)"
        factors_of = partial(logistic_factors, cases=cases.events, sets=sets, people=cases.people)
        super().__init__(cases.study, (fewer > 0)[sets], fewer, factors_of)
        has_intercept = (size > LARGEST_CONDITIONAL_SET) & (fewer > 1)
        is_unconditional = has_intercept.all()
        self.name = "logistic regression" if is_unconditional else "conditional logistic regression"
        if has_intercept.any() and len(size) > 1:
            which = "" if is_unconditional else f" of over {LARGEST_CONDITIONAL_SET}"
            self.name += f", with an intercept for each set{which}"


class CoxRegression(Regression):
    """A row of `study` is a period at risk, and a person may have several."""

    ratio = "hazard"
    abbreviation = "HR"
    _approximated = "for the partial likelihood"

    def __init__(self, study: Study, events: Bools, entry: Floats | None, ties: str) -> None:
        self._follow_up = (study, events, entry)
        self._ties = "efron" if ties == "auto" else ties
        rule = _TIE_RULES[self._ties]
        # The sets are laid end to end on one axis, on which each time is its rank.
        ranks, times = time_ranks(np.append(study.outcome, () if entry is None else entry))
        origin = study.sets * (len(times) + 1)
        start = origin if entry is None else origin + ranks[study.nobs :] + 1
        end = origin + ranks[: study.nobs] + 1
        self._risk = risk = RiskSets(start, end, study.sets, np.flatnonzero(events))
        compared = np.bincount(risk.people, minlength=study.nobs) > 0
        set_events = np.bincount(study.sets, events).astype(float)
        super().__init__(study, compared, set_events, lambda x: rule.factors(x, events, risk))
        self.has_ties = len(risk.ties) < len(risk.cases)
        self.name = "Cox regression, stratified by set" if study.n_sets > 1 else "Cox regression"
        if self.has_ties:
            self.name += f", with {rule.name} for tied times"

    def informative_treated_events(self) -> int:
        """The treated events at which a control was at risk, and not all at risk had the event."""
        risk = self._risk
        is_treated = self.study.treated

        def at_risk(who: Bools) -> Ints:
            """For each event, how many of these people were at risk of it."""
            chosen = who[risk.people]
            joining = np.bincount(risk.first[chosen], minlength=len(risk.cases) + 1)
            leaving = np.bincount(risk.stop[chosen], minlength=len(risk.cases) + 1)
            return np.cumsum(joining - leaving)[:-1]

        controls = at_risk(~is_treated)
        has_survivor = at_risk(is_treated) + controls > risk.ties.spread(risk.ties.sizes)
        return int(np.count_nonzero(is_treated[risk.cases] & (controls > 0) & has_survivor))

    def time_trend(self, weights: Floats) -> float | None:
        """The score chi-square for the treatment times a function of time, if it is defined.

        `weights` is that function at each row's exit.
        """
        ties = _TIE_RULES[self._ties].for_time_trend
        if ties != self._ties:
            return CoxRegression(*self._follow_up, ties).time_trend(weights)
        treatment = len(self.labels) - 1
        return self.model.interaction_score(treatment, self.rows, weights[self._risk.cases])

    def _events_needed(self) -> int:
        if self._n_events < _EVENTS_IN_LARGE_SET * self.n_informative:
            return super()._events_needed()
        # A treatment is binary, and no other ratio is then reported.
        if self.study.source.treatment:
            return _COX_EVENTS_IF_BINARY
        # The model has scaled each covariate to run from 0 to 1.
        x = self.model.x
        is_continuous = any(((x[row] > 0) & (x[row] < 1)).any() for row in self.rows)
        return _COX_EVENTS_IF_CONTINUOUS if is_continuous else _COX_EVENTS_IF_BINARY
