"""Comparisons of the treated with the controls in each set, and their adjustment for covariates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints

# A direction of the standardised covariates with a smaller singular value counts as collinear.
_COLLINEAR = 1e-8


class ByGroup(NamedTuple):
    """A value for each set's treated, and one for its controls."""

    treated: Floats
    controls: Floats

    @property
    def difference(self) -> Floats:
        return self.treated - self.controls


@dataclass(frozen=True)
class FullMatch:
    """Sets that each have one treated person or one control, who is called the odd one out.

    The methods take a value for each person, and return a value for each set.
    """

    treated: Bools
    sets: Ints
    set_treated: Ints
    set_sizes: Ints

    @property
    def counts(self) -> ByGroup:
        treated = self.set_treated.astype(float)
        return ByGroup(treated, self.set_sizes - treated)

    def means(self, values: Floats) -> ByGroup:
        # Set i has its controls' sum at 2 i, and that of its treated at 2 i + 1.
        sums = np.bincount(2 * self.sets + self.treated, values, minlength=2 * len(self.set_sizes))
        counts = self.counts
        return ByGroup(sums[1::2] / counts.treated, sums[::2] / counts.controls)

    def differences(self, values: Floats) -> Floats:
        # Subtracting the least value first keeps the digits that a large common offset would cost.
        return self.means(values - values.min()).difference

    def least_rival(self, values: Floats) -> Floats:
        """The least difference if the odd one out gave their place to another member of the set.

        With a rare outcome and several controls, it is far more negative than any difference seen.
        """
        is_other = ~self._is_odd_one()
        n_others = self.set_sizes - 1
        sets = self.sets[is_other]
        # A control's value counts against the difference, so it is negated if they are the odd one.
        signed = values[is_other] * np.where(self.set_treated == 1, 1, -1)[sets]
        least = np.full(len(n_others), np.inf)
        np.minimum.at(least, sets, signed)
        # The least of the others, less the mean of the rest of them. In a pair that is 0.
        return (least * n_others - np.bincount(sets, signed)) / np.maximum(n_others - 1, 1)

    def count_same_sign(self, values: Floats, rounding: float) -> Floats:
        """How many choices of the odd one out would give the difference its sign; at least 1."""
        deviations = values - (np.bincount(self.sets, values) / self.set_sizes)[self.sets]
        signs = np.sign(np.bincount(self.sets, deviations * self._is_odd_one()))
        return np.maximum(np.bincount(self.sets, deviations * signs[self.sets] > rounding), 1.0)

    def _is_odd_one(self) -> Bools:
        return np.equal(self.treated, (self.set_treated == 1)[self.sets])


