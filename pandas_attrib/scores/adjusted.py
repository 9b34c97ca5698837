"""Adjusted outcomes: those that everyone would have had without treatment, if its effect is tau."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.scores.differences import count_zeros
from pandas_attrib.scores.sorted_sets import SortedSets, arrange

# The relative rounding error allowed for in a least-squares residual. A judgement.
_FITTING_ERROR = 1e-13
# The size of a block of the covariates. It affects only the memory.
_CELLS_AT_ONCE = 2**22


class SearchScale(NamedTuple):
    """The location and scale for a search over the effect, in the outcome's units."""

    # A rough estimate.
    start: float
    # A typical difference between like people.
    scale: float
    # The largest difference between any two.
    extent: float


class AdjustedOutcomes:
    """y - tau z for any tau or, with covariates, its least-squares residuals.

    Rosenbaum (2002), Statistical Science 17, 286-327. Residuals are linear in tau, so the
    regression is run once.
    """

    def __init__(
        self, outcome: Floats, treated: Bools, sets: Ints, covariates: Floats | None, error: float
    ) -> None:
        """`error` is the outcomes' relative rounding error."""
        self.sets, order = arrange(sets)
        dose = treated.astype(float)
        # A comparison of two differences involves four outcomes.
        self._precision = 4 * error
        self._slack = 0.0
        if covariates is not None:
            # A residual carries the rounding error of all the outcomes, and not only its own.
            self._slack = self._precision * np.abs(outcome).max() + _FITTING_ERROR * np.ptp(outcome)
            self._precision = _FITTING_ERROR
            # With the hat matrix H, (I - H)(y - tau z) = (I - H) y - tau (I - H) z.
            outcome, dose = _residuals(covariates, outcome - np.median(outcome), dose)
        elif len(self.sets) == 1:
            # An effect does not reorder either group, so each is sorted once and then only merged.
            order = np.lexsort((outcome, treated))
        self._outcome = outcome[order]
        self._dose = dose[order]
        self.treated = treated[order]
        # If the covariates determine the treatment within sets, tau changes no difference.
        self.is_identified = covariates is None or np.abs(self.sets.gaps(self._dose)).max() >= 1e-8
        observed = self.at(0.0)
        self.n_informative = int(np.count_nonzero(observed.ranges))
        self.search_scale, shifted = self._search_scale(observed)
        # How many differences within sets are 0, at no effect and at the rough estimate.
        self.ties = count_zeros(observed), count_zeros(shifted)

    def at(self, tau: float) -> SortedSets:
        """The adjusted outcomes if the effect is `tau`."""
        slack = self._slack + self._precision * abs(tau)
        outcome = self._outcome - tau * self._dose
        return SortedSets(self.sets, outcome, self.treated, self._precision, slack)

    def _search_scale(self, observed: SortedSets) -> tuple[SearchScale, SortedSets]:
        """The scale, and the adjusted outcomes at its rough estimate."""
        centred = _about_medians(observed)
        treated = observed.treated
        start = float(np.median(centred[treated]) - np.median(centred[~treated]))
        shifted = self.at(start)
        spread = np.abs(_about_medians(shifted))
        # If the rough estimate fits every set exactly, there is no spread to take a scale from.
        scale = float(np.median(spread[spread > 0])) if spread.any() else (abs(start) or 1.0)
        extent = max(float(np.ptp(centred)), scale)
        return SearchScale(start, scale, extent), shifted


def _about_medians(outcomes: SortedSets) -> Floats:
    """Each value less its set's median, or 0 if they differ only by rounding error."""
    sets = outcomes.sets
    values = outcomes.values
    medians = (values[sets.starts + sets.sizes // 2] + values[sets.lasts - sets.sizes // 2]) / 2
    about = values - sets.spread(medians)
    return np.where(np.abs(about) > sets.spread(outcomes.tolerance_at(medians)), about, 0)


def _residuals(covariates: Floats, outcome: Floats, dose: Floats) -> tuple[Floats, Floats]:
    """The least-squares residuals of the outcome and the treatment on the covariates.

    The QR decomposition is built a block of rows at a time, so that the covariates are not copied.
    """
    # Centring everything takes the place of an intercept.
    responses = np.column_stack([outcome - outcome.mean(), dose - dose.mean()])  # (people, 2)
    means = covariates.mean(axis=0)
    varies = np.ptp(covariates, axis=0) > 0
    width = int(varies.sum())
    at_once = max(_CELLS_AT_ONCE // (width + 2), 4 * width)
    pieces = [slice(first, first + at_once) for first in range(0, len(outcome), at_once)]
    # If [X Y] = Q [Rx Ry], regressing Ry on Rx gives the same slopes as regressing Y on X.
    triangle = np.empty((0, width + 2))
    for rows in pieces:
        block = np.hstack([(covariates[rows] - means)[:, varies], responses[rows]])
        triangle = qr(np.vstack([triangle, block]), mode="raw")[1]
    r_x, r_y = np.hsplit(triangle, [width])
    # Standardising keeps a covariate's units from deciding whether it counts as collinear.
    norms = np.linalg.norm(r_x, axis=0)
    slopes = np.linalg.lstsq(r_x / norms, r_y, rcond=1e-10)[0] / norms[:, None]  # (width, 2)
    for rows in pieces:
        responses[rows] -= (covariates[rows] - means)[:, varies] @ slopes
    return responses[:, 0], responses[:, 1]
