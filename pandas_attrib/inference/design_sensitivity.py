"""The gamma at which a test statistic equals its largest null expectation.

As the number of sets tends to infinity, this is the design sensitivity (Rosenbaum 2004, Biometrika
91, 153-164).
"""

import math
from collections.abc import Sequence
from functools import cache

from scipy.optimize import brentq

from pandas_attrib.inference.answers import Inference

# Above this gamma, rounding error hides the difference between a statistic and its expectation, so
# the design sensitivity is reported as infinite.
_LARGEST_GAMMA = 1e9


def break_even_gamma(tests: Sequence[Inference]) -> float:
    """The largest gamma up to which all the statistics exceed their expectations, on one side."""
    return max(min(_break_even(test, side) for test in tests) for side in tests[0].sides)


def _break_even(test: Inference, side: int) -> float:
    estimand = test.estimand

    @cache
    def excess(log_gamma: float) -> float:
        # The statistic less its largest expectation under this bias. It falls as gamma grows.
        null = estimand.null(estimand.no_effect, math.exp(log_gamma), side)
        return null.side * null.moments().excess

    if excess(0.0) <= 0:
        return 1.0
    # Double log gamma until the expectation passes the statistic.
    farthest = math.log(_LARGEST_GAMMA)
    low = 0.0
    high = 1.0
    while excess(high) >= 0:
        if high == farthest:
            return math.inf
        low = high
        high = min(2 * high, farthest)
    return math.exp(brentq(excess, low, high, xtol=1e-11))
