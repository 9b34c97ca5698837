"""Huber's M-scores (Maritz 1979; Rosenbaum 2007, Biometrics 63, 456-464)."""

from dataclasses import dataclass

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.scores.blocks import Block
from pandas_attrib.scores.differences import (
    ListedDifferences,
    SortedDifferences,
    differences_within,
)


@dataclass(frozen=True)
class Huber:
    """The sum over the set of psi(difference / scale), over the set's size.

    psi is 0 up to `inner`, rises straight to 1 at `trim`, and has the sign of the difference.
    """

    inner: float
    trim: float
    scale_quantile: float

    def __call__(self, blocks: list[Block]) -> list[Floats]:
        differences = differences_within(blocks)
        scale = self._scale(differences, 0) or self._scale(differences, differences.count_zeros())
        if scale == 0:
            return [np.zeros_like(block.values) for block in blocks]
        sums = differences.ramp_sums(self.inner * scale, self.trim * scale)
        return [each / len(each) for each in sums]

    def has_zero_scale(self, blocks: list[Block]) -> bool:
        """Whether ties are so common that the scale comes from the nonzero differences."""
        differences = differences_within(blocks)
        zeros = differences.count_zeros()
        return 0 < zeros < differences.count and self._scale(differences, 0) == 0

    def _scale(self, differences: ListedDifferences | SortedDifferences, skipped: int) -> float:
        """The quantile over ordered pairs, in which each difference stands twice."""
        if skipped == differences.count:
            return 0.0
        place, beyond = divmod(self.scale_quantile * (2 * (differences.count - skipped) - 1), 1)
        this, following = differences.smallest_two_from(skipped + int(place) // 2)
        return this + beyond * (following - this) if place % 2 else this
