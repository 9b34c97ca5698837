"""The saddlepoint tail, with any sets that would make the law lumpy added by induction."""

import math

import numpy as np
from scipy.special import ndtr

from pandas_attrib.arrays import Bools
from pandas_attrib.nulls.hypergeometric import log_probabilities
from pandas_attrib.nulls.methods import GREATER, Method, Tail
from pandas_attrib.nulls.score_sums import induction
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import Choices
from pandas_attrib.nulls.score_sums.saddlepoint import Saddlepoint, worst_law

# A set stands out if its widest gap exceeds this many standard deviations of it and the lesser
# sets. A stratum with several of each group can cross a gap many times, so it is lumpier.
_WIDEST_GAP, _WIDEST_GAP_IN_STRATA = 0.7, 0.2
_STEPS, _MOST_OPERATIONS = 1536, 6e6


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
    is_large = _standing_out(law)
    if not is_large.any():
        return Tail(float(ndtr(-r_star)), Method.SADDLEPOINT)

    design, large, remainder = choices.design, choices.subset(is_large), None
    top = law.cuts - design.sets.starts + 1
    steps = min(induction.grid_size(large.design), 4 * _STEPS)
    if choices.unbiased_variances[~is_large].any():
        rest, steps = choices.subset(~is_large), _STEPS
        own = half_step(rest, float(rest.design.copies @ law.variances[~is_large]))
        cuts = rest.design.sets.starts + top[~is_large] - 1
        remainder = Saddlepoint(rest, cuts, min(correction, own)).as_remainder(tilt)
    # A lumpy stratum's worst cut is uncertain, so the induction chooses among three.
    tops = np.column_stack([top, choices.cuts(price) - design.sets.starts + 1, design.treated])
    grid = induction.Grid(steps, steps, precision)
    return induction.bound(large, statistic, grid, tops[is_large], remainder)


def _standing_out(law: Saddlepoint) -> Bools:
    """The sets with the widest gaps, until the others blur theirs or the budget is spent."""
    design, scores = law.choices.design, law.choices.scores
    sets, is_large = design.sets, np.zeros(len(design.sets), dtype=bool)
    widest = sets.max(-sets.gaps(scores))
    widest /= np.where(design.is_simple, _WIDEST_GAP, _WIDEST_GAP_IN_STRATA)
    if widest.max() <= law.sd:
        return is_large
    order = np.argsort(-widest, kind="stable")
    lesser = np.sqrt(np.cumsum((design.copies * law.variances)[order][::-1])[::-1])
    order = order[np.logical_and.accumulate(widest[order] > lesser)]
    untied = sets.sum(scores != sets.spread(scores[sets.starts + sets.sizes // 2]))
    work = induction.operations(design, _STEPS, untied)
    order = order[work[order] <= _MOST_OPERATIONS]
    is_large[order[np.cumsum(work[order]) <= _MOST_OPERATIONS]] = True
    return is_large
