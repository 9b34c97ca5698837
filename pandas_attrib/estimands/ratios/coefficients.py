"""All the coefficients of a regression: crude and adjusted ratios, and tests of whole terms."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.ratios.regression import CoxRegression, LogisticRegression, Regression
from pandas_attrib.estimands.ratios.tied_times import COARSE_TIMES, differing_estimates
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.models.model import Rows
from pandas_attrib.models.profile import ProfileNull
from pandas_attrib.nulls.methods import GREATER, LESS, Method, choose
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.risk_sets import risk_sets

Term = tuple[str, ...]

# Below this range, a ratio per unit overflows if the ratio over the whole range is about 1,000.
_NARROW = 0.01


class Estimate(NamedTuple):
    """A ratio with its two-sided confidence interval and p-value."""

    estimate: float
    lower: float
    upper: float
    pvalue: float


class Coefficients:
    """`terms` has the coefficients of each term, and `shown` those that have a ratio to report."""

    def __init__(self, data: Cases | FollowUp, method: str, ties: str) -> None:
        self.data, self.method = data, method
        self.regression: Regression = (
            LogisticRegression(data)
            if isinstance(data, Cases)
            else CoxRegression(data.study, data.events, data.entry, ties)
        )
        self._model, self.labels = self.regression.model, self.regression.labels
        self.terms: dict[Term, Rows] = {}
        for row, label in enumerate(self.labels):
            self.terms[label.term] = (*self.terms.get(label.term, ()), row)
        # If a term's categories are collinear among themselves, one of them has silently become a
        # second reference, so the ratios would not be what their labels say.
        self._unanchored = [
            term
            for term, rows in self.terms.items()
            if self.labels[rows[0]].reference is not None
            and len(self._model.independent(rows)) < sum(~self._model.is_constant[list(rows)])
        ]
        fitted = self.regression.rows
        # So has a category that other terms determine, as "ever exposed" does the highest dose.
        self._aliased = {
            each
            for rows in self.terms.values()
            if set(rows) & set(fitted) and self.labels[rows[0]].term not in self._unanchored
            for row in rows
            if row not in fitted and not self._model.is_constant[row]
            for each in (row, *self._model.determining(row, fitted))
        }
        self.shown = [x for x in fitted if self.has_crude(x) and x not in self._aliased]
        self._profile, self._estimate = cache(self._model.profile), cache(self._find_estimate)

    def adjusted(self, row: int, alpha: float) -> Estimate:
        return self._estimate(row, self.regression.rows, alpha)

    def has_crude(self, row: int) -> bool:
        return not self._model.is_constant[row] and self.labels[row].term not in self._unanchored

    def crude(self, row: int, alpha: float) -> Estimate:
        """From the model with that term alone or, for an interaction, with the terms within it."""
        factors = set(self.labels[row].term)
        rows = [x for x, label in enumerate(self.labels) if factors.issuperset(label.term)]
        return self._estimate(row, self._model.independent(rows), alpha)

    def values(self, row: int) -> Floats:
        """The column of the design matrix."""
        return np.asarray(self.data.study.covariates)[:, self.labels[row].column]

    def is_indicator(self, row: int) -> bool:
        values = self.values(row)
        return len(self.labels[row].term) == 1 and bool(((values == 0) | (values == 1)).all())

    def sensitivity_value(self, row: int, alpha: float) -> float:
        """The gamma that carries the nearer confidence limit to 1. NaN unless for an indicator."""
        _, lower, upper, _ = self.adjusted(row, alpha)
        return max(lower, 1 / upper, 1.0) if self.is_indicator(row) else math.nan

    @cached_property
    def likelihood_ratios(self) -> dict[Term, tuple[float, int]]:
        """For each term in the model, the statistic for leaving it out, and its df."""
        fit, rows, tests = self._model.fit, self.regression.rows, {}
        for term, own in self.terms.items():
            if len(rest := tuple(x for x in rows if x not in own)) < len(rows):
                gain = fit(rows).at.log_likelihood - fit(rest).at.log_likelihood
                tests[term] = max(2 * gain, 0.0), len(rows) - len(rest)
        return tests

    def cautions(self) -> list[str]:
        unanchored = [
            f"No ratios are given for {name!r}, because the sets do not link all its categories "
            f"to the reference, {self.labels[self.terms[name,][0]].reference!r}. The other terms "
            f"are still adjusted for it. Choose another with C({name}, Treatment(...)), or merge "
            "categories."
            for (name,) in self._unanchored
        ]
        narrow = [
            f"{self.labels[row].name!r} differs by at most {width:.2g} within sets, so its ratio "
            "per unit may be too extreme to show. Rescale it, as in I(x * 1000)."
            for row in self.shown
            if (width := self._model.units[row]) < _NARROW
        ]
        said = [*self.data.study.source.cautions, *self.regression.cautions(), *unanchored, *narrow]
        if self._aliased:
            said.append(
                f"No adjusted ratios are given for {self.regression.names(sorted(self._aliased))}, "
                "because they determine one another, so none would compare what its label says. "
                "Leave out a term that repeats another, or merge categories."
            )
        return said

    def note_on_ties(self) -> list[str]:
        """Names the first term whose crude ratio, above its median or not, depends on the ties."""
        data, regression = self.data, self.regression
        if not (isinstance(data, FollowUp) and regression.has_ties):
            return []
        for row in self.shown:
            values = self.values(row)
            is_high = values > (0 if self.is_indicator(row) else np.median(values))
            tables = risk_sets(replace(data.study, treated=is_high), data.events, data.entry).tables
            if estimates := differing_estimates(tables):
                split = "" if self.is_indicator(row) else " above its median"
                return [
                    f"Tied event times affect the estimates. The crude ratio for "
                    f"{self.labels[row].name!r}{split} is {estimates[0]:#.3g} by Efron's rule, and "
                    f'{estimates[1]:#.3g} with ties="exact". {COARSE_TIMES}'
                ]
        return []

    def _find_estimate(self, row: int, rows: Rows, alpha: float) -> Estimate:
        profile = self._profile(row, rows)

        def null(psi: float, gamma: float, side: int) -> ProfileNull:
            return ProfileNull(profile, psi, side)

        method = choose(self.method, null(0, 1, GREATER)) or Method.SADDLEPOINT
        step, open_sides = 2 * profile.standard_error, profile.open_sides
        search = RealNumbers(RootSearch(profile.centre, step, 1e-10 * step, 2 * profile.reach))
        lower, upper = (
            -side * math.inf
            if side in open_sides
            else search.limit(null, 1, alpha / 2, side, method)
            for side in (GREATER, LESS)
        )
        estimate = -open_sides[0] * math.inf if len(open_sides) == 1 else profile.centre
        with np.errstate(over="ignore"):
            ratios = np.exp(np.array([estimate, lower, upper]) / self._model.units[row]).tolist()
        tail = min(null(0, 1, side).tail(method).pvalue for side in (GREATER, LESS))
        return Estimate(*ratios, min(2 * tail, 1.0))  # type: ignore[call-arg]
