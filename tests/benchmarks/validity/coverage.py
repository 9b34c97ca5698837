"""From a case to the chance that its limit misses."""

import bisect
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from pandas_attrib import DataWarning
from tests.benchmarks.validity.assignments import Design, chances

ALPHA = 0.05
ALTERNATIVES = {1: "greater", -1: "less"}

# What every warning about it says.
APPROXIMATION = "normal approximation"
# Where a bisection finds the misses, this many of them are checked for a warning.
WARNINGS_SAMPLED = 6


@dataclass(frozen=True)
class Case:
    """A population, one of its limits, and the bias aimed at that limit."""

    family: str
    label: str
    design: Design
    gamma: float
    # 1 for the lower limit, -1 for the upper.
    side: int
    # Each person's part in the statistic once the true effect is taken out.
    scores: np.ndarray
    # (assignment, method) -> result.
    analyse: Callable
    # Assignments -> the true effect under each.
    truths: Callable
    methods: tuple = ("exact", "normal")
    # How many assignments to simulate; None enumerates them all.
    draws: int | None = None
    # Only this share of the simulated ones, with the most extreme sums of `scores`, is analysed.
    screened: float = 0.1
    # Assignments -> rows that are equal wherever the result is.
    sufficient: Callable = np.asarray
    # Result -> the limit, where that is not `lower` or `upper`.
    limit: Callable | None = None
    # (result, truth) -> whether it is rejected, where that depends only on the sum of `scores`.
    rejects: Callable | None = None
    # The hidden covariate's log odds, or a part of them, where gamma does not bound them.
    fixed_log_odds: np.ndarray | float = 0.0
    is_bounded: bool = True


class Rate(NamedTuple):
    case: Case
    method: str
    missed: float
    # The chance of missing with no warning about the approximation.
    missed_silently: float

    @property
    def is_too_high(self):
        """Above alpha: at all if enumerated, and beyond doubt if simulated."""
        if self.case.draws is None:
            return self.missed > ALPHA * (1 + 1e-9)
        misses = round(self.missed * self.case.draws)
        return binom.sf(misses - 1, self.case.draws, ALPHA) < 1e-4


def seeded(*labels):
    """A generator of its own for each population, so that any slice repeats the full study."""
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


def with_warning(analyse, *arguments):
    """The result, and whether it came with a warning about the normal approximation."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", DataWarning)
        result = analyse(*arguments)
    return result, any(APPROXIMATION in str(each.message) for each in caught)


def miss_rates(case, methods=None):
    rng = seeded(case.family, case.label, case.gamma, case.side)
    assignments, laws = _assignments(case, rng)
    for method in methods or case.methods:
        judge = _judge_by_bisection if case.rejects else _judge_each
        missed, silent = judge(case, method, assignments, laws, rng)
        yield Rate(case, method, float((laws @ missed).max()), float((laws @ silent).max()))


def _assignments(case, rng):
    """Assignments as rows, and their law under each hidden covariate that is tried."""
    design, aim = case.design, case.side * case.scores
    bias = np.log(case.gamma) * case.is_bounded
    if case.draws is None:
        assignments = design.every_assignment()
        hidden = design.covariates_around(aim, rng) if bias else np.zeros(design.nobs)
        return assignments, chances(assignments, bias * hidden + case.fixed_log_odds)
    log_odds = bias * design.aimed_at(aim) + case.fixed_log_odds
    return design.draw(log_odds, case.draws, rng), np.full((1, case.draws), 1 / case.draws)


def _judge_each(case, method, assignments, laws, rng):
    chosen = np.arange(len(assignments))
    if case.draws:
        evidence = assignments @ (case.side * case.scores)
        chosen = np.flatnonzero(evidence >= np.quantile(evidence, 1 - case.screened))
    rows = assignments[chosen]
    _, firsts, kind = np.unique(
        case.sufficient(rows), axis=0, return_index=True, return_inverse=True
    )
    limits, warned = np.empty(len(firsts)), np.empty(len(firsts), dtype=bool)
    for number, first in enumerate(firsts):
        result, warned[number] = with_warning(case.analyse, rows[first], method)
        limits[number] = _limit(case, result)
    missed, silent = np.zeros((2, len(assignments)))
    missed[chosen] = case.side * (limits[kind.ravel()] - case.truths(rows)) > 1e-7
    silent[chosen] = missed[chosen] * ~warned[kind.ravel()]
    return missed, silent


def _judge_by_bisection(case, method, assignments, laws, rng):
    """At the true effect the scores are fixed, so the assignments with the largest sums miss."""
    evidence = np.round(assignments @ (case.side * case.scores), 9)
    sums, firsts = np.unique(evidence, return_index=True)
    truth = float(case.truths(assignments[:1])[0])

    def result_at(row):
        return with_warning(case.analyse, assignments[row], method)

    edge = bisect.bisect(firsts, False, key=lambda row: case.rejects(result_at(row)[0], truth))
    limit = _limit(case, result_at(firsts[edge - 1])[0])
    if case.side * (limit - truth) > 1e-7:
        raise AssertionError(
            f"{case.label}: the limit {limit} excludes {truth}, which is plausible"
        )
    missed = 1.0 * (evidence > sums[edge - 1])
    weights = laws[(laws @ missed).argmax()] * missed
    if method == "exact" or not weights.any():
        return missed, missed
    sample = rng.choice(len(missed), WARNINGS_SAMPLED, p=weights / weights.sum())
    rows, repeats = np.unique(sample, return_counts=True)
    return missed, missed * np.average([not result_at(row)[1] for row in rows], weights=repeats)


def _limit(case, result):
    if case.limit:
        return case.limit(result)
    return result.lower if case.side > 0 else result.upper
