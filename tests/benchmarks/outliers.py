"""P-values in large strata with outliers, against the exact worst case.

Run ``python -m tests.benchmarks.outliers [SEED]``. The outcomes are whole numbers on a fine scale,
so the null distribution of the treated people's total follows by convolution. That is done for up
to about 70 biases in each stratum, in code that shares nothing with the package.
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import gammaln, softmax

import pandas_attrib  # noqa: F401

GAMMAS = (1, 2, 6, 100)
LEVELS = (0.05, 0.005, 1e-6)
# Each stratum is (size, treated).
DESIGNS = {
    "25 against 175": [(200, 25)],
    "15 against 15": [(30, 15)],
    "1 against 4,999": [(5000, 1)],
    "70 against 70": [(140, 70)],
    "180 against 20": [(200, 180)],
    "10 against 990": [(1000, 10)],
    "3 against 1,997": [(2000, 3)],
    "40 against 560": [(600, 40)],
    "3 strata": [(150, 30), (100, 50), (300, 12)],
    "6 strata": [(60, 15)] * 6,
    "stratum and pairs": [(200, 25)] + [(2, 1)] * 8,
}


def contaminated(*outliers):
    def draw(rng, size):
        y = rng.normal(size=size)
        y[rng.choice(size, len(outliers), replace=False)] += outliers
        return y

    return draw


OUTCOMES = {
    "exponential": lambda rng, size: rng.exponential(size=size),
    "one high": contaminated(60),
    "one low": contaminated(-60),
    "ten high": contaminated(*[30] * 10),
    "both signs": contaminated(80, 35, 12, -20, -55),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.7, size),
    "left-skewed": lambda rng, size: -rng.lognormal(0, 1.3, size),
    "Student, 1.5": lambda rng, size: rng.standard_t(1.5, size),
    "mostly zero": lambda rng, size: rng.lognormal(0, 1.5, size) * (rng.random(size) < 0.2),
}


def sample_sums(values, most, sizes, length):
    """For the first `sizes` values: the transforms of the sum of 0 to `most` drawn at random."""
    table, filled, found = np.zeros((most + 1, length)), 1, {}
    table[0, 0] = 1
    for seen, value in enumerate(values[: max(sizes)], start=1):
        share = np.minimum(np.arange(most + 1) / seen, 1)[:, None]
        drawn = table[:-1, : min(filled, length - value)] * share[1:]
        table[:, :filled] *= 1 - share
        table[1:, value : value + drawn.shape[1]] += drawn
        filled = min(filled + value, length)
        if seen in sizes:
            found[seen] = fft.rfft(table)
    return found


def null_transforms(falling, treated, length):
    """For each gamma, a row for each cut: the transform of the distribution of the total."""
    size, fewer = len(falling), min(treated, len(falling) - treated)
    ends = np.geomspace(1, size / 2, 20).round().astype(int)
    near_treated = np.clip(treated + np.arange(-4, 5), 1, size - 1)
    cuts = {*ends, *(size - ends), *np.linspace(1, size - 1, 24).astype(int), *near_treated}
    cuts |= {*np.argsort(np.diff(falling))[:8] + 1}
    above = sample_sums(falling, fewer, cuts, length)
    below = sample_sums(falling[::-1], fewer, {size - cut for cut in cuts}, length)
    count, rows = np.arange(fewer + 1), []
    log_gammas = np.log(GAMMAS)[:, None] * (1 if fewer == treated else -1)
    for cut in sorted(cuts):
        cells = count, cut - count, fewer - count, size - cut - fewer + count
        chances = softmax(count * log_gammas - sum(gammaln(x + 1) for x in cells), axis=1)
        rows.append(chances @ (above[cut] * below[size - cut][::-1]))
    rows = np.stack(rows, axis=1)
    if fewer == treated:
        return rows
    # The controls were drawn, and the treated have the rest.
    return rows.conj() * np.exp(-2j * np.pi * np.arange(rows.shape[2]) * falling.sum() / length)


def worst_tail(by_stratum, total, length):
    """Each stratum in turn takes its worst cut, from two starts."""
    in_tail = fft.rfft(np.arange(length) >= total).conj() / length
    in_tail[1 : (length + 1) // 2] *= 2
    worst = 0.0
    # The phase at the lowest frequency measures the mean.
    largest_means = [rows[(-np.angle(rows[:, 1]) % (2 * np.pi)).argmax()] for rows in by_stratum]
    for chosen in (largest_means, [rows[len(rows) // 6] for rows in by_stratum])[: len(by_stratum)]:
        for number, rows in [*enumerate(by_stratum)] * min(len(by_stratum), 2):
            others = np.prod([in_tail, *chosen[:number], *chosen[number + 1 :]], axis=0)
            tails = (rows @ others).real
            chosen[number], worst = rows[tails.argmax()], max(worst, tails.max())
    return worst


def cases(seed):
    """Rows of (design, outcome, gamma, frame, true p-value), with p-values near each level."""
    for number, (design, outcome) in enumerate(itertools.product(DESIGNS, OUTCOMES)):
        rng, (sizes, treated) = np.random.default_rng([seed, number]), np.array(DESIGNS[design]).T
        y = np.split(OUTCOMES[outcome](rng, sizes.sum()), sizes.cumsum()[:-1])
        y = [np.sort(each - each.min())[::-1] for each in y]
        unit = sum(each[:m].sum() for each, m in zip(y, treated, strict=True)) / 16_000
        y = [np.rint(each / unit).astype(int) for each in y]
        length = 2**14 + 2**9
        exact = [null_transforms(each, m, length) for each, m in zip(y, treated, strict=True)]
        sets, y = np.repeat(np.arange(len(sizes)), sizes), np.concatenate(y)
        for place, gamma in enumerate(GAMMAS):
            noise, by_stratum = rng.gumbel(size=len(y)), [rows[place] for rows in exact]
            ranks = pd.Series(y).groupby(sets).rank(pct=True).to_numpy()
            lean = ranks if rng.random() < 0.5 else -np.log(1.001 - ranks) / 3
            seen = set()
            for level in LEVELS:
                # The treated lean toward high outcomes, by as much as brings p to the level.
                low, high = -3.0, 7.0
                for _ in range(8):
                    strength = (low + high) / 2
                    keys = pd.Series(noise + np.exp(strength) * lean).groupby(sets)
                    z = keys.rank(ascending=False).to_numpy() <= treated[sets]
                    truth = worst_tail(by_stratum, y @ z, length)
                    low, high = (strength, high) if truth > level else (low, strength)
                if 1e-10 < truth < 0.5 and y @ z not in seen:
                    seen.add(y @ z)
                    yield design, outcome, gamma, pd.DataFrame({"set": sets, "z": z, "y": y}), truth


def ratios(studies):
    rows = []
    for design, outcome, gamma, frame, truth in studies:
        start = time.process_time()
        options = {"statistic": "mean", "gamma": gamma, "alternative": "greater"}
        pvalue = frame.attrib.additive("y ~ z | set", **options).pvalue
        rows.append((design, outcome, gamma, truth, pvalue / truth, time.process_time() - start))
    return pd.DataFrame(rows, columns=["design", "outcome", "gamma", "truth", "ratio", "seconds"])


def report(found):
    found = found.assign(p=pd.cut(found["truth"], [0, 1e-3, 0.5]), huge=found["gamma"] > 6)
    for by in ("design", "outcome", ["huge", "p"]):
        table = found.groupby(by, observed=True)["ratio"].describe(percentiles=[0.05, 0.5, 0.95])
        print(table.drop(columns=["mean", "std"]).round(3), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report(ratios(cases(int(sys.argv[1]) if sys.argv[1:] else 3)))
