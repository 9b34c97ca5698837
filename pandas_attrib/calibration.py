"""Two aids to interpreting gamma: its amplification, and the average of several biases."""

import numpy as np
from numpy.typing import ArrayLike

from pandas_attrib import options
from pandas_attrib.arrays import Floats


def amplify(gamma: float, lambda_: ArrayLike) -> float | Floats:
    r"""Express gamma as an unobserved covariate's associations with treatment and with outcome.

    Parameters
    ----------
    gamma : float
        The hidden bias in a matched pair, at least 1.
    lambda_ : float or array_like
        The factor by which the covariate multiplies the odds of treatment. It must exceed `gamma`.

    Returns
    -------
    float or numpy.ndarray
        The factor by which it must then multiply the odds of the higher outcome in a pair, to
        amount to a bias of `gamma`.

    See Also
    --------
    Result.sensitivity_value : The gamma at which a finding is no longer significant.
    average_gamma : The average bias of pairs whose biases differ.

    Notes
    -----
    The two factors :math:`\Lambda` and :math:`\Delta` are equivalent to a bias of
    :math:`\Gamma = (\Lambda \Delta + 1) / (\Lambda + \Delta)`. This function returns
    :math:`\Delta = (\Gamma \Lambda - 1) / (\Lambda - \Gamma)`.

    References
    ----------
    Rosenbaum, P. R. and Silber, J. H. (2009). Amplification of sensitivity analysis in
    observational studies. *Journal of the American Statistical Association* 104, 1398-1405.

    Examples
    --------
    >>> from pandas_attrib import amplify
    >>> amplify(1.5, 2)
    4.0

    A gamma of 1.5 allows for a covariate that doubles the odds of treatment and quadruples the odds
    of the higher outcome.
    """
    gamma = options.at_least("gamma", gamma, 1)
    lambdas = _numbers("lambda_", lambda_)
    if not (lambdas > gamma).all():
        raise ValueError(f"lambda_ must be greater than gamma ({gamma:g}); got {lambda_!r}.")
    delta = gamma + (gamma**2 - 1) / (lambdas - gamma)
    return float(delta) if delta.ndim == 0 else delta


def average_gamma(probabilities: ArrayLike, weights: ArrayLike | None = None) -> float:
    r"""The average hidden bias of pairs whose biases differ, for ``calibration="average"``.

    Parameters
    ----------
    probabilities : array_like
        For each type of discordant pair, the probability that the person with the event is the
        treated one, if the treatment has no effect. It is 0.5 without bias, and 1 for unlimited
        bias.
    weights : array_like, optional
        How common each type is. By default they are equally common.

    Returns
    -------
    float
        The odds of the mean probability. If it is below 1, the bias works against the finding on
        average, and ``gamma=1`` allows for it.

    See Also
    --------
    attributable_effect : Takes the result as `gamma`, as does ``df.attrib.effect``.
    amplify : Another way to interpret gamma.

    Notes
    -----
    With :math:`\bar p` the weighted mean of the probabilities, the average bias is
    :math:`\bar p / (1 - \bar p)`. It stays finite when only some pairs have unlimited bias.

    References
    ----------
    Hasegawa, R. and Small, D. (2017). Sensitivity analysis for matched pair analysis of binary
    data: from worst case to average case analysis. *Biometrics* 73, 1424-1432. Section 4.1.

    Examples
    --------
    >>> from pandas_attrib import average_gamma
    >>> round(average_gamma([1, 0.5], weights=[0.35, 0.65]), 2)
    2.08

    If 35% of the pairs have unlimited bias and the rest have none, the average bias is about 2.1.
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
