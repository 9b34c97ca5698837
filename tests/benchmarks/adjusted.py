"""The speed of adjusted ratios: ``python -m tests.benchmarks.adjusted``.

Times are processor times, the best of three, as multiples of an OLS summary with the same terms.
"""

import time
import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import pandas_attrib  # noqa: F401

COVARIATES = "a + b + c + d"


def study(rows):
    """Sets of four in random order, with three indicators and two continuous covariates."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"]).assign(s=np.arange(rows) // 4)
    for name in "zcd":
        df[name] = (df["a"] / 2 + rng.normal(size=rows) > 0.5).astype(int)
    hazard = np.exp(df[list("zabcd")] @ [0.5, 0.3, -0.2, 0.3, 0.1])
    event, loss = rng.exponential(1000 / hazard), rng.uniform(0, 2000, rows)
    df["case"] = (event == pd.Series(event).groupby(df["s"]).transform("min")).astype(int)
    df["t"], df["e"] = np.ceil(np.minimum(event, loss)), (event <= loss).astype(int)
    return df.sample(frac=1, random_state=0)


def adjusted(analysis, formula):
    return lambda df: getattr(df.attrib, analysis)(formula, covariates=COVARIATES).summary()


def table(left):
    return lambda df: df.attrib.ratio_table(f"{left} ~ z + {COVARIATES} | s").summary()


# Each call, with its target.
CALLS = {
    "odds_ratio": (adjusted("odds_ratio", "case ~ z | s"), 10),
    "hazard_ratio": (adjusted("hazard_ratio", "Surv(t, e) ~ z | s"), 10),
    "hazard_ratio, unmatched": (adjusted("hazard_ratio", "Surv(t, e) ~ z"), None),
    "ratio_table, odds": (table("case"), 30),
    "ratio_table, hazards": (table("Surv(t, e)"), 30),
}


def seconds(call, df):
    def once():
        start = time.process_time()
        call(df)
        return time.process_time() - start

    return min(once() for _ in range(3))


def peak_bytes(call, df):
    tracemalloc.start()
    call(df)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    small, large = study(100_000), study(1_000_000)
    baseline = seconds(lambda df: smf.ols(f"case ~ z + {COVARIATES}", df).fit().summary(), small)
    print(f"100,000 rows; the OLS summary takes {baseline:.3f} s")
    times = {name: seconds(call, small) for name, (call, _) in CALLS.items()}
    for name, (_, target) in CALLS.items():
        print(
            f"{name:25} {times[name]:6.2f} s {times[name] / baseline:5.1f} times; target {target}"
        )
    print("Ten times the rows; the target is 15 times the time and the memory")
    for name, (call, _) in list(CALLS.items())[:3]:
        slower = seconds(call, large) / times[name]
        larger = peak_bytes(call, large) / peak_bytes(call, small)
        print(f"{name:25} time {slower:4.1f}, memory {larger:4.1f}")


if __name__ == "__main__":
    main()
