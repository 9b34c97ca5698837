"""Large matches in which most controls are needed, as a transportation problem.

People with equal covariates are one node, with their number as its supply. Column generation starts
from the solution of a coarser problem, in which neighbouring nodes are merged, recursively.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.matching.distances import Euclidean
from pandas_attrib.matching.network import Links, Network
from pandas_attrib.matching.solvers.primal_dual import FlowProblem
from pandas_attrib.matching.solvers.problem import Problem
from pandas_attrib.progress import Progress

# Places in sets times controls, above which this solver is used. It and the next four were chosen
# for speed, and can change only how ties are broken.
CROWDED_CELLS = 25_000_000
# Powers of two, so that merged nodes and strips of controls are cells of the k-d tree.
MERGED = 4
MOST_STRIPS = 128
COARSEST = 100
ENTERING_PER_NODE = 4
# A reduced cost within this many steps of zero is rounding error. Acting on it doubled the rounds.
TOLERANCE = 16


def suits(network: Network, problem: Problem) -> bool:
    """This solver breaks ties in its own way, so it is kept for the sizes that need it."""
    is_pairs = problem.max_controls == problem.max_treated == 1
    if not (isinstance(network.distance, Euclidean) and (is_pairs or problem.fills_all)):
        return False
    treated, controls = network.parts
    places = treated * (problem.max_controls or 1)
    is_crowded = (controls < 2 * places) & (places < 2 * controls)
    return (places * controls)[is_crowded].sum() > CROWDED_CELLS or not problem.fits_assignment


def solve(network: Network, problem: Problem, step: float, progress: Progress) -> Links:
    return Transport(network, problem, step, progress).links()


@dataclass(frozen=True, eq=False)
class Nodes:
    """For each node, a person who stands for it, and its supply or demand."""

    people: Ints
    counts: Ints

    def __len__(self) -> int:
        return len(self.people)

    def merged(self) -> "Nodes":
        """Each run of neighbouring nodes as one, for which its middle person stands."""
        starts = np.arange(0, len(self), MERGED)
        middles = np.minimum(starts + MERGED // 2, len(self) - 1)
        return Nodes(self.people[middles], np.add.reduceat(self.counts, starts))


class Transport:
    """Fills the most places in sets at the least cost, with no priority for a first control."""

    def __init__(self, network: Network, problem: Problem, step: float, progress: Progress) -> None:
        self._network = network
        self._problem = problem
        self._step = step
        self._progress = progress
        assert isinstance(network.distance, Euclidean)
        self._points = network.distance.points  # (people, covariates)
        self._for_pricing = network.for_screening()

    def links(self) -> Links:
        network = self._network
        treated, places = self._nodes(network.treated, network.first, network.stop)
        controls, members = self._nodes(network.controls, *network.reach_of_controls)
        # A treated person supplies one unit for each place in their set.
        each = self._problem.max_controls or 1
        treated = Nodes(treated.people, each * treated.counts)
        places = np.repeat(places, each)
        solved = self._solve(treated, controls)
        rows, columns, flows = _flows(solved, len(treated))
        # Each unit of flow becomes a link between one member of each node.
        rows = places[_take_in_turn(treated, np.repeat(rows, flows))]
        columns = members[_take_in_turn(controls, np.repeat(columns, flows))]
        costs = network.costs(rows, columns, self._step, self._problem.top_cost)
        return Links(rows, columns, costs)

    def _nodes(self, people: Ints, first: Ints, stop: Ints) -> tuple[Nodes, Ints]:
        """The nodes of one group, with neighbours side by side, and its people node by node."""
        # People whose allowed partners differ are far apart, whatever their covariates.
        along = first * (self._network.distance.bound / max(1, (stop - first).mean()))
        points = np.rint(np.column_stack([self._points[people], along]) / self._step)
        traits = np.column_stack([points, first, stop, self._network.limited[people]])
        _, firsts, node, counts = np.unique(
            traits, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        order = _kd_order(points[firsts])
        place_of_node = np.argsort(order)
        members = np.argsort(place_of_node[node.ravel()], kind="stable")
        return Nodes(firsts[order], counts[order]), members

    def _solve(self, treated: Nodes, controls: Nodes) -> FlowProblem:
        """The nodes are the treated, the controls, and a slack node for each group's unmatched."""
        m = len(treated)
        n = len(controls)
        spare_treated = m + n
        spare_controls = m + n + 1
        supply = np.r_[
            treated.counts, -controls.counts, controls.counts.sum(), -treated.counts.sum()
        ]
        flow = FlowProblem(supply, np.zeros(m + n + 2))
        links = np.empty((2, 0), np.int64)  # (2, links): treated nodes, then control nodes
        if m > COARSEST:
            links = self._start(flow, treated, controls)
        pricing = _StripPricing(self, treated, controls, flow.potentials)
        links = np.hstack([links, pricing.first_links()])
        # Anyone may go to a slack node, and forfeit the reward. The slack nodes meet at no cost.
        flow.add_arcs(
            np.r_[np.arange(m), np.full(n + 1, spare_treated)],
            np.r_[np.full(m, spare_controls), m + np.arange(n), spare_controls],
            np.r_[np.full(m + n, self._problem.reward), 0],
        )
        while True:
            rows = treated.people[links[0]]
            columns = controls.people[links[1]]
            costs = self._network.costs(rows, columns, self._step, self._problem.top_cost)
            flow.add_arcs(links[0], m + links[1], costs)
            self._progress.update(f"{m + n:,} nodes, solving with {len(flow.costs):,} links")
            flow.solve()
            links = pricing.entering_links()
            if not links.size:
                return flow

    def _start(self, flow: FlowProblem, treated: Nodes, controls: Nodes) -> Ints:
        """Set the potentials from the coarser problem, and return the links that it suggests."""
        coarse = treated.merged()
        solved = self._solve(coarse, controls.merged())
        flow.potentials[-2:] = solved.potentials[-2:]
        # A control's potential is the highest that gives no coarse link a negative reduced cost.
        potentials = flow.potentials[len(treated) : -2]
        if_unmatched = self._problem.reward + flow.potentials[-2]
        for strip, rows in self.strips(coarse, controls):
            costs = self.table(coarse.people[rows], controls.people[strip])
            costs += solved.potentials[rows, None]
            potentials[strip] = costs.min(axis=0, initial=if_unmatched)
        # A coarse link in use suggests every link between the nodes that its two ends merged.
        used = _flows(solved, len(coarse))[:2, :, None]  # (2, coarse links, 1)
        parts = np.indices((MERGED, MERGED)).reshape(2, 1, -1)  # (2, 1, MERGED**2)
        links = (MERGED * used + parts).reshape(2, -1)
        return links[:, (links[0] < len(treated)) & (links[1] < len(controls))]

    def strips(self, treated: Nodes, controls: Nodes) -> Iterator[tuple[slice, Ints]]:
        """Runs of neighbouring controls, each with the treated who may reach one of them."""
        first = self._network.first[treated.people]
        stop = self._network.stop[treated.people]
        width = 2 ** (len(controls) // MOST_STRIPS).bit_length()
        for start in range(0, len(controls), width):
            strip = slice(start, start + width)
            people = controls.people[strip]
            yield strip, np.flatnonzero((first <= people.max()) & (stop > people.min()))

    def table(self, rows: Ints, columns: Ints) -> Floats:
        return self._for_pricing.table(rows, columns, self._step, self._problem.top_cost)


class _StripPricing:
    """Keeps a lower bound for each treated node and strip, so that few are priced a second time."""

    def __init__(
        self, source: Transport, treated: Nodes, controls: Nodes, potentials: Floats
    ) -> None:
        self._table = source.table
        self._treated = treated.people
        self._controls = controls.people
        # Views of the flow's potentials, which follow it as it is solved.
        self._tails = potentials[: len(treated)]
        self._heads = potentials[len(treated) : -2]
        self._priced_at = self._heads.copy()
        self._strips, reaches = zip(*source.strips(treated, controls), strict=True)
        # The least cost less potential among a strip's controls, and who has it.
        self._floor = np.full((len(reaches), len(treated)), np.inf)  # (strips, treated)
        self._best = np.zeros(self._floor.shape, dtype=np.int32)
        for number, rows in enumerate(reaches):
            self._price(number, rows)

    def first_links(self) -> Ints:
        """Set the treated's potentials, and give each node its best links."""
        least = self._floor.min(axis=0)
        self._tails[:] = np.where(np.isfinite(least), -least, 0)
        per_control = []
        for strip, floor in zip(self._strips, self._floor, strict=True):
            rows = np.flatnonzero(np.isfinite(floor))
            if len(rows):
                costs = self._table(self._treated[rows], self._controls[strip])
                costs += self._tails[rows, None]
                columns = strip.start + np.arange(costs.shape[1])
                per_control.append([rows[costs.argmin(axis=0)], columns])
        return np.hstack([self._best_links(np.arange(len(least))), *per_control])

    def entering_links(self) -> Ints:
        """Rows and columns of links, some with negative reduced cost. Empty if no link has."""
        rise = self._heads - self._priced_at
        self._priced_at = self._heads.copy()
        per_control = []
        for number, strip in enumerate(self._strips):
            floor = self._floor[number]
            # The bound falls by the most that any potential in the strip has risen.
            floor -= rise[strip].max()
            rows = np.flatnonzero(floor + self._tails < -TOLERANCE)
            reduced = self._price(number, rows)
            # Pricing has made these rows' bounds exact.
            enters = floor[rows] + self._tails[rows] < -TOLERANCE
            if enters.any():
                rows = rows[enters]
                reduced = reduced[enters] + self._tails[rows, None]
                columns = np.flatnonzero(reduced.min(axis=0) < -TOLERANCE)
                per_control.append([rows[reduced.argmin(axis=0)[columns]], strip.start + columns])
        rows = np.flatnonzero(self._floor.min(axis=0) + self._tails < -TOLERANCE)
        return np.hstack([self._best_links(rows), *per_control])

    def _price(self, number: int, rows: Ints) -> Floats:
        """Costs less the controls' potentials, (rows, strip's controls). It resets the bounds."""
        strip = self._strips[number]
        table = self._table(self._treated[rows], self._controls[strip])
        table -= self._heads[strip]
        best = table.argmin(axis=1)
        self._floor[number, rows] = table[np.arange(len(rows)), best]
        self._best[number, rows] = strip.start + best
        return table

    def _best_links(self, rows: Ints) -> Ints:
        """For each row, the best control in each of its few best strips."""
        strips = np.argsort(self._floor[:, rows], axis=0, kind="stable")[:ENTERING_PER_NODE]
        return np.array([np.tile(rows, len(strips)), self._best[strips, rows].ravel()])


def _flows(flow: FlowProblem, n_treated: int) -> Ints:
    """The treated node, the control node and the flow of each link in use."""
    used = (flow.flows > 0) & (flow.tails < n_treated) & (flow.heads < len(flow.supply) - 1)
    return np.array([flow.tails[used], flow.heads[used] - n_treated, flow.flows[used]])


def _take_in_turn(nodes: Nodes, wanted: Ints) -> Ints:
    """A different member for each mention of a node, as a position among members in node order."""
    node, turn = ragged_range(np.bincount(wanted))
    positions = np.empty_like(wanted)
    starts = nodes.counts.cumsum() - nodes.counts
    positions[np.argsort(wanted, kind="stable")] = starts[node] + turn
    return positions


def _kd_order(points: Floats) -> Ints:
    """An order in which every aligned run of 2, 4, 8, ... points is a cell of a k-d tree."""
    order = np.arange(len(points))
    for level in range(len(points).bit_length(), 0, -1):
        cell = np.arange(len(points)) >> level
        starts = np.arange(0, len(points), 2**level)
        placed = points[order]
        widths = np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts)
        # Sorting each cell along its widest coordinate splits it into the next level's two.
        widest = widths.argmax(axis=1)  # (cells,)
        order = order[np.lexsort([points[order, widest[cell]], cell])]
    return order
