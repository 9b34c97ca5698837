"""Weighted sums over a design matrix, from which each likelihood gets its score and information.

The information takes p^2 n operations for p coefficients and n people. But a category of many
levels makes a matrix that is nearly all 0, and then only the other entries need be multiplied.
`Design` and `SparseDesign` give the same sums, and `design` picks the quicker.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.segments import Segments

# A matrix with fewer rows than this is quick enough as it is. It affects only the speed.
_FEWEST_SPARSE_ROWS = 12


def design(x: Floats, sets: Segments) -> "Design":
    """`x` has shape (coefficients, people), with the people of each of the `sets` adjacent."""
    if len(x) < _FEWEST_SPARSE_ROWS:
        return Design(x, sets)
    per_person = np.count_nonzero(x, axis=0)
    per_set = np.logical_or.reduceat(x != 0, sets.starts, axis=1).sum(axis=0)
    n_products = (per_person @ per_person + per_set @ per_set) / 2
    return SparseDesign(x, sets) if n_products < x.size else Design(x, sets)


class Design:
    """The sums, by dense matrix products. x_j is person j's column of `x`."""

    def __init__(self, x: Floats, sets: Segments) -> None:
        self._x = x
        self._sets = sets

    def predictor(self, coefficients: Floats) -> Floats:
        """b'x_j, for each person."""
        return coefficients @ self._x

    def sum(self, weights: Floats) -> Floats:
        """The sum of w_j x_j."""
        return self._x @ weights

    def sum_of_squares(self, weights: Floats) -> Floats:
        """The sum of w_j x_j x_j'."""
        return (self._x * weights) @ self._x.T

    def moments(self, shares: Floats, set_weights: Floats | None = None) -> tuple[Floats, Floats]:
        """E(x) and Var(x) if a set draws a person by their `shares`, summed over the sets."""
        sets = self._sets
        weighted = self._x * shares
        # Each set's E(x), of shape (coefficients, sets). For small sets `bincount` is quicker.
        if sets.n_people < 8 * len(sets):
            means = np.array([np.bincount(sets.owner, row) for row in weighted])
        else:
            means = np.add.reduceat(weighted, sets.starts, axis=1)
        weighted_means = means
        if set_weights is not None:
            weighted *= sets.spread(set_weights)
            weighted_means = means * set_weights
        # Var(x) = E(x x') - E(x) E(x)'
        return weighted_means.sum(axis=1), weighted @ self._x.T - weighted_means @ means.T


class SparseDesign(Design):
    """The same sums. Which entries multiply which is worked out once, for all the fits."""

    def __init__(self, x: Floats, sets: Segments) -> None:
        self._sets = sets
        self._size = size = len(x)
        self._rows = csr_array(x)
        self._columns = self._rows.T
        person, row = np.nonzero(x.T)
        values = x[row, person]
        # Column j of this matrix is the upper triangle of x_j x_j', flattened.
        first, second = _pairs_within(person)
        cells = row[first] * size + row[second]
        products = values[first] * values[second]
        self._squares = csc_array((products, (cells, person[first])), (size**2, sets.n_people))
        # This one takes the shares to those entries of the sets' means that can be other than 0.
        entries, entry = np.unique(sets.owner[person] * size + row, return_inverse=True)
        self._means = csc_array((values, (entry, person)), (len(entries), sets.n_people))
        self._set_of_mean, row_of_mean = np.divmod(entries, size)
        self._first, self._second = _pairs_within(self._set_of_mean)
        self._cells = row_of_mean[self._first] * size + row_of_mean[self._second]

    def predictor(self, coefficients: Floats) -> Floats:
        return self._columns @ coefficients

    def sum(self, weights: Floats) -> Floats:
        return self._rows @ weights

    def sum_of_squares(self, weights: Floats) -> Floats:
        return self._symmetric(self._squares @ weights)

    def moments(self, shares: Floats, set_weights: Floats | None = None) -> tuple[Floats, Floats]:
        means = self._means @ shares
        weights = shares
        weighted_means = means
        if set_weights is not None:
            weights = shares * self._sets.spread(set_weights)
            weighted_means = means * set_weights[self._set_of_mean]
        products = weighted_means[self._first] * means[self._second]
        squared_means = np.bincount(self._cells, products, self._size**2)
        return self.sum(weights), self._symmetric(self._squares @ weights - squared_means)

    def _symmetric(self, upper_triangle: Floats) -> Floats:
        upper = upper_triangle.reshape(self._size, self._size)
        matrix = upper + upper.T
        np.fill_diagonal(matrix, upper.diagonal())
        return matrix


def _pairs_within(groups: Ints) -> tuple[Ints, Ints]:
    """All the indices i <= j at which the ascending `groups` are equal."""
    n_earlier = np.arange(len(groups)) - groups.searchsorted(groups)
    second, back = ragged_range(n_earlier + 1)
    return second - back, second
