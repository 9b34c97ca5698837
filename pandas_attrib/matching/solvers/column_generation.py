"""The optimal match over all allowed links, while holding few of them (column generation).

Solve the restricted problem on the links held, find its duals, and let links with negative reduced
cost enter. When there are none, the duals prove the match optimal over every link. At least one new
link enters in each round, so the rounds end.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers import restricted
from pandas_attrib.matching.solvers.duals import duals
from pandas_attrib.matching.solvers.pricing import Pricing
from pandas_attrib.matching.solvers.problem import Problem
from pandas_attrib.progress import Progress


def solve(
    solve_restricted: Callable[[Problem, Links], Links],
    network: Network,
    problem: Problem,
    step: float,
    progress: Progress,
) -> Links:
    pricing = Pricing(network, problem, step, progress)
    held = chosen = Links.union([])
    # With no links yet, everyone is unmatched, and is worth the whole reward.
    treated_duals = np.full(problem.n_treated, problem.reward)
    control_duals = np.full(problem.n_controls, problem.reward)
    while True:
        entering = pricing.entering_links(treated_duals, control_duals)
        if not len(entering):
            return chosen
        held = Links.union([held, entering])
        progress.update(f"round {pricing.round}, solving with {len(held):,} links")
        chosen = solve_restricted(problem, held)
        treated_duals, control_duals = duals(problem, held, chosen)


by_assignment = partial(solve, restricted.assignment)
by_edge_cover = partial(solve, restricted.edge_cover)


def by_flow(network: Network, problem: Problem, step: float, progress: Progress) -> Links:
    restricted.flow_solver()  # Report a missing OR-Tools before any distance is computed.
    return solve(restricted.flow, network, problem, step, progress)
