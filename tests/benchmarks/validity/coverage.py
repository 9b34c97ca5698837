"""The probability that a confidence limit for a count misses, in a given population."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pandas_attrib import DataWarning
from tests.benchmarks.validity.assignments import Design, chances

ALPHA = 0.05
LEVELS = (ALPHA, 0.025, 0.005)
METHODS = ("exact", "bound", "saddlepoint", "normal")
ALTERNATIVES = {1: "greater", -1: "less"}
# Only this share of simulated assignments, with the most extreme sums of scores, is analysed.
SCREENED = 0.1

# What every warning about it says.
APPROXIMATION = "normal approximation"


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
    # Assignment -> result.
    analyse: Callable
    # Assignments -> the true effect under each.
    truths: Callable
    # How many assignments to simulate; None enumerates them all.
    draws: int | None = None
    # Assignments -> rows that are equal wherever the result is.
    sufficient: Callable = np.asarray
    # False where there is only a test.
    checks_limit: bool = True
    # The hidden covariate's log odds, or a part of them, where gamma does not bound them.
    fixed_log_odds: np.ndarray | float = 0.0
    is_bounded: bool = True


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


def quietly(analyse, *arguments, **options):
    return with_warning(partial(analyse, *arguments, **options))[0]


def is_too_high(rates, factor=1):
    """Above `factor` times the level: at all if enumerated, and by four standard errors if not."""
    return rates["missed"] > factor * rates["level"] * (1 + 1e-9) + 4 * rates["error"]


def rates(case):
    """A row for each level: the chance that the test rejects the truth or the limit misses it."""
    assignments, distributions = _assignments(
        case, seeded(case.family, case.label, case.gamma, case.side)
    )
    pvalues, method = _pvalues(case, assignments)
    for level in LEVELS:
        yield {
            "analysis": case.family,
            "label": case.label + ", upper limit" * (case.side < 0),
            "gamma": case.gamma,
            "method": method,
            "level": level,
            "missed": (distributions @ (pvalues <= level * (1 + 1e-12))).max(),
            "error": np.sqrt(level * (1 - level) / case.draws) if case.draws else 0.0,
            "is_simulated": bool(case.draws),
        }


def _assignments(case, rng):
    """Assignments as rows, and their distribution under each hidden covariate that is tried."""
    design, aim = case.design, case.side * case.scores
    bias = np.log(case.gamma) * case.is_bounded
    if case.draws is None:
        assignments = design.every_assignment()
        hidden = design.covariates_around(aim, rng) if bias else np.zeros(design.nobs)
        return assignments, chances(assignments, bias * hidden + case.fixed_log_odds)
    log_odds = bias * design.aimed_at(aim) + case.fixed_log_odds
    return design.draw(log_odds, case.draws, rng), np.full((1, case.draws), 1 / case.draws)


def _pvalues(case, assignments):
    """The p-value of the true effect under each assignment, and the least exact method used."""
    chosen = np.arange(len(assignments))
    if case.draws:
        evidence = assignments @ (case.side * case.scores)
        chosen = np.flatnonzero(evidence >= np.quantile(evidence, 1 - SCREENED))
    rows, pvalues, methods = assignments[chosen], np.ones(len(assignments)), set()
    truths = case.truths(rows)
    keys = np.column_stack([case.sufficient(rows), truths])
    _, firsts, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    found = np.empty(len(firsts))
    for number, first in enumerate(firsts):
        result = quietly(case.analyse, rows[first])
        test = result.test(truths[first])
        methods.add(test.method)
        found[number] = test.pvalue
        if case.checks_limit and not case.draws and test.pvalue > ALPHA:
            limit = result.lower if case.side > 0 else result.upper
            if case.side * (limit - truths[first]) > 1e-7:
                found[number] = ALPHA
    pvalues[chosen] = found[kind.ravel()]
    return pvalues, max(methods, key=METHODS.index)
