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
_WIDEST_GAP = 0.7
_WIDEST_GAP_IN_STRATA = 0.2
# The grids to try, finest first, and the budget for the induction: about 6 ms a p-value.
_STEPS = (1536, 768, 384)
_MOST_OPERATIONS = 6e6
# Every cut of a stratum is tried if `_cells` is at most this. A judgement of time.
_MOST_CELLS = 8000
# In standard deviations of the sum without its outliers: how far from its set's median an outlier
# is, and the widest step of a usable grid. Both are judgements, checked by
# tests/benchmarks/outliers.py.
_OUTLIER = 1.0
_COARSEST_STEP = 0.04


def tail(family: NullFamily, statistic: float, precision: float) -> Tail:
    """The worst-case upper tail of a centred `statistic`.

    It is kept at or above the probability of the most extreme assignment, which a saddlepoint
    approximation can undercut.
    """
    found = _approximate(family, statistic, precision)
    layout = family.layout
    if layout.is_one_draw.all() or family.gamma < 1:
        return found
    # That floor is computed only within a standard deviation of the largest sum.
    shortfall = layout.copies @ family.largest - statistic
    if shortfall**2 > layout.copies @ family.unbiased_variances:
        return found
    # The most extreme assignment is likeliest if the bias favours just the m people whom it treats.
    # Its probability is then that of m treated among the m favoured.
    treated = layout.treated
    owner, count, log_chances = log_probabilities(layout.sets.sizes, treated, treated, family.gamma)
    is_extreme = count == treated[owner]
    if is_extreme.sum() < len(treated):
        # In some set that probability underflows.
        return found
    floor = math.exp(layout.copies @ log_chances[is_extreme])
    return found._replace(pvalue=max(found.pvalue, floor))


def _approximate(family: NullFamily, statistic: float, precision: float) -> Tail:
    normal = family.worst(statistic)
    varies = family.unbiased_variances > 0
    if normal.variance <= 0:
        return Tail(normal.tail(GREATER), Method.SADDLEPOINT)
    if varies.mean() < 0.5:
        # With a mostly zero outcome, the few sets that vary may all fit the budget of the bound.
        family = family.subset(varies)
        steps = induction.grid_size(family.layout)
        if induction.operations(family.layout, steps).sum() <= induction.BY_DEFAULT:
            return induction.bound(family, statistic, induction.Resolution(steps, steps, precision))

    # First the saddlepoint for the whole sum, which is the answer if no set is dominant.
    multiplier = max(normal.excess, 0) / (2 * normal.variance)
    correction = half_step(family, normal.variance)
    deviate, smooth, tilt = worst_saddlepoint(family, statistic, multiplier, correction)
    dominant = _dominant_sets(smooth)
    if not len(dominant):
        return Tail(float(ndtr(-deviate)), Method.SADDLEPOINT)

    # Then conditioning, if there are outliers that the induction cannot deal with.
    is_convolved, steps = _within_budget(family, dominant)
    sd = outliers.bulk_sd(family)
    conditioned = 0.0
    is_resolved, is_cut_known = _what_induction_can_do(family, statistic, is_convolved, steps, sd)
    if _has_outliers(family, dominant, sd) and not (is_resolved & is_cut_known)[dominant].all():
        single = dominant[family.layout.copies[dominant] == 1]
        conditioned = outliers.tail(family, statistic, smooth.cuts, single, precision)
        if not is_resolved[dominant].all():
            return Tail(conditioned, Method.SADDLEPOINT)
    if not is_convolved.any():
        return Tail(float(ndtr(-deviate)), Method.SADDLEPOINT)

    # Last, the induction over the dominant sets, which ends in the saddlepoint tail of the others.
    convolved = family.subset(is_convolved)
    remainder = None
    if family.unbiased_variances[~is_convolved].any():
        rest = family.subset(~is_convolved)
        own = half_step(rest, float(rest.layout.copies @ smooth.variances[~is_convolved]))
        # The same cuts, as indices among the people who are left.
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
    layout = smooth.family.layout
    scores = smooth.family.scores
    sets = layout.sets
    # For each set, the least standard deviation of the sum that would smooth over its gaps.
    widest = sets.max(-sets.gaps(scores))
    widest /= np.where(layout.is_one_draw, _WIDEST_GAP, _WIDEST_GAP_IN_STRATA)
    widest = np.maximum(widest, (scores[sets.starts] - scores[sets.lasts]) * ~layout.is_one_draw)
    if widest.max() <= smooth.sd or smooth.sd == 0:
        return np.arange(0)
    order = np.argsort(-widest, kind="stable")
    # The standard deviation of the sum over each set and those after it in that order.
    lesser = np.sqrt(np.cumsum((layout.copies * smooth.variances)[order][::-1])[::-1])
    return order[np.logical_and.accumulate(widest[order] > lesser)]


def _within_budget(family: NullFamily, order: Ints) -> tuple[Bools, int]:
    """Which of the sets in `order` the induction can afford, and the steps of its grid."""
    layout = family.layout
    is_convolved = np.zeros(len(layout.sets), dtype=bool)
    untied = layout.sets.sum(family.from_median != 0)
    for steps in _STEPS:
        work = induction.operations(layout, steps, untied)
        if layout.is_one_draw.all() or work[order].sum() <= _MOST_OPERATIONS:
            break
    # Pass over any set that is too costly by itself, and take the others while the budget lasts.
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
    layout = family.layout
    ways = count_assignments(layout.sets.sizes, layout.treated, few_cuts=True)
    is_lone_and_small = (layout.n_sets == 1) & (_cells(layout) <= _MOST_CELLS)
    is_cut_known = np.isfinite(ways) | is_lone_and_small
    is_resolved = is_convolved
    # If every combination of assignments is kept there is no grid, and so none to stretch.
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
    family = smooth.family
    layout = family.layout
    sets = layout.sets
    treated = layout.treated
    guesses = (cuts - sets.starts + 1 for cuts in (smooth.cuts, family.cuts(multiplier)))
    # (sets, 3). Where no search replaces it, the third candidate favours as many as are treated.
    tops = np.column_stack([*guesses, treated])
    # The observed shortfall is shared among the sets in proportion to their expected shortfalls.
    expected = family.largest - family.at(smooth.cuts)[0]
    shortfall = layout.copies @ family.largest - statistic
    shares = expected * shortfall / max(float(layout.copies @ expected), 1e-300)
    is_gridded = np.isinf(count_assignments(sets.sizes, treated, few_cuts=True))
    is_searched = (
        is_convolved
        & is_gridded
        & (shares > 0)
        & (_cells(layout) <= _MOST_CELLS)
        & (family.gamma != 1)
    )
    replaced = slice(None) if layout.n_sets == 1 else 2
    for each in np.flatnonzero(is_searched).tolist():
        scores = family.scores_of(each)
        worst = worst_cut(scores, int(treated[each]), family.gamma, float(shares[each]))
        tops[each, replaced] = worst
    return tops[is_convolved]
