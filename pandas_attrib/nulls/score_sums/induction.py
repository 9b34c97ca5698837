"""A proven upper bound on the worst-case tail of a score sum, by backward induction.

A set's *shortfall* is how far its sum lies below the largest that it can give. The statistic
reaches its observed value if the shortfalls add up to no more than was observed. Let the bias
choose each set's cut after seeing the shortfall so far. That can only raise the tail, and it needs
just one pass. If V(x) is the largest probability of reaching the statistic after a shortfall of x,
then one more set gives the maximum, over its cuts, of the expectation of V(x + its shortfall).

If there are few combinations of assignments they are all kept, and scores on a lattice need no
rounding. Otherwise each of N terms is rounded to a grid at random, without bias. By Hoeffding's
inequality the errors add up to more than sqrt(N log(1/r) / 2) steps with probability at most r, so
the bound allows that many steps more, and divides by 1 - r. Unlike rounding up, this keeps the
bound continuous in the scores.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.nulls.methods import Method, Tail, roughest
from pandas_attrib.nulls.score_sums.assignments import (
    SetDistribution,
    count_assignments,
    enumerated_distribution,
    gridded_distribution,
)
from pandas_attrib.nulls.score_sums.lattice import lattice_span
from pandas_attrib.nulls.score_sums.moments import Layout, NullFamily

# The most operations for one p-value, with method="auto" and with method="exact". A million take
# about a millisecond. Both are judgements of how long a user will wait.
BY_DEFAULT = 5e6
ON_REQUEST = 5e8
# No larger study is within either budget.
MOST_PEOPLE = 50_000
# The overhead of one turn of the Python loop, counted in operations.
_OPERATIONS_PER_SET = 30_000
# The most combinations of assignments that are kept without rounding. A judgement of time.
MOST_KEPT = 2**15
# The probability e above. It inflates a p-value by a factor of 1.0001. A judgement.
_ROUNDING_RISK = 1e-4
_CELLS_AT_ONCE = 2**18


class Resolution(NamedTuple):
    """How finely the induction represents a sum."""

    # The steps of the grid to which scores are rounded.
    steps: int
    # Scores on a lattice use it in place of the grid, if it needs at most this many steps.
    lattice_steps: float
    # Sums that agree to this relative precision are equal.
    precision: float


class Remainder(NamedTuple):
    """The sum over the other sets, given by P(sum >= x), which is taken as 0 past `largest`."""

    tail: Callable[[Floats], Floats]
    largest: float


def grid_size(layout: Layout) -> int:
    """A number of steps for which rounding raises a p-value by only a few percent."""
    sizes = layout.sets.sizes
    is_enumerated = np.isfinite(count_assignments(sizes, layout.treated))
    return 1024 + int(layout.copies @ np.where(is_enumerated, 80 * np.sqrt(sizes), 50 * sizes))


def operations(layout: Layout, steps: float, untied: Ints | None = None) -> Floats:
    """The estimated cost of the induction for each set, with its copies.

    `untied` counts each set's people whose score is not the median. With it, the cost is that of
    trying only a few cuts in a large stratum.
    """
    size = layout.sets.sizes
    fewer = np.minimum(layout.treated, size - layout.treated)
    ways = count_assignments(size, layout.treated, few_cuts=untied is not None)
    is_enumerated = np.isfinite(ways)
    people = size if untied is None else untied
    cuts = size - 1.0 if untied is None else np.where(is_enumerated, size, 2)
    # A set's distribution is built by enumeration, or by a pass over its table for each person.
    to_grid = 2.0 * cuts * people * np.minimum(fewer, people) * steps
    to_build = np.where(is_enumerated, ways * size, to_grid)
    # It is then added to the other sets by a pass over the grid for each of its distinct sums.
    sums = np.minimum(np.minimum(ways, steps), 2.0 ** np.minimum(people + 1, 30))
    to_add = sums * steps * (1 + cuts / 32) * (layout.n_sets > 1)
    return layout.copies * (_OPERATIONS_PER_SET + to_build + to_add)


def bound(
    family: NullFamily,
    statistic: float,
    resolution: Resolution,
    cuts: Ints | None = None,
    remainder: Remainder | None = None,
) -> Tail:
    """The worst-case upper tail of a centred `statistic`, and whether it is exact or a bound.

    `cuts` has a row for each set, and restricts a stratum that is too large to enumerate to those
    numbers of people favoured. That, or a `remainder` of other sets, makes the result an
    approximation.
    """
    layout = family.layout
    sets = layout.sets
    treated = layout.treated
    gamma = family.gamma
    order = _canonical_order(family, family.largest > 0)
    if not order:
        return Tail(float(statistic <= 0), Method.EXACT)
    error = rounding_error(family, resolution.precision)
    # The observed shortfall, with a margin so that sums which tie with it count in the tail.
    allowed = float(layout.copies @ family.largest) - statistic
    allowed += error * (len(order) + sets.sizes.max())
    # Past this shortfall, not even the remainder can make up the difference.
    reach = allowed + (remainder.largest if remainder else 0)
    method = Method.SADDLEPOINT if remainder else Method.EXACT
    if reach < 0:
        return Tail(0.0, method)

    def success(shortfall: Floats) -> Floats:
        """V after the last set: the chance of reaching the statistic, for a shortfall in reach."""
        return remainder.tail(shortfall - allowed) if remainder else np.ones_like(shortfall)

    choose = np.max if gamma >= 1 else np.min
    is_enumerated = np.isfinite(count_assignments(sets.sizes, treated, few_cuts=cuts is not None))
    members = {each: family.scores_of(each) for each in order}
    parts = {
        each: enumerated_distribution(scores, treated[each], gamma)
        for each, scores in members.items()
        if is_enumerated[each]
    }
    if len(parts) == len(members) and _are_few([parts[each] for each in order], reach):
        pvalue, is_adaptive = _over_all([parts[each] for each in order], reach, success, choose)
        return Tail(pvalue, roughest([method, Method.BOUND]) if is_adaptive else method)

    # The grid is the scores' own lattice if they have one, and otherwise divides the reach evenly.
    finest = reach / resolution.lattice_steps
    span = 0.0 if remainder else lattice_span(-sets.gaps(family.scores), error, finest)
    step = span or max(reach, error) / resolution.steps
    n_steps = int(reach / span) if span else resolution.steps
    risk = 0.0
    has_few_cuts = cuts is not None and len(parts) < len(members)
    if span:
        # Remove the scores' floating-point error, so that every shortfall is on the grid.
        members = {each: span * np.rint((x - x[0]) / span) for each, x in members.items()}
        parts = {
            each: enumerated_distribution(members[each], treated[each], gamma) for each in parts
        }
    elif remainder or (has_few_cuts and _has_many_sums(family)):
        # The result is an approximation in any case, so it needs no margin for rounding.
        method = Method.SADDLEPOINT
    else:
        # Hoeffding's margin, sqrt(N log(1 / risk) / 2) steps. An enumerated set is rounded once. In
        # any other, each misplaced treated person and each misplaced control is rounded.
        terms = np.where(is_enumerated, 1, 2 * np.minimum(treated, sets.sizes - treated) + 1)
        risk = _ROUNDING_RISK
        method = Method.BOUND
        n_steps += int(math.sqrt(terms[order].sum() * math.log(1 / risk) / 2))
    if gamma != 1 and has_few_cuts:
        method = Method.SADDLEPOINT
    elif gamma != 1 and len(order) > 1 and sets.sizes[order].max() > 2:
        # The bias gains nothing by adapting only in pairs, which have one cut, or in a lone set.
        method = roughest([method, Method.BOUND])
    for each in members.keys() - parts.keys():
        own = None if cuts is None else cuts[each]
        parts[each] = gridded_distribution(members[each], treated[each], gamma, step, n_steps, own)
    chance = success(step * np.arange(n_steps + 1, dtype=np.float64))
    pvalue = _on_grid([parts[each] for each in order], step, chance, choose)
    return Tail(min(1.0, pvalue / (1 - risk)), method)


def rounding_error(family: NullFamily, precision: float) -> float:
    """The tolerance for one set's sum. An outlier adds only its floating-point error to it."""
    spreads = np.abs(family.from_median)
    return precision * float(np.median(spreads[spreads > 0])) + 4e-16 * float(spreads.max())


