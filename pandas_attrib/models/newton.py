"""Maximum likelihood by Newton's method, where the maximum may lie at infinity.

It does when some combination of the covariates separates cases from controls (Albert and Anderson
1984). The likelihood then levels off in that direction. The fit goes far enough along it that the
people who are predicted perfectly no longer count, and reports the direction.
"""

from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.models.logistic import Evaluation, Factor

# A fit stops when its next step is under 1e-4 standard errors, and then takes that step unchecked.
# Convergence is quadratic, so the error that is left is about 1e-8 standard errors.
_SQUARED_STEP = 1e-8
# The likelihood is level in a direction that has less than this share of its initial information.
# A fit that diverges stops near 1e-9, so the exact value matters little.
_LEVEL = 1e-5
_MOST_STEPS = 200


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
        return np.linalg.norm(np.linalg.qr(self.diverging)[0], axis=1) > 1e-4


def evaluate(factors: list[Factor], coefficients: Floats, *copies: Floats) -> Evaluation:
    """The likelihood that is the product of `factors`. It is not finite if a sum underflows.

    The factors of Efron's likelihood also take `copies`, a weight for each event.
    """
    size = len(coefficients)
    with np.errstate(all="ignore"):
        parts = [factor(coefficients, *copies) for factor in factors]
    empty = Evaluation(0.0, np.zeros(size), np.zeros((size, size)))
    return Evaluation._make(map(sum, zip(empty, *parts, strict=True)))


def whitened(directions: Floats, information: Floats) -> Floats:
    """Columns that span `directions`, and in whose coordinates `information` is the identity."""
    return np.linalg.solve(
        np.linalg.cholesky(directions.T @ information @ directions), directions.T
    ).T


def informed(directions: Floats, information: Floats) -> Floats:
    """Of `directions`, which were whitened at the start, those in which the fit is not level."""
    values, vectors = np.linalg.eigh(directions.T @ information @ directions)
    return directions @ vectors[:, values > 1e-12]


def maximise(
    factors: list[Factor], start: Floats, directions: Floats, at: Evaluation | None = None
) -> Fit:
    """Maximise over `start` plus any combination of the whitened `directions`.

    `at` is the evaluation at `start`, if it is known.
    """
    coefficients, at, level_steps = start, at or evaluate(factors, start), 0
    for _ in range(_MOST_STEPS):
        if not _is_finite(at):
            break
        values, vectors = np.linalg.eigh(directions.T @ at.information @ directions)
        axes = directions @ vectors
        moves = (gradient := at.score @ axes) / np.maximum(values, 1e-12)
        step, gain = axes @ moves, gradient @ moves
        level_steps = level_steps + 1 if gain < _SQUARED_STEP else 0
        if level_steps and moves @ moves < 1e-6 and values.min(initial=1) > 1e-11:
            at = at._replace(
                log_likelihood=at.log_likelihood + gain / 2, score=at.score - at.information @ step
            )
            return Fit(coefficients + step, at, axes[:, :0])
        if level_steps > 3:
            # The steps stay long while they gain nothing, so the maximum is at infinity.
            diverging = axes[:, values <= max(_LEVEL, values[0])]
            so_far = np.linalg.lstsq(axes, coefficients - start, rcond=None)[0]
            farther = coefficients + 4 * diverging @ so_far[: diverging.shape[1]]
            there = evaluate(factors, farther)
            if _is_finite(there) and abs(there.log_likelihood - at.log_likelihood) < 1e-6:
                coefficients, at = farther, there
            return Fit(coefficients, at, diverging)
        # A very long step could land where the information has underflowed.
        step *= min(1, (5 + np.abs(coefficients).max()) / (np.abs(step).max() + 1e-300))
        least = at.log_likelihood - 1e-10 - 1e-13 * abs(at.log_likelihood)
        for _ in range(40):
            there = evaluate(factors, coefficients + step)
            if _is_finite(there) and there.log_likelihood >= least:
                break
            step /= 2
        else:
            break
        coefficients, at = coefficients + step, there
    error = ConvergenceError("The regression did not converge. Use fewer terms.")
    error.row = int(np.abs(coefficients).argmax())
    raise error


def _is_finite(at: Evaluation) -> bool:
    return bool(np.isfinite(at.log_likelihood + at.information.sum()))
