"""How often the tests of averaged effects reject the true value, under the least favourable bias.

python -m tests.benchmarks.validity.averages [--only TEXT] [--csv FILE] [--seed N] [--widths]
    [--heavy]

Each case fixes everyone's potential outcomes, and draws assignments. A confidence limit misses only
if this test rejects. Warnings are ignored. The largest of many noisy rates is biased upward, so a
case that comes near its level is measured again with five times as many fresh draws.
"""

import argparse
import itertools
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from pandas_attrib import DataError
from tests.benchmarks.validity.assignments import Design
from tests.benchmarks.validity.coverage import ALTERNATIVES, seeded

LEVELS = np.array([0.05, 0.025])
SHAPES = {
    "pairs": [(2, 1)],
    "1:4": [(5, 1)],
    "full": [(2, 1), (4, 1), (2, 1), (4, 3), (3, 1), (9, 1), (3, 2)],
}
# For --heavy: full matches in which a few sets hold most of the treated, or of the controls.
HEAVY = {
    "heavy treated": [(2, 1)] * 12 + [(3, 2), (4, 1), (7, 6), (23, 22)],
    "heavy controls": [(2, 1)] * 4 + [(3, 2), (11, 1), (31, 1)],
}
BIASES = list(itertools.product((1, 2, 6), (1, -1)))
# Draws whose t statistic is below this are taken not to reject, and are not analysed.
SCREEN = 1.35
# Potential outcomes without and with treatment, from a covariate x and two standard normals.
CONTINUOUS = {
    "normal": lambda x, a, b: (x + a, x + a + 1 + b),
    "varying effect": lambda x, a, b: (x + a, 2.5 * x + a + 1),
    "heavy tails": lambda x, a, b: (x + np.sinh(1.2 * a), x + np.sinh(1.2 * a) + 0.3 * b),
    "skewed": lambda x, a, b: (np.exp(0.5 * x + 0.8 * a), np.exp(0.5 * x + 0.8 * a + 0.4 + b / 4)),
    "mostly zero": lambda x, a, b: ((x + a > 1.8) * np.exp(b / 2), (x + a > 1.8) * np.exp(b / 2)),
    "counts": lambda x, a, b: (
        np.floor(np.exp(0.4 * x + 0.6 * a)),
        np.floor(np.exp(0.4 * x + b / 2)),
    ),
}
BINARY = {
    "common": lambda x, a, b: (x + a > 0.5, x + 0.6 * a + 0.8 * b > 0),
    "rare": lambda x, a, b: (x + a > 3, x + a > 2.4),
    "rare, no effect": lambda x, a, b: (x + a > 2.6, x + a > 2.6),
}


class Population:
    """A matched study's people, and assignments under the bias that most raises the statistic."""

    def __init__(self, shape, n_sets, rng):
        shapes = tuple(itertools.islice(itertools.cycle((SHAPES | HEAVY)[shape]), n_sets))
        self.design, self.rng = Design(shapes), rng
        self.size, self.treated = np.transpose(shapes)
        self.x, self.a, self.b = rng.normal(size=(3, self.design.nobs))

    def mean(self, values):
        return np.average(self.design.totals(values) / self.size, weights=self.treated)

    def gaps(self, without, with_):
        """For each person, their set's difference in means if they were its odd one out."""
        sets = self.design.sets
        is_treated = (self.treated == 1)[sets]
        own, rest = np.where(is_treated, with_, without), np.where(is_treated, without, with_)
        others = (self.design.totals(rest)[sets] - rest) / (self.size[sets] - 1)
        return np.where(is_treated, own - others, others - own)

    def terms(self, gaps, gamma, sets):
        n = self.size[sets]
        chance = np.where(gaps > 0, gamma / (n - 1 + gamma), 1 / (gamma * (n - 1) + 1))
        return self.treated[sets] * gaps / (n * chance)

    def odd_ones(self, gaps, gamma, draws):
        """The odd one out of each set (columns) in each draw (rows)."""
        terms, columns = self.terms(gaps, gamma, self.design.sets), []
        for people in self.design.members:
            odds = np.where(terms[people] >= terms[people, None], gamma, 1.0)
            odds /= odds.sum(axis=1, keepdims=True)
            columns.append(self.rng.choice(people, draws, p=odds[np.argmax(odds @ terms[people])]))
        return np.transpose(columns)

    def assignment(self, odd_ones):
        is_odd = np.bincount(odd_ones, minlength=self.design.nobs) > 0
        return is_odd == (self.treated == 1)[self.design.sets]


