"""Maximum likelihood by Newton's method, where the maximum may lie at infinity.

It does when some combination of the covariates separates cases from controls (Albert and Anderson
1984). The likelihood then levels off in that direction. The fit goes far enough along it that the
people who are predicted perfectly no longer count, and reports the direction.

A fit moves along `directions`, the columns of a matrix D with a row for each coefficient. They are
*whitened*: D' J D is the identity for the information J at b = 0. So a length in their coordinates
is in initial standard errors. With J at any other b, an eigenvalue of D' J D is a share of the
initial information.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dposv, dpotrf

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.models.logistic import Evaluation, Factor

# A fit stops when its next step is under 1e-4 standard errors, and then takes that step unchecked.
# Convergence is quadratic, so the error that is left is about 1e-8 standard errors.
_SQUARED_STEP = 1e-8
# The likelihood is level in a direction that has less than this share of its initial information.
# A fit that diverges stops near 1e-9, so the exact value matters little.
_LEVEL = 1e-5
# A share of the initial information that is no more than rounding error.
_NO_INFORMATION = 1e-12
_MOST_STEPS = 200
_MOST_HALVINGS = 40


class ConvergenceError(DataError):
    # The coefficient that had gone farthest.
    row: int


class Fit(NamedTuple):
    coefficients: Floats
    at: Evaluation
    # The directions in which the coefficients diverge, as columns. Usually there are none.
    diverging: Floats

    @property
    def is_infinite(self) -> Bools:
        """For each coefficient, whether it has a part in a diverging direction."""
        orthonormal, _ = np.linalg.qr(self.diverging)
        return np.linalg.norm(orthonormal, axis=1) > 1e-4


def evaluate(factors: list[Factor], coefficients: Floats, *copies: Floats) -> Evaluation:
    """The likelihood that is the product of `factors`. It is not finite if a sum underflows.

    The factors of Efron's likelihood also take `copies`, a weight for each event.
    """
    with np.errstate(all="ignore"):
        parts = [factor(coefficients, *copies) for factor in factors]
    if len(parts) == 1:
        return parts[0]
    size = len(coefficients)
    empty = Evaluation(0.0, np.zeros(size), np.zeros((size, size)))
    # Each field is the sum of the parts' fields.
    return Evaluation._make(map(sum, zip(empty, *parts, strict=True)))


def whitened(directions: Floats, information: Floats) -> Floats:
    """Columns that span `directions`, and in whose coordinates `information` is the identity."""
    if not directions.size:
        return directions
    # If D' J D = L L', these are the columns of D inv(L').
    root = np.linalg.cholesky(directions.T @ information @ directions)
    return solve_triangular(root, directions.T, lower=True, check_finite=False).T


def informed(directions: Floats, information: Floats) -> Floats:
    """Of `directions`, which were whitened at the start, those in which the fit is not level."""
    shares, vectors = np.linalg.eigh(directions.T @ information @ directions)
    return directions @ vectors[:, shares > _NO_INFORMATION]


def maximise(
    factors: list[Factor], start: Floats, directions: Floats, at: Evaluation | None = None
) -> Fit:
    """Maximise over `start` plus any combination of the whitened `directions`.

    `at` is the evaluation at `start`, if it is known.
    """
    coefficients = start
    at = at or evaluate(factors, start)
    # The number of steps in a row that have gained next to nothing.
    level_steps = 0
    for _ in range(_MOST_STEPS):
        if not _is_finite(at):
            break
        gradient = at.score @ directions
        move, is_curved = _newton_move(directions.T @ at.information @ directions, gradient)
        step = directions @ move
        # U' inv(J) U: the step's squared length in standard errors, and twice its expected gain.
        squared_step = float(gradient @ move)
        level_steps = level_steps + 1 if squared_step < _SQUARED_STEP else 0
        if level_steps and is_curved and move @ move < 1e-6:
            # Converged. The last step is taken on the quadratic approximation.
            log_likelihood = at.log_likelihood + squared_step / 2
            at = at._replace(log_likelihood=log_likelihood, score=at.score - at.information @ step)
            return Fit(coefficients + step, at, diverging=directions[:, :0])
        if level_steps > 3:
            # The steps stay long while they gain nothing, so the maximum is at infinity.
            return _diverged(factors, start, directions, coefficients, at)
        climbed = _climb(factors, coefficients, at, step)
        if climbed is None:
            break
        coefficients, at = climbed
    error = ConvergenceError("The regression did not converge. Use fewer terms.")
    error.row = int(np.abs(coefficients).argmax())
    raise error


def _newton_move(information: Floats, score: Floats) -> tuple[Floats, bool]:
    """inv(J) U in whitened coordinates, and whether J has information in every direction."""
    if not len(score):
        return score, True
    # J - c I has a Cholesky factor just if all the eigenvalues of J exceed c. That is many times
    # quicker to find than they are.
    _, failure = dpotrf(information - 10 * _NO_INFORMATION * np.eye(len(score)), lower=True)
    if not failure:
        return dposv(information, score, lower=True)[1], True
    shares, vectors = np.linalg.eigh(information)
    return vectors @ (score @ vectors / np.maximum(shares, _NO_INFORMATION)), False


def _climb(
    factors: list[Factor], coefficients: Floats, at: Evaluation, step: Floats
) -> tuple[Floats, Evaluation] | None:
    """Take `step`, halved until the likelihood falls by no more than rounding error."""
    # A very long step could land where the information has underflowed.
    longest = 5 + np.abs(coefficients).max()
    step = step * min(1, longest / (np.abs(step).max() + 1e-300))
    least = at.log_likelihood - 1e-10 - 1e-13 * abs(at.log_likelihood)
    for _ in range(_MOST_HALVINGS):
        there = evaluate(factors, coefficients + step)
        if _is_finite(there) and there.log_likelihood >= least:
            return coefficients + step, there
        step /= 2
    return None


def _diverged(
    factors: list[Factor], start: Floats, directions: Floats, coefficients: Floats, at: Evaluation
) -> Fit:
    """The fit that has levelled off at `coefficients`, moved well out in the level directions."""
    shares, vectors = np.linalg.eigh(directions.T @ at.information @ directions)
    axes = directions @ vectors  # in ascending order of information
    diverging = axes[:, shares <= max(_LEVEL, shares[0])]
    # Go four times as far again along those axes, if the likelihood is indeed level that far.
    so_far = np.linalg.lstsq(axes, coefficients - start, rcond=None)[0]
    farther = coefficients + 4 * diverging @ so_far[: diverging.shape[1]]
    there = evaluate(factors, farther)
    if _is_finite(there) and abs(there.log_likelihood - at.log_likelihood) < 1e-6:
        return Fit(farther, there, diverging)
    return Fit(coefficients, at, diverging)


def _is_finite(at: Evaluation) -> bool:
    return bool(np.isfinite(at.log_likelihood + at.information.sum()))
