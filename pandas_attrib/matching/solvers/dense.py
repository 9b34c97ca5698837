"""Small matches that use every control, as one assignment problem on a full table of costs."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers.problem import Problem
from pandas_attrib.progress import Progress

# Up to this many controls, one table is quickest. It can change only how ties are broken.
MOST_CONTROLS = 2500


def suits(network: Network, problem: Problem) -> bool:
    return problem.fills_all and problem.n_controls <= MOST_CONTROLS


def solve(network: Network, problem: Problem, step: float, progress: Progress) -> Links:
    rows = np.arange(problem.n_treated)
    columns = np.arange(problem.n_controls)
    costs = network.table(rows, columns, step, problem.top_cost)  # (treated, controls)
    # A treated person's row appears once for each place in their set.
    places = np.repeat(rows, problem.max_controls or 1)
    _, partners = linear_sum_assignment(costs[places])
    return Links(places, partners, costs[places, partners])
