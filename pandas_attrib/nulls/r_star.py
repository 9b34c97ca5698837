"""Barndorff-Nielsen's r* formula, which every saddlepoint approximation here ends in."""

import math


def r_star(r: float, u: float) -> float:
    """The deviate whose upper normal tail approximates the p-value (Barndorff-Nielsen 1986).

    `r` is the signed square root of the likelihood-ratio statistic, and `u` is the standardised
    saddlepoint, with any continuity correction. They have the same sign. The formula is 0/0 at
    the mean, so the caller must keep `r` away from 0.
    """
    return r + math.log(u / r) / r