def rates(population, responses, gamma, side, is_adjusted, draws, pvalue, screen=SCREEN):
    """`responses` are the potential outcomes less the true effect; `pvalue` takes an assignment."""
    gaps, x = side * population.gaps(*responses), population.gaps(population.x, population.x)
    aimed = gaps - is_adjusted * x * (x @ gaps) / (x @ x)
    odd_ones = population.odd_ones(aimed, gamma, draws)
    gaps, weights = gaps[odd_ones], population.treated
    if is_adjusted:
        x = x[odd_ones]
        centred = weights * (x - (x @ weights**2)[:, None] / (weights @ weights))
        gaps = gaps - x * ((centred * weights * gaps).sum(1) / (centred**2).sum(1))[:, None]
    terms = population.terms(gaps, gamma, slice(None))
    deviates = terms.mean(1) / np.maximum(terms.std(1), 1e-12) * np.sqrt(len(weights))
    pvalues = [pvalue(population.assignment(each)) for each in odd_ones[deviates > screen]]
    return np.sum(np.reshape(pvalues, (-1, 1)) <= LEVELS, axis=0) / draws


def one_sided(analysis, frame, formula, truth, gamma, side, **options):
    options |= {"gamma": gamma, "alternative": ALTERNATIVES[side], "design": "cohort"}
    try:
        return getattr(frame.attrib, analysis)(formula, **options).test(truth).pvalue
    except DataError:
        return 1.0


def uncensored(population, draws, gamma, side, analysis, outcomes, is_adjusted):
    people = population.x, population.a, population.b
    without, with_ = 1.0 * np.array((CONTINUOUS | BINARY)[outcomes](*people))
    truth, responses = true_effect(population, analysis, without, with_)
    options = {"covariates": ["x"]} if is_adjusted else {}

    def pvalue(z):
        frame = population.design.frame(z, np.where(z, with_, without), x=population.x)
        return one_sided(analysis, frame, "y ~ z | set", truth, gamma, side, **options)

    return rates(population, responses, gamma, side, is_adjusted, draws, pvalue)


def true_effect(population, analysis, without, with_):
    if analysis == "risk_ratio":
        truth = max(population.mean(with_), 1e-9) / max(population.mean(without), 1e-9)
        return truth, (truth * without, with_)
    truth = population.mean(with_ - without)
    return truth, (without, with_ - truth)


