"""A proven bound on the largest tail of a score sum, by backward induction.

The sum reaches the observed value if the sets' shortfalls from their largest values add up to no
more than was observed. Let the bias choose each set's cut after seeing the shortfall so far. That
can only raise the tail, and it needs just one pass: with V(x) the largest chance of success after a
shortfall of x, one more set gives the largest, over its cuts, of the mean of V(x + its shortfall).

Few assignments are all kept, and a lattice needs no rounding. Otherwise each of N terms is rounded
to a grid at random, without bias. By Hoeffding's inequality the errors add up to more than
sqrt(N log(1/e) / 2) steps with chance at most e, so the bound allows that many steps more, and
divides by 1 - e. Unlike rounding up, that makes it continuous in the scores.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.nulls.methods import Method, Tail, roughest
from pandas_attrib.nulls.score_sums.assignments import (
    SetLaw,
    count_assignments,
    gridded_law,
    listed_law,
)
from pandas_attrib.nulls.score_sums.lattice import lattice_span
from pandas_attrib.nulls.score_sums.moments import Choices, Design

# The most operations for one p-value. A million take about a millisecond.
BY_DEFAULT, ON_REQUEST = 5e6, 5e8
# No larger study is within either budget.
MOST_PEOPLE = 50_000
_OPERATIONS_PER_SET = 30_000
MOST_KEPT = 2**15
_ROUNDING_RISK = 1e-4
_CELLS_AT_ONCE = 2**18


class Grid(NamedTuple):
    """How many steps to round to, and the most for which a lattice takes their place."""

    steps: int
    lattice: float
    # Sums that agree to this relative precision are equal.
    precision: float


class Remainder(NamedTuple):
    """Other sets, known by the chance that their sum is at least x, and 0 past `largest`."""

    tail: Callable[[Floats], Floats]
    largest: float


def grid_size(design: Design) -> int:
    """Enough steps that rounding adds only a few hundredths to a p-value."""
    sizes = design.sets.sizes
    is_listed = np.isfinite(count_assignments(sizes, design.treated))
    return 1024 + int(design.copies @ np.where(is_listed, 80 * np.sqrt(sizes), 50 * sizes))


def operations(design: Design, grid: float, untied: Ints | None = None) -> Floats:
    """The work for each set and its copies. With `untied`, large strata have only a few cuts."""
    size, fewer = design.sets.sizes, np.minimum(design.treated, design.sets.sizes - design.treated)
    ways = count_assignments(size, design.treated, few_cuts=untied is not None)
    is_listed = np.isfinite(ways)
    people, cuts = (size, size - 1.0) if untied is None else (untied, np.where(is_listed, size, 2))
    to_build = np.where(
        is_listed, ways * size, 2.0 * cuts * people * np.minimum(fewer, people) * grid
    )
    sums = np.minimum(np.minimum(ways, grid), 2.0 ** np.minimum(people + 1, 30))
    to_add = sums * grid * (1 + cuts / 32) * (design.n_sets > 1)
    return design.copies * (_OPERATIONS_PER_SET + to_build + to_add)


def bound(
    choices: Choices,
    statistic: float,
    grid: Grid,
    cuts: Ints | None = None,
    remainder: Remainder | None = None,
) -> Tail:
    """The tail of a centred `statistic`.

    With `cuts`, a row for each set, a stratum too large to list has only those. That, or a
    `remainder`, gives an approximation.
    """
    design, scores, gamma = choices.design, choices.scores, choices.gamma
    sets, treated = design.sets, design.treated
    order = _canonical_order(choices, choices.largest > 0)
    if not order:
        return Tail(float(statistic <= 0), Method.EXACT)
    error = rounding_error(choices, grid.precision)
    allowed = float(design.copies @ choices.largest) - statistic
    allowed += error * (len(order) + sets.sizes.max())
    reach = allowed + (remainder.largest if remainder else 0)
    method = Method.SADDLEPOINT if remainder else Method.EXACT
    if reach < 0:
        return Tail(0.0, method)

    def success(shortfall: Floats) -> Floats:
        return remainder.tail(shortfall - allowed) if remainder else np.ones_like(shortfall)

    choose = np.max if gamma >= 1 else np.min
    is_listed = np.isfinite(count_assignments(sets.sizes, treated, few_cuts=cuts is not None))
    members = {each: scores[sets.starts[each] : sets.lasts[each] + 1] for each in order}
    laws = {x: listed_law(members[x], treated[x], gamma) for x in members if is_listed[x]}
    if len(laws) == len(members) and _are_few([laws[each] for each in order], reach):
        pvalue, is_adaptive = _over_all([laws[each] for each in order], reach, success, choose)
        return Tail(pvalue, roughest([method, Method.BOUND]) if is_adaptive else method)

    span = 0.0 if remainder else lattice_span(-sets.gaps(scores), error, reach / grid.lattice)
    step = span or max(reach, error) / grid.steps
    n_steps, risk = int(reach / span) if span else grid.steps, 0.0
    has_few_cuts = cuts is not None and len(laws) < len(members)
    if span:
        members = {each: span * np.rint((x - x[0]) / span) for each, x in members.items()}
        laws = {each: listed_law(members[each], treated[each], gamma) for each in laws}
    elif remainder or (has_few_cuts and _has_many_sums(choices)):
        method = Method.SADDLEPOINT
    else:
        terms = np.where(is_listed, 1, 2 * np.minimum(treated, sets.sizes - treated) + 1)
        risk, method = _ROUNDING_RISK, Method.BOUND
        n_steps += int(math.sqrt(terms[order].sum() * math.log(1 / risk) / 2))
    if gamma != 1 and has_few_cuts:
        method = Method.SADDLEPOINT
    elif gamma != 1 and len(order) > 1 and sets.sizes[order].max() > 2:
        method = roughest([method, Method.BOUND])
    for each in members.keys() - laws.keys():
        own = None if cuts is None else cuts[each]
        laws[each] = gridded_law(members[each], treated[each], gamma, step, n_steps, own)
    chance = success(step * np.arange(n_steps + 1, dtype=np.float64))
    pvalue = _on_grid([laws[each] for each in order], step, chance, choose)
    return Tail(min(1.0, pvalue / (1 - risk)), method)


def rounding_error(choices: Choices, precision: float) -> float:
    """That of one set's sum. An outlier adds only the error of the arithmetic."""
    spreads = np.abs(choices.from_median)
    return precision * float(np.median(spreads[spreads > 0])) + 4e-16 * float(spreads.max())


