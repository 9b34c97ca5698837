"""Whole studies from dates: how often the true ratio is rejected, and the bias of risks.

python -m tests.benchmarks.validity.registers [DRAWS]
"""

import sys
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pandas_attrib import DataWarning

FOLLOW_UP = "Surv(entry, exit, cause)"
COHORT = "Surv(time, status) ~ treated | set"
BINARY = "status ~ treated | set"
HORIZON = 2


@dataclass(frozen=True)
class World:
    """Rates are per year, in the middle one of three groups whose rates double."""

    ratio: float = 1
    event_rate: float = 0.08
    start_rate: float = 0.05
    competing_rate: float = 0
    years: float = 5
    # Times are rounded up to this many steps a year.
    steps: int = 365
    # A `share` of the people have a hidden trait that multiplies their rate of starting by gamma,
    # and their rate of the event by `harm`.
    gamma: float = 1
    harm: float = 1
    share: float = 0.5


def simulate(world, people, rng):
    group = rng.integers(3, size=people)
    trait = rng.random(people) < world.share
    scale = 2.0 ** (group - 1)
    harm = np.where(trait, world.harm, 1)
    rate = world.event_rate * scale * harm / harm.mean()
    start = rng.exponential(1 / (world.start_rate * scale * np.where(trait, world.gamma, 1)))
    start = np.ceil(start * world.steps) / world.steps
    untreated = rng.exponential(1 / rate)
    event = np.where(untreated <= start, untreated, start + (untreated - start) / world.ratio)
    competing = rng.exponential(size=people) / max(world.competing_rate, 1e-9)
    first = np.minimum(event, competing)
    length = np.ceil(np.minimum(first, world.years) * world.steps)
    cause = np.where(first > world.years, 0, np.where(event < competing, 1, 2))
    entry = rng.integers(3 * world.steps, size=people)
    start = np.round(start * world.steps)
    started = np.where(start < length, entry + start, np.nan)
    return pd.DataFrame(
        {"group": group, "entry": entry, "exit": entry + length, "cause": cause, "started": started}
    )


def statuses(world):
    return {"event": 1, "competing": 2} if world.competing_rate else {}


def cohort(df, world, rng, crossover, exact="group"):
    return df.attrib.matched_cohort(
        FOLLOW_UP, start="started", exact=exact, crossover=crossover, rng=rng, **statuses(world)
    )


def pvalues(design, df, world, rng):
    """For each study in `df`, the p-value of the true ratio. Their sets are drawn together."""
    exact = ["study", "group"]
    options = {"unit": "person", "gamma": world.gamma}
    if design == "nested":
        sets = df.attrib.nested_case_control(FOLLOW_UP, exact=exact, rng=rng, **statuses(world))
        sets["exposed"] = sets["started"] < sets["index_time"]
    else:
        sets = cohort(df, world, rng, design, exact)
    for _, own in sets.groupby("study"):
        if design == "nested":
            result = own.attrib.odds_ratio("case ~ exposed | set", **options)
        else:
            result = own.attrib.hazard_ratio(COHORT, **options, **statuses(world))
        yield result.test(world.ratio).pvalue


LIGHT = World()
HEAVY = World(start_rate=0.3)
# The worst case that gamma allows: hardly anyone without the trait has the event.
DECISIVE = {"gamma": 2, "harm": 10_000, "share": 0.1, "event_rate": 0.02}
WORLDS = {
    "heavy crossover": HEAVY,
    "heavy, ratio 0.5, tied months": replace(HEAVY, ratio=0.5, steps=12),
    "heavy, ratio 2, competing events": replace(HEAVY, ratio=2, competing_rate=0.1),
    "heavy, gamma 2, a rare trait decides": replace(HEAVY, **DECISIVE),
    "heavy, ratio 2, gamma 2, harm 3": replace(HEAVY, gamma=2, harm=3, ratio=2),
    "light crossover": LIGHT,
}
PEOPLE = 2000
STUDIES_AT_ONCE = 25


