"""The approximate tail of a score sum: the saddlepoint, with dominant sets treated apart.

The saddlepoint approximation needs a smooth distribution. A set is *dominant* if the gaps between
its scores are wide compared with the standard deviation of the sum, as with outliers or a mostly
zero outcome. Dominant sets are convolved numerically with the saddlepoint distribution of the
others, by the backward induction. Where the induction cannot deal with their outliers, the tail is
found by conditioning on the outliers instead.
"""

import math

import numpy as np
from scipy.special import ndtr

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.nulls.hypergeometric import log_probabilities
from pandas_attrib.nulls.methods import GREATER, Method, Tail
from pandas_attrib.nulls.score_sums import induction, outliers
from pandas_attrib.nulls.score_sums.assignments import count_assignments, worst_cut
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import Layout, NullFamily
from pandas_attrib.nulls.score_sums.saddlepoint import Saddlepoint, worst_saddlepoint

# A set is dominant if its widest gap exceeds this many standard deviations of the sum over it and
# the sets with narrower gaps. In a stratum with several of each group, several treated people can
# cross the same gap, so a narrower one matters. Such a stratum is also dominant if its range
# exceeds one standard deviation. Both are judgements, checked by tests/benchmarks/validity.
_WIDEST_GAP, _WIDEST_GAP_IN_STRATA = 0.7, 0.2
# The grids to try, finest first, and the budget for the induction: about 6 ms a p-value.
_STEPS, _MOST_OPERATIONS = (1536, 768, 384), 6e6
# Every cut of a stratum is tried if `_cells` is at most this. A judgement of time.
_MOST_CELLS = 8000
# In standard deviations of the sum without its outliers: how far from its set's median an outlier
# is, and the widest step of a usable grid. Both are judgements, checked by
# tests/benchmarks/outliers.py.
_OUTLIER, _COARSEST_STEP = 1.0, 0.04


def tail(family: NullFamily, statistic: float, precision: float) -> Tail:
    """The worst-case upper tail of a centred `statistic`.

    It is kept at or above the probability of the most extreme assignment, which a saddlepoint
    approximation can undercut.
    """
    found, layout = _approximate(family, statistic, precision), family.layout
    if layout.is_one_draw.all() or family.gamma < 1:
        return found
    shortfall = layout.copies @ family.largest - statistic
    if shortfall**2 > layout.copies @ family.unbiased_variances:
        return found
    size, treated = layout.sets.sizes, layout.treated
    owner, count, log_chances = log_probabilities(size, treated, treated, family.gamma)
    is_extreme = count == treated[owner]
    if is_extreme.sum() < len(size):
        return found
    return found._replace(
        pvalue=max(found.pvalue, math.exp(layout.copies @ log_chances[is_extreme]))
    )


def _approximate(family: NullFamily, statistic: float, precision: float) -> Tail:
    normal, varies = family.worst(statistic), family.unbiased_variances > 0
    if normal.variance <= 0:
        return Tail(normal.tail(GREATER), Method.SADDLEPOINT)
    if varies.mean() < 0.5:
        # With a mostly zero outcome, the few sets that vary may all fit the budget of the bound.
        family = family.subset(varies)
        steps = induction.grid_size(family.layout)
        if induction.operations(family.layout, steps).sum() <= induction.BY_DEFAULT:
            return induction.bound(family, statistic, induction.Resolution(steps, steps, precision))
    multiplier = max(normal.excess, 0) / (2 * normal.variance)
    correction = half_step(family, normal.variance)
    deviate, smooth, tilt = worst_saddlepoint(family, statistic, multiplier, correction)
    dominant = _dominant_sets(smooth)
    if not len(dominant):
        return Tail(float(ndtr(-deviate)), Method.SADDLEPOINT)
    is_convolved, steps = _within_budget(family, dominant)
    sd, conditioned = outliers.bulk_sd(family), 0.0
    is_resolved, is_cut_known = _what_induction_can_do(family, statistic, is_convolved, steps, sd)
    if _has_outliers(family, dominant, sd) and not (is_resolved & is_cut_known)[dominant].all():
        single = dominant[family.layout.copies[dominant] == 1]
        conditioned = outliers.tail(family, statistic, smooth.cuts, single, precision)
        if not is_resolved[dominant].all():
            return Tail(conditioned, Method.SADDLEPOINT)
    if not is_convolved.any():
        return Tail(float(ndtr(-deviate)), Method.SADDLEPOINT)

    convolved, remainder = family.subset(is_convolved), None
    if family.unbiased_variances[~is_convolved].any():
        rest = family.subset(~is_convolved)
        own = half_step(rest, float(rest.layout.copies @ smooth.variances[~is_convolved]))
        cuts = rest.layout.sets.starts + (smooth.cuts - family.layout.sets.starts)[~is_convolved]
        remainder = Saddlepoint(rest, cuts, min(correction, own)).as_remainder(tilt)
    elif convolved.layout.is_one_draw.all():
        steps = min(induction.grid_size(convolved.layout), 4 * steps)
    tops = _likely_cuts(smooth, is_convolved, statistic, multiplier)
    found = induction.bound(
        convolved, statistic, induction.Resolution(steps, steps, precision), tops, remainder
    )
    # The induction has the better tail for a given cut, and conditioning the better search for one.
    return Tail(conditioned, Method.SADDLEPOINT) if conditioned > found.pvalue else found


