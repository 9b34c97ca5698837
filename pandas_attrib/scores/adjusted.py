"""The outcomes that a constant effect implies without treatment."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.scores.blocks import Block, arrange

# The relative rounding error of a least-squares residual.
_FITTING_ERROR = 1e-13


class SearchScale(NamedTuple):
    """Where to look for an effect, in the outcome's units."""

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
        members, dose = arrange(sets), treated.astype(float)
        # A comparison of two differences involves four outcomes.
        self._precision, self._slack = 4 * error, 0.0
        if covariates is not None:
            self._slack = self._precision * np.abs(outcome).max() + _FITTING_ERROR * np.ptp(outcome)
            self._precision = _FITTING_ERROR
            outcome, dose = _residuals(covariates, outcome - np.median(outcome), dose)
        self._outcome = [outcome[people] for people in members]
        self._dose = [dose[people] for people in members]
        self.treated = [treated[people] for people in members]
        self.is_identified = max(np.ptp(each, axis=0).max() for each in self._dose) >= 1e-8

    def at(self, tau: float) -> list[Block]:
        slack = self._slack + self._precision * abs(tau)
        return [
            Block.sorting(outcome - tau * dose, treated, self._precision, slack)
            for outcome, dose, treated in zip(self._outcome, self._dose, self.treated, strict=True)
        ]

    def count_informative(self) -> int:
        return sum(int(np.count_nonzero(block.varies)) for block in self.at(0.0))

    @cached_property
    def search_scale(self) -> SearchScale:
        blocks = self.at(0.0)
        centred = _about_medians(blocks)
        treated = np.concatenate([block.treated.ravel() for block in blocks])
        start = float(np.median(centred[treated]) - np.median(centred[~treated]))
        spread = np.abs(_about_medians(self.at(start)))
        scale = float(np.median(spread[spread > 0])) if spread.any() else abs(start) or 1.0
        return SearchScale(start, scale, max(float(np.ptp(centred)), scale))


def _about_medians(blocks: list[Block]) -> Floats:
    centred = []
    for block in blocks:
        size = len(block.values)
        median = (block.values[size // 2] + block.values[(size - 1) // 2]) / 2
        about = block.values - median
        centred.append((about * (np.abs(about) > block.tolerance_at(median))).ravel())
    return np.concatenate(centred)


def _residuals(covariates: Floats, outcome: Floats, dose: Floats) -> tuple[Floats, Floats]:
    # Standardising keeps a covariate's units from deciding whether it counts as collinear.
    design = covariates[:, np.ptp(covariates, axis=0) > 0]
    design = (design - design.mean(axis=0)) / design.std(axis=0)
    responses = np.column_stack([outcome - outcome.mean(), dose - dose.mean()])
    if design.size:
        responses -= design @ np.linalg.lstsq(design, responses, rcond=1e-10)[0]
    return responses[:, 0], responses[:, 1]
