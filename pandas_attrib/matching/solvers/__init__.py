"""Optimal matching: the links that include the most people, at the least total distance.

Every match is a minimum-cost flow problem (Rosenbaum 1989). Each solver in `SOLVERS` finds its
optimum, and the first that suits the problem is used. They differ only in speed, and in which of
several equally good matches they return.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching.distances import Given
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers import column_generation, dense, line, transport
from pandas_attrib.matching.solvers.problem import Problem
from pandas_attrib.progress import Progress

# All solvers but the first compute each link's distance. A judgement of how long a user will wait.
MAX_LINKS = 600_000_000


class Solver(NamedTuple):
    """Whether a solver suits a problem, and its solution with distances rounded to a given step."""

    suits: Callable[[Network, Problem], bool]
    solve: Callable[[Network, Problem, float, Progress], Links]


SOLVERS = {
    "sorted score": Solver(line.suits, line.solve),
    "dense assignment": Solver(dense.suits, dense.solve),
    "transportation": Solver(transport.suits, transport.solve),
    "edge cover": Solver(lambda _, problem: problem.is_unlimited, column_generation.by_edge_cover),
    "sparse assignment": Solver(
        lambda _, problem: problem.fits_assignment, column_generation.by_assignment
    ),
    "minimum-cost flow": Solver(lambda _, problem: True, column_generation.by_flow),
}


def optimal_links(
    network: Network,
    max_controls: int | None,
    max_treated: int | None,
    progress: Progress,
    *,
    fills_all: bool = False,
) -> Links:
    """The links that match the most people at the least total distance.

    `fills_all` promises that every treated person can have `max_controls` controls.
    """
    n_treated = len(network.treated)
    n_controls = len(network.controls)
    problem = Problem(
        n_treated, n_controls, max_controls, max_treated, network.longest_path, fills_all
    )
    solver = next(solver for solver in SOLVERS.values() if solver.suits(network, problem))
    if network.n_links > MAX_LINKS and not line.suits(network, problem):
        raise DataError(
            f"There are {network.n_links:,} possible links between treated and controls, and the "
            f"limit is {MAX_LINKS:,}. Rule some out with caliper= (0.2 is usual; smaller leaves "
            "fewer), within= or exact=, naming columns such as sex or site. Or use "
            'distance="propensity", which without within=, max_controls= and max_treated= has no '
            "limit."
        )
    # Distances are rounded to whole steps, as finely as the longest one allows.
    longest = network.distance.bound or 1.0
    while True:
        step = longest / problem.top_cost
        chosen = solver.solve(network, problem, step, progress)
        distances = network.distances(chosen)
        total = float(distances.sum())
        if not 0 < total < longest / 1000:
            break
        # The optimum has no link longer than this total, so solve again with finer rounding.
        longest = 2 * total
    is_given = isinstance(network.distance, Given)
    if is_given and total and np.median(distances[distances > 0]) < 1000 * step:
        warn(
            f"The distances in this match run from {distances[distances > 0].min():.3g} to "
            f"{distances.max():.3g}, and differences below {step:.3g} were lost in rounding. "
            "To forbid a link use inf, not a huge distance."
        )
    return chosen
