"""How often a covariate's benchmark covers the bias from leaving it out of the match.

    python -m tests.benchmarks.yardstick [--studies 4]

The treatment does nothing. 20,000 people are paired on two covariates, and a third is left out.
The bias is the gamma at which the range of estimates first holds no effect. It is covered if the
third covariate's benchmark is at least that. "Rejected" is the share of studies in which a
two-sided 5% test still finds an effect at the benchmark's gamma. "Falsely cleared" is the share
in which the summary calls that covariate too weak to explain the finding.
"""

import argparse
import itertools
import re
import warnings

import numpy as np
import pandas as pd

import pandas_attrib  # noqa: F401

PEOPLE = 20_000
# Each is on the scale of a benchmark: its two values, or two standard deviations, are 1 apart.
OMITTED = {
    "binary": lambda rng, x: rng.random(PEOPLE) < 0.5,
    "rare": lambda rng, x: rng.random(PEOPLE) < 0.05,
    "normal": lambda rng, x: rng.normal(size=PEOPLE) / 2,
    "skewed": lambda rng, x: (rng.exponential(size=PEOPLE) - 1) / 2,
    "a little skewed": lambda rng, x: (rng.gamma(6, size=PEOPLE) - 6) / 6**0.5 / 2,
    "correlated": lambda rng, x: (0.6 * x + 0.8 * rng.normal(size=PEOPLE)) / 2,
}
# The omitted covariate's odds ratios for the treatment and the outcome.
STRENGTHS = [(2, 2), (4, 4), (2, 8), (8, 2)]
ANALYSES = {
    "common event": ("y", ["odds_ratio", "risk_ratio"]),
    "rare event": ("y", ["odds_ratio"]),
    "censored": ("Surv(y, died)", ["hazard_ratio"]),
    "continuous": ("y", ["additive", "average_effect"]),
}


def study(rng, omitted, strengths, outcome):
    x = rng.normal(size=PEOPLE)
    sex = rng.integers(2, size=PEOPLE)
    u = OMITTED[omitted](rng, x).astype(float)
    for_treatment, for_outcome = np.log(strengths)
    z = rng.logistic(size=PEOPLE) < -2 + 0.4 * x + 0.4 * sex + for_treatment * u
    df = pd.DataFrame({"x": x, "sex": sex, "u": u, "z": z})
    risk = 0.4 * x - 0.4 * sex + for_outcome * u
    if outcome == "continuous":
        # This error makes the odds that the higher person has the higher outcome about right.
        return df.assign(y=risk + 1.15 * rng.normal(size=PEOPLE))
    if outcome == "censored":
        death = rng.exponential(np.exp(-risk))
        end = rng.uniform(0, 1.5, PEOPLE)
        return df.assign(y=np.minimum(death, end), died=death <= end)
    intercept = -0.5 if outcome == "common event" else -3.5
    return df.assign(y=rng.logistic(size=PEOPLE) < intercept + risk)


def is_cleared(benchmark, result):
    verdict = benchmark.summary(result).extra_txt.splitlines()[0]
    is_too_weak = benchmark.table.gamma["u"] < result.sensitivity_value()
    return is_too_weak and not re.search(r"like .*\bu\b.* is not ruled out", verdict)


def trials(n_studies):
    rng = np.random.default_rng(341)
    for outcome, omitted, strengths, _ in itertools.product(
        ANALYSES, OMITTED, STRENGTHS, range(n_studies)
    ):
        df = study(rng, omitted, strengths, outcome)
        left, analyses = ANALYSES[outcome]
        benchmark = df.attrib.benchmark(f"{left} ~ z", covariates="x + sex + u")
        gamma = benchmark.table.gamma["u"]
        df["pair"] = df.attrib.match("z ~ x + sex", distance="propensity", caliper=0.1)
        for analysis in analyses:
            result = getattr(df.attrib, analysis)(f"{left} ~ z | pair", method="normal")
            bias = result.sensitivity_value(alpha=0.999)
            yield {
                "outcome": outcome,
                "analysis": analysis,
                "omitted": omitted,
                "falsely cleared": is_cleared(benchmark, result),
                "covered": gamma >= bias,
                "rejected": result.sensitivity_value() > gamma,
                "bias / gamma": bias / gamma,
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--studies", type=int, default=4)
    warnings.simplefilter("ignore")
    found = pd.DataFrame(trials(parser.parse_args().studies))
    columns = {
        "covered": ["size", "mean"],
        "rejected": "mean",
        "falsely cleared": "mean",
        "bias / gamma": ["median", "max"],
    }
    for by in ["outcome", "analysis", "omitted"], ["outcome", "analysis"]:
        print(found.groupby(by, sort=False).agg(columns).round(2).to_string())
