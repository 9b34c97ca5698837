"""A test of a mean that allows for a large negative term which the sample happens to lack.

Student's t fails when the terms are occasionally very negative, because a sample without such a
term has both a high mean and a small standard error. Gaffke's test of a bounded mean adds the lower
bound to the sample as one more term. With independent standard exponential weights E, its p-value
is P(sum of E times term <= 0). For binary pairs that is the p-value of McNemar's exact test. In
general its level has been measured and not proven.

Gaffke (2005), Mathematical Methods of Statistics 14; Learned-Miller and Thomas (2019),
arXiv:1905.06208.
"""

import math

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.bracket import Bracket
from pandas_attrib.nulls.r_star import r_star

# Below this z-score, rounding error spoils the r* formula, and its limit at the mean is used.
_NEAR_MEAN = 1e-4
# Terms are capped at this multiple of the most negative one, so that Newton's method takes under
# 100 steps. That can only raise a p-value, and only one that is below about 1e-12.
_LARGEST_RATIO = 1e12


def gaffke_deviate(terms: Floats) -> float:
    """The normal deviate whose upper tail is the p-value, by the saddlepoint approximation.

    `terms` includes the bound. The p-value is 1 if no term is positive.
    """
    if terms.max() <= 0:
        return -math.inf
    least = terms.min()
    if least >= 0:
        return math.inf
    if terms.sum() < 0:
        return -gaffke_deviate(-terms)
    # The p-value does not depend on the scale, so the least term is made -1.
    scaled = np.minimum(terms / -least, _LARGEST_RATIO)
    mean = scaled.sum()
    variance = scaled @ scaled
    if mean < _NEAR_MEAN * math.sqrt(variance):
        # The z-score, less a sixth of the skewness. The third cumulant is 2 sum(scaled^3).
        return float((mean - (scaled**3).sum() / (3 * variance)) / math.sqrt(variance))
    # The sum has the cumulant generating function K(-t) = -sum(log(1 + t scaled)).
    tilt, curvature = _saddlepoint(scaled, start=min(mean / variance, 0.5))
    signed_root = math.sqrt(2 * np.log1p(tilt * scaled).sum())
    return r_star(signed_root, tilt * math.sqrt(curvature))


def _saddlepoint(scaled: Floats, start: float) -> tuple[float, float]:
    """The t between 0 and the pole at 1 that solves sum(scaled / (1 + t scaled)) = 0, and K''."""
    bracket = Bracket(0.0, 1.0)
    tilt = start
    for _ in range(200):
        # scaled / (1 + tilt * scaled), in place.
        tilted = tilt * scaled
        tilted += 1
        np.divide(scaled, tilted, out=tilted)
        curvature = float(tilted @ tilted)
        step = tilted.sum() / curvature
        # Beside the pole every step is tiny, which must not pass for convergence.
        if abs(step) <= 1e-11 * min(tilt, 1 - tilt):
            break
        tilt = float(bracket.advance(tilt, step))
    return tilt, curvature
