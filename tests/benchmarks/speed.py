"""Time and memory against one pandas groupby-sum: ``python -m tests.benchmarks.speed``.

Pass ``--peer PYTHON``, an interpreter that has PairMatch, to time net effects beside it.
"""

import argparse
import json
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from pandas_attrib import MatchedSets, attributable_effect, datasets

FORMULA = "y ~ z | set"
PAIR_COUNTS = {"both": 9, "first": 21, "second": 5, "neither": 12}


def cohort(rows, sizes, *, binary=False):
    """A shuffled frame of sets with one treated person each, and a clear effect."""
    rng = np.random.default_rng(0)
    size = rng.choice(sizes, round(rows / np.mean(sizes)))
    sets = np.repeat(np.arange(len(size)), size)
    z = (np.diff(sets, prepend=-1) > 0).astype(np.int64)
    y = rng.normal(size=len(sets)) + 0.6 * z
    frame = pd.DataFrame({"set": sets, "z": z, "y": (y > 0.8).astype(np.int64) if binary else y})
    return frame.sample(frac=1, random_state=0, ignore_index=True)


def effect(frame):
    result = frame.attrib.effect(FORMULA, method="exact")
    return result.sensitivity([1, 1.25, 1.5, 2, 3]), result.sensitivity_value()


def displacement(frame):
    return frame.attrib.displacement(FORMULA, gamma=1.5, method="exact").lower


def rank_effect(frame):
    return frame.attrib.rank_effect(FORMULA).lower


def additive(frame):
    result = frame.attrib.additive(FORMULA, gamma=1.5)
    return result.lower, result.upper, result.estimate_range


def rate_ratio(formula, frame, **options):
    result = frame.attrib.rate_ratio(formula, **options)
    return result.lower, result.upper


def with_times(frame):
    return frame.assign(t=np.random.default_rng(1).exponential(size=len(frame)))


def floor(frame):
    return frame.groupby("set", sort=False)[["z", "y"]].sum()


def with_ties(frame):
    return frame.assign(y=frame["y"].round(2))


def with_text_ids(frame):
    return frame.assign(set="s" + frame["set"].astype(str))


MIXED = [2, 3, 4, 5, 6]
# Name: the job, its frame for a number of rows, the rows, and the target in floors.
JOBS = {
    "effect": (effect, partial(cohort, sizes=MIXED, binary=True), 10**7, 1.5),
    "effect, text ids": (
        effect,
        lambda n: with_text_ids(cohort(n, MIXED, binary=True)),
        10**7,
        1.5,
    ),
    "displacement": (displacement, partial(cohort, sizes=MIXED), 10**6, 15),
    "displacement, ties": (displacement, lambda n: with_ties(cohort(n, MIXED)), 10**6, 15),
    "rank_effect": (rank_effect, partial(cohort, sizes=[2]), 10**6, 4),
    "additive": (additive, partial(cohort, sizes=[4]), 10**6, 20),
    "rate_ratio, pairs": (
        partial(rate_ratio, "Surv(t, y) ~ z | set"),
        lambda n: with_times(cohort(n, [2], binary=True)),
        10**6,
        30,
    ),
    "rate_ratio, counts": (
        partial(rate_ratio, FORMULA, time="t"),
        lambda n: with_times(cohort(n, MIXED, binary=True)),
        10**6,
        30,
    ),
}


def best_times(calls, repeats):
    """The least time of each call, taken in turns so that all meet the same load."""
    times = np.empty((repeats, len(calls)))
    for repeat, number in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[number]()
        times[repeat, number] = time.perf_counter() - start
    return times.min(axis=0)


def peak_memory(job, frame):
    tracemalloc.start()
    job(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / frame.memory_usage(index=False, deep=True).sum()


def large_frames():
    print("| job | rows | time | floor | time / floor | target | 10x rows | memory / columns |")
    for name, (job, make, rows, target) in JOBS.items():
        frame, tenth = make(rows), make(rows // 10)
        ours, base, small = best_times(
            [partial(job, frame), partial(floor, frame), partial(job, tenth)], 3
        )
        print(
            f"| {name} | {rows:,} | {ours:.3f} s | {base:.3f} s | {ours / base:.2f} | {target} "
            f"| {ours / small:.1f} | {peak_memory(job, frame):.1f} |",
            flush=True,
        )


def compare(name, ours, theirs):
    print(f"| {name} | {1000 * ours:.2f} ms | {1000 * theirs:.2f} ms | {ours / theirs:.3f} |")


def small_summary():
    frame = datasets.load("pylori")
    calls = [
        lambda: frame.attrib.effect("mi ~ seropositive | pair").summary(),
        lambda: smf.ols("mi ~ seropositive", frame).fit().summary(),
    ]
    compare("summary of pylori, against OLS", *best_times(calls, 50))


def import_time():
    calls = [
        partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)
        for modules in ("pandas_attrib", "pandas, scipy.stats")
    ]
    compare("import, against pandas and scipy.stats", *best_times(calls, 7))


def net_limits(counts):
    sets = MatchedSets.from_pairs(**counts, design="cohort")
    result = attributable_effect(
        sets, monotone=False, target="all", alternative="two-sided", gamma=1.5
    )
    return [result.lower, result.upper]


def net_effects(peer):
    script = Path(__file__).with_name("pairmatch_peer.py")
    for scale in (1, 10**3, 10**6):
        counts = {name: count * scale for name, count in PAIR_COUNTS.items()}
        output = subprocess.check_output([peer, script, json.dumps(counts)])
        seconds, limits = json.loads(output)
        (ours,) = best_times([partial(net_limits, counts)], 20)
        agreement = (
            "equal" if limits == net_limits(counts) else f"{net_limits(counts)} and {limits}"
        )
        compare(
            f"net limits of {47 * scale:,} pairs ({agreement}), against PairMatch", ours, seconds
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", help="a Python interpreter that has PairMatch")
    peer = parser.parse_args().peer
    large_frames()
    print("\n| job | time | other's time | ratio |")
    small_summary()
    import_time()
    if peer:
        net_effects(peer)
