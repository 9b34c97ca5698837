"""Cardinality matching: keep the most treated people, and controls for them, subject to balance.

The method is that of Zubizarreta, Paredes and Rosenbaum (2014). This module searches for whole
people who satisfy the integer program of `balance_program`. It solves the linear relaxation and
rounds it, tightening the limits until the rounded choice meets them. If that loses too many people,
branch and bound decides about those on the margin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
from typing import Any, cast

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.matching import solvers
from pandas_attrib.matching.balance_program import REWARD, BalanceProgram
from pandas_attrib.matching.distances import Given, Line
from pandas_attrib.matching.network import Network
from pandas_attrib.matching.sample import Sample
from pandas_attrib.matching.solvers import optimal_links
from pandas_attrib.matching.solvers.problem import MOST_PLACES
from pandas_attrib.progress import Progress

# Limits on work and not on time, so that the match does not depend on the machine. All are
# judgements: the attempts at rounding and at linearising, and the most links for which a
# preliminary match is made.
ROUNDINGS = 12
LINEARISATIONS = 6
QUICK_LINKS = 50_000_000
# The links among those kept are estimated before rounding, which loses a few. A judgement.
SURELY_TOO_MANY = 1.1
# With more treated people, "auto" chooses by the score alone. Nearest neighbours in several
# covariates lie nearer the centre than the treated do, a bias that shrinks more slowly than the
# standard error (Abadie and Imbens 2006). With 2,900 treated it gave 9% of false rejections.
MOST_CHOSEN_BY_DISTANCE = 750
# With more treated than LARGE_STUDY, a judgement, a set is worth only this much, so that a few may
# be given up to balance squares and products. That matters when the propensity model is wrong and
# no controls are spare. In simulation, 10 and 30 did equally well, and 60 too little.
LARGE_STUDY = 1250
LARGE_STUDY_REWARD = 30
# With "auto", a difference costs 1 in a study with this many treated. Set by simulation: with the
# same cost at every size, squares and products stayed unbalanced in studies of 40,000.
UNIT_STUDY = 100


@dataclass(frozen=True, eq=False)
class Selection:
    """Which people of the sample are kept, and any proven bound on the number of treated."""

    people: Bools
    bound: int | None


def select(
    network: Network,
    on_score: Callable[[], Network],
    sample: Sample,
    logit: Floats,
    strata: Ints | None,
    controls: int,
    limit: float | str,
    progress: Progress,
) -> Selection:
    """Whom to keep. Every link within a block must be allowed, so that any choice forms sets.

    `on_score` gives the same network with the propensity distance, for when links are too many.
    `strata` are those of the score, and are given only with "auto".
    """
    if isinstance(network.distance, Given) and network.distance.matrix.max() == np.inf:
        raise ValueError(
            "max_std_diff cannot be combined with inf in distance. Use finite distances, with "
            "exact= for the links to forbid."
        )
    program = BalanceProgram(network, sample, logit, strata, controls, limit, progress)
    if strata is not None:
        costs = _auto_costs(program, network, on_score, controls, progress)
        program.bundle_if_large(costs)
    most, links_left = program.most_treated()
    if most < 1 - 1e-6:
        raise program.refusal(program.least_violations(), "No match keeps")
    if strata is None:
        if links_left > SURELY_TOO_MANY * solvers.MAX_LINKS:
            remoteness = _remoteness_on_score(on_score(), controls, progress)[0]
            remoteness = remoteness[np.r_[network.treated, network.controls]]
        else:
            if program.is_linear:
                program.method = "highs"  # Another method could change a released match.
            remoteness = _remoteness(network.for_screening(), controls, progress)
            if most > len(network.treated) - 1e-6 and _is_quick(network, controls):
                # Many choices keep everyone. Stay close to the one with the least total distance.
                nearest = optimal_links(network, controls, 1, progress)
                remoteness[len(network.treated) + nearest.controls] = -1
        costs = program.costs(remoteness)
    # "auto" uses this solution only to linearise its limits, so it need not be whole.
    relaxed = program.dive(costs) if strata is None else program.solve(costs)
    bound = int(most + 1e-6)
    for _ in range(1 if program.is_linear else LINEARISATIONS):
        if not program.is_linear:
            program.linearise_at(relaxed.x)
            relaxed = program.dive(costs)
            most = max(1, program.count(relaxed.x))
        # If the solution is far from where the limits were linearised, no rounding meets them.
        best = _round_within_limit(program, costs, relaxed, progress)
        if best.any() or program.count(relaxed.x) < 1:
            break
    # A judgement of what is close enough: within 1%, or 2 people, of the most possible.
    tolerance = max(2, most / 100)
    if program.count(best) < max(1, most - tolerance) and not program.is_bundled:
        kept = program.branch_and_bound(costs, relaxed, gap=0.9 * tolerance / most)
        if program.count(kept) > program.count(best) and (program.excess(kept) <= 0).all():
            best = kept
    if not best.any():
        whole = program.rounded(relaxed.x)
        raise program.refusal(program.excess(whole), "No match was found that keeps")
    return Selection(program.weights(best) > 0, bound if program.is_linear else None)


def _round_within_limit(
    program: BalanceProgram, costs: Floats, solution: Any, progress: Progress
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


def _is_quick(network: Network, controls: int) -> bool:
    """Whether a preliminary match on the network's own distance is worth its time."""
    return controls <= MOST_PLACES and network.n_links <= QUICK_LINKS


