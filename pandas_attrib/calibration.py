"""Ways to say what a gamma means."""

import numpy as np
from numpy.typing import ArrayLike

from pandas_attrib import options
from pandas_attrib.arrays import Floats


def amplify(gamma: float, lambda_: ArrayLike) -> float | Floats:
    """Read one gamma as two associations of an unobserved covariate, in a matched pair.

    Parameters
    ----------
    gamma : float
        The bias, at least 1.
    lambda_ : float or array_like
        How many times the covariate multiplies the odds of treatment. It must exceed `gamma`.

    Returns
    -------
    float or numpy.ndarray
        How many times it must then multiply the odds of the higher outcome:
        ``(gamma * lambda_ - 1) / (lambda_ - gamma)``.

    References
    ----------
    Rosenbaum and Silber (2009), Journal of the American Statistical Association 104, 1398-1405.

    Examples
    --------
    >>> from pandas_attrib import amplify
    >>> amplify(1.5, 2)
    4.0
    """
    gamma = options.at_least("gamma", gamma, 1)
    lambdas = _numbers("lambda_", lambda_)
    if not (lambdas > gamma).all():
        raise ValueError(f"lambda_ must be greater than gamma ({gamma:g}); got {lambda_!r}.")
    delta = gamma + (gamma**2 - 1) / (lambdas - gamma)
    return float(delta) if delta.ndim == 0 else delta


def average_gamma(probabilities: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The average bias of pairs that differ in their bias, for ``calibration="average"``.

    Parameters
    ----------
    probabilities : array_like
        For each kind of discordant pair, the chance that the one with the event is the treated one:
        0.5 without bias, 1 for unlimited bias.
    weights : array_like, optional
        How common each kind is. By default all are equally common.

    Returns
    -------
    float
        The odds of the mean probability. Below 1, the bias works against the finding on average,
        and ``gamma=1`` covers it.

    References
    ----------
    Hasegawa and Small (2017), Sensitivity analysis for matched pair analysis of binary data: from
    worst case to average case analysis, section 4.1.

    Examples
    --------
    >>> from pandas_attrib import average_gamma
    >>> round(average_gamma([1, 0.5], weights=[0.35, 0.65]), 2)
    2.08
    """
    chances = np.atleast_1d(_numbers("probabilities", probabilities))
    if chances.size == 0 or not ((chances >= 0) & (chances <= 1)).all():
        raise ValueError("probabilities must be one or more numbers between 0 and 1.")
    shares = (
        np.ones_like(chances) if weights is None else np.atleast_1d(_numbers("weights", weights))
    )
    if shares.shape != chances.shape:
        raise ValueError(
            f"weights must have one entry for each of the {chances.size} probabilities."
        )
    if not (np.isfinite(shares).all() and (shares >= 0).all() and shares.any()):
        raise ValueError(
            "weights must be finite and not negative, and at least one must be positive."
        )
    against = float((shares * (1 - chances)).sum())
    return float((shares * chances).sum()) / against if against else np.inf


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or numbers; got {values!r}.") from error
