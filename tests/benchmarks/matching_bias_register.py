"""False rejections after "auto", as in `matching_bias`, with the covariates of a register.

    python -m tests.benchmarks.matching_bias_register [--seed 1]

They are age, a skewed laboratory value, six regions and five correlated diagnoses.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from pandas_attrib import DataWarning
from tests.benchmarks.matching_bias import rejection_rate

STUDIES = {600: 12, 3_000: 6, 15_000: 3}
DIAGNOSES = ["d0", "d1", "d2", "d3", "d4"]
# The intercept of the log odds of treatment, whether it has two interactions that the propensity
# model lacks, and the options of the match.
CASES = {
    "right": (-1.8, False, {}),
    "rare-four-controls": (-4.5, False, {"controls": 4}),
    "most-treated": (0.5, False, {}),
    "exact-region": (-0.7, False, {"exact": "region"}),
    "exact-two-controls": (-1.8, False, {"controls": 2, "exact": ["d0", "region"]}),
    "wrong": (-1.8, True, {}),
    "wrong-most-treated": (0.3, True, {}),
}
# Each outcome's mean, and the standard deviation of its noise.
OUTCOMES = {
    "linear": (lambda d: 0.5 * (d.age + d.level + d.d0 + d.d1 + d.d3 + d.d4), 1),
    "logistic": (lambda d: expit(-3 + d.age + d.level + d.d1 + d.d4 + 0.5 * d.lab), 0.35),
    "d0 x d1": (lambda d: 1.5 * d.d0 * d.d1, 1),
    "age x B": (lambda d: d.age * (d.region == "B"), 1),
    "log": (lambda d: np.log(d.lab), 1),
    "step": (lambda d: 2.0 * (d.age > 1), 1),
    "3 or more": (lambda d: 2.0 * (d[DIAGNOSES].sum(axis=1) >= 3), 1),
}


def simulate(rng, people, intercept, is_wrong):
    region = rng.choice(6, people, p=[0.4, 0.25, 0.15, 0.1, 0.07, 0.03])
    d = pd.DataFrame({"region": np.array(list("ABCDEF"))[region]})
    d["level"] = np.array([0, 0.4, -0.5, 0.9, -0.2, 1.5])[region]
    d["age"] = rng.uniform(-1.7, 1.7, people)
    d["lab"] = rng.lognormal(0, 0.6, people)
    frailty = 0.7 * rng.normal(size=people) + 0.4 * d.age
    for name, log_odds in zip(DIAGNOSES, [0, -1, -1.5, -2, -3], strict=True):
        d[name] = 1 * (rng.random(people) < expit(log_odds + frailty))
    log_odds = intercept + 0.6 * d.age + 0.4 * np.log(d.lab) + d.level
    log_odds += d[DIAGNOSES] @ np.array([0.5, 0.7, -0.5, 0.6, 1])
    if is_wrong:
        log_odds += d.d0 * d.d1 - 0.6 * d.age * (d.region == "B")
    return d.assign(z=rng.random(people) < expit(log_odds))


def one_study(frame, options):
    covariates = ["age", "lab", "region", *DIAGNOSES]
    sets = frame.attrib.match(treatment="z", covariates=covariates, max_std_diff="auto", **options)
    rates = []
    for mean, noise in OUTCOMES.values():
        means = mean(frame).groupby([sets, frame.z]).mean().unstack()
        variance = noise**2 * (1 + 1 / options.get("controls", 1))
        rates.append(rejection_rate((means[True] - means[False]).to_numpy(), variance))
    return rates


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    rng = np.random.default_rng(parser.parse_args().seed)
    warnings.simplefilter("ignore", DataWarning)
    print(f"{'percent':28}", *(f"{name:>9}" for name in OUTCOMES))
    for people, name in itertools.product(STUDIES, CASES):
        intercept, is_wrong, options = CASES[name]
        frames = (simulate(rng, people, intercept, is_wrong) for _ in range(STUDIES[people]))
        rates = 100 * np.mean([one_study(frame, options) for frame in frames], axis=0)
        print(f"{f'{people}, {name}':28}", *(f"{rate:9.1f}" for rate in rates), flush=True)


if __name__ == "__main__":
    main()
