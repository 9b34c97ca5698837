"""Adjusted outcomes: those that everyone would have had without treatment, if its effect is tau."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.scores.differences import count_zeros
from pandas_attrib.scores.sorted_sets import SortedSets, arrange

# The relative rounding error allowed for in a least-squares residual. A judgement.
_FITTING_ERROR = 1e-13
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
        (self.sets, order), dose = arrange(sets), treated.astype(float)
        # A comparison of two differences involves four outcomes.
        self._precision, self._slack = 4 * error, 0.0
        if covariates is not None:
            self._slack = self._precision * np.abs(outcome).max() + _FITTING_ERROR * np.ptp(outcome)
            self._precision = _FITTING_ERROR
            outcome, dose = _residuals(covariates, outcome - np.median(outcome), dose)
        elif len(self.sets) == 1:
            # An effect does not reorder either group, so each is sorted once and then only merged.
            order = np.lexsort((outcome, treated))
        self._outcome, self._dose, self.treated = outcome[order], dose[order], treated[order]
        self.is_identified = covariates is None or np.abs(self.sets.gaps(self._dose)).max() >= 1e-8
        observed = self.at(0.0)
        self.n_informative = int(np.count_nonzero(observed.ranges))
        self.search_scale, shifted = self._search_scale(observed)
        # How many differences within sets are 0, at no effect and at the rough estimate.
        self.ties = count_zeros(observed), count_zeros(shifted)

    def at(self, tau: float) -> SortedSets:
        slack = self._slack + self._precision * abs(tau)
        outcome = self._outcome - tau * self._dose
        return SortedSets(self.sets, outcome, self.treated, self._precision, slack)

    def _search_scale(self, observed: SortedSets) -> tuple[SearchScale, SortedSets]:
        centred, treated = _about_medians(observed), observed.treated
        start = float(np.median(centred[treated]) - np.median(centred[~treated]))
        shifted = self.at(start)
        spread = np.abs(_about_medians(shifted))
        scale = float(np.median(spread[spread > 0])) if spread.any() else abs(start) or 1.0
        return SearchScale(start, scale, max(float(np.ptp(centred)), scale)), shifted


def _about_medians(outcomes: SortedSets) -> Floats:
    sets, values = outcomes.sets, outcomes.values
    medians = (values[sets.starts + sets.sizes // 2] + values[sets.lasts - sets.sizes // 2]) / 2
    about = values - sets.spread(medians)
    return about * (np.abs(about) > sets.spread(outcomes.tolerance_at(medians)))


def _residuals(covariates: Floats, outcome: Floats, dose: Floats) -> tuple[Floats, Floats]:
    """The least-squares residuals of the outcome and the treatment on the covariates.

    The QR decomposition is built a block of rows at a time, so that the covariates are not copied.
    """
    responses = np.column_stack([outcome - outcome.mean(), dose - dose.mean()])
    varies, means = np.ptp(covariates, axis=0) > 0, covariates.mean(axis=0)
    width = int(varies.sum())
    at_once = max(_CELLS_AT_ONCE // (width + 2), 4 * width)
    pieces = [slice(first, first + at_once) for first in range(0, len(outcome), at_once)]
    triangle = np.empty((0, width + 2))
    for rows in pieces:
        block = np.hstack([(covariates[rows] - means)[:, varies], responses[rows]])
        triangle = qr(np.vstack([triangle, block]), mode="raw")[1]
    # Standardising keeps a covariate's units from deciding whether it counts as collinear.
    norms = np.linalg.norm(triangle[:, :width], axis=0)
    slopes = np.linalg.lstsq(triangle[:, :width] / norms, triangle[:, width:], rcond=1e-10)[0]
    for rows in pieces:
        responses[rows] -= (covariates[rows] - means)[:, varies] @ (slopes / norms[:, None])
    return responses[:, 0], responses[:, 1]
