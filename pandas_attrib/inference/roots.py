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
        return self._rounded(self._root(lambda point: falling(point) or 1e-300))

    def earliest_root(
        self, falling: Falling, root: float, may_dip: Callable[[float, float], bool] | None = None
    ) -> float:
        """`root`, or an earlier one if the function is found to be negative before it.

        A confidence interval must cover every value that is not rejected. `may_dip(point, root)` is
        a cheap screen, false where the function is clearly positive. Zero is always tried, so that
        the interval contains no effect whenever its test does not reject.
        """

        def dips(point: float) -> bool:
            return (not point or not may_dip or may_dip(point, root)) and falling(point) < 0

        if math.isfinite(root) and dips(self.start - self.farthest):
            return -math.inf
        while math.isfinite(root):
            ahead = [root - min(steps * self.step, self.farthest) for steps in _PROBE_POINTS]
            dip = next(filter(dips, sorted([*ahead, 0.0]) if root > 0 else ahead), None)
            if dip is None:
                break
            root = min(replace(self, start=dip, step=(root - dip) / 8).first_root(falling), dip)
        return root

    def smooth_root(self, falling: Falling, guide: Falling, spacing: float) -> float:
        """The root of a nearly linear function by the secant method, or NaN if it is not linear.

        `guide` is a cheap approximation to the function. It is evaluated only at whole multiples of
        `spacing` from the start, where all searches share their work, and interpolated for a first
        guess and slope.
        """
        nodes = np.array([0, 1])
        for _ in range(5):
            heights = np.array([guide(self.start + spacing * each) for each in nodes.tolist()])
            if not (np.isfinite(heights).all() and (np.diff(heights) < 0).all()):
                return math.nan
            inverse = np.polynomial.Polynomial.fit(heights, spacing * nodes, len(nodes) - 1)
            cell = math.floor(min(max(inverse(0) / spacing, nodes[0] - 16), nodes[-1] + 16))
            if len(nodes) > 2 and nodes[0] <= cell < nodes[-1]:
                break
            nodes = cell + np.arange(-1, 3)
        else:
            return math.nan
        point, per_height = self.start + float(inverse(0)), float(inverse.deriv()(0))
        height, first = falling(point), per_height
        for _ in range(6):
            if not (math.isfinite(height) and 2 * first < per_height < first / 2):
                break
            move = -height * per_height
            # The slope's relative error is about 0.001, so this step ends within the tolerance.
            if abs(move) <= 3000 * self.tolerance:
                return self._rounded(point + move)
            point, before, height = point + move, height, falling(point + move)
            per_height = move / ((height - before) or 1e-300)
        return math.nan

    def middle_root(self, falling: Falling) -> float:
        """Where the function crosses zero, or the midpoint of the interval on which it is zero."""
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
        return self._rounded(root)

    def _root(self, falling: Falling) -> float:
        at = cache(lambda point: min(max(falling(point), -1e9), 1e9))
        near, step = self.start, self.step
        if at(near) == 0:
            return near
        way = math.copysign(1, at(near))
        for _ in range(_MOST_DOUBLINGS):
            if way * at(far := near + way * step) <= 0:
                return float(brentq(at, *sorted((near, far)), xtol=self.tolerance, maxiter=500))
            if abs(far - self.start) > self.farthest:
                return way * math.inf
            # Step a little past the secant's root, and at least twice as far as the last step.
            fall = way * (at(near) - at(far))
            aim = 1.1 * way * at(far) / fall if fall > 0 else 8
            near, step = far, step * min(max(aim, 2), 1000)
        raise RuntimeError(f"No root was bracketed in {_MOST_DOUBLINGS} steps of {self}.")

    def _rounded(self, root: float) -> float:
        """The shortest decimal within tolerance, so that a jump at 2 is not reported as 1.999..."""
        if not math.isfinite(root):
            return root
        digits = -math.floor(math.log10(self.tolerance))
        rounded = (round(root, each) for each in range(digits - 4, digits + 1))
        return next(each for each in rounded if abs(each - root) <= 2 * self.tolerance)
