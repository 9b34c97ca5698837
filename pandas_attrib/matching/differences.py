"""Standardised differences and variance ratios: what `balance` reports and `match` limits.

A standardised difference is the treated mean less the control mean, over the root of the average of
the two groups' variances before matching (Rosenbaum and Rubin 1985).
"""

from collections.abc import Mapping

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.matching.distances import batches

# The customary bounds on a standardised difference: balanced, and too far apart to adjust for.
BALANCED = 0.1
FAR_APART = 0.25
# Rubin (2001) calls a variance ratio of the propensity logit of 2, or 1/2, far too extreme.
MOST_VARIANCE_RATIO = 2.0
LOGIT = "propensity logit"

Columns = dict[str, Floats]
# The columns of `compare` that a balance table leaves out.
DEVIATIONS = frozenset(
    ["sd_pooled", "sd_treated_before", "sd_control_before", "sd_treated_after", "sd_control_after"]
)


def set_weights(sets: Ints, is_treated: Bools, target: str = "treated") -> tuple[Floats, int]:
    """Weights with which each group of a set counts as much as the set's people in `target`.

    Also gives the number of sets that have both groups. People in the other sets have weight 0.
    """
    treated, controls = (np.bincount(sets, side) for side in (is_treated, ~is_treated))
    has_both = (treated > 0) & (controls > 0)
    total = has_both * {"treated": treated, "controls": controls, "all": treated + controls}[target]
    return total[sets] / np.where(is_treated, treated[sets], controls[sets]), int(has_both.sum())


def effective_number(weights: Floats) -> float:
    """Kish's effective sample size: how many people of equal weight give as precise a mean."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def standard_error(weights: Floats, is_treated: Bools) -> float:
    """That of a standardised difference, in a randomised study with these weights."""
    return sum(1 / effective_number(weights[side]) for side in (is_treated, ~is_treated)) ** 0.5


def stages(is_treated: Bools, weights: Floats | None) -> dict[str, Floats]:
    """Each person's weight before matching and, if there are `weights`, after."""
    return {"before": np.ones(len(is_treated))} | ({} if weights is None else {"after": weights})


def compare(
    covariates: Floats,
    is_treated: Bools,
    weights: Floats | None = None,
    observed: Mapping[int, Bools] | None = None,
) -> Columns:
    """The columns of a balance table, and each group's ``sd``. `weights` add those after matching.

    A covariate whose position is in `observed` is compared in those rows only.
    """
    low = covariates.min(axis=0, initial=np.inf)
    high = covariates.max(axis=0, initial=-np.inf)
    parts = (covariates[rows] for rows in batches(*covariates.shape))
    # The variance of a two-valued covariate only repeats its mean.
    is_binary = np.all([((x == low) | (x == high)).all(axis=0) for x in parts], axis=0)
    columns: Columns = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for stage, weight in stages(is_treated, weights).items():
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
    for at, rows in (observed or {}).items():
        for name, value in _compare_among(covariates[:, at], rows, is_treated, weights).items():
            columns[name][at] = value[0]
    return columns


def compare_logit(logit: Floats, is_treated: Bools, weights: Floats | None = None) -> Columns:
    """`compare` among the people whose propensity score is neither 0 nor 1."""
    return _compare_among(logit, np.isfinite(logit), is_treated, weights)


def _compare_among(x: Floats, rows: Bools, is_treated: Bools, weights: Floats | None) -> Columns:
    return compare(x[rows, None], is_treated[rows], None if weights is None else weights[rows])


def _moments(covariates: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted means and variances. With equal weights the divisor is n - 1."""
    if not weights.any():
        return np.full(covariates.shape[1], np.nan), np.full(covariates.shape[1], np.nan)
    people = np.flatnonzero(weights)
    shares = weights[people] / weights.sum()
    runs = batches(len(people), covariates.shape[1])
    # Subtracting one of the values first gives a constant a variance of exactly zero.
    origin = covariates[people[0]]
    mean = sum(shares[run] @ (covariates.take(people[run], 0) - origin) for run in runs)
    squares = sum(
        shares[run] @ (covariates.take(people[run], 0) - origin - mean) ** 2 for run in runs
    )
    return origin + mean, squares / (1 - shares @ shares)
