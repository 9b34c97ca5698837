"""The speed of adjusted ratios: ``python -m tests.benchmarks.adjusted``.

Times are processor times, the best of three, as multiples of an OLS summary with the same terms.
A table with many coefficients is compared with the summary of one ratio from the same model.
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


def adjusted(analysis, formula, covariates=COVARIATES):
    return lambda df: getattr(df.attrib, analysis)(formula, covariates=covariates).summary()


def table(left, covariates=COVARIATES):
    return lambda df: df.attrib.ratio_table(f"{left} ~ z + {covariates} | s").summary()


# Each call, with its target.
CALLS = {
    "odds_ratio": (adjusted("odds_ratio", "case ~ z | s"), 10),
    "hazard_ratio": (adjusted("hazard_ratio", "Surv(t, e) ~ z | s"), 10),
    "hazard_ratio, unmatched": (adjusted("hazard_ratio", "Surv(t, e) ~ z"), None),
    "ratio_table, odds": (table("case"), 30),
    "ratio_table, hazards": (table("Surv(t, e)"), 30),
}


def many_levels():
    """The table for a category of many levels, on 4,000 rows."""
    print("A category on 4,000 rows: the table against one ratio's summary; the target is 30 times")
    for analysis, left, levels in [
        ("odds_ratio", "case", 25),
        ("odds_ratio", "case", 50),
        ("odds_ratio", "case", 100),
        ("hazard_ratio", "Surv(t, e)", 100),
    ]:
        df = study(4000).assign(g=np.random.default_rng(1).integers(levels, size=4000))
        one = seconds(adjusted(analysis, f"{left} ~ z | s", "C(g)"), df)
        every = seconds(table(left, "C(g)"), df, repeats=1)
        print(
            f"{analysis:13} {levels:3} levels {every:6.2f} s {one:6.3f} s {every / one:4.0f} times"
        )


def set_sizes():
    """One odds ratio on 20,000 rows, of whom about a quarter are cases."""
    print("20,000 rows, by the size of the sets")
    df = study(20_000)
    for size in (4, 20, 50, 200, 2000):
        regrouped = df.assign(s=df.index // size)
        print(f"sets of {size:4} {seconds(CALLS['odds_ratio'][0], regrouped):6.3f} s")


def seconds(call, df, repeats=3):
    def once():
        start = time.process_time()
        call(df)
        return time.process_time() - start

    return min(once() for _ in range(repeats))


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
    many_levels()
    set_sizes()
