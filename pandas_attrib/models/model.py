"""A design matrix with its likelihood: which coefficients can be estimated, and their fits."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.models.logistic import Factor
from pandas_attrib.models.newton import Fit, evaluate, informed, maximise, whitened
from pandas_attrib.models.profile import Profile
from pandas_attrib.nulls.score_sums.lattice import lattice_span

# A covariate is collinear if those before it explain all but this share of its variance within
# sets. Rounding error is some thousands of times smaller.
_COLLINEAR = 1e-10
# A step below this share of a covariate's range is too small to need a continuity correction.
# A judgement.
_SMALLEST_SPAN = 1e-4

Rows = tuple[int, ...]


class Model:
    """The regression on the rows of `x`, which is overwritten. `factors_of` gives its likelihood.

    Only differences within sets matter, among the people who are `compared` with anyone. Each row
    is measured from its set's lowest value, in `units` of its largest range within a set.
    """

    def __init__(
        self, x: Floats, sets: Ints, compared: Bools, factors_of: Callable[[Floats], list[Factor]]
    ) -> None:
        self.x, self.units = x, np.ones(len(x))
        for number, row in enumerate(x):
            lowest = np.full(sets.max() + 1, np.inf)
            np.minimum.at(lowest, sets[compared], row[compared])
            rounding = 1e-13 * np.abs(row[compared]).max(initial=0)
            row[:] = np.where(compared, row - lowest[sets], 0)
            self.units[number] = row.max() if row.max() > rounding else np.inf
            row /= self.units[number]
        self.factors, self._origin = factors_of(x), np.zeros(len(x))
        self._at_origin = evaluate(self.factors, self._origin)
        variances = np.diag(self._at_origin.information)
        self.is_constant = variances <= 1e-14 * (1 + abs(self._at_origin.log_likelihood))
        self.fit = cache(self._find_fit)

    def independent(self, rows: Sequence[int]) -> Rows:
        """Those of `rows` that vary, and are not combinations of the ones before them."""
        residual, kept = self._at_origin.information.copy(), []
        for row in rows:
            least = _COLLINEAR * self._at_origin.information[row, row]
            if not self.is_constant[row] and residual[row, row] > least:
                residual -= np.outer(residual[row], residual[row] / residual[row, row])
                kept.append(row)
        return tuple(kept)

    def determining(self, row: int, rows: Rows) -> Rows:
        """Those of the independent `rows` that the collinear `row` is a combination of."""
        information, kept = self._at_origin.information, list(rows)
        scale = np.sqrt(np.diag(information))
        slopes = np.linalg.solve(information[np.ix_(kept, kept)], information[kept, row])
        return tuple(np.array(kept)[np.abs(slopes) * scale[kept] > 1e-6 * scale[row]].tolist())

    def profile(self, row: int, rows: Rows) -> Profile:
        """Of one coefficient, in the model with `rows`. If it is not there, it is unidentified."""
        others = tuple(each for each in rows if each != row)
        fit, supremum = self.fit(rows), None
        if row not in rows or fit.is_infinite[row]:
            fit, supremum = self.fit(others), fit.at.log_likelihood
        directions = self._directions(others)
        if fit.diverging.size:
            directions = informed(directions, fit.at.information)
        span = lattice_span(np.unique(self.x[row]), 1e-9, _SMALLEST_SPAN)
        return Profile(self.factors, row, directions, fit, span, supremum)

    def interaction_score(self, row: int, rows: Rows, weights: Floats) -> float:
        """The score chi-square for adding one covariate times a weight for each risk set."""
        fit = self.fit(rows)
        if row not in rows or fit.is_infinite[row]:
            return 0.0
        fitted = informed(self._directions(rows), fit.at.information)
        once, twice = (evaluate(self.factors, fit.coefficients, weights**k) for k in (1, 2))
        explained = once.information[row] @ whitened(fitted, fit.at.information)
        variance = (total := twice.information[row, row]) - explained @ explained
        return float(once.score[row] ** 2 / variance) if variance > 1e-8 * total else 0.0

    def _find_fit(self, rows: Rows) -> Fit:
        return maximise(self.factors, self._origin, self._directions(rows), self._at_origin)

    def _directions(self, rows: Rows) -> Floats:
        return whitened(np.eye(len(self.x))[:, list(rows)], self._at_origin.information)
