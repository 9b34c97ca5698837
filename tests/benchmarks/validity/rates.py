"""Level and power of the rate ratio, and coverage of the intervals of rates() and medians().

python -m tests.benchmarks.validity.rates {level,power,intervals,medians} [--draws N] [--seed N]

Cells are percentages. Tests are one-sided, at the 2.5% level. Each draw has new people, and the
truth is that of the population from which they come.
"""

import argparse
import itertools
import re
from functools import partial

import numpy as np
import pandas as pd

from pandas_attrib.estimands.averages import rate_ratio
from pandas_attrib.estimands.ratios.incidence import Curve
from pandas_attrib.estimands.ratios.rates import Rates
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.study.records import Source, Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.person_time import PersonTime
from tests.benchmarks.validity.coverage import seeded

SETTINGS = Settings(1.0, 0.05, "auto", "two-sided")
DESIGNS = ("pairs", "1:4", "full")


class Sets:
    """Sets with one treated person or one control. A full match has a few large ones."""

    def __init__(self, design, n_sets, rng):
        others = np.full(n_sets, 4 if design == "1:4" else 1)
        self.one_treated = np.ones(n_sets, dtype=bool)
        if design == "full":
            others = np.minimum(rng.geometric(0.35, n_sets), 15)
            self.one_treated = rng.random(n_sets) < 0.7
        self.sizes = others + 1
        self.ids = np.repeat(np.arange(n_sets), self.sizes)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.n_treated = np.where(self.one_treated, 1, others)
        self.shares = (self.n_treated / self.sizes)[self.ids] / self.n_treated.sum()

    def frailty(self, rng):
        return rng.gamma(3, 1 / 3, len(self.sizes))[self.ids]

    def assign(self, rng, gamma=1, scores=None):
        """Those whose score is above their set's mean have gamma times the odds of treatment."""
        keys = rng.gumbel(size=len(self.ids))
        one_treated = self.one_treated[self.ids]
        if gamma > 1:
            is_high = scores > (np.bincount(self.ids, scores) / self.sizes)[self.ids]
            keys += np.log(gamma) * is_high * np.where(one_treated, 1, -1)
        is_odd_one = keys == np.maximum.reduceat(keys, self.starts)[self.ids]
        return is_odd_one == one_treated

    def study(self, outcome, treated):
        return Study(outcome, treated, self.ids, len(self.sizes), Source("y", "z", "s", time="t"))

    def observed(self, people, treated):
        counts, times = np.where(treated, *people)
        return PersonTime(self.study(counts, treated), times)


def first_events(sets, rng, effect, *, rate, stay=(2.0, 2.0), shape=np.inf, is_late=False):
    """Shape (treated and control, events and time, people). `shape` is of a personal frailty."""
    n = len(sets.ids)
    hazard = rate * sets.frailty(rng)
    if shape < np.inf:
        hazard *= rng.gamma(shape, 1 / shape, n)
    used = rng.exponential(size=n) / (np.array([[effect], [1]]) * hazard)
    if is_late:
        # The hazard rises with age, from the age at entry.
        entry = rng.uniform(0, 3, n)
        used = np.sqrt(entry**2 + used) - entry
    ends = np.array(stay)[:, None] * rng.random(n)
    return np.stack([1.0 * (used < ends), np.minimum(used, ends)], axis=1)


def counts(sets, rng, effect, *, rate, personal=None):
    n = len(sets.ids)
    times = rng.uniform(0.2, 1.8, n)
    means = rate * times * sets.frailty(rng) * (personal(rng, n) if personal else 1)
    without = rng.poisson(means)
    with_ = rng.binomial(without, min(effect, 1)) + rng.poisson(max(effect - 1, 0) * means)
    return np.array([[with_, times], [without, times]])


