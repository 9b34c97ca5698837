"""The outcomes that a constant effect implies without treatment."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.models.scores.blocks import Block, arrange
from pandas_attrib.study.records import Study

# The relative rounding error of a least-squares residual.
_FITTING_ERROR = 1e-13


class Landmarks(NamedTuple):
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

    def __init__(self, study: Study) -> None:
        self.layouts, members = arrange(study)
        outcome, dose = study.outcome, study.treated.astype(float)
        # A comparison of two differences involves four outcomes.
        self._precision, self._slack = 4 * study.precision, 0.0
        if study.covariates is not None:
            self._slack = self._precision * np.abs(outcome).max() + _FITTING_ERROR * np.ptp(outcome)
            self._precision = _FITTING_ERROR
            outcome, dose = _residuals(study, outcome - np.median(outcome), dose)
        self._outcome = [outcome[people] for people in members]
        self._dose = [dose[people] for people in members]
        self._treated = [study.treated[people] for people in members]
        if max(np.ptp(each, axis=0).max() for each in self._dose) < 1e-8:
            raise DataError(
                f"The covariates determine the treatment {study.source.treatment!r} within sets, "
                "so no effect can be told from them. Leave out the covariate that does so."
            )

    def at(self, tau: float) -> list[Block]:
        slack = self._slack + self._precision * abs(tau)
        return [
            Block.sorting(outcome - tau * dose, treated, self._precision, slack)
            for outcome, dose, treated in zip(self._outcome, self._dose, self._treated, strict=True)
        ]

    def count_informative(self) -> int:
        return sum(int(np.count_nonzero(block.varies)) for block in self.at(0.0))

    @cached_property
    def landmarks(self) -> Landmarks:
        blocks = self.at(0.0)
        centred = _about_medians(blocks)
        treated = np.concatenate([block.treated.ravel() for block in blocks])
        start = float(np.median(centred[treated]) - np.median(centred[~treated]))
        spread = np.abs(_about_medians(self.at(start)))
        scale = float(np.median(spread[spread > 0])) if spread.any() else abs(start) or 1.0
        return Landmarks(start, scale, max(float(np.ptp(centred)), scale))


def _about_medians(blocks: list[Block]) -> Floats:
    centred = []
    for block in blocks:
        size = len(block.values)
        median = (block.values[size // 2] + block.values[(size - 1) // 2]) / 2
        about = block.values - median
        centred.append((about * (np.abs(about) > block.tolerance_at(median))).ravel())
    return np.concatenate(centred)


def _residuals(study: Study, outcome: Floats, dose: Floats) -> tuple[Floats, Floats]:
    assert study.covariates is not None
    # Standardising keeps a covariate's units from deciding whether it counts as collinear.
    design = study.covariates[:, np.ptp(study.covariates, axis=0) > 0]
    design = (design - design.mean(axis=0)) / design.std(axis=0)
    responses = np.column_stack([outcome - outcome.mean(), dose - dose.mean()])
    if design.size:
        responses -= design @ np.linalg.lstsq(design, responses, rcond=1e-10)[0]
    return responses[:, 0], responses[:, 1]