class Adjustment:
    """The weighted regression of the sets' differences d on the covariates.

        d = intercept + b'(x_treated - x_controls) + c'(x_treated) + error

    Here b is the slope without treatment, and b + c the slope with it. Without c, the slope b
    would absorb any change of the effect with x, because gaps are widest where controls are scarce
    (Lin 2013, Annals of Applied Statistics 7; Abadie and Imbens 2011, Journal of Business and
    Economic Statistics 29). Each group's mean is then moved, along its own slope, to the covariates
    of the set's people in the target.

    `weights` counts those people, and `treated_share` is the share of them who are treated.
    Matrices have a row for each of the n sets and a column for each of the p covariates.
    """

    def __init__(
        self, match: FullMatch, covariates: Floats, weights: Floats, treated_share: Floats
    ) -> None:
        self._match = match
        self._treated_share = treated_share
        self._shares = shares = weights / weights.sum()
        self._covariates = covariates
        # In standard deviations, so that units do not decide what counts as collinear.
        self._spreads = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf)
        self._gaps = np.empty((len(shares), covariates.shape[1]))
        self._levels = np.empty_like(self._gaps)
        for j, column in enumerate(covariates.T):
            means = match.means((column - column.mean()) / self._spreads[j])
            self._gaps[:, j] = means.difference
            self._levels[:, j] = means.treated
        self.mean_gaps = shares @ self._gaps

        # By Frisch and Waugh: centre both, fit c to what the gaps leave of the levels, and then b.
        self._gaps -= self.mean_gaps
        self._levels -= shares @ self._levels
        self.errors_of_gaps = np.sqrt(shares**2 @ self._gaps**2)
        self._to_b, leverage_of_b, n_b = _least_squares(self._gaps, shares)
        b_of_levels = self._to_b @ self._levels
        self._to_c, leverage_of_c, n_c = _least_squares(
            self._levels - self._gaps @ b_of_levels, shares
        )
        # With too few sets to fit c, the effect is taken to be unrelated to the covariates.
        self.lets_effect_vary = n_b + n_c <= len(shares) - 2
        if not self.lets_effect_vary or not n_b:
            self._to_c[:] = leverage_of_c[:] = n_c = 0
        self.fitted = n_b + n_c
        self._leverage = shares + leverage_of_b + leverage_of_c

        # A gap that is the same in every set, and not 0, cannot be told from an effect.
        unexplained = self.mean_gaps - self.mean_gaps @ (self._to_b @ self._gaps)
        self.is_identified = n_b <= len(shares) - 2 and np.abs(unexplained).max() < 1e-6
        self._to_b -= b_of_levels @ self._to_c

    def shifts(self, values: Floats) -> ByGroup:
        """What to add to each group's mean of `values`, to move it to the target's covariates."""
        b, c = self._slopes(self._match.differences(values))
        gaps = self._gaps + self.mean_gaps
        return ByGroup(
            -(1 - self._treated_share) * (gaps @ (b + c)), self._treated_share * (gaps @ b)
        )

    def errors(self, values: Floats) -> ByGroup:
        """What each set adds to the error of the two adjusted means, because slopes were fitted.

        The mean shift is linear in the differences, so a set's part in its error is its coefficient
        times its residual. Residuals are divided by sqrt(1 - leverage), as in the HC2 sandwich
        (MacKinnon and White 1985, Journal of Econometrics 29).
        """
        shares = self._shares
        differences = self._match.differences(values)
        b, c = self._slopes(differences)
        residuals = differences - shares @ differences - self._gaps @ b - self._levels @ c
        # The test's own variance already allows for the intercept's leverage, which is the share.
        scaled = residuals * np.sqrt((1 - shares) / np.maximum(1 - self._leverage, 1e-8))
        lost_in_fitting = shares * (scaled - residuals)
        # How far each group's mean is moved, on average: (p,).
        controls_move = (shares * self._treated_share) @ (self._gaps + self.mean_gaps)
        treated_move = controls_move - self.mean_gaps
        return ByGroup(
            (treated_move @ self._to_b + treated_move @ self._to_c) * scaled
            + (1 - self._treated_share) * lost_in_fitting,
            (controls_move @ self._to_b) * scaled - self._treated_share * lost_in_fitting,
        )

    def of_people(self, values: Floats) -> Floats:
        """A value for each person, less their covariates times their group's slopes."""
        b, c = self._slopes(self._match.differences(values))
        without_treatment = self._covariates @ (b / self._spreads)
        modification = self._covariates @ (c / self._spreads)
        return values - without_treatment - self._match.treated * modification

    def _slopes(self, differences: Floats) -> tuple[Floats, Floats]:
        return self._to_b @ differences, self._to_c @ differences


def _least_squares(columns: Floats, shares: Floats) -> tuple[Floats, Floats, int]:
    """The (p, n) matrix that takes a response to its weighted slopes, the leverages, the rank."""
    root_shares = np.sqrt(shares)
    basis, singular, rotation = np.linalg.svd(columns * root_shares[:, None], full_matrices=False)
    kept = singular > _COLLINEAR
    basis = basis[:, kept]
    to_slopes = (rotation[kept].T / singular[kept]) @ (basis.T * root_shares)
    return to_slopes, np.einsum("ij,ij->i", basis, basis), int(kept.sum())