def _canonical_order(choices: Choices, varies: Bools) -> list[int]:
    """The sets that vary, each copy in turn, in an order that no label or unit affects."""
    design, unit = choices.design, choices.scores / max(choices.scores.max(), 1e-300)
    powers = (design.sets.sum(unit**power).round(9) for power in (3, 2))
    order = np.lexsort((*powers, design.treated, design.sets.sizes))
    order = order[varies[order]]
    return np.repeat(order, design.copies[order].astype(np.int64)).tolist()


def _has_many_sums(choices: Choices) -> bool:
    """Whether each sum is so unlikely that an approximation needs no margin for rounding."""
    sets, treated = choices.design.sets, choices.design.treated
    distinct = sets.sum(sets.gaps(choices.scores) < 0)
    freedom = np.minimum(distinct, np.minimum(treated, sets.sizes - treated))
    return bool(2 * distinct.sum() > sets.n_people or choices.design.copies @ freedom >= 12)


def _are_few(laws: list[SetLaw], reach: float) -> bool:
    count = 1
    for law in laws:
        count *= int(np.count_nonzero(law.shortfalls <= reach))
        if count > MOST_KEPT and len(laws) > 1:
            return False
    return True


def _over_all(
    laws: list[SetLaw],
    reach: float,
    success: Callable[[Floats], Floats],
    choose: Callable[..., Floats],
) -> tuple[float, bool]:
    """The tail over every combination of assignments that could succeed, and if it is a bound.

    While there is room, every combination of cuts is kept too, so that none adapts to the sum.
    """
    totals, certain, chances = np.zeros(1), 1.0, []
    for law in laws:
        keep = law.shortfalls <= reach
        if law.shortfalls[keep].any():
            totals = np.add.outer(law.shortfalls[keep], totals).ravel()
            chances.append(law.chances[:, keep])
        else:
            # A set that must not fall short at all has its own best cut, whatever the others do.
            certain *= float(choose(law.chances[:, keep].sum(axis=1)))
    # A row for each combination of the cuts kept so far.
    chance, is_adaptive = (success(totals) * (totals <= reach))[None, :], False
    for each in chances:
        n_cuts, n_kept = each.shape
        by_cut = (chance.reshape(-1, n_kept) @ each.T).reshape(len(chance), -1, n_cuts)
        chance = by_cut.transpose(0, 2, 1).reshape(-1, by_cut.shape[1])
        if len(chance) > 1 and (is_adaptive or chance.size > 2 * MOST_KEPT):
            chance, is_adaptive = choose(chance, axis=0, keepdims=True), True
    return min(1.0, certain * float(choose(chance))), is_adaptive


def _on_grid(
    laws: list[SetLaw], step: float, chance: Floats, choose: Callable[..., Floats]
) -> float:
    """The induction from `chance`, that of success after each whole number of steps."""
    last = len(chance)
    positions = [np.minimum(law.shortfalls / step, last) for law in laws]
    # The sets that come before one can fall short by no more than this.
    before = np.cumsum([0, *(int(each.max()) + 1 for each in positions[:0:-1])])[::-1]
    padded = np.zeros(2 * last + 2)
    padded[:last] = chance
    windows = sliding_window_view(padded, last)
    for law, position, most in zip(laws, positions, before.tolist(), strict=True):
        shifts, weights = _rounded(position, law.chances, last)
        width = min(most + 1, last)
        at_once = max(1, _CELLS_AT_ONCE // width)
        by_cut = weights[:, :at_once] @ windows[shifts[:at_once], :width]
        for first in range(at_once, len(shifts), at_once):
            some = slice(first, first + at_once)
            by_cut += weights[:, some] @ windows[shifts[some], :width]
        padded[:width] = by_cut[0] if len(by_cut) == 1 else choose(by_cut, axis=0)
    return float(padded[0])


def _rounded(positions: Floats, chances: Floats, last: int) -> tuple[Ints, Floats]:
    """Whole shifts and their chances, with each position shared between its two neighbours."""
    below = (positions + 1e-7).astype(np.int64)
    share = positions - below
    share[share < 1e-7] = 0
    shifts = np.concatenate([below, below + 1])
    weights = np.concatenate([chances * (1 - share), chances * share], axis=1)
    if len(shifts) > 12:
        weights = np.array([np.bincount(shifts, row)[: last + 1] for row in weights])
        shifts = np.arange(weights.shape[1])
    is_used = weights.any(axis=0)
    return shifts[is_used], weights[:, is_used]
