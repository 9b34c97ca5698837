"""Print the tables of docs/validity.md. The exit status is 1 if an exact test or a bound fails.

python -m tests.benchmarks.validity [PART ...] [--csv FOLDER]
"""

import argparse
import itertools
import runpy
import sys
import time
from pathlib import Path

import pandas as pd

from tests.benchmarks.validity import agreement, binary, coverage, ordered, sharp_nulls
from tests.benchmarks.validity.coverage import LEVELS, is_too_high

# Modules that print their own tables.
STANDALONE = (
    "effect_sizes",
    "adjusted",
    "averages",
    "survival",
    "families",
    "equal_effects",
    "registers",
)
TOLERATED_MISSES, TOLERATED_BOUND = 1.1, 1.25


def print_table(frame):
    frame = frame.reset_index().round(2).astype(object).fillna("")
    for row in frame.columns, ["---"] * frame.shape[1], *frame.to_numpy():
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def largest_misses(rates, by):
    """In percent, with a column for each level."""
    table = 100 * rates.pivot_table("missed", by, "level", "max")[list(LEVELS)]
    table.insert(0, "cases", rates.groupby(by).size() // len(LEVELS))
    return table.rename(columns={level: f"{100 * level:g}" for level in LEVELS})


def print_listed(title, rates):
    cases = len(rates.drop_duplicates(["analysis", "label", "gamma"]))
    print(f"{title}: {cases} cases\n{rates.round(4).to_string(index=False) if cases else ''}\n")


def report_failures(rates):
    is_proven = rates["method"].isin(["exact", "bound"])
    failures = rates[is_proven & is_too_high(rates)]
    print_listed("Exact or bound, and above the level", failures)
    print_listed("Above 1.1 times the level", rates[is_too_high(rates, TOLERATED_MISSES)])
    return len(failures)


def sharp():
    cases = itertools.chain(sharp_nulls.cases(), sharp_nulls.real_cases())
    rates = pd.DataFrame(row for case in cases for row in sharp_nulls.rates(case))
    default, normal = (rates[rates["asked"] == each] for each in ("auto", "normal"))
    tables = [largest_misses(each, "analysis") for each in (default, normal)]
    print_table(tables[0].join(tables[1].drop(columns="cases").add_prefix("normal, ")))
    print_table(largest_misses(default[default["label"].str.contains(", real")], "analysis"))
    for name, own in ("default", default), ("normal", normal):
        above = own[is_too_high(own, TOLERATED_MISSES)]
        print(f"{name}: {len(above)} of {len(own)} rates are above 1.1 times the level")
    ratios = default[default["missed"] > 0].groupby("method")["ratio"]
    print("\nThe p-value over the true one, at the critical value\n")
    print_table(
        ratios.describe(percentiles=[0.01, 0.5, 0.95])
        .drop(columns=["mean", "std"])
        .assign(loose=ratios.agg(lambda each: (each > TOLERATED_BOUND).sum()))
    )
    return rates, report_failures(default)


def effects():
    cases = itertools.chain(binary.cases(), ordered.cases())
    rates = pd.DataFrame(row for case in cases for row in coverage.rates(case))
    print_table(largest_misses(rates, ["is_simulated", "analysis"]))
    return rates, report_failures(rates)


def agree():
    rows = [
        {"analysis": analysis, "label": label, "faults": "; ".join(found)}
        for analysis, label, frame in agreement.studies()
        for found in [agreement.disagreements(analysis, frame)]
    ]
    faulty = [row for row in rows if row["faults"]]
    print(f"{len(faulty)} of {len(rows)} results disagree with themselves", *faulty, sep="\n")
    print("\nIntervals that leave out a value that is not rejected, on a close look\n")
    close = pd.DataFrame(agreement.values_left_out()).groupby("analysis")
    print_table(close.agg({"copy": "size", "left_out": "sum", "farthest": "max", "pvalue": "max"}))
    print("pvalue_min over the true minimum\n")
    smallest = pd.DataFrame(agreement.smallest_pvalues())
    print_table(smallest.groupby("analysis")["ratio"].agg(["size", "min", "median", "max"]))
    return pd.DataFrame(rows), 0


PARTS = {"sharp_nulls": sharp, "effects": effects, "agreement": agree}


def main():
    names = [*PARTS, *STANDALONE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--csv", type=Path, help="write every case to files in this folder")
    arguments, failures = parser.parse_args(), 0
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"no such part: {', '.join(unknown)}")
    # The standalone modules read the command line too.
    del sys.argv[1:]
    for name in arguments.parts or names:
        print(f"## {name}\n")
        started = time.process_time()
        if name in STANDALONE:
            runpy.run_module(f"{__package__}.{name}", run_name="__main__")
        else:
            rows, failed = PARTS[name]()
            failures += failed
            if arguments.csv:
                rows.to_csv(arguments.csv / f"{name}.csv", index=False)
        print(f"{name} took {time.process_time() - started:.0f} s of processor time\n", flush=True)
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
