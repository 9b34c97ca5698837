"""The level of the test of equal effects: ``python -m tests.benchmarks.validity.equal_effects``.

Every subgroup has the same effect, and the table gives how often a 5% test rejects that. The
option ``--ratios`` runs only the simulations of each ratio.
"""

import contextlib
import sys
import warnings

import numpy as np
import pandas as pd

from pandas_attrib import DataWarning, MatchedSets, compare, odds_ratio
from pandas_attrib.results.hypothesis import ChiSquareTest

ALPHA, PAIRED_DRAWS, DRAWS = 0.05, 20_000, 800
RATIO_DRAWS = 400
# The discordant pairs in each subgroup, the odds ratio, and gamma.
PAIRS = [
    ([25, 25], 1, 1),
    ([25, 25], 4, 1),
    ([200, 10], 4, 1),
    ([10] * 4, 4, 1),
    ([10] * 10, 2, 1),
    ([100] * 4, 2, 1),
    ([100] * 4, 2, 1.5),
]
# The analysis, its formula, the sets in each subgroup, and the people in each set.
STUDIES = {
    "hazard ratio 0.5": ("hazard_ratio", "Surv(time, seen) ~ z | set", [40] * 3, 3),
    "mean difference": ("average_effect", "y ~ z | set", [12] * 5, 2),
    "mean difference, skewed": ("average_effect", "time ~ z | set", [30, 100], 2),
    "risk difference, 18% and 10%": ("average_effect", "event ~ z | set", [50, 150], 2),
    "additive, Huber": ("additive", "y ~ z | set", [30] * 2, 2),
}
# The analysis, its formula and its options. Each ratio is the same in every subgroup of `cohort`.
TIMES = "Surv(time, seen) ~ z | set"
RATIOS = {
    "odds ratio": ("odds_ratio", "case ~ z | set", {}),
    "odds ratio, adjusted": ("odds_ratio", "case_x ~ z | set", {"covariates": "x + u + v"}),
    "hazard ratio": ("hazard_ratio", TIMES, {}),
    "hazard ratio, adjusted": (
        "hazard_ratio",
        "Surv(time_x, seen_x) ~ z | set",
        {"covariates": "x + u + v"},
    ),
    "risk ratio": ("risk_ratio", "event ~ z | set", {}),
    "marginal hazard ratio": ("hazard_ratio", TIMES, {"marginal": True}),
    "rate ratio": ("rate_ratio", TIMES, {}),
}
# The sets in each subgroup, the people in each set, and each subgroup's baseline risk.
LAYOUTS = {
    "five of 40 pairs": ([40] * 5, 2, [0.1, 0.15, 0.2, 0.25, 0.3]),
    "400 and 40 sets of 1:3": ([400, 40], 4, [0.1, 0.1]),
    "two of 300 pairs": ([300, 300], 2, [0.1, 0.3]),
}


def level_for_pairs(sizes, ratio, gamma, rng):
    """The bias is the worst: it raises the odds in half the subgroups, and lowers them in the rest.

    The statistic is found for all draws at once on a grid, and checked against the package's.
    """
    sizes, bias = np.array(sizes), gamma ** (-1.0) ** np.arange(len(sizes))
    first = rng.binomial(sizes, ratio * bias / (1 + ratio * bias), (PAIRED_DRAWS, len(sizes)))
    least = np.inf
    for odds in np.geomspace(0.05, 500, 1500):
        squares = 0
        for side in (1, -1):
            chance = 1 / (1 + gamma**-side / odds)
            excess = np.maximum(side * (first - sizes * chance), 0)
            squares += excess**2 @ (1 / sizes) / (chance * (1 - chance))
        least = np.minimum(least, squares)
    for counts, statistic in zip(first[:5], least, strict=False):
        tables = (
            MatchedSets.from_pairs(both=place**2, first=x, second=size - x, neither=0)
            for place, (x, size) in enumerate(zip(counts, sizes, strict=True))
        )
        test = compare(dict(enumerate(map(odds_ratio, tables))), gamma=gamma).test_equal_effects()
        assert abs(test.statistic - statistic) < 0.01
    return np.mean([ChiSquareTest._of(x, len(sizes) - 1).pvalue <= ALPHA for x in least])


def subgroup(sets, size, rng):
    z = (np.arange(sets * size) % size == 0).astype(int)
    time = rng.exponential(1 + z)
    columns = {"y": rng.normal(z), "time": time, "seen": time < 2, "event": time > 2.3 + 1.1 * z}
    return pd.DataFrame({"set": np.arange(sets * size) // size, "z": z} | columns)


def level(analysis, formula, sets, size, rng):
    def rejects():
        results = [getattr(subgroup(n, size, rng).attrib, analysis)(formula) for n in sets]
        return compare(dict(enumerate(results))).test_equal_effects().pvalue <= ALPHA

    return np.mean([rejects() for _ in range(DRAWS)])


def cohort(sets, size, risk, rng):
    """The treatment doubles the odds, the risk and the hazard. The covariate x confounds it."""
    n = sets * size
    z = (np.arange(n) % size == 0).astype(int)
    x = rng.normal(z / 2)
    columns = {"set": np.arange(n) // size, "z": z, "x": x}
    columns |= {"u": rng.normal(size=n), "v": rng.normal(size=n)}
    columns["event"] = rng.random(n) < risk * 2**z
    for suffix, factor in (("", 2**z), ("_x", 2**z * np.exp(0.7 * x))):
        time = rng.exponential(1 / (risk * factor))
        end = rng.uniform(0.5, 2, n)
        columns[f"time{suffix}"] = np.minimum(time, end)
        columns[f"seen{suffix}"] = time < end
        columns[f"case{suffix}"] = rng.logistic(size=n) < np.log(factor * risk / (1 - risk))
    return pd.DataFrame(columns)


def level_for_ratio(ratio, layout, draws, rng):
    """The rate among the studies that got a p-value, and their number."""
    analysis, formula, options = ratio
    sets, size, risks = layout
    pvalues = []
    for _ in range(draws):
        frames = [cohort(n, size, risk, rng) for n, risk in zip(sets, risks, strict=True)]
        # A refusal, as for a subgroup without events, is no rejection and no acceptance.
        with contextlib.suppress(ValueError):
            results = [getattr(x.attrib, analysis)(formula, **options) for x in frames]
            pvalues.append(compare(dict(enumerate(results))).test_equal_effects().pvalue)
    return np.mean(np.array(pvalues) <= ALPHA), len(pvalues)


def main(only_ratios):
    def report(case, sizes, draws, rate):
        error = 100 * np.sqrt(rate * (1 - rate) / draws)
        print(f"| {case} | {sizes} | {100 * rate:.1f} | {error:.1f} |", flush=True)

    rng = np.random.default_rng(0)
    print("| effect | informative pairs, or sets | rejected, % | SE |\n" + "| --- " * 4 + "|")
    if not only_ratios:
        for sizes, ratio, gamma in PAIRS:
            rate = level_for_pairs(sizes, ratio, gamma, rng)
            report(f"odds ratio {ratio}, gamma {gamma}", sizes, PAIRED_DRAWS, rate)
        for case, study in STUDIES.items():
            report(case, study[2], DRAWS, level(*study, rng))
    rng = np.random.default_rng(1)
    for name, layout in LAYOUTS.items():
        for case, ratio in RATIOS.items():
            rate, answered = level_for_ratio(ratio, layout, RATIO_DRAWS, rng)
            report(case, f"{name}; {answered} studies", answered, rate)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    main("--ratios" in sys.argv)
