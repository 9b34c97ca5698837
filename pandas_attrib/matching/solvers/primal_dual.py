"""Minimum-cost flow by the primal-dual method, which can start from a nearly optimal solution.

The method alternates between shortest paths and maximum flows, both found by scipy. Its assignment
solver would not do, as it takes neither a starting solution nor supplies above 1. Costs are whole
numbers, so a reduced cost of zero is exactly zero.
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra, maximum_flow

from pandas_attrib.arrays import Floats, Ints


class FlowProblem:
    """Nodes with a `supply`, negative for a demand, and uncapacitated arcs from one to the other.

    An arc's reduced cost is its cost, plus the potential of its tail, less that of its head. It is
    never negative, and it is zero wherever there is flow.
    """

    def __init__(self, supply: Ints, potentials: Floats) -> None:
        self.supply = supply  # (nodes,)
        self.potentials = potentials
        self.tails, self.heads, self.flows = np.empty((3, 0), dtype=np.int64)
        self.costs = np.empty(0)

    def add_arcs(self, tails: Ints, heads: Ints, costs: Floats) -> None:
        """If a new arc has negative reduced cost, raise its tail's potential and undo its flow."""
        tails = np.r_[self.tails, tails]  # (arcs,)
        heads = np.r_[self.heads, heads]
        flows = np.r_[self.flows, np.zeros(len(costs), np.int64)]
        costs = np.r_[self.costs, costs]
        # Keep the first copy of each arc, unless it is forbidden.
        _, once = np.unique(tails << 32 | heads, return_index=True)
        once = once[np.isfinite(costs[once])]
        self.tails = tails[once]
        self.heads = heads[once]
        self.costs = costs[once]
        np.maximum.at(self.potentials, self.tails, self.potentials[self.heads] - self.costs)
        self.flows = np.where(self._reduced_costs() == 0, flows[once], 0)

    def solve(self) -> None:
        # Searching from each end in turn keeps a few nodes from being nearest to all the others.
        direction = 1
        excess = self._excess()
        while excess.any():
            self._update_potentials(excess, direction)
            self._augment(excess)
            excess = self._excess()
            direction = -direction
        # Complementary slackness proves the flow optimal.
        reduced = self._reduced_costs()
        if reduced.min() < 0 or reduced[self.flows > 0].any():
            raise RuntimeError("The match could not be proved optimal. Please report this.")

    def _reduced_costs(self) -> Floats:
        return self.costs + self.potentials[self.tails] - self.potentials[self.heads]

    def _excess(self) -> Ints:
        """Each node's supply, less what leaves it, plus what reaches it."""
        used = np.flatnonzero(self.flows > 0)
        excess = self.supply.copy()
        np.subtract.at(excess, self.tails[used], self.flows[used])
        np.add.at(excess, self.heads[used], self.flows[used])
        return excess

    def _update_potentials(self, excess: Ints, direction: int) -> None:
        """Bring the reduced cost of the shortest paths between excesses and deficits to zero."""
        used = np.flatnonzero(self.flows > 0)
        # The residual graph has every arc and, at no cost, the reverse of each that has flow.
        tails = np.r_[self.tails, self.heads[used]]
        heads = np.r_[self.heads, self.tails[used]]
        lengths = np.r_[self._reduced_costs(), np.zeros(len(used))]
        residual = _graph(lengths, tails, heads, len(excess))
        sources = np.flatnonzero(direction * excess > 0)
        far = dijkstra(residual if direction > 0 else residual.T, indices=sources, min_only=True)
        farthest = far[(direction * excess < 0) & np.isfinite(far)].max()
        self.potentials += direction * np.minimum(far, farthest)
        # Only differences matter. Fixing one potential keeps them all small enough to be exact.
        self.potentials -= self.potentials[-1]

    def _augment(self, excess: Ints) -> None:
        """Send all that can go along arcs of zero reduced cost."""
        tight = np.flatnonzero(self._reduced_costs() == 0)
        tails = self.tails[tight]
        heads = self.heads[tight]
        over = np.flatnonzero(excess > 0)
        under = np.flatnonzero(excess < 0)
        source = len(excess)
        sink = source + 1
        # Four kinds of arc: forward without limit, back by its flow, from the source, to the sink.
        capacities = np.r_[
            np.full(len(tight), 2**30), self.flows[tight], excess[over], -excess[under]
        ]
        admissible = _graph(
            capacities.astype(np.int32),
            np.r_[tails, heads, np.full(len(over), source), under],
            np.r_[heads, tails, over, np.full(len(under), sink)],
            sink + 1,
        )
        sent = maximum_flow(admissible, source, sink).flow
        self.flows[tight] += np.asarray(sent[tails, heads]).ravel()


def _graph(weights: Floats | Ints, tails: Ints, heads: Ints, size: int) -> csr_matrix:
    return csr_matrix((weights, (tails.astype(np.int32), heads.astype(np.int32))), (size, size))
