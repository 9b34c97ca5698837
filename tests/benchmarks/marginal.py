"""Time and memory of the marginal hazard ratios: ``python -m tests.benchmarks.marginal``.

The job is to read a million shuffled rows and find both confidence limits. Times are processor
times, against one pandas groupby-sum. No two exits are tied.
"""

import time
from functools import partial

import numpy as np

from tests.benchmarks.speed import cohort, floor, peak_memory

SURV = "Surv(t, y) ~ z | set"
FINE_GRAY = {"event": 1, "competing": 2, "subdistribution": True}
# Name: the sets' sizes, the formula and the options.
JOBS = {
    "pairs": ([2], SURV, {}),
    "1:4": ([5], SURV, {}),
    "pairs, gamma 1.5": ([2], SURV, {"gamma": 1.5}),
    "pairs, late entry": ([2], "Surv(entry, t, y) ~ z | set", {}),
    "pairs, subdistribution": ([2], "Surv(t, status) ~ z | set", FINE_GRAY),
}


def followed(rows, sizes):
    frame = cohort(rows, sizes)
    rng = np.random.default_rng(1)
    t = np.exp(-frame["y"])
    status = rng.choice(3, len(frame), p=[0.3, 0.5, 0.2])
    return frame.assign(t=t, entry=t * rng.random(len(t)) / 2, status=status, y=1 * (status == 1))


def interval(frame, formula, options):
    result = frame.attrib.hazard_ratio(formula, marginal=True, **options)
    return result.lower, result.upper


def seconds(job, frame):
    start = time.process_time()
    job(frame)
    return time.process_time() - start


if __name__ == "__main__":
    print("| job | time | time / floor | memory / columns | the same, on a tenth of the rows |")
    for name, (sizes, formula, options) in JOBS.items():
        job = partial(interval, formula=formula, options=options)
        frame = followed(10**6, sizes)
        ours, base = np.min(
            [(seconds(job, frame), seconds(floor, frame)) for _ in range(2)], axis=0
        )
        large, small = (peak_memory(job, each) for each in (frame, followed(10**5, sizes)))
        print(
            f"| {name} | {ours:.2f} s | {ours / base:.0f} | {large:.1f} | {small:.1f} |", flush=True
        )
