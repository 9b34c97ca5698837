"""The propensity score: a logistic regression of treatment on the covariates.

Under separation, where the covariates predict some people's group perfectly, those people are found
by a linear program and given a score of 0 or 1, and the model is fitted to the rest.

The fit is our own because statsmodels' changes the process's warning filters, which is not safe in
threads, and holds several copies of the covariates.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.optimize import linprog
from scipy.special import expit

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching.distances import RANK_TOLERANCE, batches
from pandas_attrib.matching.sample import read_sample
from pandas_attrib.study.columns.lookup import get_column
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.constraints import refuse_missing
from pandas_attrib.study.formulas.roles import read_terms
from pandas_attrib.study.memory import check_size

# Only people with a larger logit are checked for separation. When the fit stops, a logit that tends
# to infinity is far beyond this.
SUSPECT_LOGIT = 8.0
_ADVICE = "Drop or coarsen covariates, or use a Mahalanobis distance without a caliper."


class NoScoreError(DataError):
    """The propensity model cannot be fitted. The arguments are the `cause` and any advice."""

    @property
    def cause(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return " ".join(self.args)


class Score(NamedTuple):
    """The logit of the propensity score, and the number of slopes that were fitted to get it."""

    logit: Floats
    df: int


def propensity(
    frame: pd.DataFrame,
    formula: str | None = None,
    *,
    treatment: Any = None,
    covariates: Any = None,
    treated: Any = None,
    missing: str = "raise",
    namespace: Any = None,
) -> pd.Series:
    """The fitted probabilities on the frame's index. See ``df.attrib.propensity``."""
    terms = read_terms(formula, treatment, covariates, labels=frame.columns)
    if terms.sets or not terms.covariates:
        raise DataError('propensity needs covariates and no sets, as in "treatment ~ age + sex".')
    sample = read_sample(frame, terms, treated, namespace, missing=missing, copies=2.25)
    logit = fit_propensity(sample.covariates, sample.is_treated).logit
    count = int((~sample.keep).sum())
    if count:
        warn(f"No score for {count:,} of the rows, where {sample.treatment!r} is missing.")
    count = int(np.isinf(logit).sum())
    if count:
        warn(
            f"The score is 0 or 1 in {count:,} of the rows, whose covariates occur in one "
            "group only."
        )
    scores = np.full(len(frame), np.nan)
    scores[sample.keep] = expit(logit)
    return pd.Series(scores, index=frame.index, name="propensity")


def fit_propensity(covariates: Floats, is_treated: Bools) -> Score:
    """The maximum-likelihood fit. The logit is infinite under separation.

    A category that holds only controls is an example. The large number at which the iteration
    happens to stop would inflate the logit's standard deviation, and so the caliper.
    """
    design = design_matrix(covariates)
    sign = np.where(is_treated, 1.0, -1.0)
    logit, rank = _fit(design, sign, np.ones(len(sign), dtype=bool))
    overlaps = ~_separated(design, sign, logit * sign)
    if not overlaps.any():
        raise NoScoreError(
            "The covariates separate the treated from the controls perfectly, so no two have "
            "similar propensity scores.",
            f"Is one of them a copy of the treatment? {_ADVICE}",
        )
    if not overlaps.all():
        logit, rank = _fit(design, sign, overlaps)
        logit = np.where(overlaps, logit, sign * np.inf)
    if not np.abs((is_treated - expit(logit)) @ design).max() < 1e-6 * overlaps.sum():
        raise NoScoreError(
            "The propensity model did not converge.",
            f"Look for extreme values in the covariates. {_ADVICE}",
        )
    # Equal scores must not differ by rounding error, or a caliper would act on the error.
    return Score(logit.round(11), rank - 1)


