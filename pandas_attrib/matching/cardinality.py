"""Cardinality matching: the most treated people, and controls for them, within a limit on balance.

The method is that of Zubizarreta, Paredes and Rosenbaum (2014). The limit on each difference is
linear in who is kept. The linear relaxation is solved and rounded, with the limit tightened until
the rounded choice meets it. If that loses too many, branch and bound settles the marginal people.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.matching.differences import LOGIT, compare, compare_logit
from pandas_attrib.matching.distances import Given
from pandas_attrib.matching.messages import first_few
from pandas_attrib.matching.network import Network
from pandas_attrib.matching.propensity import design_matrix
from pandas_attrib.matching.sample import Sample
from pandas_attrib.matching.solvers import optimal_links
from pandas_attrib.matching.solvers.problem import MOST_PLACES
from pandas_attrib.progress import Progress

# The gain for a treated person kept. A typical control's remoteness costs 1, as does a difference
# of one standard deviation in one covariate of one set. One in its square costs less.
REWARD = 1e4
SQUARES = 0.5
# A block with at most this many controls gets a valid inequality for each of them.
SMALL_BLOCK = 50
# Limits on work and not on time, so that the match does not depend on the machine.
ROUNDINGS = 12
MARGINAL_PEOPLE = 300
MOST_NODES = 500
QUICK_LINKS = 50_000_000


@dataclass(frozen=True, eq=False)
class Selection:
    """Positions among a network's treated and controls, and a bound on the treated in any."""

    treated: Ints
    controls: Ints
    bound: int


def select(
    network: Network, sample: Sample, logit: Floats, controls: int, limit: float, progress: Progress
) -> Selection:
    """Whom to keep. Every link within a block must be allowed, so that any choice forms sets."""
    if isinstance(network.distance, Given) and network.distance.matrix.max() == np.inf:
        raise ValueError(
            "max_std_diff cannot be combined with inf in distance. Use finite distances, with "
            "exact= for the links to forbid."
        )
    program = _Program(network, sample, logit, controls, limit)
    most = program.most_treated()
    if most < 1 - 1e-6:
        raise program.refusal(program.least_violations(), "No match keeps")
    remoteness = _remoteness(network.for_screening(), controls, progress)
    keeps_everyone = most > len(network.treated) - 1e-6
    if keeps_everyone and controls <= MOST_PLACES and network.n_links <= QUICK_LINKS:
        # Many choices keep everyone. Stay close to the one with the least total distance.
        nearest = optimal_links(network, controls, 1, progress)
        remoteness[len(network.treated) + nearest.controls] = -1
    costs = program.costs(remoteness)
    relaxed = program.dive(costs)
    best = _round_within_limit(program, costs, relaxed, progress)
    tolerance = max(2, most / 100)
    if program.count(best) < max(1, most - tolerance):
        progress.update("choosing whom to keep, by branch and bound")
        kept = program.branch_and_bound(costs, relaxed, gap=0.9 * tolerance / most)
        if program.count(kept) > program.count(best) and (program.excess(kept) <= 0).all():
            best = kept
    if not best.any():
        whole = program.rounded(relaxed.x)
        raise program.refusal(program.excess(whole), "No match was found that keeps")
    rows, columns = map(np.flatnonzero, np.split(best, [len(network.treated)]))
    return Selection(rows, columns, int(most + 1e-6))


def _round_within_limit(
    program: "_Program", costs: Floats, solution: Any, progress: Progress
) -> Bools:
    """Tighten the limits that the rounded solution breaks, and solve again. May keep nobody."""
    margins = np.zeros(len(program.names))
    for attempt in range(ROUNDINGS):
        progress.update(f"choosing whom to keep, attempt {attempt + 1}")
        kept = program.rounded(solution.x)
        if not kept.any():
            break
        excess = program.excess(kept)
        if (excess <= 0).all():
            return kept
        margins += np.where(excess > 0, excess + 0.02 * 1.5**attempt, 0)
        solution = program.dive(costs, margins)
        if solution.x is None:
            break
    return np.zeros(program.n_people, dtype=bool)


def _remoteness(network: Network, controls: int, progress: Progress) -> Floats:
    """For the treated, the distance to the last of their nearest controls.

    For a control, the least that any treated person would lose by taking it in place of that one.
    """
    treated, others = np.zeros(len(network.treated)), np.full(len(network.controls), np.inf)
    step = (network.distance.bound or 1.0) / 2**30
    for tile in network.tiles(np.arange(len(treated)), step, 2.0**30, size=8):
        progress.update(f"{tile.rows[0] / len(treated):.0%} of the distances measured")
        rank = min(controls, tile.costs.shape[1]) - 1
        nearest = np.partition(tile.costs, rank)[:, rank] if rank else tile.costs.min(axis=1)
        treated[tile.rows] = nearest = np.where(np.isfinite(nearest), nearest, 0)
        loss = np.subtract(tile.costs, nearest[:, None], out=tile.costs).min(axis=0)
        np.minimum(others[tile.columns], loss, out=others[tile.columns])
    remoteness = np.nan_to_num(np.r_[treated, others], posinf=0)
    return np.minimum(remoteness / max(1, np.abs(remoteness).mean()), REWARD / 100)


