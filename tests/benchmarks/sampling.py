"""The time and memory of drawing sets from a register, beside one sort of its frame.

python -m tests.benchmarks.sampling [PEOPLE ...]
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

from pandas_attrib import DataWarning

FORMULA = "Surv(entry, exit, died)"


def register(people, starting=0.02):
    """Twenty years of dates, with late entry. One in fifty dies."""
    rng = np.random.default_rng(0)
    origin = np.datetime64("2000-01-01", "us")
    day = np.timedelta64(1, "D")
    entry = origin + rng.integers(3650, size=people) * day
    length = rng.integers(1, 3650, size=people)
    born = pd.Series(origin - rng.integers(20 * 365, 80 * 365, size=people) * day)
    started = pd.Series(entry + rng.integers(length) * day)
    return pd.DataFrame(
        {
            "sex": rng.integers(2, size=people),
            "born": born,
            "year": born.dt.year,
            "entry": entry,
            "exit": entry + length * day,
            "died": (rng.random(people) < 0.02).astype(int),
            "started": started.where(rng.random(people) < starting),
        }
    )


def seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(people):
    df = register(people)
    sort = seconds(partial(df.sort_values, "exit"))
    print(f"{people:,} people; sort_values takes {sort:.3f} s")
    designs = {
        "nested_case_control": df.attrib.nested_case_control,
        "matched_cohort": partial(df.attrib.matched_cohort, start="started"),
    }
    matches = {
        "exact": {"exact": ["sex", "year"]},
        "within": {"exact": "sex", "within": {"born": pd.Timedelta(days=365)}},
    }
    for design, method in designs.items():
        for match, options in matches.items():
            call = partial(method, FORMULA, controls=5, **options)
            taken = seconds(call)
            print(
                f"  {design}, {match}: {taken:.2f} s, {taken / sort:.1f} sorts, "
                f"{peak_megabytes(call):.0f} MB"
            )
    crowded = register(people, starting=0.5)
    for match, options in (matches | {"nothing": {}}).items():
        call = partial(crowded.attrib.matched_cohort, FORMULA, start="started", controls=5)
        taken = seconds(partial(call, **options), repeats=1)
        print(f"  half start, and controls run out, {match}: {taken:.1f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    for size in sys.argv[1:] or [100_000, 1_000_000]:
        measure(int(size))
