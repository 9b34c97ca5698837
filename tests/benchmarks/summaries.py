"""Summaries and plots against statsmodels' OLS summary: ``python -m tests.benchmarks.summaries``.

Words after the command choose the jobs whose names contain them. Jobs on studies that are not
distributed with the project are left out where those are absent.
"""

import sys
import warnings
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from matplotlib import pyplot

from tests.benchmarks.speed import best_times, cohort
from tests.support import SHARED


def real(name, y, z, sets):
    path = SHARED / "data" / f"{name}.csv"
    if not path.exists():
        return None
    return pd.read_csv(path)[[y, z, sets]].set_axis(["y", "z", "set"], axis=1).dropna()


def strata(rows, size):
    """Strata of about `size` people, of whom about 30% are treated."""
    rng = np.random.default_rng(0)
    z = (rng.random(rows) < 0.3).astype(np.int64)
    sets = rng.integers(rows // size, size=rows) if size else 0
    return pd.DataFrame({"set": sets, "z": z, "y": rng.normal(size=rows) + 0.6 * z})


def job(analysis, answer, **options):
    def run(frame):
        getattr(getattr(frame.attrib, analysis)("y ~ z | set", **options), answer)()
        pyplot.close("all")

    return run


HUBER = job("additive", "summary")
FOOTBALL = partial(real, "football", "score", "football", "set_all")
# Name: the job, its frame, and the target in OLS summaries.
JOBS = {
    "football, quade: summary": (job("additive", "summary", statistic="quade"), FOOTBALL, 40),
    "football, aligned-rank: plot_sensitivity": (
        job("additive", "plot_sensitivity", statistic="aligned-rank"),
        FOOTBALL,
        100,
    ),
    "smoking_strata, Huber: summary": (
        HUBER,
        partial(real, "smoking_strata", "homocysteine", "smoker", "stratum"),
        40,
    ),
    "40 pairs, Huber: summary": (HUBER, partial(cohort, 80, [2]), 100),
    "5,000 pairs, signed rank, gamma 1.5: conf_int": (
        job("additive", "conf_int", statistic="signed-rank", gamma=1.5),
        partial(cohort, 10_000, [2]),
        1.5,
    ),
    "100,000 unmatched, Huber: summary": (HUBER, partial(strata, 100_000, 0), 40),
    "100,000 in 2,000 strata, Huber: summary": (HUBER, partial(strata, 100_000, 50), 60),
    "100,000 in 2,000 strata, displacement: summary": (
        job("displacement", "summary"),
        partial(strata, 100_000, 50),
        40,
    ),
}


def ols(frame):
    return smf.ols("y ~ z", frame).fit().summary()


if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.simplefilter("ignore")
    print("| job | time | OLS | time / OLS | target |")
    for name, (run, make, target) in JOBS.items():
        if all(word in name for word in sys.argv[1:]) and (frame := make()) is not None:
            ours, base = best_times([partial(run, frame), partial(ols, frame)], 3)
            print(f"| {name} | {ours:.3f} s | {base:.3f} s | {ours / base:.1f} | {target} |")
