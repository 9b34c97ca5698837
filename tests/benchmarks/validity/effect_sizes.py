"""How often confidence limits for odds ratios and hazard ratios miss, at the worst bias.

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
HAZARD_DRAWS = 4000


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
    distribution = np.ones(1)
    for n, m, r, low, high in zip(size, treated, events, least, most, strict=True):
        values = np.arange(low, high + 1)
        distribution = np.convolve(
            distribution, stats.nchypergeom_fisher.pmf(values, n, m, r, ratio * gamma**side)
        )
    room = most - least

    def misses(step, level):
        total = step if side > 0 else len(distribution) - 1 - step
        corner = least + np.clip(total - (np.cumsum(room) - room), 0, room)
        sets = MatchedSets.from_counts(np.c_[size, treated, events, corner, np.ones(len(size))])
        result = odds_ratio(sets, gamma=gamma, alpha=level, alternative=ALTERNATIVES[side])
        return result.lower > ratio if side > 0 else result.upper < ratio

    for level in LEVELS:
        edge = bisect.bisect(
            range(len(distribution)), False, key=lambda step, at=level: misses(step, at)
        )
        yield {"level": level, "missed": distribution[::side][edge:].sum()}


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the analyses whose name has this text")
    parser.add_argument("--csv", help="write every case's rates to this file")
    arguments = parser.parse_args()
    rates = pd.DataFrame(
        {"analysis": analysis, "case": case} | row
        for analysis, measure, case in cases()
        if arguments.only in analysis
        for row in measure(*case)
    )
    if rates.empty:
        parser.error(f"no analysis has {arguments.only!r} in its name")
    if arguments.csv:
        rates.to_csv(arguments.csv, index=False)
    levels = [f"{100 * level:g}" for level in LEVELS]
    header = ["analysis", "cases", *levels]
    print("| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for analysis, own in rates.groupby("analysis", sort=False):
        cells = [f"{100 * rate:.2f}" for rate in own.groupby("level", sort=False)["missed"].max()]
        print(f"| {analysis} | {len(own) // len(LEVELS)} | {' | '.join(cells)} |")
    print(f"\n{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()
