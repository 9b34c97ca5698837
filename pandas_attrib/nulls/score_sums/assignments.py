"""The null distribution of one set's score sum under each cut, for the backward induction.

A sum is expressed as its *shortfall*: how far it lies below the largest that the set can give.
Small sets enumerate their assignments. Large ones use dynamic programming over their people, with
shortfalls rounded to a grid.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb, expit, gammaln, softmax

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.score_sums.moments import log_odds_below_cut, log_total_weights

# Assignments are enumerated while their number times the set's size is at most the first of these.
# If only a few cuts are wanted the grid is cheaper much sooner, so the second applies. Both are
# judgements of time and memory.
_MOST_ENUMERATED = 2**20
_MOST_ENUMERATED_FOR_FEW_CUTS = 2**12
# The steps of the grid on which cuts are compared. It only has to rank them. A judgement.
_COARSE_STEPS = 128


class SetDistribution(NamedTuple):
    shortfalls: Floats
    # A row for each cut, and a column for each shortfall.
    chances: Floats


def count_assignments(size: Ints, treated: Ints, *, few_cuts: bool = False) -> Floats:
    """The number of assignments in each set, or infinity where they are too many to enumerate."""
    ways = comb(size, treated)
    most = _MOST_ENUMERATED_FOR_FEW_CUTS if few_cuts else _MOST_ENUMERATED
    return np.where(ways <= most / size, ways, np.inf)


def enumerated_distribution(scores: Floats, treated: int, gamma: float) -> SetDistribution:
    """The exact distribution, from every assignment. `scores` are in descending order."""
    sums = _assignments(len(scores), treated) @ scores
    return SetDistribution(sums[0] - sums, _chances(len(scores), treated, gamma))


def gridded_distribution(
    scores: Floats, treated: int, gamma: float, step: float, reach: int, cuts: Ints | None = None
) -> SetDistribution:
    """The distribution on a grid of `reach` steps, built by adding one person at a time.

    Each person's contribution is rounded to the grid at random, without bias. Independent Bernoulli
    trials, given their total, have the distribution of the assignments. If only some `cuts` are
    asked for, the people who share the commonest score are added in one step, which makes a mostly
    zero outcome cheap.
    """
    size = len(scores)
    if 2 * treated > size:
        # Choosing the controls from the negated scores is equivalent, and there are fewer of them.
        flipped = None if cuts is None else size - cuts
        return gridded_distribution(-scores[::-1], size - treated, gamma, step, reach, flipped)
    if cuts is None:
        is_tied = np.zeros(size, dtype=bool)
        cuts = np.arange(1, size)
    else:
        values, counts = np.unique(scores, return_counts=True)
        is_tied = scores == values[counts.argmax()]
        # A cut within that tie is tried at the tie's nearer end as well.
        start = is_tied.argmax()
        stop = start + counts.max()
        nearer = np.where(2 * cuts > start + stop, stop, start)
        cuts = np.union1d(np.where((start < cuts) & (cuts < stop), nearer, cuts), cuts)
    cuts = cuts[:1] if gamma == 1 else cuts
    below_cut = log_odds_below_cut(np.asarray(size), np.asarray(treated), cuts, gamma)
    log_odds = below_cut + np.log(gamma) * (np.arange(size)[:, None] < cuts)  # (people, cuts)
    # The shortfall grows when someone above this score is untreated, or someone below it is
    # treated.
    above = scores - scores[treated - 1]
    others = np.flatnonzero(~is_tied)
    # The table is indexed by cut, number treated and shortfall. Its last column is the total over
    # all shortfalls, including those beyond the grid.
    table = np.zeros((len(cuts), min(treated, len(others)) + 1, reach + 2))
    table[:, 0, [0, -1]] = 1
    taken = expit(log_odds)[..., None, None]
    passed = expit(-log_odds)[..., None, None]
    for seen, (person, own) in enumerate(zip(others, (above[others] / step).tolist(), strict=True)):
        # A treated person moves the probability down a row, and an untreated one leaves it there.
        rows = table[:, : seen + 1]
        with_them = _shifted(rows, -own) * taken[person]
        np.multiply(_shifted(rows, own), passed[person], out=rows)
        table[:, 1 : seen + 2] += with_them[:, : table.shape[1] - 1]
    grid = step * np.arange(reach + 1, dtype=np.float64)
    if not is_tied.any():
        # Condition on the number treated.
        return SetDistribution(grid, table[:, treated, :-1] / table[:, treated, -1:])

    # The tied people make up the number treated. Each row is weighted by the total odds of the ways
    # in which they can, and conditioning then divides by the sum over the rows.
    n_tied = is_tied.sum()
    first_tied = is_tied.argmax()
    needed = treated - np.arange(table.shape[1])  # (rows,)
    rising = np.minimum(needed[::-1], n_tied)
    tied_above_cut = np.clip(cuts - first_tied, 0, n_tied)[:, None]
    favoured, _ = hypergeometric.moments(n_tied, rising, tied_above_cut, gamma)  # (cuts, rows)
    log_ways = log_total_weights(n_tied, rising, tied_above_cut, gamma, favoured)[:, ::-1]
    log_ways = np.where(needed <= n_tied, log_ways + needed * below_cut[:, None], -np.inf)
    table *= np.exp(log_ways - log_ways.max(axis=1, keepdims=True))[..., None]
    table /= table[..., -1:].sum(axis=1, keepdims=True)
    # Their own shortfall needs no rounding: it comes from the untreated if their score is high, and
    # from the treated if it is low.
    margin = above[first_tied]
    own = margin * np.maximum(n_tied - needed, 0) if margin > 0 else -margin * needed
    return SetDistribution((own[:, None] + grid).ravel(), table[..., :-1].reshape(len(cuts), -1))


def worst_cut(scores: Floats, treated: int, gamma: float, shortfall: float) -> int:
    """The cut with the largest probability of at most this shortfall; below gamma 1, the smallest.

    Given how many are treated above a cut, each part is a simple random sample. So one pass from
    the top and one from the bottom give every cut's tail, here on a coarse grid.
    """
    size = len(scores)
    if 2 * treated > size:
        return size - worst_cut(-scores[::-1], size - treated, gamma, shortfall)
    # In steps of a grid that ends at `shortfall`.
    above = (scores - scores[treated - 1]) * _COARSE_STEPS / shortfall
    count = np.arange(treated + 1)

    def distributions(people: Floats) -> Floats:
        """After each person, the distribution of the shortfall given the number treated so far."""
        tables = np.zeros((size, treated + 1, _COARSE_STEPS + 2))
        tables[0, 0, 0] = 1
        for seen, own in enumerate(people.tolist(), start=1):
            # If k of those seen are treated, the latest is one of them with probability k / seen.
            share = np.minimum(count / seen, 1)[:, None]
            before = tables[seen - 1]
            tables[seen] = _shifted(before, own) * (1 - share)
            tables[seen, 1:] += _shifted(before[:-1], -own) * share[1:]
        return tables[1:, :, :-1]

    # Both are indexed by the cut h, and by the number treated k and the shortfall s above it. The
    # part below then has treated - k, and may fall short by what is left: hence the reversals.
    upper = distributions(above[:-1])
    lower_at_most = distributions(above[:0:-1]).cumsum(axis=2)[::-1, ::-1, ::-1]
    cuts = np.arange(1, size)[:, None]
    # k is extended hypergeometric: in proportion to gamma^k over the factorials of the four cells.
    cells = count, cuts - count, treated - count, size - cuts - treated + count
    chances = softmax(count * np.log(gamma) - sum(gammaln(cell + 1) for cell in cells), axis=1)
    tails = np.einsum("hk,hks,hks->h", chances, upper, lower_at_most)
    return 1 + int(tails.argmax() if gamma > 1 else tails.argmin())


def _shifted(rows: Floats, steps: float) -> Floats:
    """Add `steps` to the shortfall, if it is positive. A fraction is split between two columns."""
    if steps <= 0:
        return rows
    width = rows.shape[-1] - 1
    moved = np.zeros(rows.shape)
    # Within 1e-7 of a whole number is taken to be rounding error.
    whole = int(min(steps + 1e-7, width))
    share = min(steps - whole, 1) if steps - whole > 1e-7 else 0
    np.multiply(rows[..., : width - whole], 1 - share, out=moved[..., whole:-1])
    if share and whole < width:
        moved[..., whole + 1 : -1] += share * rows[..., : width - whole - 1]
    # The last column is a total, which no shift changes.
    moved[..., -1] = rows[..., -1]
    return moved


@lru_cache(maxsize=32)
def _assignments(size: int, treated: int) -> Floats:
    """A row of zeros and ones for each assignment. The first treats the highest scores."""
    if 2 * treated > size:
        return 1 - _assignments(size, size - treated)[::-1]
    chosen = np.array(list(itertools.combinations(range(size), treated)))
    rows = np.zeros((len(chosen), size))
    np.put_along_axis(rows, chosen, 1, axis=1)
    return rows


@lru_cache(maxsize=32)
def _chances(size: int, treated: int, gamma: float) -> Floats:
    """The probability of each assignment, with a row for each cut."""
    n_cuts = 1 if gamma == 1 else size - 1
    favoured = _assignments(size, treated).cumsum(axis=1).T[:n_cuts]  # (cuts, assignments)
    # In Rosenbaum's model it is in proportion to gamma ** (the number treated who are favoured).
    # Measuring from the likeliest assignment prevents overflow.
    likeliest = favoured.max(axis=1) if gamma > 1 else favoured.min(axis=1)
    weights = gamma ** (favoured - likeliest[:, None])
    return weights / weights.sum(axis=1, keepdims=True)
