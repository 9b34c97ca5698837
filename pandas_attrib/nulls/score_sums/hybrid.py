"""The saddlepoint tail, with any sets that would make the law lumpy added by induction."""

import math

import numpy as np
from scipy.special import ndtr

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.nulls.hypergeometric import log_probabilities
from pandas_attrib.nulls.methods import GREATER, Method, Tail
from pandas_attrib.nulls.score_sums import induction, outliers
from pandas_attrib.nulls.score_sums.assignments import count_assignments, worst_cut
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import Choices, Design
from pandas_attrib.nulls.score_sums.saddlepoint import Saddlepoint, worst_law

# A set stands out if its widest gap exceeds this many standard deviations of it and the lesser
# sets. A stratum with several of each group can cross a gap many times, so it is lumpier, and it
# also stands out if its range exceeds one standard deviation.
_WIDEST_GAP, _WIDEST_GAP_IN_STRATA = 0.7, 0.2
_STEPS, _MOST_OPERATIONS = (1536, 768, 384), 6e6
# The most that a stratum's people times its treated may be, about, for every cut to be tried.
_MOST_CELLS = 8000
_OUTLIER, _COARSEST_STEP = 1.0, 0.04


def tail(choices: Choices, statistic: float, precision: float) -> Tail:
    """Never below the chance of the most extreme assignment, which a saddlepoint can undercut."""
    found, design = _approximate(choices, statistic, precision), choices.design
    if design.is_simple.all() or choices.gamma < 1:
        return found
    if (
        design.copies @ choices.largest - statistic
    ) ** 2 > design.copies @ choices.unbiased_variances:
        return found
    size, treated = design.sets.sizes, design.treated
    owner, count, log_chances = log_probabilities(size, treated, treated, choices.gamma)
    is_extreme = count == treated[owner]
    if is_extreme.sum() < len(size):
        return found
    return found._replace(
        pvalue=max(found.pvalue, math.exp(design.copies @ log_chances[is_extreme]))
    )


def _approximate(choices: Choices, statistic: float, precision: float) -> Tail:
    normal, varies = choices.worst(statistic), choices.unbiased_variances > 0
    if normal.variance <= 0:
        return Tail(normal.tail(GREATER), Method.SADDLEPOINT)
    if varies.mean() < 0.5:
        # As with a mostly zero outcome, the few sets that matter may all fit the bound.
        choices = choices.subset(varies)
        steps = induction.grid_size(choices.design)
        if induction.operations(choices.design, steps).sum() <= induction.BY_DEFAULT:
            return induction.bound(choices, statistic, induction.Grid(steps, steps, precision))
    price = max(normal.excess, 0) / (2 * normal.variance)
    correction = half_step(choices, normal.variance)
    r_star, law, tilt = worst_law(choices, statistic, price, correction)
    dominant = _standing_out(law)
    if not len(dominant):
        return Tail(float(ndtr(-r_star)), Method.SADDLEPOINT)
    is_large, steps = _within_budget(choices, dominant)
    if _needs_conditioning(choices, statistic, dominant, is_large, steps):
        dominant = dominant[choices.design.copies[dominant] == 1]
        pvalue = outliers.tail(choices, statistic, law.cuts, dominant, precision)
        return Tail(pvalue, Method.SADDLEPOINT)
    if not is_large.any():
        return Tail(float(ndtr(-r_star)), Method.SADDLEPOINT)

    large, remainder = choices.subset(is_large), None
    if choices.unbiased_variances[~is_large].any():
        rest = choices.subset(~is_large)
        own = half_step(rest, float(rest.design.copies @ law.variances[~is_large]))
        cuts = rest.design.sets.starts + (law.cuts - choices.design.sets.starts)[~is_large]
        remainder = Saddlepoint(rest, cuts, min(correction, own)).as_remainder(tilt)
    elif large.design.is_simple.all():
        steps = min(induction.grid_size(large.design), 4 * steps)
    tops = _likely_cuts(law, is_large, statistic, price)
    return induction.bound(
        large, statistic, induction.Grid(steps, steps, precision), tops, remainder
    )