def _canonical_order(family: NullFamily, varies: Bools) -> list[int]:
    """The sets that vary, each copy in turn, in an order that no label or unit affects."""
    layout = family.layout
    unit = family.scores / max(family.scores.max(), 1e-300)
    # By size, then number treated, then the sums of squares and of cubes.
    powers = (layout.sets.sum(unit**power).round(9) for power in (3, 2))
    order = np.lexsort((*powers, layout.treated, layout.sets.sizes))
    order = order[varies[order]]
    return np.repeat(order, layout.copies[order].astype(np.int64)).tolist()


def _has_many_sums(family: NullFamily) -> bool:
    """Whether every single sum is so unlikely that an approximation needs no rounding margin.

    That is judged to hold if most scores are distinct, or the sum has 12 degrees of freedom.
    """
    sets = family.layout.sets
    treated = family.layout.treated
    distinct = sets.sum(sets.gaps(family.scores) < 0)
    freedom = np.minimum(distinct, np.minimum(treated, sets.sizes - treated))
    return bool(2 * distinct.sum() > sets.n_people or family.layout.copies @ freedom >= 12)


def _are_few(parts: list[SetDistribution], reach: float) -> bool:
    """Whether the combinations of assignments within `reach` are few enough to keep them all."""
    count = 1
    for part in parts:
        count *= int(np.count_nonzero(part.shortfalls <= reach))
        if count > MOST_KEPT and len(parts) > 1:
            return False
    return True


