"""The speed of ratios and average effects: ``python -m tests.benchmarks.effect_sizes``."""

import time
from functools import partial

import numpy as np
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.duration.hazard_regression import PHReg

from tests.benchmarks.speed import FORMULA, MIXED, cohort, floor

MATCHED, UNMATCHED = "Surv(t, y) ~ z | set", "Surv(t, y) ~ z"


def follow_up(rows, *, in_days=False):
    frame, rng = cohort(rows, MIXED), np.random.default_rng(1)
    times = 1000 * rng.exponential(size=len(frame)) / 1.5 ** frame["z"]
    ends = rng.uniform(0, 3000, len(frame))
    frame = frame.assign(t=np.minimum(times, ends), y=(times < ends).astype(np.int64))
    return frame.assign(t=np.ceil(frame["t"])) if in_days else frame


def rarely_treated(rows):
    frame = follow_up(rows, in_days=True)
    return frame.assign(z=frame["z"] * (frame.index % 250 == 0))


def strata(rows):
    frame = cohort(rows, MIXED, binary=True)
    return frame.assign(set=frame["set"] % 1000)


def encouraged(rows, *, binary=False):
    frame = cohort(rows, MIXED, binary=binary)
    return frame.assign(dose=frame["z"] * (frame.index % 3 > 0))


def skewed(rows):
    frame = cohort(rows, MIXED)
    return frame.assign(y=np.exp(2 * frame["y"]))


def limits(analysis, formula, frame, **options):
    result = getattr(frame.attrib, analysis)(formula, **options)
    return result.estimate, result.lower, result.upper


odds_ratio = partial(limits, "odds_ratio", FORMULA)
matched, unmatched = (partial(limits, "hazard_ratio", formula) for formula in (MATCHED, UNMATCHED))
average = partial(limits, "average_effect", FORMULA)
binary, mixed = partial(cohort, sizes=MIXED, binary=True), partial(cohort, sizes=MIXED)
by_time = {
    name: partial(limits, name, MATCHED, at=500)
    for name in ("average_effect", "risk_ratio", "restricted_mean")
}
complier = partial(limits, "effect_ratio", FORMULA, dose="dose")
daily = partial(follow_up, in_days=True)
# Name: the job, its frame for a number of rows, the rows, and the target in floors.
JOBS = {
    "odds_ratio, sets of 2 to 6": (odds_ratio, binary, 10**7, 1),
    "odds_ratio, 1,000 strata": (odds_ratio, strata, 10**7, 1),
    "hazard_ratio, sets of 2 to 6": (matched, follow_up, 10**6, 10),
    "hazard_ratio, unmatched": (unmatched, follow_up, 10**6, 10),
    "hazard_ratio, unmatched, in days": (unmatched, daily, 10**6, 10),
    "hazard_ratio, unmatched, in days, 0.1% treated": (unmatched, rarely_treated, 10**6, 10),
    "average_effect, sets of 2 to 6": (average, mixed, 10**6, 3),
    "average_effect, gamma 1.5": (partial(average, gamma=1.5), mixed, 10**6, 3),
    "average_effect, skewed": (average, skewed, 10**6, 10),
    "average_effect, binary": (average, binary, 10**6, 10),
    "risk_ratio": (partial(limits, "risk_ratio", FORMULA), binary, 10**6, 10),
    **{f"{name}, at a time": (job, follow_up, 10**6, 10) for name, job in by_time.items()},
    "risk_ratio, at a time, gamma 1.5": (
        partial(by_time["risk_ratio"], gamma=1.5),
        *(follow_up, 10**6, 10),
    ),
    "effect_ratio": (complier, encouraged, 10**6, 10),
    "effect_ratio, binary": (complier, partial(encouraged, binary=True), 10**6, 10),
}


def conditional_logit(frame):
    fit = ConditionalLogit(frame["y"], frame[["z"]], groups=frame["set"]).fit()
    return np.exp([fit.params.iloc[0], *fit.conf_int().iloc[0]])


def stratified_cox(frame):
    fit = PHReg(frame["t"], frame[["z"]], status=frame["y"], strata=frame["set"]).fit()
    return np.exp([fit.params[0], *fit.conf_int()[0]])


PEERS = {
    "ConditionalLogit": (odds_ratio, conditional_logit, binary, 10**4),
    "PHReg, stratified": (matched, stratified_cox, follow_up, 10**4),
}


def timed(job, frame, repeats=3):
    """The least processor time, and the answer."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = job(frame)
        times.append(time.process_time() - start)
    return min(times), answer


def main():
    print("| job | rows | time | floor | time / floor | target |")
    for name, (job, make, rows, target) in JOBS.items():
        frame = make(rows)
        ours, base = timed(job, frame)[0], timed(floor, frame)[0]
        print(f"| {name} | {rows:,} | {ours:.3f} s | {base:.3f} s | {ours / base:.2f} | {target} |")
    print("\n| peer | rows | our time | its time | our estimate and limits | its |")
    for name, (job, peer, make, rows) in PEERS.items():
        frame = make(rows)
        (ours, found), (theirs, expected) = timed(job, frame), timed(peer, frame, 1)
        answers = " | ".join(str(np.round(each, 4)) for each in (found, expected))
        print(f"| {name} | {rows:,} | {ours:.3f} s | {theirs:.2f} s | {answers} |")


if __name__ == "__main__":
    main()