def _dominant_sets(smooth: Saddlepoint) -> Ints:
    """The dominant sets, in descending order of their widest gap."""
    layout, scores = smooth.family.layout, smooth.family.scores
    sets = layout.sets
    widest = sets.max(-sets.gaps(scores))
    widest /= np.where(layout.is_one_draw, _WIDEST_GAP, _WIDEST_GAP_IN_STRATA)
    widest = np.maximum(widest, (scores[sets.starts] - scores[sets.lasts]) * ~layout.is_one_draw)
    if widest.max() <= smooth.sd or smooth.sd == 0:
        return np.arange(0)
    order = np.argsort(-widest, kind="stable")
    lesser = np.sqrt(np.cumsum((layout.copies * smooth.variances)[order][::-1])[::-1])
    return order[np.logical_and.accumulate(widest[order] > lesser)]


def _within_budget(family: NullFamily, order: Ints) -> tuple[Bools, int]:
    """Which of the sets in `order` the induction can afford, and the steps of its grid."""
    layout, is_convolved = family.layout, np.zeros(len(family.layout.sets), dtype=bool)
    untied = layout.sets.sum(family.from_median != 0)
    for steps in _STEPS:
        work = induction.operations(layout, steps, untied)
        if layout.is_one_draw.all() or work[order].sum() <= _MOST_OPERATIONS:
            break
    order = order[work[order] <= _MOST_OPERATIONS]
    is_convolved[order[np.cumsum(work[order]) <= _MOST_OPERATIONS]] = True
    return is_convolved, steps


def _has_outliers(family: NullFamily, dominant: Ints, sd: float) -> bool:
    layout = family.layout
    has_outlier = layout.sets.max(np.abs(family.from_median)) > _OUTLIER * sd
    return bool((has_outlier & (layout.copies == 1))[dominant].any())


def _what_induction_can_do(
    family: NullFamily, statistic: float, is_convolved: Bools, steps: int, sd: float
) -> tuple[Bools, Bools]:
    """For each set, whether the induction resolves its scores, and whether it finds its worst cut.

    A set is not resolved if it is beyond the budget, or if outliers stretch the grid too far.
    """
    layout, is_resolved = family.layout, is_convolved
    ways = count_assignments(layout.sets.sizes, layout.treated, few_cuts=True)
    is_cut_known = np.isfinite(ways) | (layout.n_sets == 1) & (_cells(layout) <= _MOST_CELLS)
    if np.log(ways[is_convolved]).sum() > math.log(induction.MOST_KEPT):
        step = (layout.copies @ family.largest - statistic) / steps
        is_resolved = is_convolved & (step <= _COARSEST_STEP * sd)
    return is_resolved, is_cut_known | (family.gamma == 1)


def _cells(layout: Layout) -> Ints:
    """For each set, the approximate size of the tables with which every cut is tried."""
    sizes = layout.sets.sizes
    return sizes * (np.minimum(layout.treated, sizes - layout.treated) + 10)


def _likely_cuts(
    smooth: Saddlepoint, is_convolved: Bools, statistic: float, multiplier: float
) -> Ints:
    """Three candidate cuts for each convolved set, as numbers of people favoured.

    No smooth rule finds the worst cut of a multimodal distribution. The candidates are the
    saddlepoint's cut, the normal method's, and the worst cut for the set's expected share of the
    shortfall. In a study of one stratum, the last is the worst of all.
    """
    family, layout = smooth.family, smooth.family.layout
    sets, treated = layout.sets, layout.treated
    guesses = (cuts - sets.starts + 1 for cuts in (smooth.cuts, family.cuts(multiplier)))
    tops = np.column_stack([*guesses, treated])
    expected = family.largest - family.at(smooth.cuts)[0]
    shares = (
        expected
        * (layout.copies @ family.largest - statistic)
        / max(float(layout.copies @ expected), 1e-300)
    )
    is_gridded = np.isinf(count_assignments(sets.sizes, treated, few_cuts=True))
    is_searched = (
        is_convolved
        & is_gridded
        & (shares > 0)
        & (_cells(layout) <= _MOST_CELLS)
        & (family.gamma != 1)
    )
    for each in np.flatnonzero(is_searched):
        scores = family.scores[sets.starts[each] : sets.lasts[each] + 1]
        worst = worst_cut(scores, int(treated[each]), family.gamma, float(shares[each]))
        tops[each, 2 * (layout.n_sets > 1) :] = worst
    return tops[is_convolved]
