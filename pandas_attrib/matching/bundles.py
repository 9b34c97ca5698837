"""A large linear program on people, solved with most of them in bundles that are kept as one.

The program has few constraints, so few people are ever in doubt. People share one variable if they
are alike in block, group and stratum, in whether they are kept so far, and in what their reduced
cost promises from a change. A few thousand, drawn at random, have their own, which steadies the
duals. Each turn's bundles allow the last turn's solution, so the objective never worsens. Any
solution of the bundled program is one of the whole program, so it meets the same limits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.matching.network import scramble

# Judgements that limit the work: how many people are freed, the quantiles at which their gains are
# cut, the most turns, and the gain in the objective, for each set, that ends the turns.
FREED = 4000
GAIN_LEVELS = 0, 0.5, 0.8, 0.95
MOST_TURNS = 12
SETTLED = 0.02


def indicators(codes: Ints, width: int | None = None) -> Any:
    """A sparse matrix with a row for each person, and a 1 in the column of their code."""
    shape = len(codes), width or codes.max() + 1
    return sparse.csr_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=shape)


def is_worth_bundling(cells: Ints) -> bool:
    """Whether bundles would leave at most half as many variables."""
    return bool(2 * (cells.max() + 1) + FREED <= len(cells) / 2)


def bundles(cells: Ints, shares: Floats, gains: Floats, turn: int) -> Ints:
    """Each person's bundle, given their share in the last solution and what changing it gains."""
    # numpy keeps a raw stream the same in every release.
    at_random = np.random.PCG64(turn).random_raw(len(cells))
    is_free = at_random <= np.partition(at_random, FREED)[FREED]
    is_free |= np.abs(shares - shares.round()) > 1e-6
    promising = gains[gains > 1e-6]
    cuts = np.quantile(promising, GAIN_LEVELS) if len(promising) else np.empty(0)
    alike = (2 * cells + (shares > 0.5)) * (len(cuts) + 1) + cuts.searchsorted(gains)
    codes = np.where(is_free, -1 - np.arange(len(cells)), alike)
    return np.unique(codes, return_inverse=True)[1]


def solve_bundled(solver: Callable[..., Any], bundle: Ints, costs: Floats, **program: Any) -> Any:
    """`linprog`'s answer to a program whose first variables are people, with `x` for everyone."""
    n_people = len(bundle)
    others = bundle.max() + 1 + np.arange(len(costs) - n_people)
    variable = np.r_[bundle, others]
    merge = indicators(variable)
    program["A_ub"] = program["A_ub"] @ merge
    program["A_eq"] = program["A_eq"] @ merge
    program["bounds"] = program["bounds"][np.unique(variable, return_index=True)[1]]
    found = solver(costs @ merge, **program)
    if found.x is not None:
        # A bundle that is kept in part keeps whole members, so that rounding is easy. They must be
        # like the rest, and people may be sorted by score, so they are taken in a scrambled order.
        sizes = np.bincount(bundle)
        order = np.argsort(bundle + scramble(n_people) / 2**64)
        rank = np.empty(n_people)
        rank[order] = np.arange(n_people) - (sizes.cumsum() - sizes)[bundle[order]]
        shares = (found.x[bundle] * sizes[bundle] - rank).clip(0, 1)
        found.x = np.r_[shares, found.x[others]]
    return found
