"""Each set's treated mean less its control mean, and what covariates leave of it."""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints


def set_differences(
    values: Floats, treated: Bools, sets: Ints, set_treated: Ints, set_sizes: Ints
) -> Floats:
    # Measured from the least value, a large common offset costs no digits.
    sums = np.bincount(2 * sets + treated, values - values.min(), minlength=2 * len(set_sizes))
    return sums[1::2] / set_treated - sums[::2] / (set_sizes - set_treated)


def adjusted(
    differences: Floats, gaps: Floats, weights: Floats
) -> tuple[Floats, int, float] | None:
    """The differences less their least-squares fit on the covariates' differences, `gaps`.

    Taking a multiple of a covariate from the outcome changes nobody's effect. Also returns how many
    slopes were fitted and the factor by which that raises the variance: for pairs, the t test is
    then that of the regression's intercept. None if no effect can be told from the covariates,
    whose ranges must be 1.
    """
    count = len(differences)
    gaps = gaps[:, np.abs(gaps).max(axis=0) > 1e-10]
    if gaps.size == 0:
        return differences, 0, 1.0
    columns = weights[:, None] * gaps
    basis, singular, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), False)
    basis = basis[:, singular > 1e-8 * singular[0]]
    fitted, unit = basis.shape[1], weights / np.linalg.norm(weights)
    overlap = unit @ basis
    if fitted > count - 2 or overlap @ overlap > 1 - 1e-10:
        return None
    centred, imbalance = basis - np.outer(unit, overlap), basis.mean(axis=0)
    squares = centred.T @ centred
    slopes = np.linalg.solve(squares, centred.T @ (weights * differences))
    leverage = count * imbalance @ np.linalg.solve(squares, imbalance)
    inflation = (count - 1) / (count - 1 - fitted) * (1 + leverage)
    return differences - basis @ slopes / weights, fitted, float(inflation)
