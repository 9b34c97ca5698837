"""All the coefficients of a regression: crude and adjusted ratios, and tests of whole terms."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.estimands.ratios.model_based import Coefficient
from pandas_attrib.estimands.ratios.regression import CoxRegression, LogisticRegression, Regression
from pandas_attrib.estimands.ratios.tied_times import Estimates, differing_estimates
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings
from pandas_attrib.models.model import Rows
from pandas_attrib.models.newton import evaluate
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.risk_sets import risk_sets

Term = tuple[str, ...]

# Below this range, a ratio per unit overflows if the ratio over the whole range is about 1,000.
_NARROW = 0.01


class Estimate(NamedTuple):
    """A ratio per unit, with its two-sided confidence interval."""

    estimate: float
    lower: float
    upper: float

    @property
    def is_unbounded(self) -> bool:
        return self.lower == 0 and self.upper == math.inf


class Coefficients:
    """`terms` has the coefficients of each term, and `shown` those that have a ratio to report.

    A coefficient is known by its row in the model's design matrix. `reported` has those of the
    first `n_reported` terms, by default all. The other terms are only adjusted for.
    """

    def __init__(
        self, data: Cases | FollowUp, settings: Settings, ties: str, n_reported: int | None = None
    ) -> None:
        self.data = data
        self.settings = settings
        self.regression: Regression = (
            LogisticRegression(data)
            if isinstance(data, Cases)
            else CoxRegression(data.study, data.events, data.entry, ties)
        )
        self.labels = self.regression.labels
        self._model = self.regression.model
        self.terms: dict[Term, Rows] = {}
        for row, label in enumerate(self.labels):
            self.terms[label.term] = (*self.terms.get(label.term, ()), row)
        self.reported_terms = list(self.terms)[:n_reported]
        self.reported = [row for term in self.reported_terms for row in self.terms[term]]
        # If a term's categories are collinear among themselves, one of them has silently become a
        # second reference, so the ratios would not be what their labels say.
        self._unanchored = [
            term
            for term, rows in self.terms.items()
            if term in self.reported_terms
            and self.labels[rows[0]].reference is not None
            and len(self._model.independent(rows)) < sum(~self._model.is_constant[list(rows)])
        ]
        fitted = self.regression.rows
        # So has a category that other terms determine, as "ever exposed" does the highest dose.
        # And a ratio is not adjusted for a covariate that was left out for repeating its term.
        self._aliased = {
            each
            for term, rows in self.terms.items()
            if set(rows) & set(fitted) or term not in self.reported_terms
            if term not in self._unanchored
            for row in rows
            if row not in fitted and not self._model.is_constant[row]
            for each in (row, *self._model.determining(row, fitted))
        }
        estimable = set(fitted) - self._aliased
        self.shown = [row for row in self.reported if row in estimable and self.has_crude(row)]
        # Where a term is the whole model, its crude and adjusted ratios share their fits.
        self._inference = cache(self._new_inference)
        self._crude_rows = cache(self._find_crude_rows)

    @property
    def nobs(self) -> int:
        """The number of people, however many rows they have."""
        data = self.data
        return int(data.people.sum()) if isinstance(data, Cases) else data.by_person.study.nobs

    def adjusted(self, row: int, alpha: float) -> Estimate:
        return self._estimate(row, self.regression.rows, alpha)

    def has_crude(self, row: int) -> bool:
        return not self._model.is_constant[row] and self.labels[row].term not in self._unanchored

    def crude(self, row: int, alpha: float) -> Estimate:
        """From the model with that term alone or, for an interaction, with the terms within it."""
        return self._estimate(row, self._crude_rows(self.labels[row].term), alpha)

    def pvalue(self, row: int) -> float:
        """Of the adjusted ratio."""
        return self._inference(row, self.regression.rows).no_effect_pvalue(1.0)

    def sensitivity_value(self, row: int, alpha: float) -> float:
        """Of the adjusted ratio. It is NaN unless for an indicator."""
        if not self.is_indicator(row):
            return math.nan
        return self._inference(row, self.regression.rows).sensitivity_value_of(1.0, alpha)

    def values(self, row: int) -> Floats:
        """The column of the design matrix."""
        return np.asarray(self.data.study.covariates)[:, self.labels[row].column]

    def is_indicator(self, row: int) -> bool:
        values = self.values(row)
        return len(self.labels[row].term) == 1 and bool(((values == 0) | (values == 1)).all())

    def is_spline(self, term: Term) -> bool:
        """Whether its columns are those of a basis, whose coefficients mean nothing one by one."""
        return any(part.kind == "basis" for factor in term for part in self._parts(factor))

    def held_at(self, term: Term) -> list[Part]:
        """The other factors of the interactions that `term` is in.

        Its coefficients hold where their columns are 0, which for categories is at the reference.
        """
        fitted = (self.labels[row].term for row in self.regression.rows)
        wider = (other for other in fitted if set(term) < set(other))
        factors = dict.fromkeys(x for other in wider for x in other if x not in term)
        # A category may have an indicator for every level in one term, and a reference in another.
        return [max(self._parts(x), key=lambda part: part.reference is not None) for x in factors]

    @cached_property
    def log_ratios(self) -> Floats:
        """The coefficients per unit, with 0 for those that were left out."""
        return self._model.fit(self.regression.rows).coefficients / self._model.units

    @cached_property
    def covariance(self) -> Floats:
        """Of `log_ratios`: the inverse of the information, with 0 for those that were left out."""
        units = self._model.units
        return self._inverse_information / np.outer(units, units)

    @property
    def is_infinite(self) -> Bools:
        return self._model.fit(self.regression.rows).is_infinite

    def are_estimable(self, contrasts: Floats) -> bool:
        """Whether each row of weights for the coefficients has a finite and unique estimate."""
        if contrasts[:, self.is_infinite | self._model.is_constant].any():
            return False
        # A contrast c is estimable if c inv(J) J = c, for a generalised inverse of J. That is so
        # by construction in the columns that were fitted.
        scaled = contrasts / self._model.units
        implied = scaled @ self._inverse_information @ self._information
        errors = np.delete(implied - scaled, self.regression.rows, axis=1)
        return bool((np.abs(errors) <= 1e-6 * np.abs(scaled).max(initial=0)).all())

    @cached_property
    def likelihood_ratios(self) -> dict[Term, tuple[float, int]]:
        """For each reported term in the model, the statistic for leaving it out, and its df."""
        rows = self.regression.rows
        best = self._model.fit(rows).at.log_likelihood
        tests = {}
        for term in self.reported_terms:
            rest = tuple(row for row in rows if row not in self.terms[term])
            if len(rest) < len(rows):
                gain = best - self._model.fit(rest).at.log_likelihood
                tests[term] = (max(2 * gain, 0.0), len(rows) - len(rest))
        return tests

    def cautions(self) -> list[str]:
        unanchored = [
            f"No ratios are given for {name!r}, because the sets do not link all its categories "
            f"to the reference, {self.labels[self.terms[name,][0]].reference!r}. The other terms "
            f"are still adjusted for it. Choose another with C({name}, Treatment(...)), or merge "
            "categories."
            for (name,) in self._unanchored
        ]
        widths = self._model.units
        narrow = [
            f"{self.labels[row].name!r} differs by at most {widths[row]:.2g} within sets, so its "
            "ratio per unit may be too extreme to show. Rescale it, as in I(x * 1000)."
            for row in self.shown
            if widths[row] < _NARROW
        ]
        said = [*self.data.study.source.cautions, *self.regression.cautions(), *unanchored, *narrow]
        if self._aliased.intersection(self.reported):
            said.append(
                f"No adjusted ratios are given for {self.regression.names(sorted(self._aliased))}, "
                "because they determine one another, so none would compare what its label says. "
                "Leave out a term that repeats another, or merge categories."
            )
        return said

    def first_affected_by_ties(self) -> tuple[int, Estimates] | None:
        """The first coefficient whose crude ratio depends on the rule for ties, if there is one.

        A covariate that is not an indicator is split at its median.
        """
        data = self.data
        if not (isinstance(data, FollowUp) and self.regression.has_ties):
            return None
        # A spline's columns come last, as they have no rows that a reader could look at.
        for row in sorted(self.shown, key=lambda row: self.is_spline(self.labels[row].term)):
            values = self.values(row)
            is_high = values > (0 if self.is_indicator(row) else np.median(values))
            tables = risk_sets(replace(data.study, treated=is_high), data.events, data.entry).tables
            estimates = differing_estimates(tables)
            if estimates:
                return row, estimates
        return None

    @cached_property
    def _information(self) -> Floats:
        """At the estimates, on the model's scale."""
        fit = self._model.fit(self.regression.rows)
        return evaluate(self._model.factors, fit.coefficients).information

    @cached_property
    def _inverse_information(self) -> Floats:
        fitted = np.ix_(self.regression.rows, self.regression.rows)
        inverse = np.zeros_like(self._information)
        # Where a term separates the cases, there is no information in its direction.
        inverse[fitted] = pinvh(self._information[fitted])
        return inverse

    def _parts(self, factor: str) -> list[Part]:
        """Its parts in every label. Those of its own term come first, as old formats kept more."""
        labels = sorted(self.labels, key=lambda label: len(label.term))
        return [part for label in labels for part in label.parts if part.factor == factor]

    def _find_crude_rows(self, term: Term) -> Rows:
        within = [row for row, label in enumerate(self.labels) if set(label.term) <= set(term)]
        return self._model.independent(within)

    def _new_inference(self, row: int, rows: Rows) -> Inference[Coefficient]:
        profile = self._model.profile(row, rows)
        rise = 1.0
        if not self.is_indicator(row):
            # One outlier can make the ratio over the whole range overflow, so take a part of it.
            rise = 1 / max(abs(profile.centre) + profile.standard_error, 1)
        return Inference(Coefficient(profile, rise), self.settings)

    def _estimate(self, row: int, rows: Rows, alpha: float) -> Estimate:
        inference = self._inference(row, rows)
        # The two ends differ only if the data say nothing, and the estimate is then no effect.
        estimate = np.clip(1.0, inference.estimate(1.0, GREATER), inference.estimate(1.0, LESS))
        lower = inference.limit(1.0, alpha, GREATER)
        upper = inference.limit(1.0, alpha, LESS)
        n_units = inference.estimand.rise * self._model.units[row]
        with np.errstate(over="ignore"):
            per_unit = np.array([estimate, lower, upper]) ** (1 / n_units)
        return Estimate(*per_unit.tolist())
