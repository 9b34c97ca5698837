"""The logit of the propensity score, by maximum likelihood even where groups are separated."""

import warnings

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.sparse import csr_matrix, hstack, identity

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.matching.distances import standardize, whiten

# When the fit stops, anyone whose logit is heading for infinity is far beyond this.
SUSPECT_LOGIT = 8.0
_ADVICE = "Drop or coarsen covariates, or use a Mahalanobis distance without a caliper."


def propensity_logit(covariates: Floats, is_treated: Bools) -> Floats:
    """Infinite for people whose covariates give away their group, as in an all-control category.

    Whatever large number the fit stopped at would inflate the logit's spread, and so the caliper.
    """
    design = _design(covariates)
    logit = _fit(design, is_treated)
    sign = np.where(is_treated, 1.0, -1.0)
    overlaps = ~_separated(design * sign[:, None], logit * sign)
    if not overlaps.any():
        raise DataError(
            "The covariates separate the treated from the controls perfectly, so no two have "
            f"similar propensity scores. Is one of them a copy of the treatment? {_ADVICE}"
        )
    if not overlaps.all():
        design = _design(covariates[overlaps])
        logit = sign * np.inf
        logit[overlaps] = _fit(design, is_treated[overlaps])
    residuals = is_treated[overlaps] - (1 + np.tanh(logit[overlaps] / 2)) / 2
    if not np.abs(residuals @ design).max() < 1e-6 * len(design):
        raise DataError(
            "The propensity model did not converge. Look for extreme values in the covariates. "
            + _ADVICE
        )
    # Equal scores must not differ by rounding error, or a caliper would act on the error.
    return logit.round(11)


def _design(covariates: Floats) -> Floats:
    """An intercept and uncorrelated columns that span the covariates."""
    scaled = standardize(covariates)
    return np.column_stack([np.ones(len(scaled)), whiten(scaled, scaled.T @ scaled / len(scaled))])


def _fit(design: Floats, is_treated: Bools) -> Floats:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    # Separation and convergence are judged by the caller, not by these warnings.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        model = GLM(is_treated.astype(float), design, family=Binomial(), hasconst=True)
        return design @ model.fit().params


def _separated(signed_design: Floats, margin: Floats) -> Bools:
    """Whose fit some change of coefficients improves without end, while worsening no one's."""
    if (margin > 1e-6).all():
        return np.ones(len(margin), dtype=bool)
    suspect = margin > SUSPECT_LOGIT
    free = null_space(np.linalg.qr(signed_design[~suspect], mode="r"), rcond=1e-10)
    separated = np.zeros(len(margin), dtype=bool)
    if not free.size:
        return separated
    moves, kind = np.unique((signed_design[suspect] @ free).round(7), axis=0, return_inverse=True)
    count, width = moves.shape
    # Maximise the sum of gains between 0 and 1, each at most that person's move.
    found = linprog(
        np.r_[np.zeros(width), -np.ones(count)],
        A_ub=hstack([csr_matrix(-moves), identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e6, 1e6)] * width + [(0, 1)] * count,
    )
    if not found.success:
        raise DataError(f"The propensity model is too nearly separated to fit. {_ADVICE}")
    separated[suspect] = (found.x[width:] > 0.5)[kind.ravel()]
    return separated