def censored(population, draws, gamma, side, analysis, hazard, has_competing):
    """By time 1, about 60% of the treated and 25% of the controls would be censored."""
    rng, nobs = population.rng, population.design.nobs
    first = rng.exponential(size=nobs) / (hazard * np.exp(0.7 * population.x))
    times = np.array([first, (first / 1.5) ** 1.3])
    rival = rng.exponential(2, nobs) if has_competing else np.full(nobs, np.inf)
    outcomes = 1.0 * ((times <= 1) & (times < rival))
    if analysis == "restricted_mean":
        outcomes = 1 - outcomes * (1 - times)
    truth, responses = true_effect(population, analysis, *outcomes)
    options = {"at": 1, "event": 1} | ({"competing": 2} if has_competing else {})

    def pvalue(z):
        ends = [rng.exponential(np.where(z, 1.1, 3.5)), np.where(z, times[1], times[0]), rival]
        frame = population.design.frame(z, np.argmin(ends, axis=0), t=np.min(ends, axis=0))
        return one_sided(analysis, frame, "Surv(t, y) ~ z | set", truth, gamma, side, **options)

    # Censoring adds noise that the screen cannot see, so every draw is analysed.
    return rates(population, responses, gamma, side, False, draws // 3, pvalue, -np.inf)


def instrument(population, draws, gamma, side, analysis, strength, is_binary):
    """`strength` is the share who comply. The dose is strongly confounded with the outcome."""
    chance = expit(2 * population.a)
    doses = 1.0 * np.array([chance > 0.5 + strength / 2, chance > 0.5 - strength / 2])
    outcomes = population.a + population.x / 3 + doses * (1 + population.b / 3)
    outcomes = 1.0 * (outcomes > 0.8) if is_binary else outcomes
    truth = population.mean(outcomes[1] - outcomes[0]) / (population.mean(doses[1] - doses[0]) or 1)

    def pvalue(z):
        y, dose = (np.where(z, each[1], each[0]) for each in (outcomes, doses))
        frame = population.design.frame(z, y, dose=dose)
        return one_sided(analysis, frame, "y ~ z | set", truth, gamma, side, dose="dose")

    # A weak instrument may seem to act the other way, and the other tail is then tested.
    screen = SCREEN if strength > 0.3 else -np.inf
    draws //= 1 if strength > 0.3 else 3
    return rates(population, outcomes - truth * doses, gamma, side, False, draws, pvalue, screen)


def cases(seed, shapes=SHAPES):
    """(row of the table, shape, sets, gamma, side, the function that measures it, its options)."""
    rng = seeded("cases", seed)

    def some(count, sizes):
        grid = list(itertools.product(shapes, sizes, BIASES))
        return [(*grid[i][:2], *grid[i][2]) for i in rng.choice(len(grid), count, replace=False)]

    for outcomes, is_adjusted in itertools.product(CONTINUOUS | BINARY, (False, True)):
        kind = ("binary" if outcomes in BINARY else "continuous") + ", covariate" * is_adjusted
        own = uncensored, "average_effect", outcomes, is_adjusted
        for case in some(12 if is_adjusted else 24, (50, 150, 600)):
            yield f"average_effect, {kind}", *case, *own
        for case in some(6, (20,)):
            yield f"average_effect, {kind.partition(',')[0]}, 20 sets", *case, *own
        for case in some(6, (20, 100, 600)) if outcomes in BINARY else ():
            yield "risk_ratio", *case, uncensored, "risk_ratio", outcomes, is_adjusted
    for analysis in ("average_effect", "risk_ratio", "restricted_mean"):
        for options in itertools.product((0.06, 0.6), (False, True)):
            for case in some(3, (50, 300)):
                yield f"{analysis}, censored", *case, censored, analysis, *options
    for strength, is_binary in itertools.product((0, 0.08, 0.6), (False, True)):
        row = f"effect_ratio, {'strong' if strength > 0.3 else 'weak'}"
        for case in some(4, (50, 300)):
            yield row, *case, instrument, "effect_ratio", strength, is_binary
    if shapes is HEAVY:
        return
    # A large study is where the pessimistic term helps least.
    for outcomes in ("common", "rare, no effect"):
        for shape, gamma, side in [
            ("pairs", 1, 1),
            ("pairs", 2, 1),
            ("pairs", 6, -1),
            ("1:4", 1, -1),
        ]:
            own = uncensored, "average_effect", outcomes, gamma == 2
            yield "average_effect, binary, 3,000 sets", shape, 3000, gamma, side, *own


def measure(draws, seed, row, shape, n_sets, gamma, side, function, *options):
    population = Population(shape, n_sets, seeded(seed, shape, n_sets, gamma, side, *options))
    found = function(population, draws, gamma, side, *options)
    if is_repeated := (found > LEVELS).any():
        found = function(population, 5 * draws, gamma, side, *options)
    case = shape, n_sets, gamma, side, *options[1:]
    return {"analysis": row, "case": case, "repeated": is_repeated} | dict(
        zip(100 * LEVELS, 100 * found, strict=True)
    )


def print_widths(draws=25):
    """The median width of the default 95% interval over that of Student's t."""
    columns = list(itertools.product(("pairs", "1:4"), (100, 1000)))
    header = ["outcome", "gamma", *(f"{n_sets:,} {shape}" for shape, n_sets in columns)]
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for outcomes, gamma in itertools.product(("normal", "skewed", "common", "rare"), (1, 2)):
        rng, ratios = seeded("widths", outcomes), np.empty((len(columns), draws))
        for column, draw in np.ndindex(ratios.shape):
            people = Population(*columns[column], rng)
            without, with_ = (CONTINUOUS | BINARY)[outcomes](people.x, people.a, people.b)
            z = np.diff(people.design.sets, prepend=-1) > 0
            analyse = people.design.frame(z, np.where(z, with_, without)).attrib.average_effect
            both = (analyse("y ~ z | set", gamma=gamma, method=x) for x in ("auto", "normal"))
            ratios[column, draw] = np.divide(*(each.upper - each.lower for each in both))
        cells = " | ".join(f"{ratio:.2f}" for ratio in np.median(ratios, axis=1))
        print(f"| {outcomes} | {gamma} | {cells} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the rows whose name has this text")
    parser.add_argument("--csv", help="write every case's rates to this file")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other cases")
    parser.add_argument("--widths", action="store_true", help="give the cost in width instead")
    parser.add_argument("--heavy", action="store_true", help="use full matches with heavy sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    if arguments.widths:
        print_widths()
        return
    shapes = HEAVY if arguments.heavy else SHAPES
    chosen = [case for case in cases(arguments.seed, shapes) if arguments.only in case[0]]
    found = pd.DataFrame(measure(arguments.draws, arguments.seed, *case) for case in chosen)
    if arguments.csv:
        found.to_csv(arguments.csv, index=False)
    print("| analysis | cases | 5 | 2.5 |\n| --- | --- | --- | --- |")
    for name, own in found.groupby("analysis", sort=False):
        print(f"| {name} | {len(own)} | {own[5.0].max():.2f} | {own[2.5].max():.2f} |")
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