def _auto_costs(
    program: BalanceProgram,
    network: Network,
    on_score: Callable[[], Network],
    controls: int,
    progress: Progress,
) -> Floats:
    """The objective of "auto". Those in a preliminary match are preferred to all others."""
    is_small = len(network.treated) <= MOST_CHOSEN_BY_DISTANCE
    if is_small and _is_quick(network, controls) and not isinstance(network.distance, Line):
        remoteness = _remoteness(network.for_screening(), controls, progress)
        nearest = optimal_links(network, controls, 1, progress)
        remoteness[nearest.treated] = -1
        remoteness[len(network.treated) + nearest.controls] = -1
    else:
        remoteness, matched_treated = _remoteness_on_score(on_score(), controls, progress)
        remoteness[matched_treated] -= 1
        remoteness = remoteness[np.r_[network.treated, network.controls]]
    reward = LARGE_STUDY_REWARD if len(network.treated) > LARGE_STUDY else REWARD
    # Remoteness alone must never outweigh a set.
    remoteness = np.minimum(remoteness, reward / (controls + 2))
    # A difference matters in standard errors, so it costs more in a larger study.
    weight = max(1, (len(network.treated) / UNIT_STUDY) ** 0.5)
    return program.costs(remoteness, reward, weight)


def _remoteness(network: Network, controls: int, progress: Progress) -> Floats:
    """How far each person is from the other group, which decides between equally large matches.

    For a treated person it is the distance to the k-th nearest control, where k is `controls`. For
    a control it is the least extra distance at which it could replace such a k-th nearest control.
    """
    treated = np.zeros(len(network.treated))
    others = np.full(len(network.controls), np.inf)
    step = (network.distance.bound or 1.0) / 2**30
    for tile in network.tiles(np.arange(len(treated)), step, 2.0**30, size=8):
        progress.update(f"{tile.rows[0] / len(treated):.0%} of the distances measured")
        rank = min(controls, tile.costs.shape[1]) - 1
        nearest = np.partition(tile.costs, rank)[:, rank] if rank else tile.costs.min(axis=1)
        treated[tile.rows] = nearest = np.where(np.isfinite(nearest), nearest, 0)
        loss = np.subtract(tile.costs, nearest[:, None], out=tile.costs).min(axis=0)
        np.minimum(others[tile.columns], loss, out=others[tile.columns])
    return _as_costs(np.r_[treated, others])


def _remoteness_on_score(
    network: Network, controls: int, progress: Progress
) -> tuple[Floats, Ints]:
    """For each person of the sample, the distance to the nearest of the other group.

    The controls of the optimal match are preferred to all others. Also gives its treated people.
    """
    gaps = np.zeros(len(network.treated) + len(network.controls))
    keys = cast(Line, network.distance).keys
    for own, other in permutations([network.treated, network.controls]):
        after = keys[other].searchsorted(keys[own])
        beside = keys[other.take([after - 1, after], mode="clip")] - keys[own]
        gaps[own] = np.where(beside.real == 0, np.abs(beside.imag), np.inf).min(axis=0)
    remoteness = _as_costs(2**30 * gaps / (network.distance.bound or 1))
    nearest = optimal_links(network, controls, 1, progress)
    remoteness[network.controls[nearest.controls]] -= 1
    return remoteness, network.treated[np.unique(nearest.treated)]


def _as_costs(remoteness: Floats) -> Floats:
    """Scaled to a mean of 1, and capped well below the gain from keeping one more person."""
    remoteness = np.nan_to_num(remoteness, posinf=0)
    return np.minimum(remoteness / max(1, np.abs(remoteness).mean()), REWARD / 100)
