"""The law of one set's score sum under each cut, as shortfalls from its largest value."""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb, expit, gammaln, softmax

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.score_sums.moments import log_odds_below_cut, log_total_weights

# Assignments are listed while their number times the set's size is at most this. Where a few cuts
# will do, the grid is cheaper much sooner.
_MOST_LISTED, _MOST_LISTED_FOR_FEW_CUTS = 2**20, 2**12
_COARSE_STEPS = 128


class SetLaw(NamedTuple):
    shortfalls: Floats
    # A row for each cut, and a column for each shortfall.
    chances: Floats


def count_assignments(size: Ints, treated: Ints, *, few_cuts: bool = False) -> Floats:
    """How many there are, or infinity where they are too many to list."""
    ways = comb(size, treated)
    return np.where(
        ways <= (_MOST_LISTED_FOR_FEW_CUTS if few_cuts else _MOST_LISTED) / size, ways, np.inf
    )


def listed_law(scores: Floats, treated: int, gamma: float) -> SetLaw:
    """From every assignment. `scores` fall."""
    sums = _assignments(len(scores), treated) @ scores
    return SetLaw(sums[0] - sums, _chances(len(scores), treated, gamma))


def gridded_law(
    scores: Floats, treated: int, gamma: float, step: float, reach: int, cuts: Ints | None = None
) -> SetLaw:
    """Person by person, up to `reach` steps, with each person's share rounded at random.

    Independent trials, given their total, have the law of the assignments. With only some `cuts`,
    those who share the commonest score are taken together, which makes a mostly zero outcome cheap.
    """
    size = len(scores)
    if 2 * treated > size:
        # Choosing the controls from the negated scores is the same, with fewer to count.
        flipped = None if cuts is None else size - cuts
        return gridded_law(-scores[::-1], size - treated, gamma, step, reach, flipped)
    is_tied = np.zeros(size, dtype=bool)
    if cuts is None:
        cuts = np.arange(1, size)
    else:
        values, counts = np.unique(scores, return_counts=True)
        is_tied = scores == values[counts.argmax()]
        # A cut within that tie is tried at the tie's nearer end as well.
        ends = is_tied.argmax() + np.array([0, counts.max()])
        nearer = ends[(2 * cuts > ends.sum()).astype(int)]
        cuts = np.union1d(np.where((ends[0] < cuts) & (cuts < ends[1]), nearer, cuts), cuts)
    cuts = cuts[:1] if gamma == 1 else cuts
    below_cut = log_odds_below_cut(np.asarray(size), np.asarray(treated), cuts, gamma)
    log_odds = below_cut + np.log(gamma) * (np.arange(size)[:, None] < cuts)
    # Leaving out someone above this score falls short, and so does taking someone below it.
    above = scores - scores[treated - 1]
    others = np.flatnonzero(~is_tied)
    # The last column holds the chance of any shortfall at all.
    table = np.zeros((len(cuts), min(treated, len(others)) + 1, reach + 2))
    table[:, 0, [0, -1]] = 1
    taken, passed = expit(log_odds)[..., None, None], expit(-log_odds)[..., None, None]
    for seen, (person, own) in enumerate(zip(others, (above[others] / step).tolist(), strict=True)):
        rows = table[:, : seen + 1]
        with_them = _shifted(rows, -own) * taken[person]
        np.multiply(_shifted(rows, own), passed[person], out=rows)
        table[:, 1 : seen + 2] += with_them[:, : table.shape[1] - 1]
    grid = step * np.arange(reach + 1, dtype=np.float64)
    if not is_tied.any():
        return SetLaw(grid, table[:, treated, :-1] / table[:, treated, -1:])
    tied, one = is_tied.sum(), is_tied.argmax()
    needed = treated - np.arange(table.shape[1])
    margins = tied, np.minimum(needed[::-1], tied), np.clip(cuts - one, 0, tied)[:, None], gamma
    log_ways = log_total_weights(*margins, hypergeometric.moments(*margins)[0])[:, ::-1]
    log_ways = np.where(needed <= tied, log_ways + needed * below_cut[:, None], -np.inf)
    table *= np.exp(log_ways - log_ways.max(axis=1, keepdims=True))[..., None]
    table /= table[..., -1:].sum(axis=1, keepdims=True)
    own = above[one] * np.maximum(tied - needed, 0) if above[one] > 0 else -above[one] * needed
    return SetLaw((own[:, None] + grid).ravel(), table[..., :-1].reshape(len(cuts), -1))


def worst_cut(scores: Floats, treated: int, gamma: float, shortfall: float) -> int:
    """The cut with the largest chance of at most this shortfall, or below gamma 1 the least.

    Given how many are treated above a cut, each part is a simple random sample. So one pass from
    the top and one from the bottom give every cut's tail, here on a coarse grid.
    """
    size = len(scores)
    if 2 * treated > size:
        return size - worst_cut(-scores[::-1], size - treated, gamma, shortfall)
    above = (scores - scores[treated - 1]) * _COARSE_STEPS / shortfall
    count = np.arange(treated + 1)

    def laws(people: Floats) -> Floats:
        """After each person, the law of the shortfall given each count of treated so far."""
        tables = np.zeros((size, treated + 1, _COARSE_STEPS + 2))
        tables[0, 0, 0] = 1
        for seen, own in enumerate(people.tolist(), start=1):
            share, before = np.minimum(count / seen, 1)[:, None], tables[seen - 1]
            tables[seen] = _shifted(before, own) * (1 - share)
            tables[seen, 1:] += _shifted(before[:-1], -own) * share[1:]
        return tables[1:, :, :-1]

    at_most = laws(above[:0:-1]).cumsum(axis=2)[::-1, ::-1, ::-1]
    cuts = np.arange(1, size)[:, None]
    cells = count, cuts - count, treated - count, size - cuts - treated + count
    chances = softmax(count * np.log(gamma) - sum(gammaln(cell + 1) for cell in cells), axis=1)
    tails = np.einsum("hk,hks,hks->h", chances, laws(above[:-1]), at_most)
    return 1 + int(tails.argmax() if gamma > 1 else tails.argmin())


def _shifted(rows: Floats, steps: float) -> Floats:
    """All columns but the last moved up, if `steps` is positive. A fraction is shared by two."""
    if steps <= 0:
        return rows
    width, moved = rows.shape[-1] - 1, np.zeros(rows.shape)
    whole = int(min(steps + 1e-7, width))
    share = min(steps - whole, 1) if steps - whole > 1e-7 else 0
    np.multiply(rows[..., : width - whole], 1 - share, out=moved[..., whole:-1])
    if share and whole < width:
        moved[..., whole + 1 : -1] += share * rows[..., : width - whole - 1]
    moved[..., -1] = rows[..., -1]
    return moved


@lru_cache(maxsize=32)
def _assignments(size: int, treated: int) -> Floats:
    """A row of zeros and ones for each, starting with the highest scores treated."""
    if 2 * treated > size:
        return 1 - _assignments(size, size - treated)[::-1]
    chosen = np.array(list(itertools.combinations(range(size), treated)))
    rows = np.zeros((len(chosen), size))
    np.put_along_axis(rows, chosen, 1, axis=1)
    return rows


@lru_cache(maxsize=32)
def _chances(size: int, treated: int, gamma: float) -> Floats:
    favoured = _assignments(size, treated).cumsum(axis=1).T[: 1 if gamma == 1 else size - 1]
    likeliest = (favoured.max if gamma > 1 else favoured.min)(axis=1, keepdims=True)
    weights = gamma ** (favoured - likeliest)
    return weights / weights.sum(axis=1, keepdims=True)
