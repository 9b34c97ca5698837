"""Where a falling function of a real effect crosses zero, be it smooth or a staircase."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

from scipy.optimize import brentq

Falling = Callable[[float], float]

# How far past a crossing, in first steps, a thorough search looks for the function to dip again.
_PROBE_POINTS = (1e9, 1e3, 32, 8, 4, 2, 1, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01)


@dataclass(frozen=True)
class RootSearch:
    """A search from `start`. A root more than `farthest` from it is called infinite."""

    start: float
    step: float
    tolerance: float
    farthest: float

    def near(self, guess: float) -> Self:
        return replace(self, start=guess, step=self.step / 50) if math.isfinite(guess) else self

    def first_root(self, falling: Falling, *, thorough: bool) -> float:
        """Where the function first goes below zero.

        A test statistic need not fall steadily. A `thorough` search looks for a dip below zero
        ahead of the crossing that it finds, since a confidence interval must cover that too.
        """

        def never_zero(point: float) -> float:
            return falling(point) or 1e-300

        root = self._root(never_zero)
        if thorough and math.isfinite(root):
            if never_zero(self.start - self.farthest) < 0:
                return -math.inf
            ahead = (root - min(steps * self.step, self.farthest) for steps in _PROBE_POINTS)
            if (dip := next((point for point in ahead if never_zero(point) < 0), None)) is not None:
                root = replace(self, start=dip, step=(root - dip) / 8)._root(never_zero)
        return self._tidy(root)

    def middle_root(self, falling: Falling) -> float:
        """Where the function crosses zero, or the middle of the stretch on which it is zero."""
        root = self._root(falling)
        if math.isfinite(root) and falling(root) == 0:
            nearby = replace(self, start=root)
            edges = [
                nearby._root(lambda point, tie=tie: falling(point) or tie)  # type: ignore[misc]
                if falling(root + tie * self.tolerance) == 0
                else root
                for tie in (-1.0, 1.0)
            ]
            root = sum(edges) / 2 if edges != [-math.inf, math.inf] else root
        return self._tidy(root)

    def _root(self, falling: Falling) -> float:
        at = cache(lambda point: min(max(falling(point), -1e9), 1e9))
        near, step = self.start, self.step
        if at(near) == 0:
            return near
        way = math.copysign(1, at(near))
        while way * at(far := near + way * step) > 0:
            if abs(far - self.start) > self.farthest:
                return way * math.inf
            # Aim a little past where the last two points say the root is, but never slow down.
            fall = way * (at(near) - at(far))
            aim = 1.1 * way * at(far) / fall if fall > 0 else 8
            near, step = far, step * min(max(aim, 2), 1000)
        return float(brentq(at, *sorted((near, far)), xtol=self.tolerance, maxiter=500))

    def _tidy(self, root: float) -> float:
        """The shortest decimal within tolerance, so that a jump at 2 is not reported as 1.999..."""
        if not math.isfinite(root):
            return root
        digits = -math.floor(math.log10(self.tolerance))
        rounded = (round(root, each) for each in range(digits - 4, digits + 1))
        return next(each for each in rounded if abs(each - root) <= 2 * self.tolerance)
