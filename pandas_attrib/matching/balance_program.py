"""The integer program of cardinality matching: who is kept, subject to limits on balance.

A limit on a difference in means is linear in who is kept. Three limits are not, and are replaced by
linear approximations at a first solution: one on the means of observed values, where some are
missing, and with ``max_std_diff="auto"`` the logit's variance ratio and its limit that depends on
the number of sets. Every choice of people is then checked against the exact limits. "auto" also has
fine balance on the `strata` of the score, which is linear.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.matching.bundles import (
    MOST_TURNS,
    SETTLED,
    bundles,
    indicators,
    is_worth_bundling,
    solve_bundled,
)
from pandas_attrib.matching.differences import (
    BALANCED,
    LOGIT,
    MOST_VARIANCE_RATIO,
    Columns,
    compare_logit,
)
from pandas_attrib.matching.highs import solve_watched
from pandas_attrib.matching.messages import first_few, limit_as_typed
from pandas_attrib.matching.network import Network
from pandas_attrib.matching.products import products
from pandas_attrib.matching.propensity import design_matrix
from pandas_attrib.matching.sample import Sample
from pandas_attrib.progress import Progress

# With "auto", the logit may differ by this over the root of the number of sets: a quarter of its
# standard error in pairs. tests/benchmarks/matching_bias.py measures the false rejections left.
AUTO_LOGIT = 0.35
# The program aims inside the limit on the variance ratio, since its constraint is approximate.
AIMED_VARIANCE_RATIO = 0.95 * MOST_VARIANCE_RATIO
# The objective's gain for a treated person kept, a judgement that puts the number kept first. A
# typical control's remoteness costs 1, as does a difference of one standard deviation in one
# covariate of one set. A difference in a covariate's square costs SQUARES.
REWARD = 1e4
SQUARES = 0.5
# With "auto", so does one in a product.
# A difference in the logit within a stratum costs this much. The strata are a fraction of a
# standard deviation wide, so at a cost of 1 the program would hardly heed it.
WITHIN_STRATA = 4
# Judgements that limit the work. A block with at most SMALL_BLOCK controls gets a valid inequality
# for each of them. Branch and bound decides about MARGINAL_PEOPLE, in at most MOST_NODES nodes.
SMALL_BLOCK = 50
MARGINAL_PEOPLE = 300
MOST_NODES = 500
# A bundled program has thousands of sets, so this many blocks may be left to plain rounding.
BUNDLED_FRACTIONS = 10
# With 200,000 people, the interior-point method was 2 to 13 times as quick as the simplex method.
MOST_FOR_SIMPLEX = 50_000
# HiGHS refuses huge coefficients, and a limit this large is as good as none.
NO_LIMIT = 1e6


class BalanceProgram:
    """The variables: who is kept, how many treated in each block and in all, and the differences.

    A difference is summed over the sets, and split into a positive and a negative part. `names`
    has a name for each limit. `strata` are those of the score, and are given only with "auto".
    """

    def __init__(
        self,
        network: Network,
        sample: Sample,
        logit: Floats,
        strata: Ints | None,
        controls: int,
        limit: float | str,
        progress: Progress,
    ) -> None:
        self._sample = sample
        self._logit = logit
        self._controls = controls
        self._limit = limit
        self._progress = progress
        self._is_auto = limit == "auto"
        self._strata = strata
        self._bundles: Any = None
        self.is_linear = not (self._is_auto or sample.observed)
        self._people = np.r_[network.treated, network.controls]
        self.n_people = len(self._people)
        self._n_treated = len(network.treated)
        self.names = [*sample.covariate_names, LOGIT]
        self._n_means = len(sample.covariate_names) + 1
        self.method = "highs" if self.n_people <= MOST_FOR_SIMPLEX else "highs-ipm"
        self._before = self._measure()
        # What is hardly observed in one group has no standardised difference to limit.
        self._scale = np.nan_to_num(self._before["sd_pooled"], nan=np.finfo(float).max)
        if min(self._n_treated, len(network.controls)) < 2:
            raise DataError("max_std_diff needs at least two treated people and two controls.")
        is_infinite = np.isinf(self._before["std_diff_before"])
        if is_infinite.any():
            raise self.refusal(is_infinite * 1.0, "No match keeps")

        treated, available = network.parts
        self._capacity = np.minimum(treated, available // controls)
        blocks = np.repeat(np.arange(len(treated)), treated)
        first, stop = network.reach_of_controls
        # A block's treated are one group and its controls another.
        self._group = np.r_[blocks, len(treated) + blocks[np.minimum(first, len(blocks) - 1)]]
        self._may_keep = np.r_[network.stop > network.first, stop > first]
        self._total = self.n_people + len(treated)
        block = self._group[self._n_treated :] - len(treated)
        self._in_small_blocks = np.flatnonzero((available[block] <= SMALL_BLOCK) & (stop > first))
        self._set_equalities(np.ones(self.n_people))
        self._set_limits(1)

    def linearise_at(self, solution: Floats) -> None:
        """Approximate the nonlinear limits at a solution of the relaxation."""
        weights = self.weights(solution[: self.n_people].clip(1e-9))
        variances = self._variance_rows(weights) if self._is_auto else None
        if self._sample.observed:
            self._set_equalities(weights)
        self._set_limits(self.count(solution), variances)

    def _limits_for(self, n_sets: float) -> Floats:
        """The limit on each standardised difference, in a match with so many sets."""
        if isinstance(self._limit, str):
            on_logit = min(BALANCED, AUTO_LOGIT / max(1, n_sets) ** 0.5)
            return np.r_[np.full(self._n_means - 1, BALANCED), on_logit]
        return np.full(self._n_means, min(self._limit, NO_LIMIT))

    def _set_equalities(self, weights: Floats) -> None:
        """The rows: for the blocks, for the total of their sets, the strata and the differences.

        Each block's people fill its sets, and no stratum has a surplus of either group.
        """
        controls = self._controls
        n_blocks = len(self._capacity)
        values = self._values(weights)[self._people]
        strata = sparse.csr_matrix((self.n_people, 0))
        if self._strata is not None:
            strata = indicators(self._strata[self._people])
        shares = np.where(np.arange(self.n_people) < self._n_treated, 1, -1 / controls)
        sums = sparse.diags(shares) @ sparse.hstack([strata, values], format="csr")
        # The people's columns are nearly all of the matrix, and are stacked with no conversion.
        of_people = sparse.hstack([indicators(self._group, 2 * n_blocks + 1), sums], format="csr")
        sets = sparse.identity(n_blocks)
        parts = sparse.eye(sums.shape[1], values.shape[1], k=-strata.shape[1])
        of_others = sparse.bmat(
            [
                [-sparse.vstack([sets, controls * sets]), None, None, None],
                [np.ones((1, n_blocks)), -sparse.identity(1), None, None],
                [None, None, -parts, parts],
            ],
            format="csc",
        )
        self._equalities = sparse.hstack([of_people.T, of_others], format="csc")
        self._n_differences = values.shape[1]
        upper = np.r_[self._may_keep, self._capacity, np.full(2 * values.shape[1] + 1, np.inf)]
        self._bounds = np.column_stack([np.zeros(len(upper)), upper])

    def _set_limits(self, n_sets: float, variances: Floats | None = None) -> None:
        controls = self._controls
        n_blocks = len(self._capacity)
        limits = self._limits_for(n_sets)
        limited = sparse.eye(self._n_means, self._n_differences)
        unused = sparse.csr_matrix((self._n_means, self._total))
        # The parts of a difference add up to at most the limit times the number of sets.
        rows = [sparse.hstack([unused, -limits[:, None], limited, limited])]
        pick = sparse.identity(self._equalities.shape[1], format="csr")
        if variances is not None:
            self.names[self._n_means :] = [f"the variance of the {LOGIT}"] * 2
            rows.append(sparse.csr_matrix(variances) @ pick[: self.n_people])
        if controls > 1:
            # No control is kept more than its block has sets. Without this, the relaxation could
            # take one whole control for a fraction of a treated person.
            small = self._n_treated + self._in_small_blocks
            rows.append(pick[small] - pick[self.n_people + self._group[small] - n_blocks])
        self._limits = sparse.vstack(rows)

    def _values(self, weights: Floats) -> Any:
        """The standardised covariates and logit, then values on whose difference there is no limit.

        Those are the squares, without which the cheapest way to move a mean is to drop everyone in
        one tail, and with "auto" some products and the logit within each stratum.
        """
        scale = self._scale
        score = np.where(np.isfinite(self._logit), self._logit, 0)[:, None]

        def standardised(covariates: Floats) -> Any:
            parts = design_matrix(covariates, scale[:-1]), design_matrix(score, scale[-1:])
            return sparse.hstack([sparse.csr_matrix(part)[:, 1:] for part in parts], format="csr")

        values = standardised(self._sample.covariates)
        squares = values[:, ~np.isnan(self._before["var_ratio_before"])].power(2)
        unlimited = [SQUARES * squares]
        if self._strata is not None:
            gaps = np.abs(self._before["std_diff_before"][:-1])
            chosen = products(values[:, :-1], gaps, self._logit, self._sample.is_treated)
            unlimited.append(SQUARES * chosen)
            unlimited.append(WITHIN_STRATA * indicators(self._strata).multiply(values[:, -1]))
        if self._sample.observed:
            values = standardised(self._linearised_covariates(weights))
        return sparse.hstack([values, *unlimited], format="csr")

    def _linearised_covariates(self, weights: Floats) -> Floats:
        """Values whose mean in a group is, to first order, the mean of its observed values.

        That mean is a ratio of two sums over those kept, so this is the delta method.
        """
        covariates = self._sample.covariates.copy()
        is_treated = self._sample.is_treated
        for (at, observed), group in product(
            self._sample.observed.items(), (is_treated, ~is_treated)
        ):
            x = covariates[group, at]
            kept = weights[group]
            known = observed[group]
            total = kept @ known
            if total:
                mean = (kept * known) @ x / total
                covariates[group, at] = mean + known * (x - mean) * kept.sum() / total
        return covariates

    def _variance_rows(self, weights: Floats) -> Floats:
        """Two limits: neither group's sum of squares of the logit is too many times the other's."""
        logit = np.where(np.isfinite(self._logit), self._logit, 0)
        centred = (logit - np.average(logit, weights=weights))[self._people]
        squares = (centred / (self._scale[-1] or 1)) ** 2
        treated = np.arange(self.n_people) < self._n_treated
        sums = squares * np.array([treated, ~treated / self._controls])
        return sums - AIMED_VARIANCE_RATIO * sums[::-1]

    def costs(
        self, people: Floats | float, reward: float = REWARD, difference: float = 1
    ) -> Floats:
        costs = np.zeros(len(self._bounds))
        costs[: self.n_people] = people
        costs[self._total] = -reward
        costs[self._total + 1 :] = difference
        return costs

    def solve(self, costs: Floats, margins: Floats | float = 0, **changes: Any) -> Any:
        """Minimise `costs`, with each summed difference at least its margin inside its limit."""
        ceilings = np.zeros(self._limits.shape[0])
        ceilings[: len(self.names)] -= margins
        arguments = {
            "A_ub": self._limits,
            "b_ub": ceilings,
            "A_eq": self._equalities,
            "b_eq": np.zeros(self._equalities.shape[0]),
            "bounds": self._bounds,
            "method": self.method,
            "options": {"presolve": False},
        }
        arguments |= changes
        state = "choosing whom to keep"
        if "integrality" in changes:
            state += ", by branch and bound"
        solver = partial(solve_watched, lambda: self._progress.update(state))
        if self._bundles is not None:
            solver = partial(solve_bundled, solver, self._bundles)
        found = solver(costs, **arguments)
        if found.x is not None or "bounds" in changes or np.any(margins):
            return found
        # Keeping nobody is feasible, so the failure is numerical, and another method may succeed.
        for method in ("highs-ipm", "highs-ds"):
            found = solver(costs, **arguments | {"method": method, "options": {"presolve": True}})
            if found.x is not None:
                return found
        raise DataError(
            f"The solver could not choose whom to keep for {limit_as_typed(self._limit)}. Drop or "
            "coarsen covariates that are nearly always missing, nearly constant or have extreme "
            "values, or match with caliper=0.2."
        )

    def bundle_if_large(self, costs: Floats) -> None:
        """From now on, solve a large program with most people in bundles. See `bundles`."""
        assert self._strata is not None
        cells = self._group * (self._strata.max() + 1) + self._strata[self._people]
        cells = np.unique(np.where(self._may_keep, cells, -1), return_inverse=True)[1]
        if not is_worth_bundling(cells):
            return
        self.method = "highs"
        # Start with the cheapest people who fill each block.
        shares = self.rounded(np.r_[-costs[: self.n_people], self._capacity]).astype(float)
        gains = np.zeros(self.n_people)
        objective = np.inf
        for turn in range(MOST_TURNS):
            self._bundles = bundles(cells, shares, gains, turn)
            found = self.solve(costs)
            if objective - found.fun < SETTLED * self.count(found.x):
                break
            objective = found.fun
            shares = found.x[: self.n_people]
            prices = self._equalities.T @ found.eqlin.marginals
            prices += self._limits.T @ found.ineqlin.marginals
            reduced = (costs - prices)[: self.n_people]
            gains = self._may_keep * np.where(reduced > 0, shares, shares - 1) * reduced

    @property
    def is_bundled(self) -> bool:
        return self._bundles is not None

    def most_treated(self) -> tuple[float, float]:
        """The most treated that the relaxation keeps, and the links among the people it keeps."""
        if not self._capacity.any():
            raise DataError(
                f"Nobody can be matched: no treated person can have controls={self._controls} with "
                "a propensity between 0 and 1 in the same exact block. Loosen the constraints."
            )
        # The last differences have no limit, so they do not bear on it.
        rows = self._equalities.shape[0] - (self._n_differences - self._n_means)
        costs = self.costs(0, reward=1, difference=0)
        found = self.solve(costs, A_eq=self._equalities[:rows], b_eq=np.zeros(rows))
        return -found.fun, self._controls * (found.x[self.n_people : self._total] ** 2).sum()

    def least_violations(self) -> Floats:
        """By how much each limit is missed, where the sum of the misses is least."""
        bounds = self._bounds.copy()
        width = len(self.names)
        bounds[self._total] = 1
        # The logit follows the covariates, so it is blamed only if they can all be balanced.
        found = self.solve(
            np.r_[np.zeros(len(bounds)), np.ones(width - 1), 1e-4],
            A_ub=sparse.hstack([self._limits, -sparse.eye(self._limits.shape[0], width)]),
            A_eq=sparse.hstack(
                [self._equalities, sparse.csr_matrix((self._equalities.shape[0], width))]
            ),
            bounds=np.r_[bounds, [[0, np.inf]] * width],
        )
        if found.x is None:  # Fine balance alone allows no set.
            return np.eye(width)[-1]
        misses = found.x[-width:]
        return misses[:-1] if misses[:-1].sum() > 1e-9 else misses

    def refusal(self, misses: Floats, opening: str) -> DataError:
        worst = [self.names[at] for at in np.argsort(-misses, kind="stable") if misses[at] > 0]
        limits = f"every standardised difference within {limit_as_typed(self._limit)}"
        relax = "Give a larger limit"
        if self._is_auto:
            limits = 'to the limits of max_std_diff="auto"'
            relax = "Give a number as the limit"
        return DataError(
            f"{opening} {limits}. In the way: "
            f"{first_few(list(dict.fromkeys(worst or self.names)))}. {relax}, drop or coarsen "
            "these covariates, or ask for less in controls= and exact=."
        )

    def dive(self, costs: Floats, margins: Floats | float = 0) -> Any:
        """Fractional diving: round the blocks' numbers of sets, and solve, until few are left."""
        solution = self.solve(costs, margins)
        held = self._bounds
        while solution.x is not None:
            counts = solution.x[self.n_people : self._total]
            gaps = np.abs(counts - counts.round())
            blocks = np.flatnonzero(gaps > 1e-6)
            if len(blocks) <= (BUNDLED_FRACTIONS if self.is_bundled else 2):
                break
            if not self.is_bundled:  # There a solve is slow, and a few sets matter little.
                blocks = blocks[np.argsort(gaps[blocks], kind="stable")[: (len(blocks) + 1) // 2]]
            for whole in (counts[blocks].round(), np.floor(counts[blocks])):
                bounds = held.copy()
                bounds[self.n_people + blocks, (whole < counts[blocks]).astype(int)] = whole
                bounded = self.solve(costs, margins, bounds=bounds)
                if bounded.x is not None:
                    break
            else:
                break
            held = bounds
            solution = bounded
        return solution

    def rounded(self, solution: Floats) -> Bools:
        """Whole sets in each block, by largest remainders, of those with the largest shares."""
        shares = solution[: self.n_people]
        wanted = solution[self.n_people : self._total]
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
            margins=1e-5,  # More than HiGHS's feasibility tolerance.
            bounds=bounds,
            method="highs",
            integrality=np.arange(len(costs)) <= self._total,
            options={"mip_max_nodes": MOST_NODES, "mip_rel_gap": gap},
        )
        return self.rounded(np.zeros(len(costs)) if found.x is None else found.x.round())

    def count(self, kept: Bools | Floats) -> float:
        return float(kept[: self._n_treated].sum())

    def excess(self, kept: Bools) -> Floats:
        """How far each limit is exceeded, times the number of sets, as `balance` computes it."""
        after = self._measure(self.weights(kept))
        n_sets = self.count(kept)
        excess = np.abs(after["std_diff_after"]) - self._limits_for(n_sets)
        if self._is_auto:
            sds = np.array([after["sd_treated_after"][-1], after["sd_control_after"][-1]])
            variances = (sds / (after["sd_pooled"][-1] or 1)) ** 2
            excess = np.r_[excess, variances - MOST_VARIANCE_RATIO * variances[::-1]]
        # A figure that is undefined, as the variance of one person is, breaks no limit.
        return np.nan_to_num(excess) * n_sets

    def weights(self, kept: Bools | Floats) -> Floats:
        """Each person's weight in the balance table, in the order of the sample."""
        weights = np.zeros(self.n_people)
        weights[self._people] = kept
        weights[~self._sample.is_treated] /= self._controls
        return weights

    def _measure(self, weights: Floats | None = None) -> Columns:
        """The balance of the covariates, and last of the logit."""
        of_logit = compare_logit(self._logit, self._sample.is_treated, weights)
        return {name: np.r_[x, of_logit[name]] for name, x in self._sample.compare(weights).items()}
