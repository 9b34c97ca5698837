"""Comparisons of the treated with the controls in each set, and their adjustment for covariates."""

from dataclasses import dataclass

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class FullMatch:
    """Sets that each have one treated person or one control, who is called the odd one out.

    The methods take a value for each person, and return a value for each set.
    """

    treated: Bools
    sets: Ints
    set_treated: Ints
    set_sizes: Ints

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean of the treated, and that of the controls."""
        sums = np.bincount(2 * self.sets + self.treated, values, minlength=2 * len(self.set_sizes))
        return sums[1::2] / self.set_treated, sums[::2] / (self.set_sizes - self.set_treated)

    def differences(self, values: Floats) -> Floats:
        # Subtracting the least value first keeps the digits that a large common offset would cost.
        return np.subtract(*self.means(values - values.min()))

    def least_rival(self, values: Floats) -> Floats:
        """The least difference if the odd one out gave their place to another member of the set.

        With a rare outcome and several controls, it is far more negative than any difference seen.
        """
        is_other, others = ~self._is_odd_one(), self.set_sizes - 1
        sets, least = self.sets[is_other], np.full(len(others), np.inf)
        signed = values[is_other] * np.where(self.set_treated == 1, 1, -1)[sets]
        np.minimum.at(least, sets, signed)
        return (least * others - np.bincount(sets, signed)) / np.maximum(others - 1, 1)

    def count_same_sign(self, values: Floats, rounding: float) -> Floats:
        """How many choices of the odd one out would give the difference its sign; at least 1."""
        deviations = values - (np.bincount(self.sets, values) / self.set_sizes)[self.sets]
        signs = np.sign(np.bincount(self.sets, deviations * self._is_odd_one()))
        return np.maximum(np.bincount(self.sets, deviations * signs[self.sets] > rounding), 1.0)

    def _is_odd_one(self) -> Bools:
        return np.equal(self.treated, (self.set_treated == 1)[self.sets])


class Adjustment:
    """The least-squares regression of the sets' weighted differences on those of the covariates.

    Taking a multiple of a covariate from the outcome changes nobody's effect. `fitted` counts the
    slopes, and `inflation` is the factor by which fitting them raises the variance: for pairs, the
    t test is then that of the regression's intercept.
    """

    def __init__(self, match: FullMatch, covariates: Floats, weights: Floats) -> None:
        self._match, self._covariates, self._weights = match, covariates, weights
        self._gaps = np.column_stack([match.differences(column) for column in covariates.T])
        count, columns = len(weights), weights[:, None] * self._gaps
        # A covariate that is constant within sets, up to rounding error, gets a slope of 0.
        varies = np.abs(self._gaps).max(axis=0) > 1e-10 * np.ptp(covariates, axis=0)
        scales = np.where(varies, np.linalg.norm(columns, axis=0), np.inf)
        columns /= scales
        basis, singular, rotation = np.linalg.svd(columns, full_matrices=False)
        kept = singular > 1e-8 * singular.max(initial=0)
        basis, unit = basis[:, kept], weights / np.linalg.norm(weights)
        overlap, imbalance = unit @ basis, basis.mean(axis=0)
        self.fitted = basis.shape[1]
        # Whether an effect of treatment can be told from the effects of the covariates.
        self.is_identified = self.fitted <= count - 2 and overlap @ overlap <= 1 - 1e-10
        self._centred = basis - np.outer(unit, overlap)
        inverse = np.linalg.pinv(self._centred.T @ self._centred)
        self._to_slopes = (rotation[kept].T / singular[kept] / scales[:, None]) @ inverse
        leverage = count * imbalance @ inverse @ imbalance
        self.inflation = float((count - 1) / max(count - 1 - self.fitted, 1) * (1 + leverage))

    def of_sets(self, by_set: Floats) -> Floats:
        """A value for each set, less its fit."""
        return by_set - self._gaps @ self._slopes(by_set)

    def of_people(self, values: Floats) -> Floats:
        """A value for each person, less the same multiples of their covariates."""
        return values - self._covariates @ self._slopes(self._match.differences(values))

    def _slopes(self, by_set: Floats) -> Floats:
        return self._to_slopes @ (self._centred.T @ (self._weights * by_set))
