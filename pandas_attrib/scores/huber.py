"""Huber's M-scores (Maritz 1979; Rosenbaum 2007, Biometrics 63, 456-464)."""

from dataclasses import dataclass

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.scores.differences import count_zeros, differences_within
from pandas_attrib.scores.sorted_sets import SortedSets


@dataclass(frozen=True)
class Huber:
    """A person's score is the mean over their set of psi(their difference from each / scale).

    psi is an odd function that is 0 up to `inner`, rises linearly to 1 at `trim`, and stays there.
    The scale is the `scale_quantile` of the absolute differences within all the sets.
    """

    inner: float
    trim: float
    scale_quantile: float

    def __call__(self, outcomes: SortedSets) -> Floats:
        sets = outcomes.sets
        zeros = count_zeros(outcomes)
        skipped = zeros if self.has_zero_scale(zeros, sets.n_pairs) else 0
        if not outcomes.ranges.any():
            return np.zeros_like(outcomes.values)
        differences, place = differences_within(outcomes), self._place(sets.n_pairs - skipped)
        scale, following = differences.smallest_two_from(skipped + int(place) // 2)
        if int(place) % 2:
            scale += place % 1 * (following - scale)
        sums = differences.ramp_sums(self.inner * scale, self.trim * scale)
        return sums / sets.spread(sets.sizes)

    def has_zero_scale(self, zeros: int, count: int) -> bool:
        """Whether the quantile of `count` differences is 0, so that the nonzero ones are used."""
        return self._place(count) <= 2 * zeros - 1 < 2 * count - 1

    def _place(self, count: int) -> float:
        """The quantile's position among ordered pairs, where each difference appears twice."""
        return self.scale_quantile * (2 * count - 1)
