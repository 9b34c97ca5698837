"""How often the limits of odds ratios, hazard ratios and average effects miss, at the worst bias.

python -m tests.benchmarks.validity.effect_sizes [--only TEXT] [--csv FILE]
"""

import argparse
import bisect
import itertools
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from pandas_attrib import DataWarning, MatchedSets, odds_ratio
from tests.benchmarks.validity.assignments import Design
from tests.benchmarks.validity.coverage import ALTERNATIVES, seeded

LEVELS = (0.05, 0.025, 0.005)
GAMMAS = (1, 2, 6)
SHAPES = {
    "pairs": [(2, 1)],
    "1:3": [(4, 1)],
    "full": [(2, 1), (2, 1), (3, 1), (3, 2), (6, 1)],
    "strata": [(6, 2), (10, 5), (8, 6)],
}
HAZARD_DRAWS, AVERAGE_DRAWS = 4000, 10_000
# Of each case's misses at each level, this many are analysed to see whether they come warned.
MISSES_SAMPLED = 12


def design_of(name, n_sets):
    if name == "unmatched":
        return Design(((n_sets, n_sets // 4),))
    return Design(tuple(itertools.islice(itertools.cycle(SHAPES[name]), n_sets)))


def quietly(analyse, *arguments, **options):
    """The result, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", DataWarning)
        return analyse(*arguments, **options), bool(caught)


def odds_ratio_rates(name, n_sets, risk, ratio, gamma, side):
    """Given the margins, the bias multiplies the odds ratio by gamma. No simulation error."""
    rng = seeded("odds ratio", name, n_sets, risk)
    size, treated = np.transpose(design_of(name, n_sets).shapes)
    events = np.clip(rng.binomial(size, risk), 1, size - 1)
    least, most = np.maximum(treated + events - size, 0), np.minimum(treated, events)
    law = np.ones(1)
    for n, m, r, low, high in zip(size, treated, events, least, most, strict=True):
        values = np.arange(low, high + 1)
        law = np.convolve(law, stats.nchypergeom_fisher.pmf(values, n, m, r, ratio * gamma**side))
    room = most - least

    def misses(step, level):
        total = step if side > 0 else len(law) - 1 - step
        corner = least + np.clip(total - (np.cumsum(room) - room), 0, room)
        sets = MatchedSets.from_counts(np.c_[size, treated, events, corner, np.ones(len(size))])
        result = odds_ratio(sets, gamma=gamma, alpha=level, alternative=ALTERNATIVES[side])
        return result.lower > ratio if side > 0 else result.upper < ratio

    for level in LEVELS:
        edge = bisect.bisect(range(len(law)), False, key=lambda step, at=level: misses(step, at))
        yield {"level": level, "missed": law[::side][edge:].sum()}


def hazard_ratio_rates(name, n_sets, ratio, gamma, side, is_tied):
    """With no effect, Rosenbaum's bias on fixed outcomes; otherwise, hazards that it multiplies."""
    rng = seeded("hazard ratio", name, n_sets, ratio, gamma, side, is_tied)
    design, odds = design_of(name, n_sets), ratio * gamma**side
    base = np.exp(rng.normal(size=len(design.shapes)) / 2)[design.sets]
    shape = (design.nobs,) if ratio == 1 else (HAZARD_DRAWS, design.nobs)
    z = design.draw(np.zeros(design.nobs), HAZARD_DRAWS, rng)
    hazard = base if ratio == 1 else base * odds ** (z - 0.5)
    if is_tied:
        times = rng.geometric(expit(np.log(hazard / 3)), shape)
    else:
        times = 3 * rng.exponential(size=shape) / hazard
    ends = rng.integers(2, 10, shape)
    times, events = np.minimum(times, ends), times <= ends
    if ratio == 1:
        # A person's log-rank score is the statistic's excess if they alone were treated.
        alone = np.eye(design.nobs, dtype=bool)
        everyone = [np.broadcast_to(x, alone.shape) for x in (times, events)]
        scores = log_rank(design, alone, *everyone, 1.0)[0]
        z = design.draw(np.log(gamma) * design.aimed_at(side * scores), HAZARD_DRAWS, rng)
        times, events = (np.broadcast_to(x, z.shape) for x in (times, events))
    excess, variance = log_rank(design, z, times, events, odds)
    # Only the draws that a rough test ranks most extreme are analysed.
    pvalues = np.ones(HAZARD_DRAWS)
    for draw in np.argsort(-side * excess / np.sqrt(variance + 1e-9))[: HAZARD_DRAWS // 12]:
        frame = design.frame(z[draw], events[draw], t=times[draw])
        options = {"gamma": gamma, "alternative": ALTERNATIVES[side]}
        result, _ = quietly(frame.attrib.hazard_ratio, "Surv(t, y) ~ z | set", **options)
        pvalues[draw] = result.test(ratio).pvalue
    for level in LEVELS:
        yield {"level": level, "missed": np.mean(pvalues <= level)}


def log_rank(design, z, times, events, odds):
    """Treated events less their expectation, and its variance, in each row."""
    excess, variance = np.zeros((2, len(z)))
    for people in design.members:
        own, treated = times[:, people], z[:, people]
        for person in people:
            at_risk = own >= times[:, [person]]
            weight, others = odds * (at_risk & treated).sum(1), (at_risk & ~treated).sum(1)
            chance = weight / (weight + others)
            if (tied := ((own == times[:, [person]]) & events[:, people]).sum(1)).max() > 1:
                chance = tied_share(at_risk.sum(1), at_risk.sum(1) - others, tied, odds)
            excess += events[:, person] * (z[:, person] - chance)
            variance += events[:, person] * chance * (1 - chance)
    return excess, variance


def tied_share(size, treated, events, odds):
    """The expected share of tied events that are treated, from Cornfield's quadratic."""
    events = np.maximum(events, 1)
    middle = size - treated - events + odds * (treated + events)
    root = np.sqrt(np.maximum(middle**2 - 4 * (odds - 1) * odds * treated * events, 0))
    return np.clip(2 * odds * treated / np.maximum(middle + root, 1e-12), 0, 1)


def potential_outcomes(kind, nobs, rng):
    """Everyone's outcome without treatment and with it."""
    first, second = rng.normal(size=(2, nobs))
    return {
        "normal": (first, first + 0.5),
        "normal, varying effects": (first, first + 0.5 + second),
        "lognormal": (np.exp(first), np.exp(first) + 0.5),
        "lognormal, varying effects": (np.exp(first), np.exp(first + 0.7)),
        "binary, common": (1.0 * (first > 0.3), 1.0 * (first + second / 2 > 0)),
        "binary, rare": (1.0 * (first > 2), 1.0 * (first > 1.5)),
    }[kind]


OUTCOMES = (
    "normal",
    "normal, varying effects",
    "lognormal",
    "lognormal, varying effects",
    "binary, common",
    "binary, rare",
)


def average_draws(name, n_sets, kind, gamma, side):
    """The true average effect, each draw's terms D, and a function that gives a draw's frame."""
    rng = seeded("average effect", name, n_sets, kind, gamma, side)
    design = design_of(name, n_sets)
    without, with_ = potential_outcomes(kind, design.nobs, rng)
    size, treated = np.transpose(design.shapes)
    truth = np.average(design.totals(with_ - without) / size, weights=treated)
    # In each set one person is singled out: the one treated, or the one control.
    singled, terms = np.empty((n_sets, AVERAGE_DRAWS), dtype=int), np.empty((n_sets, AVERAGE_DRAWS))
    for number, (people, (n, m)) in enumerate(zip(design.members, design.shapes, strict=True)):
        own, rest, sign = (with_, without, 1) if m == 1 else (without, with_, -1)
        gap = sign * (own[people] - (rest[people].sum() - rest[people]) / (n - 1)) - truth
        chance = np.where(side * gap > 0, gamma / (n - 1 + gamma), 1 / (gamma * (n - 1) + 1))
        term = m * side * gap / (n * chance)
        odds = [np.where(term >= cut, gamma, 1.0) for cut in term]
        worst = max((each / each.sum() for each in odds), key=lambda law: law @ term)
        places = rng.choice(n, AVERAGE_DRAWS, p=worst)
        singled[number], terms[number] = people[places], term[places]

    def frame(draw):
        z = np.isin(np.arange(design.nobs), singled[:, draw]) == (treated == 1)[design.sets]
        return design.frame(z, np.where(z, with_, without))

    return truth, terms, frame


def average_effect_rates(name, n_sets, kind, gamma, side):
    """The t test is repeated here to find the draws that may miss; a sample of them is analysed."""
    truth, terms, frame = average_draws(name, n_sets, kind, gamma, side)
    deviates = terms.mean(0) / np.maximum(terms.std(0, ddof=1), 1e-12) * np.sqrt(n_sets)

    def analyse(draw, level):
        options = {"gamma": gamma, "alpha": level, "alternative": ALTERNATIVES[side]}
        result, warned = quietly(frame(draw).attrib.average_effect, "y ~ z | set", **options)
        return result.lower > truth if side > 0 else result.upper < truth, warned

    for level in LEVELS:
        suspects = np.flatnonzero(deviates >= stats.t.isf(level, n_sets - 1))
        share = len(suspects) / AVERAGE_DRAWS
        row = {"level": level, "missed": share, "silently": share}
        # Below the level itself, counting every suspect as a silent miss is harmless.
        if share > level:
            count = MISSES_SAMPLED * (1 + 2 * (share > 1.4 * level))
            missed, warned = np.transpose([analyse(draw, level) for draw in suspects[:count]])
            row |= {"missed": share * missed.mean(), "silently": share * (missed & ~warned).mean()}
        yield row | {"warned": analyse(0, level)[1]}


def cases():
    """(analysis, the function that measures it, its arguments)."""
    sizes = {"pairs": 60, "1:3": 30, "full": 30, "strata": 12, "unmatched": 60}
    biases = list(itertools.product(GAMMAS, (1, -1)))
    for name, risk, ratio, bias in itertools.product(sizes, (0.15, 0.5), (1, 3), biases):
        yield "odds_ratio", odds_ratio_rates, (name, sizes[name], risk, ratio, *bias)
    for name, ratio in itertools.product(sizes, (1, 2)):
        analysis = "hazard_ratio: " + ("pairs" if name == "pairs" else "larger sets")
        for bias in ((1, 1, False), (2, -1, True), (6, 1, name == "strata"), (6, -1, False)):
            yield analysis, hazard_ratio_rates, (name, sizes[name], ratio, *bias)
    for kind, name, n_sets in itertools.product(OUTCOMES, ("pairs", "1:3", "full"), (20, 100, 500)):
        for bias in biases:
            yield f"average_effect: {kind}", average_effect_rates, (name, n_sets, kind, *bias)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the analyses whose name has this text")
    parser.add_argument("--csv", help="write every case's rates to this file")
    arguments = parser.parse_args()
    rates = pd.DataFrame(
        {"analysis": analysis, "case": case, "silently": row["missed"], "warned": False} | row
        for analysis, measure, case in cases()
        if arguments.only in analysis
        for row in measure(*case)
    )
    if rates.empty:
        parser.error(f"no analysis has {arguments.only!r} in its name")
    if arguments.csv:
        rates.to_csv(arguments.csv, index=False)
    levels = [f"{100 * level:g}" for level in LEVELS]
    header = ["analysis", "cases", *levels, *(f"{each}, unwarned" for each in levels), "warned"]
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for analysis, own in rates.groupby("analysis", sort=False):
        worst = own.groupby("level", sort=False)[["missed", "silently"]].max().to_numpy().T.ravel()
        cells = [f"{100 * rate:.2f}" for rate in worst]
        cases_run, warned = len(own) // len(LEVELS), 100 * own["warned"].mean()
        print(f"| {analysis} | {cases_run} | {' | '.join(cells)} | {warned:.0f} |")
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
