"""The products of covariates that ``max_std_diff="auto"`` balances as well as it can.

A right propensity model balances every function of the covariates. A wrong one does not, so the
objective also penalises differences in these. Each has a column, and each person a row. `values`
are the standardised covariates, as a sparse matrix.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.matching.distances import batches

# The products are of this many covariates, those that differ most before matching. A
# judgement: products grow in number as the square, and each takes as long as a covariate.
WIDEST = 6
# Judgements: at most so many other products are added, if their score statistics exceed this.
MOST_MISSED = 10
MISSED_DEVIATE = 3


def products(values: Any, gaps: Floats, logit: Floats, is_treated: Bools) -> Any:
    """Products of the covariates with the widest `gaps`, and those that the score misses."""
    widest = np.argsort(-gaps, kind="stable")[:WIDEST]
    left, right = widest[np.array(np.triu_indices(len(widest), 1))]
    deviates = np.triu(_score_statistics(values, logit, is_treated), 1)
    deviates[np.ix_(widest, widest)] = 0
    missed = np.argsort(-deviates, axis=None, kind="stable")[:MOST_MISSED]
    missed = missed[deviates.flat[missed] > MISSED_DEVIATE]
    rows, columns = np.unravel_index(missed, deviates.shape)
    return values[:, np.r_[left, rows]].multiply(values[:, np.r_[right, columns]])


def _score_statistics(values: Any, logit: Floats, is_treated: Bools) -> Floats:
    """For each two covariates, about the score test's |z| for adding their product to the model.

    With u the product of the centred covariates and p the propensity, it is the sum of
    (treated - p) u over the root of the sum of p (1 - p) u^2. That ignores the fitted slopes, which
    makes it somewhat too small.
    """
    chances = expit(logit)
    residuals = np.where(np.isfinite(logit), is_treated - chances, 0)
    variances = chances * (1 - chances)
    means = variances @ values / (variances.sum() or 1)
    scores = np.zeros((len(means), len(means)))
    information = np.zeros_like(scores)
    for rows in batches(*values.shape):
        centred = values[rows].toarray() - means
        scores += centred.T * residuals[rows] @ centred
        squares = centred**2
        information += squares.T * variances[rows] @ squares
    return np.abs(scores) / np.sqrt(np.where(information > 0, information, np.inf))
