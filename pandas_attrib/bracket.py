"""Newton's method, safeguarded by bisection, for one monotone equation or an array of them.

It is for equations whose derivative comes free with a costly value, or that are solved for every
set at once. Other roots are found by scipy's `brentq`.
"""

from typing import Any

import numpy as np

from pandas_attrib.arrays import Floats


class Bracket:
    """Bounds on each root, which close in as the caller iterates. The caller tests convergence."""

    def __init__(self, low: Floats | float, high: Floats | float) -> None:
        self._low = low
        self._high = high

    def advance(self, point: Floats | float, step: Floats | float) -> Any:
        """`point` + `step`, or the middle of the bracket if that would leave it.

        `step` must point toward the root, as Newton's does, so `point` becomes one of the bounds.
        """
        self._low = np.where(step > 0, point, self._low)
        self._high = np.where(step > 0, self._high, point)
        proposed = point + step
        is_inside = (self._low < proposed) & (proposed < self._high)
        return np.where(is_inside, proposed, (self._low + self._high) / 2)
