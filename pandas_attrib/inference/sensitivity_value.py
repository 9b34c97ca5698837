"""The bias at which a test stops rejecting."""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq
from scipy.special import ndtri

from pandas_attrib.nulls.normal import critical_deviate

# A hypothesis still rejected at this bias is rejected at any.
LARGEST_GAMMA = 1e18


def sensitivity_value(pvalue: Callable[[float], float], alpha: float, guess: float = 1.0) -> float:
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