def _standing_out(law: Saddlepoint) -> Ints:
    """The sets with the widest gaps, in that order, until the others blur theirs."""
    design, scores = law.choices.design, law.choices.scores
    sets = design.sets
    widest = sets.max(-sets.gaps(scores))
    widest /= np.where(design.is_simple, _WIDEST_GAP, _WIDEST_GAP_IN_STRATA)
    widest = np.maximum(widest, (scores[sets.starts] - scores[sets.lasts]) * ~design.is_simple)
    if widest.max() <= law.sd or law.sd == 0:
        return np.arange(0)
    order = np.argsort(-widest, kind="stable")
    lesser = np.sqrt(np.cumsum((design.copies * law.variances)[order][::-1])[::-1])
    return order[np.logical_and.accumulate(widest[order] > lesser)]


def _within_budget(choices: Choices, order: Ints) -> tuple[Bools, int]:
    """Those of the sets that the induction can afford, and the steps of the finest such grid."""
    design, is_large = choices.design, np.zeros(len(choices.design.sets), dtype=bool)
    untied = design.sets.sum(choices.from_median != 0)
    for steps in _STEPS:
        work = induction.operations(design, steps, untied)
        if design.is_simple.all() or work[order].sum() <= _MOST_OPERATIONS:
            break
    order = order[work[order] <= _MOST_OPERATIONS]
    is_large[order[np.cumsum(work[order]) <= _MOST_OPERATIONS]] = True
    return is_large, steps


def _needs_conditioning(
    choices: Choices, statistic: float, dominant: Ints, is_large: Bools, steps: int
) -> bool:
    """Whether a dominant set has outliers that the induction cannot deal with.

    That is so if the set is beyond the budget, or too large for its worst cut to be found, or if
    the outliers stretch the grid until it cannot resolve the other scores.
    """
    design, sd = choices.design, outliers.bulk_sd(choices)
    has_outlier = design.sets.max(np.abs(choices.from_median)) > _OUTLIER * sd
    is_served = is_large & ((_cells(design) <= _MOST_CELLS) | (choices.gamma == 1))
    ways = count_assignments(design.sets.sizes, design.treated, few_cuts=True)[is_large]
    if np.log(ways).sum() > math.log(induction.MOST_KEPT):
        is_served &= (design.copies @ choices.largest - statistic) / steps <= _COARSEST_STEP * sd
    return bool(
        (has_outlier & (design.copies == 1))[dominant].any() and not is_served[dominant].all()
    )


def _cells(design: Design) -> Ints:
    """For each set, the approximate size of the tables with which every cut is tried."""
    sizes = design.sets.sizes
    return sizes * (np.minimum(design.treated, sizes - design.treated) + 10)


def _likely_cuts(law: Saddlepoint, is_large: Bools, statistic: float, price: float) -> Ints:
    """Three cuts for each large set, since no smooth rule finds the worst cut of a lumpy law.

    They are the saddlepoint's, the normal method's, and the worst for the set's own share of the
    shortfall. For one stratum the last is the worst of all.
    """
    choices, design = law.choices, law.choices.design
    sets, treated = design.sets, design.treated
    smooth = (cuts - sets.starts + 1 for cuts in (law.cuts, choices.cuts(price)))
    tops = np.column_stack([*smooth, treated])
    expected = choices.largest - choices.at(law.cuts)[0]
    shares = (
        expected
        * (design.copies @ choices.largest - statistic)
        / max(float(design.copies @ expected), 1e-300)
    )
    is_gridded = np.isinf(count_assignments(sets.sizes, treated, few_cuts=True))
    is_searched = (
        is_large
        & is_gridded
        & (shares > 0)
        & (_cells(design) <= _MOST_CELLS)
        & (choices.gamma != 1)
    )
    for each in np.flatnonzero(is_searched):
        scores = choices.scores[sets.starts[each] : sets.lasts[each] + 1]
        worst = worst_cut(scores, int(treated[each]), choices.gamma, float(shares[each]))
        tops[each, 2 * (design.n_sets > 1) :] = worst
    return tops[is_large]