def design_matrix(covariates: Floats, scale: Floats | None = None) -> Any:
    """An intercept, and each column centred near its median and divided by its `scale`.

    The default scale is the largest absolute value after centring.
    Centring on a median leaves indicators mostly zero. A matrix that is mostly zero is sparse.
    """
    some = covariates[:: 1 + len(covariates) // 1000]
    middle = np.sort(some, axis=0)[len(some) // 2]
    if scale is None:
        scale = np.maximum(covariates.max(axis=0) - middle, middle - covariates.min(axis=0))
    scale = np.where(scale > 0, scale, 1)

    def part(rows: slice) -> Floats:
        return np.insert((covariates[rows] - middle) / scale, 0, 1, axis=1)

    density = np.count_nonzero(some != middle) / max(1, some.size)
    if density < 1 / 8:
        # A sparse entry takes 12 bytes, and is held twice while the parts are stacked.
        check_size(len(covariates), len(middle), copies=3 * density)
        parts = [sparse.csr_array(part(rows)) for rows in batches(*covariates.shape)]
        return sparse.vstack(parts, format="csr")
    check_size(len(covariates), len(middle), copies=1)
    design = np.empty((len(covariates), covariates.shape[1] + 1))
    for rows in batches(*covariates.shape):
        design[rows] = part(rows)
    return design


def _fit(design: Any, sign: Floats, included: Bools) -> tuple[Floats, int]:
    """The logit and the design's rank, by reweighted least squares with step halving."""
    logit = sign * np.log(3)
    fitted = np.zeros(len(sign))
    deviance = np.inf
    for _ in range(100):
        weights = included * np.maximum(expit(logit) * expit(-logit), 1e-16)
        residuals = included * sign * expit(-sign * logit) + weights * (logit - fitted)
        basis = _directions(design, weights)[0]
        step = design @ (basis @ (residuals @ design @ basis))
        previous = deviance
        for halvings in range(60):
            logit = fitted + step / 2**halvings
            deviance = 2 * np.logaddexp(0, -sign * logit)[included].sum()
            if deviance <= previous + 1e-8:
                break
        fitted = logit
        if previous - deviance <= 1e-8:
            break
    return logit, basis.shape[1]


def _directions(design: Any, weights: Floats) -> tuple[Floats, Floats]:
    """A basis of the coefficients in which the information is the identity, and its null space."""
    information = np.zeros((design.shape[1],) * 2)
    for rows in batches(*design.shape):
        weighted = design[rows] * np.sqrt(weights[rows, None])
        product = weighted.T @ weighted
        information += product.toarray() if sparse.issparse(product) else product
    size = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1))
    values, vectors = np.linalg.eigh(information / size / size[:, None])
    real = values > RANK_TOLERANCE * values.max()
    vectors /= size[:, None]
    return vectors[:, real] / np.sqrt(values[real]), vectors[:, ~real]


def _separated(design: Any, sign: Floats, margin: Floats) -> Bools:
    """Who is separated: some change of coefficients improves their fit and worsens nobody's."""
    if (margin > 1e-6).all():
        return np.ones(len(margin), dtype=bool)
    separated = margin > SUSPECT_LOGIT
    suspects = np.flatnonzero(separated)
    if not len(suspects):
        return separated
    moves = (
        design[suspects]
        @ _directions(design, np.where(separated, 0, 1.0))[1]
        * sign[suspects, None]
    )
    # Collinear columns give changes that move nobody, but for rounding error.
    _, sizes, axes = np.linalg.svd(moves, full_matrices=False)
    moves = moves @ axes[sizes > 1e-5].T
    if not moves.size:
        return np.zeros(len(margin), dtype=bool)
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    moves = np.where(lengths > 1e-8, moves / np.maximum(lengths, 1e-8), 0)
    _, firsts, kind = np.unique(moves.round(7), axis=0, return_index=True, return_inverse=True)
    moves = moves[firsts]
    count, width = moves.shape
    # Maximise the sum of gains between 0 and 1, each at most that person's move.
    for largest in (1e6, 1e4):
        found = linprog(
            np.r_[np.zeros(width), -np.ones(count)],
            A_ub=sparse.hstack([sparse.csr_matrix(-moves), sparse.identity(count)]),
            b_ub=np.zeros(count),
            bounds=[(-largest, largest)] * width + [(0, 1)] * count,
        )
        if found.success:
            separated[suspects] = (found.x[width:] > 0.5)[kind.ravel()]
            return separated
    raise NoScoreError("The propensity model is too nearly separated to fit.", _ADVICE)


def read_logit(frame: pd.DataFrame, keep: Bools, name: Any) -> Floats:
    """The logit of the user's own score."""
    if not pd.api.types.is_hashable(name):
        raise ValueError("propensity must name a column. Add the scores with df.assign(ps=...).")
    numbers = read_numbers(get_column(frame, name)[keep], str(name))
    refuse_missing(str(name), numbers.missing, frame.index[keep])
    scores = numbers.values
    if scores.min() < 0 or scores.max() > 1 or ((scores > 0) & (scores < 1)).sum() < 2:
        raise DataError(
            f"propensity={name!r} must hold probabilities between 0 and 1, not just 0 and 1, but "
            f"runs from {scores.min():g} to {scores.max():g}. For logits, use scipy.special.expit."
        )
    return special.logit(scores)