class _Program:
    """The variables: who is kept, how many treated in each block and in all, and the differences.

    A difference is summed over the sets, and split into a positive and a negative part.
    """

    def __init__(
        self, network: Network, sample: Sample, logit: Floats, controls: int, limit: float
    ) -> None:
        self._sample, self._logit, self._controls, self._limit = sample, logit, controls, limit
        self._people = np.r_[network.treated, network.controls]
        self.n_people, self._n_treated = len(self._people), len(network.treated)
        self.names = [*sample.covariate_names, LOGIT]
        before = self._measure("std_diff_before")
        if np.isnan(before).any():
            raise DataError("max_std_diff needs at least two treated people and two controls.")
        if np.isinf(before).any():
            raise self.refusal(np.isinf(before) * 1.0, "No match keeps")

        treated, available = network.parts
        self._capacity = np.minimum(treated, available // controls)
        blocks = np.repeat(np.arange(len(treated)), treated)
        first, stop = network.reach_of_controls
        # A block's treated are one group and its controls another.
        self._group = np.r_[blocks, len(treated) + blocks[np.minimum(first, len(blocks) - 1)]]
        self._may_keep = np.r_[network.stop > network.first, stop > first]

        values = self._values()
        shares = np.where(np.arange(self.n_people) < self._n_treated, 1, -1 / controls)
        differences = values[self._people].T @ sparse.diags(shares)
        members = sparse.csr_matrix(
            (np.ones(self.n_people), (self._group, np.arange(self.n_people))),
            shape=(2 * len(treated), self.n_people),
        )
        each, sets = sparse.identity(values.shape[1]), sparse.identity(len(treated))
        # Each block's people fill its sets, the sets add up, and each difference equals its parts.
        self._equalities = sparse.bmat(
            [
                [members, -sparse.vstack([sets, controls * sets]), None, None, None],
                [None, np.ones((1, len(treated))), -sparse.identity(1), None, None],
                [differences, None, None, -each, each],
            ],
            format="csc",
        )
        self._total = self.n_people + len(treated)
        limited = sparse.eye(len(self.names), values.shape[1])
        unused = sparse.csr_matrix((len(self.names), self._total))
        # The parts of a difference add up to at most the limit times the number of sets.
        self._limits = sparse.hstack(
            [unused, np.full((len(self.names), 1), -limit), limited, limited]
        )
        if controls > 1:
            # Or a small block would give the best control of a set, for part of a treated person.
            block = self._group[self._n_treated :] - len(treated)
            small = np.flatnonzero((available[block] <= SMALL_BLOCK) & (stop > first))
            pick = sparse.identity(self._limits.shape[1], format="csr")
            cuts = pick[self._n_treated + small] - pick[self.n_people + block[small]]
            self._limits = sparse.vstack([self._limits, cuts])
        upper = np.r_[self._may_keep, self._capacity, np.full(2 * values.shape[1] + 1, np.inf)]
        self._bounds = np.column_stack([np.zeros(len(upper)), upper])

    def _values(self) -> Any:
        """The standardised covariates and logit, then their squares, on which there is no limit.

        Without the squares, the cheapest way to move a mean is to drop everyone in one tail.
        """
        scale = self._measure("sd_pooled")
        score = np.where(np.isfinite(self._logit), self._logit, 0)[:, None]
        parts = design_matrix(self._sample.covariates, scale[:-1]), design_matrix(score, scale[-1:])
        values = sparse.hstack([sparse.csr_matrix(part)[:, 1:] for part in parts], format="csr")
        squares = values[:, ~np.isnan(self._measure("var_ratio_before"))].power(2)
        return sparse.hstack([values, SQUARES * squares], format="csr")

    def costs(
        self, people: Floats | float, reward: float = REWARD, difference: float = 1
    ) -> Floats:
        costs = np.zeros(len(self._bounds))
        costs[: self.n_people], costs[self._total] = people, -reward
        costs[self._total + 1 :] = difference
        return costs

    def solve(self, costs: Floats, margins: Floats | float = 0, **changes: Any) -> Any:
        """Each summed difference stays its margin inside the limit."""
        ceilings = np.zeros(self._limits.shape[0])
        ceilings[: len(self.names)] -= margins
        arguments = {
            "A_ub": self._limits,
            "b_ub": ceilings,
            "A_eq": self._equalities,
            "b_eq": np.zeros(self._equalities.shape[0]),
            "bounds": self._bounds,
            "options": {"presolve": False},
        }
        found = linprog(costs, **arguments | changes)
        if found.x is None and "bounds" not in changes and not np.any(margins):
            raise RuntimeError(f"HiGHS failed: {found.message} Please report this.")
        return found

    def most_treated(self) -> float:
        if not self._capacity.any():
            raise DataError(
                f"Nobody can be matched: no treated person can have controls={self._controls} with "
                "a propensity between 0 and 1 in the same exact block. Loosen the constraints."
            )
        rows = 2 * len(self._capacity) + 1 + len(self.names)  # The squares do not bear on it.
        costs = self.costs(0, reward=1, difference=0)
        return -self.solve(costs, A_eq=self._equalities[:rows], b_eq=np.zeros(rows)).fun

    def least_violations(self) -> Floats:
        """By how much each limit is missed, where the sum of the misses is least."""
        bounds, width = self._bounds.copy(), len(self.names)
        bounds[self._total] = 1
        # The logit follows the covariates, so it is blamed only if they can all be balanced.
        misses = self.solve(
            np.r_[np.zeros(len(bounds)), np.ones(width - 1), 1e-4],
            A_ub=sparse.hstack([self._limits, -sparse.eye(self._limits.shape[0], width)]),
            A_eq=sparse.hstack(
                [self._equalities, sparse.csr_matrix((self._equalities.shape[0], width))]
            ),
            bounds=np.r_[bounds, [[0, np.inf]] * width],
        ).x[-width:]
        return misses[:-1] if misses[:-1].sum() > 1e-9 else misses

    def refusal(self, misses: Floats, opening: str) -> DataError:
        worst = [self.names[at] for at in np.argsort(-misses, kind="stable") if misses[at] > 0]
        return DataError(
            f"{opening} every standardised difference within max_std_diff={self._limit:g}. In the "
            f"way: {first_few(worst or self.names)}. Raise the limit, drop or coarsen these "
            "covariates, or ask for less in controls= and exact=."
        )

    def dive(self, costs: Floats, margins: Floats | float = 0) -> Any:
        """Fractional diving: round the blocks' numbers of sets, and solve, until few are left."""
        solution, held = self.solve(costs, margins), self._bounds
        while solution.x is not None:
            counts = solution.x[self.n_people : self._total]
            gaps = np.abs(counts - counts.round())
            blocks = np.flatnonzero(gaps > 1e-6)
            if len(blocks) <= 2:
                break
            blocks = blocks[np.argsort(gaps[blocks], kind="stable")[: (len(blocks) + 1) // 2]]
            for whole in (counts[blocks].round(), np.floor(counts[blocks])):
                bounds = held.copy()
                bounds[self.n_people + blocks, (whole < counts[blocks]).astype(int)] = whole
                if (bounded := self.solve(costs, margins, bounds=bounds)).x is not None:
                    break
            else:
                break
            held, solution = bounds, bounded
        return solution

    def rounded(self, solution: Floats) -> Bools:
        """Whole sets in each block, by largest remainders, of the people who were most kept."""
        shares, wanted = solution[: self.n_people], solution[self.n_people : self._total]
        counts = np.floor(wanted + 1e-6)
        spare = int(wanted.sum() + 1e-6 - counts.sum())
        counts[np.argsort(counts - wanted, kind="stable")[: max(0, spare)]] += 1
        order = np.lexsort([-shares, ~self._may_keep, self._group])
        group = self._group[order]
        rank = np.arange(len(group)) - np.searchsorted(group, group)
        kept = np.zeros(len(group), dtype=bool)
        kept[order] = rank < np.r_[counts, self._controls * counts][group]
        return kept

    def branch_and_bound(self, costs: Floats, relaxed: Any, gap: float) -> Bools:
        """Only the people of least reduced cost are free. The rest stay as in the relaxation."""
        shares = relaxed.x[: self.n_people]
        reduced = np.abs(relaxed.lower.marginals + relaxed.upper.marginals)[: self.n_people]
        order = np.lexsort([-np.abs(shares - shares.round()), reduced, ~self._may_keep])
        settled = order[MARGINAL_PEOPLE + len(self.names) :]
        bounds = self._bounds.copy()
        bounds[settled] = shares[settled, None].round()
        found = self.solve(
            costs,
            margins=1e-5,  # Beyond what HiGHS overlooks.
            bounds=bounds,
            integrality=np.arange(len(costs)) <= self._total,
            options={"mip_max_nodes": MOST_NODES, "mip_rel_gap": gap},
        )
        return self.rounded(np.zeros(len(costs)) if found.x is None else found.x.round())

    def count(self, kept: Bools) -> int:
        return int(kept[: self._n_treated].sum())

    def excess(self, kept: Bools) -> Floats:
        """How far each summed difference is beyond the limit, by the arithmetic of `balance`."""
        weights = np.zeros(len(self._people))
        weights[self._people[kept]] = 1
        weights[~self._sample.is_treated] /= self._controls
        return (np.abs(self._measure("std_diff_after", weights)) - self._limit) * self.count(kept)

    def _measure(self, column: str, weights: Floats | None = None) -> Floats:
        is_treated = self._sample.is_treated
        return np.r_[
            compare(self._sample.covariates, is_treated, weights)[column],
            compare_logit(self._logit, is_treated, weights)[column],
        ]
