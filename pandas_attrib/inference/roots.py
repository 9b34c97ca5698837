"""Where a falling function of a real effect crosses zero, be it smooth or a staircase."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.optimize import brentq

Falling = Callable[[float], float]

# How far before a crossing, in first steps, the function is probed for another dip.
_PROBE_POINTS = (1e9, 1e3, 32, 8, 4, 2, 1, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01)
# The step at least doubles each time, and this many doublings span the range of a double.
_MOST_DOUBLINGS = 2100


@dataclass(frozen=True)
class RootSearch:
    """A search from `start`. A root more than `farthest` from it is called infinite."""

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
        """Just beside `guess`: at a round number, ties can make a lone value look like a root."""
        step = self.step / 50
        start = guess + step / math.pi**3
        return replace(self, start=start, step=step) if math.isfinite(guess) else self

    def first_root(self, falling: Falling) -> float:
        """Where the function goes below zero."""
        return self._tidy(self._root(lambda point: falling(point) or 1e-300))

    def earliest_root(
        self, falling: Falling, root: float, may_dip: Callable[[float, float], bool] | None = None
    ) -> float:
        """`root`, or that of a dip below zero before it, which an interval must cover too.

        `may_dip(point, root)` spares the points that are clearly above zero. No effect is always
        tried, so that the interval holds it if its test does not reject.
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
        """For a nearly straight function, and NaN if it proves not to be one.

        `guide` is a likeness of it that is cheap at whole multiples of `spacing` from the start,
        since all searches share those. Interpolating it gives a first guess and the slope.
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
            # The slope is good to about a thousandth, and so is the move.
            if abs(move) <= 3000 * self.tolerance:
                return self._tidy(point + move)
            point, before, height = point + move, height, falling(point + move)
            per_height = move / ((height - before) or 1e-300)
        return math.nan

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
        for _ in range(_MOST_DOUBLINGS):
            if way * at(far := near + way * step) <= 0:
                return float(brentq(at, *sorted((near, far)), xtol=self.tolerance, maxiter=500))
            if abs(far - self.start) > self.farthest:
                return way * math.inf
            # Aim a little past where the last two points say the root is, but never slow down.
            fall = way * (at(near) - at(far))
            aim = 1.1 * way * at(far) / fall if fall > 0 else 8
            near, step = far, step * min(max(aim, 2), 1000)
        raise RuntimeError(f"No root was bracketed in {_MOST_DOUBLINGS} steps of {self}.")

    def _tidy(self, root: float) -> float:
        """The shortest decimal within tolerance, so that a jump at 2 is not reported as 1.999..."""
        if not math.isfinite(root):
            return root
        digits = -math.floor(math.log10(self.tolerance))
        rounded = (round(root, each) for each in range(digits - 4, digits + 1))
        return next(each for each in rounded if abs(each - root) <= 2 * self.tolerance)
