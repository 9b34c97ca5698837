"""The optimal match over all allowed links, while holding few of them (column generation).

Solve the restricted problem on the links held, find its duals, and let links with negative reduced
cost enter. When there are none, the duals prove the match optimal over every link. At least one new
link enters in each round, so the rounds end.
"""

import numpy as np

from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching import solvers
from pandas_attrib.matching.distances import Given
from pandas_attrib.matching.duals import duals
from pandas_attrib.matching.messages import Progress
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.pricing import Pricing

MAX_LINKS = 600_000_000


def optimal_links(network: Network, max_controls: int | None, max_treated: int | None) -> Links:
    """The links that match the most people at the least total distance."""
    if network.n_links > MAX_LINKS:
        raise DataError(
            f"There are {network.n_links:,} possible links between treated and controls, and the "
            f"limit is {MAX_LINKS:,}. Rule some out with caliper= (0.2 is usual; smaller leaves "
            "fewer) or with exact=, naming columns such as sex or site."
        )
    sizes = len(network.treated), len(network.controls)
    problem = solvers.Problem(*sizes, max_controls, max_treated, network.longest_path)
    if not problem.fits_assignment:
        solvers.flow_solver()  # A missing extra should not wait for the first pricing step.
    progress = Progress()
    longest = network.distance.bound or 1.0
    while True:
        step = longest / problem.top_cost
        chosen = _solve_in_steps(network, problem, step, progress)
        distances = network.distances(chosen)
        total = float(distances.sum())
        if not 0 < total < longest / 1000:
            break
        # No link longer than this total is in the optimum, so finer steps can ignore them.
        longest = 2 * total
    progress.finish()
    is_given = isinstance(network.distance, Given)
    if is_given and total and np.median(distances[distances > 0]) < 1000 * step:
        warn(
            f"The distances in this match run from {distances[distances > 0].min():.3g} to "
            f"{distances.max():.3g}, and differences below {step:.3g} were lost in rounding. "
            "To forbid a link use inf, not a huge distance."
        )
    return chosen


def _solve_in_steps(
    network: Network, problem: solvers.Problem, step: float, progress: Progress
) -> Links:
    pricing = Pricing(network, problem, step, progress)
    held = chosen = Links.union([])
    treated_duals = np.full(problem.n_treated, problem.reward)
    control_duals = np.full(problem.n_controls, problem.reward)
    while len(entering := pricing.entering_links(treated_duals, control_duals)):
        held = Links.union([held, entering])
        progress.update(f"round {pricing.round}, solving with {len(held):,} links")
        chosen = solvers.solve(problem, held)
        treated_duals, control_duals = duals(problem, held, chosen)
    return chosen
