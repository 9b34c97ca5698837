"""Coverage of the survival curves' pointwise intervals, and the level of the test of proportional
hazards.

python -m tests.benchmarks.validity.survival [--draws N]
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from pandas_attrib.estimands.ratios import hazard_ratio
from pandas_attrib.estimands.ratios.incidence import Curve
from pandas_attrib.study.covariates import Label
from pandas_attrib.study.records import Source, Study
from pandas_attrib.study.survival.follow_up import FollowUp

# (size, treated) of the sets, in rotation.
SHAPES = {"pairs": [(2, 1)], "1:4": [(5, 1)], "full": [(2, 1), (3, 2), (3, 1), (9, 1), (5, 4)]}
# The variance of the frailty that a set shares, the share of failures that are the event of
# interest, and the latest entry.
SETTINGS = {"frailty": (1.0, 1.0, 0), "competing": (1.0, 0.5, 0), "late entry": (1e-9, 1.0, 0.5)}
TIMES = np.array([0.1, 0.5, 1.0])


def simulate(rng, design, n_sets, setting, ratio=1.0, rate=1.0):
    shapes = [(2 * n_sets, n_sets)] if design == "unmatched" else SHAPES[design] * n_sets
    sizes, n_treated = np.transpose(shapes[:n_sets])
    sets = np.repeat(np.arange(len(sizes)), sizes)
    n = len(sets)
    treated = np.arange(n) - (sizes.cumsum() - sizes)[sets] < n_treated[sets]
    variance, share, latest = SETTINGS[setting]
    frailty = rng.gamma(1 / variance, variance, n)
    frailty = frailty if design == "unmatched" else frailty[sets]
    entry = np.maximum(rng.uniform(-latest, latest, n), 0)
    failure = rng.exponential(size=n) / (rate * frailty * ratio**treated)
    loss = rng.uniform(0, 3 - treated)
    failed, is_event = failure < loss, rng.random(n) < share
    study = Study(entry + np.minimum(failure, loss), treated, sets, len(sizes), Source("t", "z"))
    return FollowUp(study, failed & is_event, entry if latest else None, failed & ~is_event)


def coverage(rng, draws, design, n_sets, setting, rate):
    """For the controls, whose weights and dependence are the hard case."""
    variance, share, _ = SETTINGS[setting]
    truth = share * (1 - (1 + variance * rate * TIMES) ** (-1 / variance))
    covered = np.zeros(len(TIMES))
    for _ in range(draws):
        curve = Curve(simulate(rng, design, n_sets, setting, rate=rate), treated=False)
        lower, upper = np.array(curve.interval(0.05))[:, curve.place(TIMES)]
        covered += (lower <= truth) & (truth <= upper)
    return 100 * covered / draws


def brief_coverage(rng, draws, design, n_sets, risk, shape, observed, loss="steady"):
    """At time 1, when censoring leaves only the share `observed` of the controls.

    The event times are Weibull with this `risk` by then. People are lost at a steady rate, or
    all at once at time 0.2.
    """
    covered = []
    for _ in range(draws):
        study = simulate(rng, design, n_sets, "frailty").study
        failure = (rng.exponential(size=study.nobs) / -np.log1p(-risk)) ** (1 / shape)
        end = rng.exponential(-1 / np.log(observed), study.nobs)
        if loss == "sudden":
            end = np.where(end < 1, 0.2, end)
        study = replace(study, outcome=np.minimum(failure, end))
        curve = Curve(FollowUp(study, failure < end), treated=False)
        # A time past the follow-up is refused.
        if curve.times[-1] >= 1:
            lower, upper = np.array(curve.interval(0.05))[:, curve.place(1.0)]
            covered.append(lower <= risk <= upper)
    return 100 * np.mean(covered)


def with_covariate(rng, follow_up):
    """Add a covariate that goes with the treatment."""
    study = follow_up.study
    x = (study.treated + rng.normal(size=study.nobs))[:, None]
    study = replace(study, covariates=x, covariate_labels=(Label(0, "x", ("x",)),))
    return replace(follow_up, study=study)


def level(rng, draws, design, n_sets, setting, ratio, is_adjusted):
    studies = (simulate(rng, design, n_sets, setting, ratio) for _ in range(draws))
    studies = (with_covariate(rng, study) if is_adjusted else study for study in studies)
    statistics = np.array([hazard_ratio.build(study, None).time_trend or 0 for study in studies])
    return 100 * np.mean(statistics > stats.chi2.isf(0.05, 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws, rng = parser.parse_args().draws, np.random.default_rng(0)
    designs, names = [*SHAPES, "unmatched"], ["design", "sets", "setting"]
    print(f"The standard error is {100 * (0.05 * 0.95 / draws) ** 0.5:.1f} points.\n")
    cases = list(itertools.product(designs, (25, 200), SETTINGS, (1.0, 0.1)))
    index = pd.MultiIndex.from_tuples(cases, names=[*names, "rate"])
    table = pd.DataFrame([coverage(rng, draws, *case) for case in cases], index, TIMES)
    print("Coverage of 95% intervals in percent, by time\n", table.round(1).to_string(), "\n")
    designs_and_sizes = [("pairs", 1500), ("1:4", 150), ("full", 400)]
    courses = [(0.03, 1.5), (0.15, 0.7), (0.4, 3)]
    losses = [(0.4, "steady"), (0.15, "steady"), (0.03, "steady"), (0.05, "sudden")]
    cases = [(*a, *b, *c) for a, b, c in itertools.product(designs_and_sizes, courses, losses)]
    levels = ["design", "sets", "risk", "shape", "observed", "loss"]
    index = pd.MultiIndex.from_tuples(cases, names=levels)
    table = pd.Series([brief_coverage(rng, draws, *case) for case in cases], index)
    print("Coverage after heavy censoring\n", table.round(1).to_string(), "\n")
    # Without sets, a frailty would make the hazards not proportional.
    cases = [
        (design, n_sets, setting, ratio, is_adjusted)
        for design, n_sets in itertools.product(designs, (25, 200))
        for ratio, is_adjusted in [(1, False), (3, False), (2, True)]
        for setting in ["late entry" if design == "unmatched" else "competing"]
    ]
    index = pd.MultiIndex.from_tuples(cases, names=[*names, "ratio", "adjusted"])
    table = pd.Series([level(rng, draws, *case) for case in cases], index)
    print("Rejections of proportional hazards at 5%, in percent\n", table.round(1).to_string())


if __name__ == "__main__":
    main()
