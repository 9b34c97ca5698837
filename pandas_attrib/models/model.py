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
        self.x = x  # (coefficients, people)
        self.units = np.array([_rescale(row, sets, compared) for row in x])
        self.factors = factors_of(x)
        self._origin = np.zeros(len(x))
        self._at_origin = evaluate(self.factors, self._origin)
        # At b = 0, the information is the covariance of the covariates within sets.
        self._covariance = self._at_origin.information
        rounding = 1e-14 * (1 + abs(self._at_origin.log_likelihood))
        self.is_constant = np.diag(self._covariance) <= rounding
        self.fit = cache(self._find_fit)

    def independent(self, rows: Sequence[int]) -> Rows:
        """Those of `rows` that vary, and are not combinations of the ones before them."""
        # The covariance that is left after regression on the rows kept so far.
        residual = self._covariance.copy()
        kept = []
        for row in rows:
            least = _COLLINEAR * self._covariance[row, row]
            if not self.is_constant[row] and residual[row, row] > least:
                residual -= np.outer(residual[row], residual[row] / residual[row, row])
                kept.append(row)
        return tuple(kept)

    def determining(self, row: int, rows: Rows) -> Rows:
        """Those of the independent `rows` that the collinear `row` is a combination of."""
        kept = np.array(rows, dtype=np.int64)
        # Regress `row` on them, and keep those whose standardised slope is more than rounding.
        slopes = np.linalg.solve(self._covariance[np.ix_(kept, kept)], self._covariance[kept, row])
        sd = np.sqrt(np.diag(self._covariance))
        return tuple(kept[np.abs(slopes) * sd[kept] > 1e-6 * sd[row]].tolist())

    def profile(self, row: int, rows: Rows) -> Profile:
        """Of one coefficient, in the model with `rows`. If it is not there, it is unidentified."""
        others = tuple(each for each in rows if each != row)
        anchor = self.fit(rows)
        supremum = None
        if row not in rows or anchor.is_infinite[row]:
            # With no finite estimate to start from, the profile starts from a coefficient of 0.
            supremum = anchor.at.log_likelihood
            anchor = self.fit(others)
        directions = self._directions(others)
        if anchor.diverging.size:
            directions = informed(directions, anchor.at.information)
        span = lattice_span(np.unique(self.x[row]), 1e-9, _SMALLEST_SPAN)
        return Profile(self.factors, row, directions, anchor, span, supremum)

    def interaction_score(self, row: int, rows: Rows, weights: Floats) -> float | None:
        """The score chi-square for adding one covariate times a weight g for each risk set.

        With g a function of time, it tests proportional hazards (Grambsch and Therneau 1994).
        It is None if the covariate has no finite estimate, or the new term adds nothing.
        """
        fit = self.fit(rows)
        if row not in rows or fit.is_infinite[row]:
            return None
        # If a risk set has score U and information V, the new term has score sum g U and
        # information sum g^2 V. Its covariance with the fitted terms' score is C = sum g V.
        by_weight = evaluate(self.factors, fit.coefficients, weights)
        by_square = evaluate(self.factors, fit.coefficients, weights**2)
        total = by_square.information[row, row]
        # Fitting those terms takes C inv(J) C' from the variance.
        fitted = informed(self._directions(rows), fit.at.information)
        explained = by_weight.information[row] @ whitened(fitted, fit.at.information)
        variance = total - explained @ explained
        return float(by_weight.score[row] ** 2 / variance) if variance > 1e-8 * total else None

    def _find_fit(self, rows: Rows) -> Fit:
        return maximise(self.factors, self._origin, self._directions(rows), self._at_origin)

    def _directions(self, rows: Rows) -> Floats:
        """Whitened directions in which only the coefficients in `rows` move."""
        return whitened(np.eye(len(self.x))[:, list(rows)], self._covariance)


def _rescale(covariate: Floats, sets: Ints, compared: Bools) -> float:
    """Put `covariate` on the scale that `Model` describes, in place, and return its unit."""
    lowest = np.full(sets.max() + 1, np.inf)
    np.minimum.at(lowest, sets[compared], covariate[compared])
    rounding = 1e-13 * np.abs(covariate[compared]).max(initial=0)
    covariate[:] = np.where(compared, covariate - lowest[sets], 0)
    # An infinite unit makes 0 of a covariate that varies only by rounding error.
    unit = covariate.max() if covariate.max() > rounding else np.inf
    covariate /= unit
    return float(unit)
