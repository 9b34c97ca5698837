"""A large linear program on people, solved with most of them in bundles that are kept as one.

The program has few constraints, so few people are ever in doubt. Those who are alike in block,
group and stratum, and in whether they are kept so far, share one variable. A few thousand have
their own: those whose reduced cost promises most, and as many at random, who steady the duals. Each
turn's bundles allow the last turn's solution, so the objective never worsens. Any solution of the
bundled program is one of the whole program, so bundling can cost people or closeness but never
balance.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pandas_attrib.arrays import Floats, Ints

# Judgements that limit the work: how many people are freed in each of the two ways, the most turns,
# and the gain in the objective, for each set, below which the turns end.
FREED = 2000
MOST_TURNS = 12
SETTLED = 0.02


def indicators(codes: Ints, width: int | None = None) -> Any:
    """A sparse matrix with a row for each person, and a 1 in the column of their code."""
    shape = len(codes), width or codes.max() + 1
    return sparse.csr_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=shape)


def is_worth_bundling(cells: Ints) -> bool:
    """Whether bundles would leave at most half as many variables."""
    return bool(2 * (cells.max() + 1 + FREED) <= len(cells) / 2)


def bundles(cells: Ints, shares: Floats, gains: Floats, turn: int) -> Ints:
    """Each person's bundle, given their share in the last solution and what changing it gains."""
    # numpy keeps a raw stream the same in every release.
    at_random = np.random.PCG64(turn).random_raw(len(cells))
    is_free = at_random <= np.partition(at_random, FREED)[FREED]
    is_free |= gains > np.partition(gains, -FREED)[-FREED]
    is_free |= np.abs(shares - shares.round()) > 1e-6
    codes = np.where(is_free, -1 - np.arange(len(cells)), 2 * cells + (shares > 0.5))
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
        # A bundle that is kept in part keeps its first members whole, so that rounding is easy.
        sizes = np.bincount(bundle)
        order = np.argsort(bundle, kind="stable")
        rank = np.empty(n_people)
        rank[order] = np.arange(n_people) - (sizes.cumsum() - sizes)[bundle[order]]
        shares = (found.x[bundle] * sizes[bundle] - rank).clip(0, 1)
        found.x = np.r_[shares, found.x[others]]
    return found
