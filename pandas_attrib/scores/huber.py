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
    The scale is the `scale_quantile` of the absolute differences within all the sets. Where that is
    0, the papers' scores are undefined, and we take the quantile of the nonzero differences.
    """

    inner: float
    trim: float
    scale_quantile: float

    def __call__(self, outcomes: SortedSets) -> Floats:
        sets = outcomes.sets
        if not outcomes.ranges.any():
            return np.zeros_like(outcomes.values)
        differences = differences_within(outcomes)
        zeros = count_zeros(outcomes)
        skipped = zeros if self.has_zero_scale(zeros, sets.n_pairs) else 0
        # The quantile interpolates between the places k and k + 1 among ordered pairs. Those hold
        # the same difference, of rank k // 2, unless k is odd.
        place = self._place(sets.n_pairs - skipped)
        k = int(place)
        scale, following = differences.smallest_two_from(skipped + k // 2)
        if k % 2:
            scale += (place - k) * (following - scale)
        # Person j of a set of n scores the sum over its people i of psi((y_j - y_i) / scale) / n.
        sums = differences.ramp_sums(self.inner * scale, self.trim * scale)
        return sums / sets.spread(sets.sizes)

    def has_zero_scale(self, zeros: int, count: int) -> bool:
        """Whether the quantile of `count` differences is 0, so that the nonzero ones are used."""
        last_zero = 2 * zeros - 1
        return self._place(count) <= last_zero and zeros < count

    def _place(self, count: int) -> float:
        """The quantile's place, from 0, among ordered pairs, which list each difference twice."""
        return self.scale_quantile * (2 * count - 1)
