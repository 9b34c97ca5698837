"""The sensitivity value: the gamma at which the largest p-value reaches alpha (Zhao 2019)."""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq
from scipy.special import ndtri

from pandas_attrib.nulls.normal import critical_deviate

# Above this, gamma / (1 + gamma) is 1 in double precision, and the value is reported as infinite.
LARGEST_GAMMA = 1e18


def sensitivity_value(pvalue: Callable[[float], float], alpha: float, guess: float = 1.0) -> float:
    """The gamma at which a p-value that grows with gamma reaches `alpha`; 1 if it starts above."""

    @cache
    def gap(log_gamma: float) -> float:
        # Phi^-1(p) - Phi^-1(alpha), which is negative where the test rejects. On this scale the
        # p-value is nearly linear in log gamma, so its root is found quickly.
        clipped = min(max(pvalue(math.exp(log_gamma)), 5e-324), 1 - 1e-16)
        return float(ndtri(clipped)) + critical_deviate(alpha)

    if gap(0.0) >= 0:
        return 1.0
    # Bracket the root from the guess, with steps that triple: first upward, then downward.
    farthest = math.log(LARGEST_GAMMA)
    low = high = min(math.log(guess), farthest)
    step = 0.02 if guess > 1 else 0.5
    while gap(high) < 0:
        if high >= farthest:
            return math.inf
        low = high
        high = min(high + step, farthest)
        step *= 3
    while gap(low) >= 0:
        high = low
        low = max(low - step, 0.0)
        step *= 3
    return math.exp(brentq(gap, low, high, xtol=1e-11, maxiter=200))
