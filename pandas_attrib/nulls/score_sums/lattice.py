"""Scores that lie on a lattice, or nearly, so that their sum moves in steps."""

import math

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.nulls.score_sums.moments import Choices

# Spans are proposed by about this many gaps between neighbouring scores.
_GAPS_SAMPLED, _SETS_SAMPLED = 4000, 5000
# Steps below this many standard deviations move no p-value by more than a thousandth.
_SMALLEST_STEP = 5e-4


def lattice_span(gaps: Floats, tolerance: float, smallest: float) -> float:
    """The greatest common divisor of the gaps, by Euclid's algorithm; 0 if below `smallest`."""
    remainders, span = gaps[gaps > tolerance], 0.0
    while len(remainders):
        span = float(remainders.min())
        if span < smallest:
            return 0.0
        multiples = np.rint(gaps / span)
        # A span's rounding error grows with its multiples, unless it is fitted to them all.
        fitted = float(multiples @ gaps / (multiples @ multiples))
        if np.abs(gaps - fitted * multiples).max() <= tolerance:
            return fitted
        remainders = np.abs(gaps - span * multiples)
        # Beside a huge gap, rounding error can leave a remainder as large as the span.
        remainders = remainders[
            (remainders > max(tolerance, 1e-6 * span)) & (remainders < 0.6 * span)
        ]
    return 0.0


def half_step(choices: Choices, variance: float) -> float:
    """The continuity correction for a sum of that variance: half the span of a lattice.

    For scores only near a lattice it is damped by the characteristic function of the remainders'
    sum at the lattice's frequency, which is what is left of the steps.
    """
    design, scores = choices.design, choices.scores
    sets, smallest = design.sets, _SMALLEST_STEP * math.sqrt(variance)
    gaps = -sets.gaps(scores)
    if (
        len(sets) > 10 * _SETS_SAMPLED
        and np.count_nonzero(gaps[: sets.starts[_SETS_SAMPLED]]) > _SETS_SAMPLED / 2
    ):
        # More sets only add blur, so where the first show no steps the whole has none.
        first = choices.subset(np.arange(len(sets)) < _SETS_SAMPLED)
        share = first.unbiased_variances.sum() / choices.unbiased_variances.sum()
        if half_step(first, variance * share) < 1e-9 * math.sqrt(variance):
            return 0.0
    gaps = gaps[gaps > 1e-9 * gaps.max()]
    if len(gaps) == 0 or gaps.max() < smallest:
        return 0.0
    gaps = np.sort(gaps)[:: -(len(gaps) // _GAPS_SAMPLED + 1)][::-1]
    squares = np.cumsum(gaps**2)
    spans = {
        lattice_span(gaps, 1e-9 * gaps[-1], smallest),
        gaps[len(gaps) // 4],
        gaps[squares.searchsorted(squares[-1] / 2)],
    }
    # The same share of each set's variance is taken to be left under bias as of the whole.
    weights = design.copies * design.draws / sets.sizes
    weights *= variance / (design.copies @ choices.unbiased_variances)
    from_median, largest = choices.from_median, 0.0
    for span in (each for each in spans if each >= smallest):
        steps = sets.centred(np.rint(from_median / span))
        both, squared = weights @ sets.sum(steps * scores), weights @ sets.sum(steps * steps)
        if both > 0:
            fitted, blur = both / squared, max(variance - both**2 / squared, 0)
            largest = max(largest, fitted / 2 * math.exp(-2 * math.pi**2 * blur / fitted**2))
    return largest
