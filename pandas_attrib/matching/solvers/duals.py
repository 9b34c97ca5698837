"""The dual solution of a match, which shows whether a link left out could improve it.

A link's reduced cost is its cost less the duals of its two people. A match is optimal if that is
zero for chosen links and negative for none, and each person's dual lies between the gain from one
more link and the gain from their last (complementary slackness). Neither scipy nor OR-Tools returns
duals, so they are found here as shortest paths.
"""

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.matching.network import Links
from pandas_attrib.matching.solvers.problem import Problem


def duals(problem: Problem, held: Links, chosen: Links) -> tuple[Floats, Floats]:
    """Duals of treated and controls that prove `chosen` optimal among the links `held`.

    In the Bellman-Ford algorithm, the treated's duals rise and the controls' fall only as forced.
    """
    # The treated start at their lowest, and the controls at their highest.
    treated, most = _bounds(chosen.treated, problem.n_treated, problem.max_controls, problem.reward)
    least, controls = _bounds(
        chosen.controls, problem.n_controls, problem.max_treated, problem.reward
    )
    # Where each treated person's links start among those held.
    starts = np.searchsorted(held.treated, np.arange(problem.n_treated + 1))
    changed = np.arange(problem.n_treated)
    for _ in range(problem.n_treated + 2):
        owner, offset = ragged_range(starts[changed + 1] - starts[changed])
        near = held[starts[changed][owner] + offset]
        # No link may have a negative reduced cost: v_j <= c_ij - u_i.
        np.minimum.at(controls, near.controls, near.costs - treated[near.treated])
        # No chosen link may have a positive one: u_i >= c_ij - v_j.
        raised = treated.copy()
        np.maximum.at(raised, chosen.treated, chosen.costs - controls[chosen.controls])
        changed = np.flatnonzero(raised > treated)
        treated = raised
        if not len(changed):
            break
    if len(changed) or (treated > most).any() or (controls < least).any():
        raise RuntimeError("The solver's match could not be proved optimal. Please report this.")
    return treated, controls


def _bounds(ends: Ints, people: int, limit: int | None, reward: float) -> tuple[Floats, Floats]:
    """The range of each person's dual: from the gain of one more link to that of their last."""
    links = np.bincount(ends, minlength=people)
    # Only a first link earns the reward. Someone at their limit has, in effect, no lower bound.
    lowest = np.where(links == 0, reward, np.where(links == limit, -2 * reward, 0.0))
    highest = np.where(links <= 1, reward, 0.0)
    return lowest, highest
