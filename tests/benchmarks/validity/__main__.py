"""Print the tables of docs/validity.md. The exit status is 1 if an exact method falls short.

python -m tests.benchmarks.validity [--only TEXT] [--csv FILE]
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd

from tests.benchmarks.validity import additive, binary, ordered, trials
from tests.benchmarks.validity.coverage import ALPHA, miss_rates


def measure(only):
    rows = []
    for case in (*additive.cases(), *additive.version_cases(), *binary.cases(), *ordered.cases()):
        if only not in case.family:
            continue
        started = time.process_time()
        for rate in miss_rates(case):
            rows.append(
                {
                    **{name: getattr(case, name) for name in ("family", "label", "gamma", "side")},
                    "draws": case.draws or 0,
                    "method": rate.method,
                    "missed": rate.missed,
                    "silently": rate.missed_silently,
                    "too_high": rate.is_too_high,
                    "seconds": time.process_time() - started,
                }
            )
            started = time.process_time()
        print(f"\r{len(rows)} rates", end="", file=sys.stderr)
    print(file=sys.stderr)
    return pd.DataFrame(rows)


def percent(rate):
    return "" if np.isnan(rate) else f"{100 * rate:.1f}"


def print_table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def print_families(rates, statistics):
    """A row per family. `statistics` maps a heading to (method, column, summary)."""
    rows = []
    for family, own in rates.groupby("family"):
        cases = (own["method"] == own["method"].mode()[0]).sum()
        figures = (own.loc[own["method"] == m, col].agg(how) for m, col, how in statistics.values())
        rows.append([family, cases, *map(percent, figures)])
    print_table(["analysis", "cases", *statistics], rows)


def print_trials():
    errors = pd.DataFrame(trials.errors())
    bands = pd.cut(errors["variance"], [0, 3, 10, 30, 100, 1000, np.inf])
    rows = []
    for level, own in errors.groupby("level", sort=False):
        by_band = own["rate"].groupby(bands, observed=False).max()
        worst = [*by_band, own.loc[~own["is_warned"], "rate"].max()]
        rows.append([f"{100 * level:g}", *(f"{100 * rate:.2f}" for rate in worst)])
    spans = [f"{band.left:g} to {band.right:g}" for band in bands.cat.categories]
    print_table(["nominal", *spans, "unwarned"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the analyses whose name has this text")
    parser.add_argument("--csv", help="write every case's rates to this file")
    arguments = parser.parse_args()
    rates = measure(arguments.only)
    if rates.empty:
        parser.error(f"no analysis has {arguments.only!r} in its name")
    if arguments.csv:
        rates.to_csv(arguments.csv, index=False)
    worst = {
        "exact": ("exact", "missed", "max"),
        "normal": ("normal", "missed", "max"),
        "normal, unwarned": ("normal", "silently", "max"),
    }
    means = {
        "exact, mean": ("exact", "missed", "mean"),
        "normal, mean": ("normal", "missed", "mean"),
    }
    print(f"Enumerated: the largest percentage of misses, nominally {ALPHA:.0%}\n")
    print_families(rates[rates["draws"] == 0], worst)
    print("Simulated\n")
    print_families(rates[rates["draws"] > 0], worst | means)
    print("The normal test's largest error on binomial counts, by null variance\n")
    print_trials()
    failures = rates[(rates["method"] == "exact") & rates["too_high"]]
    print(f"{len(failures)} exact cases fall short; {time.process_time():.0f} s of processor time")
    if len(failures):
        sys.exit(failures.to_string())


if __name__ == "__main__":
    main()
