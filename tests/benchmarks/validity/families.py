"""Family-wise error under the worst bias: ``python -m tests.benchmarks.validity.families``.

A case gives the members' own p-values in every study, each study's chance, and which members have
no effect. The exit status is 1 if a rule whose assumptions hold errs too often.
"""

import itertools
import sys
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from pandas_attrib import MatchedSets, attributable_effect
from pandas_attrib.inference.closed_testing import RULES

ALPHA, GAMMA = 0.05, 2
WORST = GAMMA / (1 + GAMMA)


class Studies(NamedTuple):
    pvalues: np.ndarray
    # None where the studies were simulated.
    chances: np.ndarray | None
    nulls: list[int]
    are_independent: bool = True


@cache
def sign_test(pairs):
    """The p-value of `effect` for each number of discordant pairs with the treated event."""
    tables = (
        MatchedSets.from_pairs(both=0, first=first, second=pairs - first, neither=0)
        for first in range(pairs + 1)
    )
    return np.array([attributable_effect(each, gamma=GAMMA).pvalue for each in tables])


def subgroups(sizes, affected, draws=None):
    """In the last `affected` subgroups, nearly every event is the treated person's."""
    sizes, nulls = np.array(sizes), list(range(len(sizes) - affected))
    chance = np.append([WORST] * len(nulls), [0.95] * affected)
    if draws:
        counts = np.random.default_rng(0).binomial(sizes, chance, (draws, len(sizes)))
    else:
        counts = np.indices(sizes + 1).reshape(len(sizes), -1).T
    pvalues = [sign_test(size)[own] for size, own in zip(sizes.tolist(), counts.T, strict=True)]
    chances = None if draws else binom.pmf(counts, sizes, chance).prod(axis=1)
    return Studies(np.column_stack(pvalues), chances, nulls)


def two_outcomes(pairs=16):
    """One person of each pair is higher in both outcomes, which rank the pairs in reverse."""
    ranks, signs = np.arange(1, pairs + 1), np.array([*itertools.product((0, 1), repeat=pairs)])
    by_sum = np.ones(ranks.sum() + 1)
    for total, example in zip(*np.unique(signs @ ranks, return_index=True), strict=True):
        z = np.append(signs[example], 1 - signs[example])
        frame = pd.DataFrame({"y": np.append(ranks, 0 * ranks), "z": z, "set": np.tile(ranks, 2)})
        by_sum[total] = frame.attrib.additive(
            "y ~ z | set", statistic="signed-rank", alternative="greater", gamma=GAMMA
        ).pvalue
    pvalues = by_sum[signs @ np.column_stack([ranks, ranks[::-1]])]
    return Studies(pvalues, np.where(signs, WORST, 1 - WORST).prod(axis=1), [0, 1], False)


def evidence_factors(sets=150, draws=2000):
    """Bias makes the lowest of three the second control, and the higher of the rest the treated."""
    rng = np.random.default_rng(0)
    outcomes, pvalues = np.sort(rng.normal(size=(sets, 3))), []
    frame = pd.DataFrame({"set": np.arange(3 * sets) // 3, "group": np.tile([0, 1, 2], sets)})
    for _ in range(draws):
        second = rng.choice(3, sets, p=np.array([GAMMA, 1, 1]) / (GAMMA + 2))
        rest = np.array([[2, 1], [2, 0], [1, 0]])[second]
        rest = np.where(rng.random((sets, 1)) < WORST, rest, rest[:, ::-1])
        frame["y"] = np.take_along_axis(outcomes, np.column_stack([rest, second]), 1).ravel()
        factors = frame[frame["group"] < 2].assign(z=frame["group"] == 0), frame
        frame["z"] = frame["group"] < 2
        options = {"alternative": "greater", "gamma": GAMMA}
        pvalues.append([x.attrib.additive("y ~ z | set", **options).pvalue for x in factors])
    return Studies(np.array(pvalues), None, [0, 1])


CASES = {
    "3 subgroups, no effect": partial(subgroups, [30, 40, 50], 0),
    "3 subgroups, an effect in 1": partial(subgroups, [30, 40, 50], 1),
    "3 subgroups, an effect in 2": partial(subgroups, [30, 40, 50], 2),
    "20 subgroups, no effect": partial(subgroups, [200, 300] * 10, 0, 50_000),
    "20 subgroups, an effect in 10": partial(subgroups, [200, 300] * 10, 10, 50_000),
    "2 evidence factors": evidence_factors,
    "2 outcomes of the same pairs": two_outcomes,
}


def error_rate(studies, rule):
    """The chance of rejecting any member without an effect or, if none has one, the family."""
    pvalues, (count, size) = studies.pvalues, studies.pvalues.shape
    errs = np.any([rule.rejected(pvalues, np.full(count, x), ALPHA) for x in studies.nulls], axis=0)
    if len(studies.nulls) == size:
        errs |= np.array([rule.combined(row) <= ALPHA for row in pvalues])
    return np.average(errs, weights=studies.chances)


def main():
    print("| family | studies | " + " | ".join(RULES) + " |\n" + "| --- " * (len(RULES) + 2) + "|")
    failures = []
    for case, build in CASES.items():
        studies = build()
        rates = {name: error_rate(studies, rule) for name, rule in RULES.items()}
        is_simulated, count = studies.chances is None, len(studies.pvalues)
        allowed = ALPHA + 3 * np.sqrt(ALPHA * (1 - ALPHA) / count) * is_simulated
        bound = RULES if studies.are_independent else ["bonferroni"]
        failures += [f"{case}, {name}" for name in bound if rates[name] > allowed]
        cells = " | ".join(f"{100 * rate:.1f}" for rate in rates.values())
        print(f"| {case} | {f'{count:,}' if is_simulated else 'all'} | {cells} |", flush=True)
    if failures:
        sys.exit(f"Too many errors: {failures}")


if __name__ == "__main__":
    main()
