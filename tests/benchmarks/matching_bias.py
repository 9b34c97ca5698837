"""How often a two-sided 5% test after matching finds an effect that is not there.

    python -m tests.benchmarks.matching_bias [--limits auto 0.1] [--people 400 2000] [--scale 1]

Five measured covariates, normal or skewed, drive the treatment of about 37% of the people. The
outcome follows all five as the treatment does, or the first alone, plus normal noise. Each match is
tested on many draws of that noise, by the paired t test and by the Huber M-test that `additive`
uses by default. Standard errors, in brackets, come from the variation between matches.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import pandas_attrib  # noqa: F401

# For each number of people, how many studies are matched.
STUDIES = {400: 150, 2_000: 50, 6_000: 20, 20_000: 8}
DRAWS = 400
OUTCOMES = {"all five": np.full(5, 0.45), "one alone": np.eye(5)[0]}


def simulate(rng, people, shape, slope):
    x = rng.normal(size=(people, 5)) if shape == "normal" else rng.exponential(size=(people, 5)) - 1
    z = rng.random(people) < expit(slope * x.sum(axis=1) - 0.6)
    return pd.DataFrame(x, columns=list("abcde")).assign(z=z)


def rejections(differences):
    """The shares of the rows that the t test and the M-test reject."""
    scale = np.median(np.abs(differences), axis=1, keepdims=True)
    scores = np.clip(differences / (3 * scale), -1, 1)
    deviates = scores.sum(axis=1) / np.sqrt((scores**2).sum(axis=1))
    pvalues = stats.ttest_1samp(differences, 0, axis=1).pvalue, 2 * stats.norm.sf(np.abs(deviates))
    return (np.array(pvalues) < 0.05).mean(axis=1)


def one_study(rng, frame, limit):
    frame["pair"] = frame.attrib.match("z ~ a + b + c + d + e", max_std_diff=limit)
    matched = frame.dropna().sort_values(["pair", "z"])[list("abcde")].to_numpy()
    gaps = matched[1::2] - matched[::2]
    noise = rng.normal(scale=np.sqrt(2), size=(DRAWS, len(gaps)))
    rates = [rejections(gaps @ slopes + noise) for slopes in OUTCOMES.values()]
    return np.append(rates, len(gaps) / frame.z.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--limits", nargs="+", default=["auto"])
    parser.add_argument("--people", nargs="+", type=int, default=list(STUDIES), choices=STUDIES)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of studies")
    parser.add_argument("--slope", type=float, default=0.4, help="on the log odds of treatment")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    columns = [f"{outcome}, {test}" for outcome in OUTCOMES for test in ("t", "M")]
    print(f"{'limit, people, covariates, studies':35}", *(f"{x:>13}" for x in [*columns, "kept"]))
    cases = itertools.product(arguments.limits, arguments.people, ("normal", "skewed"))
    for limit, people, shape in cases:
        rng = np.random.default_rng([people, shape == "skewed"])
        count = max(2, round(arguments.scale * STUDIES[people]))
        asked = limit if limit == "auto" else float(limit)
        frames = (simulate(rng, people, shape, arguments.slope) for _ in range(count))
        found = 100 * np.array([one_study(rng, frame, asked) for frame in frames])
        cells = map("{:6.1f}% ({:3.1f})".format, found.mean(axis=0), stats.sem(found))
        print(f"{f'{limit}, {people}, {shape}, {count}':35}", *cells, flush=True)


if __name__ == "__main__":
    main()
