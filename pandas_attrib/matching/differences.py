"""Standardised differences: the one measure that `balance` reports and `match` keeps to."""

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.matching.distances import batches

# The customary bounds on a standardised difference: balanced, and too far apart to adjust for.
BALANCED = 0.1
FAR_APART = 0.25
LOGIT = "propensity logit"

Columns = dict[str, Floats]


def set_weights(sets: Ints, is_treated: Bools) -> tuple[Floats, int]:
    """Each treated person weighs 1, and a set's controls together as much as its treated.

    Also gives the number of sets that have both. People in the others weigh 0.
    """
    treated, controls = (np.bincount(sets, side) for side in (is_treated, ~is_treated))
    has_both = (treated > 0) & (controls > 0)
    weights = np.where(is_treated, 1.0, (treated / np.maximum(controls, 1))[sets])
    return weights * has_both[sets], int(has_both.sum())


def effective_number(weights: Floats) -> float:
    """How many people of equal weight would give as precise a mean."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def compare(covariates: Floats, is_treated: Bools, weights: Floats | None = None) -> Columns:
    """The columns of a balance table, and each group's ``sd``. `weights` add the ones after."""
    stages = {"before": np.ones(len(is_treated))} | ({} if weights is None else {"after": weights})
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    parts = (covariates[rows] for rows in batches(*covariates.shape))
    # The variance of a two-valued covariate only repeats its mean.
    is_binary = np.all([((x == low) | (x == high)).all(axis=0) for x in parts], axis=0)
    columns: Columns = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for stage, weight in stages.items():
            treated_mean, treated_variance = _moments(covariates, weight * is_treated)
            control_mean, control_variance = _moments(covariates, weight * ~is_treated)
            if stage == "before":
                spread = columns["sd_pooled"] = np.sqrt((treated_variance + control_variance) / 2)
            difference = treated_mean - control_mean
            columns |= {
                f"treated_{stage}": treated_mean,
                f"control_{stage}": control_mean,
                f"std_diff_{stage}": np.where(difference == 0, 0.0, difference / spread),
                f"var_ratio_{stage}": np.where(
                    is_binary, np.nan, treated_variance / control_variance
                ),
                f"sd_treated_{stage}": np.sqrt(treated_variance),
                f"sd_control_{stage}": np.sqrt(control_variance),
            }
    return columns


def _moments(covariates: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted means and variances. With equal weights the divisor is n - 1."""
    if not weights.any():
        return (np.full(covariates.shape[1], np.nan),) * 2
    people = np.flatnonzero(weights)
    shares, runs = weights[people] / weights.sum(), batches(len(people), covariates.shape[1])
    # Measured from one of its own values, a constant has exactly no variance.
    origin = covariates[people[0]]
    mean = sum(shares[run] @ (covariates[people[run]] - origin) for run in runs)
    squares = sum(shares[run] @ (covariates[people[run]] - origin - mean) ** 2 for run in runs)
    return origin + mean, squares / (1 - shares @ shares)


def compare_logit(logit: Floats, is_treated: Bools, weights: Floats | None = None) -> Columns:
    """`compare` among the people whose propensity is neither 0 nor 1."""
    finite = np.isfinite(logit)
    weights = None if weights is None else weights[finite]
    return compare(logit[finite, None], is_treated[finite], weights)
