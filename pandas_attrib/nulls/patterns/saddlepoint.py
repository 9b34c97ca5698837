"""An approximate search for the worst pattern, for strata that have too many patterns to try.

Tilting a distribution by t reweights each value x by exp(t x), which here multiplies the odds ratio
by exp(t). At any tilt, the log of the Chernoff bound on a pattern's tail probability is a sum over
its sets, so the pattern with the largest bound solves a knapsack problem. The bound is tightest at
the saddlepoint, the tilt at which the mean equals the observed count. The worst pattern nearly
always solves the knapsack at some tilt near there. For Bernoulli trials, only the tilts that put
the mean between 2 below the count and 1 above it can matter (see `box_search`).

So the search alternates between solving the knapsack and moving the tilt toward the saddlepoint.
It then tries a few tilts on either side, and takes the largest exact tail among the patterns found.
The p-value is too small only if the worst pattern was missed. If the knapsack runs out of budget,
the p-value is raised to allow for the patterns that it did not reach. That allowance is made on the
normal scale, and is measured and not proven.
"""

import math
from functools import cache, partial

import numpy as np
from scipy.special import ndtr, ndtri, roots_sh_legendre

from pandas_attrib.arrays import Floats
from pandas_attrib.nulls.hypergeometric import tilting_step
from pandas_attrib.nulls.patterns.allocation import SIGN_TOLERANCE, Allocation, Candidates
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted, largest_tail_of

# The tilts that are tried put the mean this far from the observed count. The first is the
# saddlepoint with a continuity correction. In the 6,610 tests of tests/benchmarks/pattern_search.py
# all seven miss the worst pattern 27 times, and the first alone misses it 131 times.
_MEAN_OFFSETS = (-0.5, -3.0, -2.0, -1.25, 0.25, 1.0, 2.0)
# A judgement. Tests that reach it, with gamma up to 1e18, still agree with enumeration.
_LARGEST_TILT = 8.0
# Tilts are rounded to this many values per doubling, so that nearby hypotheses can reuse their
# moments. This and the next are judgements, whose joint effect the same benchmark measures.
_TILTS_PER_DOUBLING = 4
# The relative error that is accepted in the log Chernoff bound.
_TOLERANCE = 2e-4

_quadrature = cache(roots_sh_legendre)


def search(allocation: Allocation) -> tuple[float, Pattern]:
    """The p-value, and the worst pattern that the search finds."""
    gamma = allocation.gamma
    removes = allocation.candidates.removes
    side = allocation.candidates.side
    # For each tilt tried, the best pattern, and by how much the knapsack may have missed a better.
    # At a tilt of 0 the objective is the expectation.
    _, choice = allocation.at_multiplier(0.0, SIGN_TOLERANCE)
    found = {0.0: allocation.candidates.pattern(choice)}
    gaps = {}

    def visit(tilt: float) -> Pattern:
        if tilt not in found:
            choice, _, gaps[tilt] = allocation.best(partial(_objective, gamma, tilt), _TOLERANCE)
            found[tilt] = allocation.candidates.pattern(choice)
        return found[tilt]

    low = -math.inf
    high = math.inf
    tilt = 0.0
    # There are finitely many rounded tilts, so one of them must come up again.
    while True:
        centre = tilt
        kinds, attributed = visit(tilt)
        tables = adjusted(kinds, attributed, removes=removes, side=side)
        excess, variance = np.array(tables.moments(gamma * math.exp(tilt))) @ kinds.count
        steps = [tilting_step(excess + offset, variance) for offset in _MEAN_OFFSETS]
        nearby = [_rounded(tilt + step) for step in steps]
        # Unlike `Bracket`, this accepts a step onto an end of the bracket, which ends the search.
        if nearby[0] > tilt:
            low = tilt
        else:
            high = tilt
        tilt = nearby[0] if low <= nearby[0] <= high else _rounded((low + high) / 2)
        if tilt in found:
            break
    for tilt in nearby:
        visit(tilt)
    # The pattern at the saddlepoint goes first, as its tilt serves for all the exact tails.
    pvalue, pattern = largest_tail_of([found.pop(centre), *found.values()], removes, gamma, side)
    if gaps[centre]:
        # A pattern that the branching did not reach may have an expectation this much larger.
        pvalue = float(ndtr(ndtri(pvalue) + gaps[centre] / math.sqrt(max(variance, 1e-300))))
    return pvalue, pattern


def _objective(gamma: float, tilt: float, candidates: Candidates) -> Floats:
    """The knapsack's objective: each candidate's log Chernoff bound, divided by the tilt.

    The derivative of the log bound is the tilted mean less the observed count, which is smooth
    enough to integrate by a short Gauss-Legendre rule. A negative tilt bounds the opposite tail,
    which should be made small, and the division by the tilt reverses the sign to match.
    """
    nodes, weights = _quadrature(math.ceil(0.9 + abs(tilt)))
    # (K(t) - t x) / t is the integral of K'(s t) - x over s from 0 to 1, and K' - x is -excess.
    return -weights @ [candidates.moments(gamma * math.exp(tilt * node))[0] for node in nodes]


def _rounded(tilt: float) -> float:
    """The nearest tilt on a geometric grid, which excludes 0."""
    size = np.log2(np.clip(abs(tilt), 1e-9, _LARGEST_TILT))
    return math.copysign(2 ** (round(size * _TILTS_PER_DOUBLING) / _TILTS_PER_DOUBLING), tilt)
