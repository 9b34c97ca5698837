"""From a test to its confidence limits and its sensitivity value, for every estimand."""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq
from scipy.special import ndtri

# A hypothesis still rejected at this bias is rejected at any.
LARGEST_GAMMA = 1e18


def rejects(pvalue: float, alpha: float) -> bool:
    """Whether p <= alpha, where a p that rounding error lifted just above alpha counts."""
    return pvalue <= alpha * (1 + 1e-12)


def critical_deviate(alpha: float) -> float:
    return -float(ndtri(alpha))


def first_true(holds: Callable[[int], bool], low: int, high: int, guess: int) -> int:
    """The smallest whole number in low..high at which `holds`, which once true stays true.

    It is `high` if there is none. A good `guess` makes the search short.
    """
    false, true = low - 1, high
    probe, step = min(max(guess, low), high), 1
    while false < probe <= true:
        if holds(probe):
            true, probe = probe, probe - step
        else:
            false, probe = probe, probe + step
        step *= 2
    while true - false > 1:
        middle = (false + true) // 2
        false, true = (false, middle) if holds(middle) else (middle, true)
    return true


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

    The condition may come and go. `may_hold(first, last)` is the condition itself when the two are
    equal, and otherwise is false only if it fails throughout, which lets the scan take strides.
    """
    stride, growth = 1, 8.0
    while low < high:
        last = min(low + stride - 1, high)
        if not may_hold(low, last):
            low, stride = last + 1, math.ceil(stride * growth)
        elif last == low:
            return low
        else:
            # Strides shorten as the answer nears, so from here on they grow only slowly.
            stride, growth = max(1, (last - low + 1) // 3), 1.1
    return high


def breaking_gamma(pvalue: Callable[[float], float], alpha: float, guess: float = 1.0) -> float:
    """The gamma at which a p-value that grows with gamma reaches `alpha`; 1 if it starts above."""

    @cache
    def gap(log_gamma: float) -> float:
        # On the scale of deviates the p-value is nearly straight, and its root quickly found.
        clipped = min(max(pvalue(math.exp(log_gamma)), 5e-324), 1 - 1e-16)
        return float(ndtri(clipped)) + critical_deviate(alpha)

    if gap(0.0) >= 0:
        return 1.0
    farthest = math.log(LARGEST_GAMMA)
    low = high = min(math.log(guess), farthest)
    step = 0.02 if guess > 1 else 0.5
    while gap(high) < 0:
        if high >= farthest:
            return math.inf
        low, high, step = high, min(high + step, farthest), 3 * step
    while gap(low) >= 0:
        low, high, step = max(low - step, 0.0), low, 3 * step
    return math.exp(brentq(gap, low, high, xtol=1e-11, maxiter=200))
