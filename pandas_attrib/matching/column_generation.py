"""The optimal match over all allowed links, while holding few of them (column generation).

Solve the restricted problem on the links held, find its duals, and let links with negative reduced
cost enter. When there are none, the duals prove the match optimal over every link. At least one new
link enters in each round, so the rounds end.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching import solvers
from pandas_attrib.matching.distances import Euclidean, Given
from pandas_attrib.matching.duals import duals
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.pricing import Pricing
from pandas_attrib.matching.transport import Transport
from pandas_attrib.progress import Progress

MAX_LINKS = 600_000_000
# Places in sets times controls, above which a crowded match is left to `Transport`.
CROWDED_CELLS = 25_000_000
# Up to this many controls who are all to be used, one table of costs is quickest.
MOST_DENSE = 2500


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
    if network.n_links > MAX_LINKS:
        narrow = "caliper= (0.2 is usual; smaller leaves fewer), within= or "
        raise DataError(
            f"There are {network.n_links:,} possible links between treated and controls, and the "
            f"limit is {MAX_LINKS:,}. Rule some out with {'' if fills_all else narrow}exact=, "
            "naming columns such as sex or site."
        )
    sizes = len(network.treated), len(network.controls)
    problem = solvers.Problem(*sizes, max_controls, max_treated, network.longest_path)
    as_transport = _suits_transport(network, problem, fills_all)
    is_small = fills_all and len(network.controls) <= MOST_DENSE
    if not (is_small or as_transport or problem.fits_assignment):
        solvers.flow_solver()  # A missing extra should not wait for the first pricing step.
    longest = network.distance.bound or 1.0
    while True:
        step = longest / problem.top_cost
        if is_small:
            chosen = _solve_dense(network, problem, step)
        elif as_transport:
            chosen = Transport(network, problem, step, progress).links()
        else:
            chosen = _solve_in_steps(network, problem, step, progress)
        distances = network.distances(chosen)
        total = float(distances.sum())
        if not 0 < total < longest / 1000:
            break
        # No link longer than this total is in the optimum, so finer steps can ignore them.
        longest = 2 * total
    is_given = isinstance(network.distance, Given)
    if is_given and total and np.median(distances[distances > 0]) < 1000 * step:
        warn(
            f"The distances in this match run from {distances[distances > 0].min():.3g} to "
            f"{distances.max():.3g}, and differences below {step:.3g} were lost in rounding. "
            "To forbid a link use inf, not a huge distance."
        )
    return chosen


def _suits_transport(network: Network, problem: solvers.Problem, fills_all: bool) -> bool:
    """It breaks ties in its own way, so it is kept for the sizes that need it."""
    is_pairs = problem.max_controls == problem.max_treated == 1
    if not (isinstance(network.distance, Euclidean) and (is_pairs or fills_all)):
        return False
    treated, controls = network.parts
    places = treated * (problem.max_controls or 1)
    is_crowded = (controls < 2 * places) & (places < 2 * controls)
    return (places * controls)[is_crowded].sum() > CROWDED_CELLS or not problem.fits_assignment


def _solve_dense(network: Network, problem: solvers.Problem, step: float) -> Links:
    rows, columns = np.arange(problem.n_treated), np.arange(problem.n_controls)
    costs = network.table(rows, columns, step, problem.top_cost)
    places = np.repeat(rows, problem.max_controls or 1)
    columns = linear_sum_assignment(costs[places])[1]
    return Links(places, columns, costs[places, columns])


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
