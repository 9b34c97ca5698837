"""Root finding for a decreasing function of a real effect, which may be a step function.

The root is bracketed by steps that grow from a starting guess, then found by Brent's method.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import brentq

Falling = Callable[[float], float]

# The distances below a root, in units of `step`, at which to look for an earlier one. They are a
# judgement: closer together near the root, where a function that is not monotone crosses again.
_PROBE_POINTS = (1e9, 1e3, 32, 8, 4, 2, 1, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01)
# The step at least doubles each time, and this many doublings span the range of a double.
_MOST_DOUBLINGS = 2100


@dataclass(frozen=True)
class RootSearch:
    """A search that begins at `start` with a move of `step`, and finds roots to `tolerance`.

    A root more than `farthest` from the start is reported as infinite.
    """

    start: float
    step: float
    tolerance: float
    farthest: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start) and 0 < self.step < math.inf):
            raise RuntimeError(f"A search needs a finite start and a positive step; got {self}.")

    def for_side(self, side: int) -> Self:
        """The same search over ``side * value``, in which the evidence for `side` falls."""
        return replace(self, start=side * self.start)

    def near(self, guess: float) -> Self:
        """The same search with short steps, from just beside `guess`.

        It avoids `guess` itself: at a round number, ties can make an isolated false root.
        """
        step = self.step / 50
        start = guess + step / math.pi**3
        return replace(self, start=start, step=step) if math.isfinite(guess) else self

    def first_root(self, falling: Falling) -> float:
        """The point at which the function becomes negative."""
        return self._rounded(self._root(_without_zeros(falling, 1e-300)))

    def earliest_root(
        self, falling: Falling, root: float, may_dip: Callable[[float, float], bool] | None = None
    ) -> float:
        """`root`, or an earlier one if the function is found to be negative before it.

        A confidence interval must cover every value that is not rejected. `may_dip(point, root)` is
        a cheap screen, false where the function is clearly positive. Zero is always tried, so that
        the interval contains no effect whenever its test does not reject.
        """

        def dips(point: float) -> bool:
            if point != 0 and may_dip and not may_dip(point, root):
                return False
            return falling(point) < 0

        if math.isfinite(root) and dips(self.start - self.farthest):
            return -math.inf
        while math.isfinite(root):
            probes = [root - min(steps * self.step, self.farthest) for steps in _PROBE_POINTS]
            if root > 0:
                probes = sorted([*probes, 0.0])
            dip = next(filter(dips, probes), None)
            if dip is None:
                break
            # Find where the lowest dip begins, and probe again below that.
            from_dip = replace(self, start=dip, step=(root - dip) / 8)
            root = min(from_dip.first_root(falling), dip)
        return root

    def smooth_root(self, falling: Falling, guide: Falling, spacing: float) -> float:
        """The root of a nearly linear function by the secant method, or NaN if it is not linear.

        `guide` is a cheap approximation to the function. It is evaluated only at whole multiples of
        `spacing` from the start, where all searches share their work, and interpolated for a first
        guess and slope. A summary then takes 20 to 50% less time than by Brent's method.
        """
        point, first_slope = self._interpolated_root(guide, spacing)
        if math.isnan(point):
            return math.nan
        # Slopes are those of the inverse function, d point / d height, and are negative.
        slope = first_slope
        height = falling(point)
        for _ in range(6):
            is_nearly_linear = 2 * first_slope < slope < first_slope / 2
            if not (math.isfinite(height) and is_nearly_linear):
                break
            move = -height * slope
            # The slope's relative error is about 0.001, so this step ends within the tolerance.
            if abs(move) <= 3000 * self.tolerance:
                return self._rounded(point + move)
            point += move
            previous = height
            height = falling(point)
            slope = move / ((height - previous) or 1e-300)
        return math.nan

    def middle_root(self, falling: Falling) -> float:
        """Where the function crosses zero, or the midpoint of the interval on which it is zero."""
        root = self._root(falling)
        if math.isfinite(root) and falling(root) == 0:
            left = self._end_of_zeros(falling, root, -1.0)
            right = self._end_of_zeros(falling, root, 1.0)
            if math.isfinite(left) or math.isfinite(right):
                root = (left + right) / 2
        return self._rounded(root)

    def _end_of_zeros(self, falling: Falling, root: float, direction: float) -> float:
        """The left (-1) or right (1) end of the interval of zeros that includes `root`."""
        if falling(root + direction * self.tolerance) != 0:
            return root
        # If the zeros count as negative, the sign changes at their left end, and vice versa.
        return replace(self, start=root)._root(_without_zeros(falling, direction))

    def _interpolated_root(self, guide: Falling, spacing: float) -> tuple[float, float]:
        """The root of `guide`, and its inverse's slope there, by inverse interpolation; or NaN."""
        # Nodes are counted in spacings from the start: two for a line, then four for a cubic.
        nodes = np.array([0, 1])
        for _ in range(5):
            heights = np.array([guide(self.start + spacing * each) for each in nodes.tolist()])
            if not (np.isfinite(heights).all() and (np.diff(heights) < 0).all()):
                break
            inverse = np.polynomial.Polynomial.fit(heights, spacing * nodes, len(nodes) - 1)
            # The node just below the root, extrapolating by at most 16 nodes.
            below = math.floor(min(max(inverse(0) / spacing, nodes[0] - 16), nodes[-1] + 16))
            if len(nodes) == 4 and nodes[0] <= below < nodes[-1]:
                return self.start + float(inverse(0)), float(inverse.deriv()(0))
            nodes = below + np.arange(-1, 3)
        return math.nan, math.nan

    def _root(self, falling: Falling) -> float:
        # Brent's method needs finite values.
        height = cache(lambda point: min(max(falling(point), -1e9), 1e9))
        near = self.start
        if height(near) == 0:
            return near
        # The function falls, so the root lies to the right of a positive value.
        direction = math.copysign(1, height(near))
        step = self.step
        for _ in range(_MOST_DOUBLINGS):
            far = near + direction * step
            remaining = direction * height(far)
            if remaining <= 0:
                return float(brentq(height, *sorted((near, far)), xtol=self.tolerance, maxiter=500))
            if abs(far - self.start) > self.farthest:
                return direction * math.inf
            # Step a little past the secant's root, and at least twice as far as the last step.
            progress = direction * (height(near) - height(far))
            growth = 1.1 * remaining / progress if progress > 0 else 8
            step *= min(max(growth, 2), 1000)
            near = far
        raise RuntimeError(f"No root was bracketed in {_MOST_DOUBLINGS} steps of {self}.")

    def _rounded(self, root: float) -> float:
        """The shortest decimal within tolerance, so that a jump at 2 is not reported as 1.999..."""
        if not math.isfinite(root):
            return root
        digits = -math.floor(math.log10(self.tolerance))
        rounded = (round(root, each) for each in range(digits - 4, digits + 1))
        return next(each for each in rounded if abs(each - root) <= 2 * self.tolerance)


def _without_zeros(falling: Falling, in_their_place: float) -> Falling:
    return lambda point: falling(point) or in_their_place
