"""The regression behind an adjusted ratio: its named coefficients, and what to say about them.

Odds ratios come from conditional logistic regression (Breslow and Day 1980), and hazard ratios from
Cox regression stratified by set.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.models.cox import RiskSets, efron_factors, exact_factors
from pandas_attrib.models.logistic import (
    LARGEST_CONDITIONAL_SET,
    Factor,
    logistic_factors,
)
from pandas_attrib.models.model import Model
from pandas_attrib.models.newton import ConvergenceError
from pandas_attrib.models.profile import Profile
from pandas_attrib.nulls.methods import Method
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.covariates import Label
from pandas_attrib.study.records import Study
from pandas_attrib.study.survival.risk_sets import time_ranks

# The rule of thumb of Peduzzi et al. (1996), and the range in which our error rates were measured.
_EVENTS_PER_COEFFICIENT = 10
# The values of ``ties=``.
TIES = ("auto", "exact", "efron")


class Regression:
    """A model with a coefficient for each of `labels`. Any treatment comes last.

    `set_events` has the number of events, or cases, that each set can contribute.
    """

    name: str
    # What the coefficients are logs of.
    ratio: str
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
        self.study, self.labels = study, [Label(*each) for each in study.covariate_labels]
        rows = [] if study.covariates is None else [study.covariates[:, x[0]] for x in self.labels]
        if treatment := study.source.treatment:
            rows.append(study.treated.astype(float))
            self.labels.append(Label(-1, treatment, (treatment,)))
        self.model = Model(np.array(rows), study.sets, compared, factors_of)
        self.rows = self.model.independent(range(len(rows)))
        try:
            self._is_infinite = self.model.fit(self.rows).is_infinite
        except ConvergenceError as error:
            raise DataError(
                f"The regression did not converge, as {self.names([error.row])} predicts some "
                "events almost perfectly. Leave it out or, if it is a rare category, merge it."
            ) from None
        varies = np.bincount(study.sets, self.model.x.any(axis=0)) > 0
        self.n_informative, self._n_events = int(varies.sum()), int(set_events @ varies)

    @cached_property
    def treatment(self) -> Profile:
        return self.model.profile(len(self.labels) - 1, self.rows)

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
        said, within = [], " within sets" * (self.study.n_sets > 1)
        if constant:
            said.append(
                f"Left out of the model, for not varying{within} among the people compared: "
                f"{self.names(constant)}."
                + " That is so for whatever the sets were matched on, and for an empty category."
                * bool(within)
            )
        if collinear:
            said.append(
                f"Left out of the model, for being collinear{within} with earlier terms: "
                f"{self.names(collinear)}. Those terms carry the effects of both."
            )
        if separating := [row for row in covariates if self._is_infinite[row]]:
            said.append(
                "Some people's outcomes are predicted perfectly (separation), so there is no "
                f"finite coefficient for {self.names(separating)}. Those people "
                "carry no information on the other terms. Consider merging rare categories."
            )
        if len(self.rows) > max(self._n_events / _EVENTS_PER_COEFFICIENT, 1):
            said.append(
                f"There are too many terms for the data: {len(self.rows)} coefficients for "
                f"{self._n_events:,} informative {self._counted}, where there should be "
                f"{_EVENTS_PER_COEFFICIENT} for each. Estimates may be too far from 1, and "
                "confidence intervals inaccurate. Use fewer terms."
            )
        return said

    def assumption(self) -> str:
        return (
            f"The model is right: the log {self.ratio} is linear in its terms, with no interaction "
            "that they leave out."
        )

    def bias_assumption(self) -> str:
        where = " in the same set" * (self.study.n_sets > 1)
        return (
            f"Among people{where} with the same covariates, hidden differences multiply or divide "
            f"the {self.ratio} ratio by at most gamma."
        )


class LogisticRegression(Regression):
    ratio, _approximated = "odds", "to the exact conditional test"

    def __init__(self, cases: Cases) -> None:
        sets, events, people = cases.study.sets, cases.events, cases.people
        size, n_cases = np.bincount(sets, people), np.bincount(sets, people * events)
        fewer = np.minimum(n_cases, size - n_cases)
        self._counted = "sets" if fewer.max() <= 1 else "events (or non-events, where fewer)"
        factors_of = partial(logistic_factors, cases=events, sets=sets, people=people)
        super().__init__(cases.study, (fewer > 0)[sets], fewer, factors_of)
        self.name = "conditional logistic regression"
        has_intercept = (size > LARGEST_CONDITIONAL_SET) & (fewer > 1)
        if has_intercept.any():
            self.name += f", with an intercept for each set of over {LARGEST_CONDITIONAL_SET}"
        if has_intercept.all():
            self.name = "logistic regression" + ", with an intercept for each set" * (len(size) > 1)


class CoxRegression(Regression):
    """`ties` is "exact", or else Efron's rule is used."""

    ratio, _approximated = "hazard", "for the partial likelihood"

    def __init__(self, study: Study, events: Bools, entry: Floats | None, ties: str) -> None:
        self._arguments, self._is_exact = (study, events, entry), ties == "exact"
        ranks, times = time_ranks(np.append(study.outcome, () if entry is None else entry))
        origin = study.sets * (len(times) + 1)
        start = origin if entry is None else origin + ranks[study.nobs :] + 1
        end = origin + ranks[: study.nobs] + 1
        self._risk = risk = RiskSets(start, end, study.sets, np.flatnonzero(events))
        factors = exact_factors if self._is_exact else efron_factors
        set_events = np.bincount(study.sets, events).astype(float)
        factors_of = partial(factors, events=events, risk=risk)
        compared = np.bincount(risk.people, minlength=study.nobs) > 0
        super().__init__(study, compared, set_events, factors_of)
        self.name = "Cox regression" + ", stratified by set" * (study.n_sets > 1)
        self.has_ties = len(risk.ties) < len(risk.cases)
        if self.has_ties:
            rule = "the exact discrete likelihood" if self._is_exact else "Efron's rule"
            self.name += f", with {rule} for tied times"

    def time_trend(self, weights: Floats) -> float:
        """The score chi-square for the treatment times a function of time, by Efron's rule.

        `weights` is that function at each person's exit.
        """
        if self._is_exact:
            return CoxRegression(*self._arguments, "efron").time_trend(weights)
        return self.model.interaction_score(
            len(self.labels) - 1, self.rows, weights[self._risk.cases]
        )
