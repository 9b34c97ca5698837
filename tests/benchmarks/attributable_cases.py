"""What the 95% limits of `attributable_cases` cover, in 1:2 matched case-control studies.

    python -m tests.benchmarks.attributable_cases [--studies 600]

The outcome is rare, and the exposure's prevalence varies between sets. The limits are meant for
the "expected" number caused among the exposed cases, and for the "population" attributable
fraction, but not for the "actual" number. Hidden bias multiplies every set's odds ratio by gamma.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import pandas_attrib as pa

SETS = 300
GAMMAS_AND_RATIOS = [(1, 0.5), (1, 1), (1, 2), (1, 5), (1, 10), (1.5, 1), (1.5, 2)]
LOGITS = np.linspace(-2.5, 0, 6)


def covers(rng, ratio, gamma):
    logit = rng.choice(LOGITS, SETS)
    is_exposed = rng.random(SETS) < expit(logit + np.log(ratio * gamma))
    exposed = is_exposed + rng.binomial(2, expit(logit))
    counts = pd.DataFrame(
        {"size": 3, "treated": exposed, "events": 1, "treated_events": is_exposed.astype(int)}
    )
    sets = pa.MatchedSets.from_counts(counts.value_counts().reset_index())
    table = pa.odds_ratio(sets).attributable_cases(gamma)
    share = 1 - 1 / ratio
    targets = {
        "expected": ("cases", is_exposed.sum() * share),
        "population": ("fraction_of_all", expit(LOGITS + np.log(ratio * gamma)).mean() * share),
    }
    if ratio >= 1:
        targets["actual"] = ("cases", rng.binomial(is_exposed.sum(), share))
    return {name: table.lower[row] <= x <= table.upper[row] for name, (row, x) in targets.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--studies", type=int, default=600)
    studies = range(parser.parse_args().studies)
    rng = np.random.default_rng(1)
    coverage = {
        (gamma, ratio): pd.DataFrame(covers(rng, ratio, gamma) for _ in studies).mean()
        for gamma, ratio in GAMMAS_AND_RATIOS
    }
    print(pd.DataFrame(coverage).T.rename_axis(["gamma", "ratio"]).round(3))
