"""Detection of scores on a lattice, or near one, for exact sums and continuity corrections.

Scores are on a lattice if their differences are whole multiples of one *span*, as with counts and
ranks. Their sum then moves in steps of that span.
"""

import math

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.nulls.score_sums.moments import NullFamily

# To save time, candidate spans come from a sample of about this many gaps between neighbouring
# scores, and a huge study is screened on this many sets. Both are judgements.
_GAPS_SAMPLED = 4000
_SETS_SAMPLED = 5000
# A span below this many standard deviations of the sum is ignored. Its continuity correction would
# change a p-value by about a thousandth or less.
_SMALLEST_STEP = 5e-4


def lattice_span(gaps: Floats, tolerance: float, smallest: float) -> float:
    """The greatest common divisor of the gaps, by Euclid's algorithm; 0 if below `smallest`."""
    remainders = gaps[gaps > tolerance]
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
        is_real = (remainders > max(tolerance, 1e-6 * span)) & (remainders < 0.6 * span)
        remainders = remainders[is_real]
    return 0.0


def half_step(family: NullFamily, variance: float) -> float:
    """The continuity correction for a sum with this variance: half the span of its lattice.

    Scores that are only near a lattice leave residuals, whose sum smooths the steps. The correction
    is then multiplied by the normal characteristic function of that sum at the lattice's frequency.
    """
    layout = family.layout
    scores = family.scores
    sets = layout.sets
    smallest = _SMALLEST_STEP * math.sqrt(variance)
    gaps = -sets.gaps(scores)
    if (
        len(sets) > 10 * _SETS_SAMPLED
        and np.count_nonzero(gaps[: sets.starts[_SETS_SAMPLED]]) > _SETS_SAMPLED / 2
    ):
        # More sets only smooth the steps further, so if the first sets show none, the study has
        # none.
        first = family.subset(np.arange(len(sets)) < _SETS_SAMPLED)
        share = first.unbiased_variances.sum() / family.unbiased_variances.sum()
        if half_step(first, variance * share) < 1e-9 * math.sqrt(variance):
            return 0.0
    gaps = gaps[gaps > 1e-9 * gaps.max()]
    if len(gaps) == 0 or gaps.max() < smallest:
        return 0.0
    # An ascending sample of the gaps, which always includes the widest.
    stride = len(gaps) // _GAPS_SAMPLED + 1
    gaps = np.sort(gaps)[::-stride][::-1]
    squares = np.cumsum(gaps**2)
    # The candidates are the common divisor, the lower quartile, and the median weighted by squares.
    spans = {
        lattice_span(gaps, 1e-9 * gaps[-1], smallest),
        gaps[len(gaps) // 4],
        gaps[squares.searchsorted(squares[-1] / 2)],
    }
    # Bias is taken to scale every set's variance by the same factor as the total.
    weights = layout.copies * layout.draws / sets.sizes
    weights *= variance / (layout.copies @ family.unbiased_variances)
    from_median = family.from_median
    largest = 0.0
    for span in (each for each in spans if each >= smallest):
        steps = sets.centred(np.rint(from_median / span))
        # Regress the sum of scores on the sum of whole steps. The slope is the fitted span d, and
        # the residual variance v blurs the lattice by the factor exp(-v (2 pi / d)^2 / 2).
        covariance = weights @ sets.sum(steps * scores)
        step_variance = weights @ sets.sum(steps * steps)
        if covariance > 0:
            fitted = covariance / step_variance
            blur = max(variance - covariance**2 / step_variance, 0)
            largest = max(largest, fitted / 2 * math.exp(-2 * math.pi**2 * blur / fitted**2))
    return largest
