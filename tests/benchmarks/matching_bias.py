"""How often a two-sided 5% paired t test after matching finds an effect that is not there.

    python -m tests.benchmarks.matching_bias [--match auto] [--people 400 2000] [case ...]

Five measured covariates drive the treatment. Each outcome is a function of them plus normal noise.
Given a match, the t statistic is about normal with a known mean and variance, so its chance of
rejection is computed, not simulated. The rates are averages over the matches. "Flagged" is the
share of matches with a warning about the propensity score.
"""

import argparse
import itertools
import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import pandas_attrib  # noqa: F401

# For each number of people, how many studies are matched.
STUDIES = {400: 60, 2_000: 24, 10_000: 10, 40_000: 6}
MATCHES = {
    "auto": {"max_std_diff": "auto"},
    "0.1": {"max_std_diff": 0.1},
    "caliper": {"distance": "propensity", "caliper": 0.2},
    "default": {},
}
SLOPES = np.array([0.8, 0.4, 0.3, 0.2, 0.0])
# Each outcome's mean, and the standard deviation of its noise.
OUTCOMES = {
    "linear": (lambda d: 0.45 * (d.a + d.b + d.c + d.d + d.e), 1),
    "one alone": (lambda d: d.b, 1),
    "logistic": (lambda d: expit(-3.5 + 1.2 * d.a + 0.4 * d.b), 0.25),
    "square": (lambda d: d.a + 0.5 * d.a**2, 1),
    "product": (lambda d: 0.7 * d.a * d.b, 1),
    "step": (lambda d: 2.0 * (d.a > 1), 1),
}


class Case(NamedTuple):
    skewed: bool = False
    # Multiplies the slopes of the log odds of treatment.
    strength: float = 1
    # The log odds of treatment have a square and a kink that the propensity model lacks.
    wrong_model: bool = False
    # Or they have a product that it lacks.
    product: float = 0
    controls: int = 1
    # The log odds of treatment for a typical person.
    intercept: float = -1.1
    # The number of sites, which are matched exactly. They differ in the odds of treatment.
    sites: int = 1


CASES = {
    "good-overlap": Case(strength=0.5),
    "normal": Case(),
    "poor-overlap": Case(strength=2),
    "skewed": Case(skewed=True),
    "skewed-poor": Case(skewed=True, strength=2),
    "wrong-model": Case(wrong_model=True),
    "wrong-skewed": Case(skewed=True, wrong_model=True),
    "wrong-half-treated": Case(strength=0.5, wrong_model=True, intercept=-0.2),
    "three-controls": Case(controls=3, intercept=-1.9),
    "rare-treatment": Case(intercept=-3),
    "4-sites": Case(sites=4),
    "40-sites-two-controls": Case(skewed=True, controls=2, intercept=-1.6, sites=40),
    # These two had no part in the design of the method.
    "missed-product": Case(product=0.3, intercept=-0.8),
    "missed-product-sites": Case(skewed=True, product=-0.2, strength=1.4, controls=2, sites=10),
}


def simulate(rng, people, case):
    shape = people, len(SLOPES)
    x = rng.exponential(size=shape) - 1 if case.skewed else rng.normal(size=shape)
    site = rng.integers(case.sites, size=people)
    log_odds = case.strength * x @ SLOPES + case.intercept
    log_odds += (site + 0.5) / case.sites - 0.5
    log_odds += case.product * x[:, 0] * x[:, 1]
    if case.wrong_model:
        log_odds += 0.3 * (x[:, 1] ** 2 - 1) + 0.6 * (np.abs(x[:, 2]) - 0.8)
    frame = pd.DataFrame(x, columns=list("abcde"))
    return frame.assign(z=rng.random(people) < expit(log_odds), site=site)


def rejection_rate(gaps, variance):
    """The t test's, when the sets' differences are `gaps` plus noise with that variance."""
    count = len(gaps)
    critical = stats.t.isf(0.025, count - 1) * np.sqrt((gaps.var(ddof=1) + variance) / count)
    noise = stats.norm(gaps.mean(), np.sqrt(variance / count))
    return noise.sf(critical) + noise.cdf(-critical)


def one_study(frame, case, options):
    exact = "site" if case.sites > 1 else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sets = frame.attrib.match(
            "z ~ a + b + c + d + e", controls=case.controls, exact=exact, **options
        )
    is_flagged = any(re.search("still differs|variance ratio", str(x.message)) for x in caught)
    rates = []
    for mean, noise in OUTCOMES.values():
        means = mean(frame).groupby([sets, frame.z]).mean().unstack()
        gaps = (means[True] - means[False]).to_numpy()
        rates.append(rejection_rate(gaps, noise**2 * (1 + 1 / case.controls)))
    return [*rates, sets.nunique() / frame.z.sum(), is_flagged]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--match", default="auto", choices=MATCHES)
    parser.add_argument("--people", nargs="+", type=int, default=list(STUDIES), choices=STUDIES)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the numbers of studies")
    parser.add_argument("--seed", type=int, default=2, help="the method was tuned on 0 and 1")
    arguments = parser.parse_args()
    print(f"{'percent (standard error)':32}", *(f"{x:>11}" for x in [*OUTCOMES, "kept", "flagged"]))
    for people, name in itertools.product(arguments.people, arguments.cases):
        rng = np.random.default_rng([arguments.seed, people, list(CASES).index(name)])
        count = max(2, round(arguments.scale * STUDIES[people]))
        case, options = CASES[name], MATCHES[arguments.match]
        studies = [one_study(simulate(rng, people, case), case, options) for _ in range(count)]
        found = 100 * np.array(studies)
        cells = map("{:5.1f} ({:3.1f})".format, found.mean(axis=0), stats.sem(found))
        print(f"{f'{people}, {name}, {count}':32}", *cells, flush=True)


if __name__ == "__main__":
    main()