def rejections(draws):
    print(f"Two-sided 5% tests of the true ratio, {PEOPLE:,} people: percent rejected")
    for number, (label, world) in enumerate(WORLDS.items()):
        rng = np.random.default_rng([1, number])
        # If crossover is ignored, the ratio is diluted unless it is 1.
        designs = ["nested", "censor", "ignore"] if world.ratio == 1 else ["nested", "censor"]
        found = {design: [] for design in designs}
        for _ in range(draws // STUDIES_AT_ONCE):
            df = simulate(world, PEOPLE * STUDIES_AT_ONCE, rng)
            df["study"] = df.index // PEOPLE
            for design in designs:
                found[design] += pvalues(design, df, world, rng)
        rates = 100 * (pd.DataFrame(found) <= 0.05).mean()
        print(f"  {label}: {rates.round(1).to_dict()}", flush=True)


def bias_of_risks():
    print(f"No effect, 300,000 people: risks at {HORIZON} years, and the odds ratio of the status")
    worlds = {"light": LIGHT, "heavy": HEAVY, "heavy, common": replace(HEAVY, event_rate=0.25)}
    for number, (label, world) in enumerate(worlds.items()):
        rng = np.random.default_rng([2, number])
        df = simulate(replace(world, years=50), 300_000, rng)
        for crossover in ("censor", "ignore"):
            sets = cohort(df, world, rng, crossover=crossover)
            # Nothing but crossover censors these sets before the horizon.
            sets = sets[sets["index_time"] < 5 * world.steps]
            hazard = sets.attrib.hazard_ratio(COHORT)
            risks = hazard.risks([HORIZON * world.steps]).iloc[0]
            groups = sets.loc[sets["treated"] == 1, "group"]
            truth = (1 - np.exp(-world.event_rate * 2.0 ** (groups - 1) * HORIZON)).mean()
            is_early = sets["time"] <= HORIZON * world.steps
            censored = (is_early & (sets["status"] == 0))[sets["treated"] == 0].mean()
            odds = sets.assign(status=sets["status"] * is_early).attrib.odds_ratio(BINARY)
            print(
                f"  {label}, {crossover}: {censored:.0%} of controls cross over; risks "
                f"{risks['treated']:.3f} and {risks['controls']:.3f}, truth {truth:.3f}; hazard "
                f"ratio {hazard.estimate:.3f}, odds ratio {odds.estimate:.2f}",
                flush=True,
            )


def bias_of_ratios():
    print("No effect: geometric means over 10 registers of 100,000 people (standard error)")
    worlds = {
        "light": LIGHT,
        "heavy": HEAVY,
        "heavy, common": replace(HEAVY, event_rate=0.25),
        "light, gamma 2, a rare trait decides": replace(LIGHT, **DECISIVE),
        "heavy, gamma 2, a rare trait decides": replace(HEAVY, **DECISIVE),
    }
    for number, (label, world) in enumerate(worlds.items()):
        rng = np.random.default_rng([3, number])
        registers = [simulate(world, 100_000, rng) for _ in range(10)]
        for crossover in ("censor", "ignore"):
            logs = np.log(pd.DataFrame(ratios(cohort(x, world, rng, crossover)) for x in registers))
            means = np.exp(logs.mean())
            found = (f"{x} {means[x]:.3f} ({means[x] * logs[x].sem():.3f})" for x in logs)
            print(f"  {label}, {crossover}: {', '.join(found)}", flush=True)


def ratios(sets):
    return {
        "within sets": sets.attrib.hazard_ratio(COHORT).estimate,
        "marginal": sets.attrib.hazard_ratio(COHORT, marginal=True).estimate,
        "rates": sets.attrib.rate_ratio(COHORT).estimate,
        "risks": sets.attrib.risk_ratio(COHORT, at=HORIZON * 365).estimate,
    }


def marginal_rejections(draws=300):
    print("No effect, heavy crossover, common event, 10,000 people: percent rejected")
    world = replace(HEAVY, event_rate=0.25)
    rng = np.random.default_rng(4)
    found = []
    for _ in range(draws):
        sets = cohort(simulate(world, 10_000, rng), world, rng, "censor")
        results = {
            "within sets": sets.attrib.hazard_ratio(COHORT),
            "marginal": sets.attrib.hazard_ratio(COHORT, marginal=True),
            "rates": sets.attrib.rate_ratio(COHORT),
        }
        found.append({name: result.test(1).pvalue for name, result in results.items()})
    print(f"  {(100 * (pd.DataFrame(found) <= 0.05).mean()).round(1).to_dict()}", flush=True)


def main(draws=1000):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        bias_of_risks()
        bias_of_ratios()
        marginal_rejections()
        rejections(draws)


if __name__ == "__main__":
    main(*(int(x) for x in sys.argv[1:] if x.isdigit()))
