"""Time and memory of matching on the propensity score, at the size of a registry.

    python -m tests.benchmarks.matching_scale [--rows 1000000] [case ...]

A tenth of the rows are treated, and there are eight covariates. CPU time is given as a multiple of
statsmodels' `logit(...).fit()` on the same frame, and peak memory as a multiple of the covariates.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.formula.api import logit

import pandas_attrib  # noqa: F401

COVARIATES = [f"x{number}" for number in range(8)]
FORMULA = "z ~ " + " + ".join(COVARIATES)
# The options, and the most times the baseline that each should take.
CASES = {
    "pairs": ({}, 4),
    "one-to-four-exact": ({"controls": 4, "exact": ["sex", "born"]}, 6),
    "full": ({"kind": "full"}, 6),
    "caliper": ({"caliper": 0.2}, 12),
    "one-to-four-caliper": ({"controls": 4, "caliper": 0.2}, 12),
    "full-caliper": ({"kind": "full", "caliper": 0.2}, 12),
    "auto": ({"max_std_diff": "auto"}, 50),
    "auto-mahalanobis": ({"max_std_diff": "auto", "distance": "robust-mahalanobis"}, 50),
    "auto-one-to-four-exact": (
        {"max_std_diff": "auto", "controls": 4, "exact": ["sex", "born"]},
        50,
    ),
}


def simulate(rows):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 8)), columns=COVARIATES)
    z = rng.random(rows) < expit(0.35 * frame.sum(axis=1) - 2.56)
    born = (1960 - 12 * frame.x0).round().clip(1920, 2000).astype(int)
    return frame.assign(z=z.astype(int), sex=rng.integers(2, size=rows), born=born)


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--rows", type=int, default=1_000_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    frame = simulate(arguments.rows)
    baseline = min(seconds(lambda: logit(FORMULA, frame).fit(disp=False)) for _ in range(3))
    print(f"{frame.z.sum():,} treated of {len(frame):,}; the logit takes {baseline:.2f} s")
    for case in arguments.cases:
        options, target = CASES[case]
        run = partial(frame.attrib.match, FORMULA, **{"distance": "propensity"} | options)
        taken = seconds(run)
        tracemalloc.start()
        matched = run().count()
        memory = tracemalloc.get_traced_memory()[1] / (8 * len(frame) * len(COVARIATES))
        tracemalloc.stop()
        print(
            f"{case:23}{matched:10,} people {taken:6.2f} s, {taken / baseline:4.1f} times (target "
            f"{target}); memory {memory:.1f} times",
            flush=True,
        )


if __name__ == "__main__":
    main()