def _over_all(
    parts: list[SetDistribution],
    reach: float,
    success: Callable[[Floats], Floats],
    choose: Callable[..., Floats],
) -> tuple[float, bool]:
    """The tail from every combination of assignments within reach, and whether it is only a bound.

    While memory allows, every combination of cuts is kept too. No cut then adapts to the sum so
    far, and the tail is exact.
    """
    totals = np.zeros(1)  # the shortfall of each combination; the last set varies slowest
    certain = 1.0
    chances = []
    for part in parts:
        keep = part.shortfalls <= reach
        if part.shortfalls[keep].any():
            totals = np.add.outer(part.shortfalls[keep], totals).ravel()
            chances.append(part.chances[:, keep])
        else:
            # A set that must not fall short at all has its own best cut, whatever the others do.
            certain *= float(choose(part.chances[:, keep].sum(axis=1)))
    # (combinations of the cuts kept so far, combinations of the assignments of the other sets)
    chance = (success(totals) * (totals <= reach))[None, :]
    is_adaptive = False
    for each in chances:
        # Average over this set's assignments under each of its cuts, which then join the rows.
        n_cuts, n_kept = each.shape
        by_cut = (chance.reshape(-1, n_kept) @ each.T).reshape(len(chance), -1, n_cuts)
        chance = by_cut.transpose(0, 2, 1).reshape(-1, by_cut.shape[1])
        if len(chance) > 1 and (is_adaptive or chance.size > 2 * MOST_KEPT):
            chance = choose(chance, axis=0, keepdims=True)
            is_adaptive = True
    return min(1.0, certain * float(choose(chance))), is_adaptive


def _on_grid(
    parts: list[SetDistribution], step: float, chance: Floats, choose: Callable[..., Floats]
) -> float:
    """The induction itself. `chance` is that of reaching the statistic, for each shortfall."""
    last = len(chance)
    positions = [np.minimum(part.shortfalls / step, last) for part in parts]
    # The sets that come before one can fall short by no more than this.
    before = np.cumsum([0, *(int(each.max()) + 1 for each in positions[:0:-1])])[::-1]
    # `padded` holds V, and windows[j, x] is a view of V(x + j), which is 0 past the grid.
    padded = np.zeros(2 * last + 2)
    padded[:last] = chance
    windows = sliding_window_view(padded, last)
    for part, position, most in zip(parts, positions, before.tolist(), strict=True):
        shifts, weights = _rounded(position, part.chances, last)
        width = min(most + 1, last)
        at_once = max(1, _CELLS_AT_ONCE // width)
        # by_cut[h, x] is the sum over the shifts j of P_h(j) V(x + j), taken in blocks.
        by_cut = weights[:, :at_once] @ windows[shifts[:at_once], :width]
        for first in range(at_once, len(shifts), at_once):
            some = slice(first, first + at_once)
            by_cut += weights[:, some] @ windows[shifts[some], :width]
        # The new V(x) is the worst over the cuts h.
        padded[:width] = by_cut[0] if len(by_cut) == 1 else choose(by_cut, axis=0)
    return float(padded[0])


def _rounded(positions: Floats, chances: Floats, last: int) -> tuple[Ints, Floats]:
    """Whole steps and their probabilities, with each position split between its two neighbours."""
    below = (positions + 1e-7).astype(np.int64)
    share = positions - below
    share[share < 1e-7] = 0
    shifts = np.concatenate([below, below + 1])
    weights = np.concatenate([chances * (1 - share), chances * share], axis=1)
    if len(shifts) > 12:
        # Merge equal shifts, and drop those beyond the grid.
        weights = np.array([np.bincount(shifts, row)[: last + 1] for row in weights])
        shifts = np.arange(weights.shape[1])
    is_used = weights.any(axis=0)
    return shifts[is_used], weights[:, is_used]