# Each outcome, and the effect that gives it moderate power in 300 sets.
OUTCOMES = {
    "rare": (partial(first_events, rate=0.03), 2.6),
    "frailty": (partial(first_events, rate=1, shape=1), 1.45),
    "little censoring": (partial(first_events, rate=1, stay=(100, 100), shape=3), 1.3),
    "unequal censoring": (partial(first_events, rate=0.15, stay=(0.6, 3)), 2),
    "late entry": (partial(first_events, rate=0.05, is_late=True), 1.5),
    "Poisson": (partial(counts, rate=2), 1.14),
    "overdispersed": (partial(counts, rate=1, personal=lambda r, n: r.gamma(0.4, 2.5, n)), 1.45),
    "lognormal": (partial(counts, rate=1, personal=lambda r, n: r.lognormal(0, 1.25, n)), 1.5),
}


def true_rates(sets, draw, rng):
    totals = sum(draw(rng) @ sets.shares for _ in range(1_000_000 // len(sets.ids)))
    return totals[:, 0] / totals[:, 1], totals[:, 1] / totals[1, 1]


def rejects(record, value, gamma=1, sides=(GREATER, LESS)):
    estimand = rate_ratio.build(record, SETTINGS, target="treated")
    tails = (estimand.null(value, gamma, side).tail(Method.SADDLEPOINT) for side in sides)
    return [tail.pvalue <= 0.025 for tail in tails]


def wald(record):
    """The log ratio and its standard error in a weighted Poisson model, clustered by set."""
    groups = Rates(record, "treated").groups
    if not all(group.events for group in groups):
        return 0.0, np.inf
    influence = np.zeros(record.study.nobs)
    for group, sign in zip(groups, (1, -1), strict=True):
        influence[group.rows] = sign * group.weights * group.residuals / group.weighted_events
    error = np.linalg.norm(np.bincount(record.study.sets, influence))
    return np.log(groups[0].rate / groups[1].rate), error


def wald_rejects(record, value):
    log_ratio, error = wald(record)
    return [side * (log_ratio - np.log(value)) > 1.96 * error for side in (GREATER, LESS)]


def cases(seed, only, sizes):
    for name, design, n_sets in itertools.product(OUTCOMES, DESIGNS, sizes):
        if not re.search(only, f"{name},{design},{n_sets},"):
            continue
        rng = seeded(seed, name, design, n_sets)
        label = {"outcome": name, "design": design, "sets": n_sets}
        yield label, Sets(design, n_sets, rng), *OUTCOMES[name], rng


def level(draws, seed, only):
    """No effect on the hazard. Each draw is tested without bias, and at one gamma and side in turn.

    The bias is aimed at the side that is tested.
    """
    for label, sets, outcome, _, rng in cases(seed, only, (50, 500)):
        draw = partial(outcome, sets, effect=1)
        rates, times = true_rates(sets, draw, rng)
        truth = rates[0] / rates[1]
        unbiased = []
        biased = {2: [], 6: []}
        turns = itertools.cycle(itertools.product(biased, (GREATER, LESS)))
        for gamma, side in itertools.islice(turns, draws):
            people = draw(rng)
            unbiased.append(rejects(sets.observed(people, sets.assign(rng)), truth))
            residuals = people[:, 0] - rates[:, None] * people[:, 1]
            scores = (1 / (rates * times)) @ residuals
            record = sets.observed(people, sets.assign(rng, gamma, side * scores))
            biased[gamma] += rejects(record, truth, gamma, [side])
        lower, upper = 100 * np.mean(unbiased, axis=0)
        under_bias = {f"gamma {gamma}": 100 * np.mean(each) for gamma, each in biased.items()}
        yield label | {"lower": lower, "upper": upper} | under_bias


def power(draws, seed, only):
    """The level and power on the side of the effect, and how often a limit misses its truth."""
    for label, sets, outcome, size, rng in cases(seed, only, (300,)):
        nulls = [
            sets.observed(outcome(sets, rng, effect=1), sets.assign(rng)) for _ in range(draws)
        ]
        no_effect = np.divide(*true_rates(sets, partial(outcome, sets, effect=1), rng)[0])
        level_of_wald = 100 * np.mean([wald_rejects(each, no_effect) for each in nulls], axis=0)
        for side, effect in enumerate((size, 1 / size)):
            draw = partial(outcome, sets, effect=effect)
            truth = np.divide(*true_rates(sets, draw, rng)[0])
            records = (sets.observed(draw(rng), sets.assign(rng)) for _ in range(draws))
            found = [
                [rejects(each, no_effect), wald_rejects(each, no_effect), rejects(each, truth)]
                for each in records
            ]
            ours, theirs, misses = 100 * np.mean(found, axis=0)
            yield label | {
                "effect": f"{effect:.2f}",
                "power": ours[side],
                "Wald's power": theirs[side],
                "share": 100 * ours[side] / theirs[side],
                "Wald's level": level_of_wald[side],
                "worse miss": misses.max(),
            }


def intervals(draws, seed, only):
    """Coverage of the 95% intervals of rates()."""
    for label, sets, outcome, effect, rng in cases(seed, only, (20, 300)):
        draw = partial(outcome, sets, effect=effect)
        rates, _ = true_rates(sets, draw, rng)
        truths = np.append(rates, rates[0] - rates[1])
        covered = []
        for _ in range(draws):
            estimates = Rates(sets.observed(draw(rng), sets.assign(rng)), "treated").estimates(0.05)
            _, lower, upper = np.transpose(list(estimates.values()))
            covered.append((lower <= truths) & (truths <= upper))
        yield label | dict(zip(estimates, 100 * np.mean(covered, axis=0), strict=True))


def medians(draws, seed, only):
    """Coverage of the controls' 95% interval. An infinite lower limit means after the last time."""
    settings = ("light censoring", "heavy censoring", "late entry", "competing")
    for setting, design, n_sets in itertools.product(settings, DESIGNS, (20, 200)):
        if not re.search(only, f"{setting},{design},{n_sets},"):
            continue
        rng = seeded(seed, setting, design, n_sets)
        sets = Sets(design, n_sets, rng)
        n = len(sets.ids)
        # With this frailty, S(t) = (1 + t / 3)^-3. A fifth of the events compete, if any do.
        share = 0.8 if setting == "competing" else 1
        truth = 3 * ((1 - 0.5 / share) ** (-1 / 3) - 1)
        covered = []
        for _ in range(draws):
            entry = None
            failure = rng.exponential(size=n) / sets.frailty(rng)
            end = rng.uniform(0, 1.2 if setting == "heavy censoring" else 6, n)
            if setting == "late entry":
                # Those who survive to enter are less frail, so here each has their own frailty.
                entry = rng.uniform(-1, 1, n).clip(min=0)
                failure = entry + rng.exponential(size=n) / rng.gamma(3, 1 / (3 + entry))
                end += entry
            events = (failure < end) & (rng.random(n) < share)
            study = sets.study(np.minimum(failure, end), sets.assign(rng))
            record = FollowUp(study, events, entry, competing=(failure < end) & ~events)
            curve = Curve(record, treated=False)
            _, lower, upper = curve.median(0.05)
            covered.append(min(lower, curve.times[-1]) <= truth <= upper)
        label = {"setting": setting, "design": design, "sets": n_sets}
        yield label | {"coverage": 100 * np.mean(covered)}


def main():
    parts = {part.__name__: part for part in (level, power, intervals, medians)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other cases")
    parser.add_argument("--only", default="", help="a pattern for the cases, such as rare,pairs")
    arguments = parser.parse_args()
    rows = parts[arguments.part](arguments.draws, arguments.seed, arguments.only)
    for number, row in enumerate(rows):
        line = pd.DataFrame([row]).to_csv(index=False, header=not number, float_format="%.1f")
        print(line, end="", flush=True)


if __name__ == "__main__":
    main()
