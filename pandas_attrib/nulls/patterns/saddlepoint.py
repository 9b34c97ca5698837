"""The worst pattern where there are too many to try: exact tails at the patterns of a few tilts.

At a tilt t, the Chernoff bound on a pattern's tail is the exponential of a sum over its sets, so
the pattern with the largest bound solves a knapsack. The worst pattern does so, or very nearly, at
a tilt near the saddlepoint, where the tilted mean is the count observed. For Bernoulli trials that
tilted mean is provably between 2 below the count and 1 above (see `box_search`).
"""

import math
from functools import cache, partial

import numpy as np
from scipy.special import ndtr, ndtri, roots_sh_legendre

from pandas_attrib.arrays import Floats
from pandas_attrib.nulls.patterns.allocation import ROUGH, Allocation, Grid
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted, largest_tail_of

# The tilts tried aim the tilted mean this far from the count observed, the first being the centre.
_AIMS = (-0.5, -3.0, -2.0, -1.25, 0.25, 1.0, 2.0)
_LARGEST_TILT = 8.0
# Tilts are rounded to this many to a doubling, so that nearby hypotheses share their moments.
_TILTS_PER_DOUBLING = 4
# The knapsack may fall short by this share of the log bound.
_TOLERANCE = 2e-4

_quadrature = cache(roots_sh_legendre)


def search(allocation: Allocation) -> tuple[float, Pattern]:
    """The largest exact tail that the search finds, and its pattern."""
    gamma, removes, side = allocation.gamma, allocation.grid.removes, allocation.grid.side
    _, choice = allocation.at_price(0.0, ROUGH)
    found, gaps = {0.0: allocation.grid.pattern(choice)}, {}

    def visit(tilt: float) -> Pattern:
        if tilt not in found:
            choice, _, gaps[tilt] = allocation.best(partial(_worth, gamma, tilt), _TOLERANCE)
            found[tilt] = allocation.grid.pattern(choice)
        return found[tilt]

    low, high, tilt = -math.inf, math.inf, 0.0
    # There are finitely many rounded tilts, so one of them must come up again.
    while True:
        centre, (kinds, attributed) = tilt, visit(tilt)
        tables = adjusted(kinds, attributed, removes=removes, side=side)
        excess, variance = np.array(tables.moments(gamma * math.exp(tilt))) @ kinds.count
        nearby = [_stepped(tilt, excess + aim, variance) for aim in _AIMS]
        low, high = (tilt, high) if nearby[0] > tilt else (low, tilt)
        tilt = nearby[0] if low <= nearby[0] <= high else _rounded((low + high) / 2)
        if tilt in found:
            break
    for tilt in nearby:
        visit(tilt)
    pvalue, pattern = largest_tail_of([found.pop(centre), *found.values()], removes, gamma, side)
    if gaps[centre]:
        # A pattern that the branching did not reach may have an expectation this much larger.
        pvalue = float(ndtr(ndtri(pvalue) + gaps[centre] / math.sqrt(max(variance, 1e-300))))
    return pvalue, pattern


def _worth(gamma: float, tilt: float, grid: Grid) -> Floats:
    """Each point's log Chernoff bound, over the tilt.

    The log bound's derivative is the tilted mean less the count observed, which is smooth enough
    for a short Gauss-Legendre rule. Below a tilt of 0 the bound is on the other tail, and the
    division turns its sign.
    """
    nodes, weights = _quadrature(math.ceil(0.9 + abs(tilt)))
    return -weights @ [grid.moments(gamma * math.exp(tilt * node))[0] for node in nodes]


def _stepped(tilt: float, gap: float, variance: float) -> float:
    """Newton's step to move the tilted mean by `gap`, damped as for a Poisson count."""
    return _rounded(tilt + math.copysign(math.log1p(abs(gap) / max(variance, 1e-300)), gap))


def _rounded(tilt: float) -> float:
    size = np.log2(np.clip(abs(tilt), 1e-9, _LARGEST_TILT))
    return math.copysign(2 ** (round(size * _TILTS_PER_DOUBLING) / _TILTS_PER_DOUBLING), tilt)
