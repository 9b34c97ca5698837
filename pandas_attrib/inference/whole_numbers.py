"""Confidence limits and Hodges-Lehmann estimates of an effect that is a count.

The normal approximation gives a first guess, and bisection with the real test gives the answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from scipy.optimize import brentq

from pandas_attrib import options
from pandas_attrib.inference.hypotheses import Nulls, Search
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls.methods import Method
from pandas_attrib.nulls.normal import critical_deviate

# A count with no logical bound is searched this far, beyond any population, then called infinite.
FARTHEST = 10**12


@dataclass(frozen=True)
class WholeNumbers(Search):
    """The search over the integers from `lowest` to `highest`, for a monotone p-value."""

    lowest: float
    highest: float
    is_monotone: bool = True
    is_whole = True

    def checked(self, value: float) -> int:
        return options.whole_number("value", value, 0 if self.lowest == 0 else None)

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        def is_plausible(signed: int) -> bool:
            return not rejects(nulls(side * signed, gamma, side).tail(method).pvalue, alpha)

        def above_critical(signed: int) -> float:
            null = nulls(side * signed, gamma, side)
            return null.side * null.moments().deviate - critical

        critical = critical_deviate(alpha)
        return self._first(is_plausible, above_critical, side)

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        def excess(signed: int) -> float:
            null = nulls(side * signed, gamma, side)
            return null.side * null.moments().excess

        # The first count at which the statistic no longer exceeds its expectation.
        return self._first(lambda signed: excess(signed) <= 0, excess, side)

    def signed_range(self, side: int) -> tuple[int, int]:
        """The range of ``side * count``, over which the evidence for `side` falls."""
        low, high = sorted((side * self.lowest, side * self.highest))
        return int(max(low, -FARTHEST)), int(min(high, FARTHEST))

    def _first(
        self, holds: Callable[[int], bool], falling: Callable[[int], float], side: int
    ) -> float:
        """The first count, from `side`'s end, that `holds`. The root of `falling` is a guess."""
        low, high = self.signed_range(side)
        guess = rough_root(falling, low, high)
        found = side * first_true(holds, low, high, guess)
        return math.copysign(math.inf, found) if abs(found) == FARTHEST else found


def first_true(holds: Callable[[int], bool], low: int, high: int, guess: int) -> int:
    """The smallest integer from `low` to `high` at which the monotone condition `holds` is true.

    It is `high` if there is none. A good `guess` makes the search short.
    """
    # The answer is always above `last_false`, and at most `known_true`.
    last_false = low - 1
    known_true = high
    # Bracket it with steps that double from the guess.
    probe = min(max(guess, low), high)
    step = 1
    while last_false < probe <= known_true:
        if holds(probe):
            known_true = probe
            probe -= step
        else:
            last_false = probe
            probe += step
        step *= 2
    # Then bisect.
    while known_true - last_false > 1:
        middle = (last_false + known_true) // 2
        if holds(middle):
            known_true = middle
        else:
            last_false = middle
    return known_true


def rough_root(falling: Callable[[int], float], low: int, high: int) -> int:
    """A guess at the first whole number where a smooth, falling function is at or below 0."""
    at = cache(lambda point: min(max(falling(point), -1e9), 1e9))
    if at(low) <= 0:
        return low
    if at(high) > 0:
        return high
    root = brentq(lambda point: at(round(point)), low, high, xtol=1, maxiter=40, disp=False)
    return math.ceil(root)


def first_in_scan(may_hold: Callable[[int, int], bool], low: int, high: int) -> int:
    """The smallest whole number in low..high at which a condition holds, or else `high`.

    The condition need not be monotone. `may_hold(first, last)` is the condition itself when the two
    are equal. Otherwise it is false only if the condition fails over the whole range, which lets
    the scan skip that range.
    """
    stride = 1
    growth = 8.0
    while low < high:
        last = min(low + stride - 1, high)
        if not may_hold(low, last):
            low = last + 1
            stride = math.ceil(stride * growth)
        elif last == low:
            return low
        else:
            # Strides shorten as the answer nears, so from here on they grow only slowly.
            stride = max(1, (last - low + 1) // 3)
            growth = 1.1
    return high
