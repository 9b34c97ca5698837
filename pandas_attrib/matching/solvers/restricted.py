"""The optimal match among a short list of links: the restricted problem of column generation.

Pairs and small sets are an assignment problem, and a full match without limits is a minimum-cost
edge cover; scipy solves both. Other limits on the sets need OR-Tools' minimum-cost flow. Each
function takes at least one link, sorted as `Links.union` leaves them.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.errors import missing_extra
from pandas_attrib.matching.network import Links, scramble
from pandas_attrib.matching.solvers.problem import Problem

# Chosen for speed. It can change only how ties are broken.
BATCH_PEOPLE = 2000


def flow_solver() -> Any:
    try:
        from ortools.graph.python import min_cost_flow
    except ImportError as error:
        feature = "Matching with these limits on the size of a set"
        raise missing_extra(feature, "ortools", "match") from error
    return min_cost_flow.SimpleMinCostFlow()


def assignment(problem: Problem, links: Links) -> Links:
    """One row for each place in a set. Filling the first matches two people, and any other, one."""
    assert problem.max_controls is not None
    rewards = problem.reward * np.r_[2, np.ones(problem.max_controls - 1)]
    rows = links.treated * len(rewards) + np.arange(len(rewards))[:, None]  # (places, links)
    gains = rewards[:, None] - links.costs
    chosen = _best_matching(rows.ravel(), np.tile(links.controls, len(rewards)), gains.ravel())
    return links[chosen % len(links)]


def edge_cover(problem: Problem, links: Links) -> Links:
    """A minimum-cost edge cover, by the usual reduction to a maximum-weight matching.

    A link's weight is what it saves over linking each of its two people to their nearest partner.
    Whoever is left unpaired is then linked to that nearest partner.
    """
    # Pseudo-random keys spread the unpaired people over equally near partners.
    order = np.lexsort([scramble(len(links)), links.costs])
    # Each link's two people, with the controls numbered after the treated.
    treated = links.treated
    controls = links.controls + problem.n_treated
    # Each person's cheapest link, or -1 if they have none.
    nearest = np.full(problem.n_treated + problem.n_controls, -1)
    for end in (treated, controls):
        people, position = np.unique(end[order], return_index=True)
        nearest[people] = order[position]
    savings = links.costs[nearest[treated]] + links.costs[nearest[controls]] - links.costs
    useful = np.flatnonzero(savings > 0)
    paired = useful[_best_matching(links.treated[useful], links.controls[useful], savings[useful])]
    nearest[treated[paired]] = nearest[controls[paired]] = -1
    return links[np.concatenate([paired, nearest[nearest >= 0]])]


def _best_matching(rows: Ints, columns: Ints, gains: Floats) -> Ints:
    """The positions of the entries with the greatest total gain that share no row or column."""
    # The solver's time is at least rows times columns, so unconnected parts go in batches.
    nodes = rows.max() + 1 + columns
    size = nodes.max() + 1
    graph = csr_matrix((np.ones(len(rows), dtype=bool), (rows, nodes)), shape=(size, size))
    _, part = connected_components(graph, directed=False)
    batch = (np.cumsum(np.bincount(part)) // BATCH_PEOPLE)[part[rows]]
    order = np.argsort(batch, kind="stable")
    batches = np.split(order, np.flatnonzero(np.diff(batch[order])) + 1)
    return np.concatenate([at[_solve_batch(rows[at], columns[at], gains[at])] for at in batches])


def _solve_batch(rows: Ints, columns: Ints, gains: Floats) -> Ints:
    # Number both sides without gaps, and make the rows the smaller side.
    _, rows = np.unique(rows, return_inverse=True)
    _, columns = np.unique(columns, return_inverse=True)
    if rows.max() > columns.max():
        rows, columns = columns, rows
    height = rows.max() + 1
    width = columns.max() + 1
    # The solver matches every row and reads zero as no link: each row gets a spare column.
    spare = np.arange(height)
    weights = gains.max() + 1 - np.r_[gains, np.zeros(height)]
    all_rows = np.r_[rows, spare].astype(np.int32)
    all_columns = np.r_[columns, width + spare].astype(np.int32)
    _, partner = min_weight_full_bipartite_matching(csr_matrix((weights, (all_rows, all_columns))))
    return np.flatnonzero(partner[rows] == columns)


def flow(problem: Problem, links: Links) -> Links:
    """A minimum-cost circulation, from one extra node to the treated, the controls and back."""
    solver = flow_solver()

    def add_arcs(tails: Any, heads: Any, capacities: Any, costs: Any) -> Ints:
        tails, heads, capacities, costs = np.broadcast_arrays(tails, heads, capacities, costs)
        return solver.add_arcs_with_capacity_and_unit_cost(
            tails.astype(np.int32),
            heads.astype(np.int32),
            capacities.astype(np.int64),
            costs.astype(np.int64),
        )

    hub = problem.n_treated + problem.n_controls
    arcs = add_arcs(links.treated, links.controls + problem.n_treated, 1, links.costs)
    treated, treated_links = np.unique(links.treated, return_counts=True)
    controls, control_links = np.unique(links.controls + problem.n_treated, return_counts=True)
    for tails, heads, available, limit in (
        (hub, treated, treated_links, problem.max_controls),
        (controls, hub, control_links, problem.max_treated),
    ):
        # A person's first link earns the reward, and any others up to their limit earn nothing.
        add_arcs(tails, heads, 1, -problem.reward)
        add_arcs(tails, heads, np.minimum(available, min(limit or hub, hub)) - 1, 0)
    status = solver.solve()
    if status != solver.OPTIMAL:
        raise RuntimeError(f"OR-Tools did not find the optimal match: {status}.")
    return links[solver.flows(arcs) > 0]
