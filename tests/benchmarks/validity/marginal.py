"""Level and power of the marginal and subdistribution hazard ratios.

python -m tests.benchmarks.validity.marginal {unbiased,worst,biased,large} [--draws N] [--seed N]

Rates are percentages, of one-sided tests at the 2.5% level. Times come from a Gaussian copula, so
the marginal ratio is constant whatever the sets share, and sets with more treated people have more
risk. Hidden bias favours the people whose potential outcomes most help a rejection.
"""

import argparse
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.study.survival.follow_up import FollowUp
from tests.benchmarks.validity.average_routes import matched
from tests.benchmarks.validity.coverage import seeded
from tests.support import design_frame

SETTINGS = Settings(1.0, 0.05, "auto", "two-sided")
SIDES = {"lower": GREATER, "upper": LESS}


class Scenario(NamedTuple):
    # The controls' hazard, in a follow-up of at most 1.
    hazard: float = 0.5
    # The rates of censoring in the controls and the treated.
    losses: tuple = (0.3, 0.3)
    # The share of the latent variance that a set's people have in common.
    frailty: float = 0.0
    # The latest entry in the controls and the treated.
    entries: tuple = (0.0, 0.0)
    subdistribution: bool = False


SCENARIOS = {
    "common": Scenario(),
    "rare": Scenario(hazard=0.05),
    "treated lost": Scenario(losses=(0.1, 3)),
    "controls lost": Scenario(losses=(3, 0.1)),
    "frailty": Scenario(hazard=1, frailty=0.7),
    "late entry": Scenario(entries=(0.3, 0.9), frailty=0.3),
    "Fine-Gray": Scenario(hazard=1, losses=(0.3, 2), frailty=0.3, subdistribution=True),
    "Fine-Gray, rare": Scenario(hazard=0.15, losses=(1.5, 0.3), subdistribution=True),
}


class Match:
    """The sets of a design, on which outcomes and treatments are drawn again and again."""

    def __init__(self, design, rng, copies=1):
        if design == "full":
            frame = matched("full", 1000, rng).rename(columns={"s": "set"})
        else:
            frame = design_frame([(2, 1)] * 300 if design == "pairs" else [(5, 1)] * 200)
        frame = frame.sort_values("set").assign(y=np.sin(np.arange(len(frame))))
        study = frame.attrib.average_effect("y ~ z | set")._inputs["data"]
        self.study = study = study.replicated(copies)
        self.starts = np.cumsum(study.set_sizes) - study.set_sizes
        self.shifts = 0.2 * np.log(study.set_treated / (study.set_sizes - study.set_treated))
        # The latent variable's distribution, in a population that resembles the treated.
        self.grid = np.linspace(-8, 8, 4001)
        shifts, kind = np.unique(self.shifts, return_inverse=True)
        normal = ndtr(self.grid[:, None] + shifts)
        self.cdf = np.average(normal, axis=1, weights=np.bincount(kind, study.set_treated))

    def potential_outcomes(self, scenario, ratio, rng):
        """Entry, exit, status and martingale residual, each with a row for z = 0 and for z = 1."""
        study = self.study
        shared = np.sqrt(scenario.frailty) * rng.normal(size=study.n_sets) - self.shifts
        latent = shared[study.sets] + np.sqrt(1 - scenario.frailty) * rng.normal(size=study.nobs)
        ratios = np.array([[1], [ratio]])
        # The controls' cumulative hazard at the time of the event.
        reached = -np.log1p(-np.interp(latent, self.grid, self.cdf)) / ratios
        entry = rng.random(study.nobs) * np.c_[list(scenario.entries)]
        loss = rng.exponential(size=study.nobs) / np.c_[list(scenario.losses)]
        loss = np.minimum(loss, 1 - entry)
        wait = reached / scenario.hazard
        cause = np.ones_like(wait)
        if scenario.subdistribution:
            # The cumulative hazard stops rising at time 0.7. The others have a competing event.
            cause[wait > 0.7] = 2
            wait = np.where(wait > 0.7, rng.exponential(size=study.nobs) * [[1], [0.5]], wait)
        status = np.where(wait < loss, cause, 0)
        exposure = np.minimum(reached / scenario.hazard, loss)
        residual = (status == 1) - ratios * scenario.hazard * exposure
        return entry, entry + np.minimum(wait, loss), status, residual

    def assignment(self, scores, gamma, rng):
        """Those whose score is above their set's mean have `gamma` times the odds of treatment."""
        study = self.study
        means = np.bincount(study.sets, scores) / study.set_sizes
        has_one_treated = (study.set_treated == 1)[study.sets]
        log_odds = np.log(gamma) * (scores > means[study.sets])
        keys = np.where(has_one_treated, log_odds, -log_odds) + rng.gumbel(size=study.nobs)
        is_odd_one = keys == np.maximum.reduceat(keys, self.starts)[study.sets]
        return is_odd_one == has_one_treated

    def estimand(self, scenario, ratio, gamma, side, rng):
        *outcomes, residual = self.potential_outcomes(scenario, ratio, rng)
        z = self.assignment(side * (ratio * residual[0] + residual[1]), gamma, rng)
        entry, time, status = (np.where(z, each[1], each[0]) for each in outcomes)
        record = FollowUp(
            replace(self.study, outcome=time, treated=z),
            status == 1,
            entry if entry.any() else None,
            status == 2 if scenario.subdistribution else None,
        )
        options = {"target": "treated", "subdistribution": scenario.subdistribution}
        return ESTIMANDS["hazard_ratio"](record, SETTINGS, marginal=True, **options)


def rejects(estimand, value, gamma, side):
    return estimand.null(value, gamma, side).tail(Method.SADDLEPOINT).pvalue <= 0.025


def wald_rejects(estimand, value, side):
    """By the sandwich variance, clustered by set. An estimate of 0 or infinity has no test."""
    if not estimand.starts_at_estimate:
        return False
    estimate = estimand.estimate(1.0, GREATER)
    scores = estimand.outcomes.weights * estimand.differences_at(estimate)
    error = np.sqrt(scores @ scores) / estimand.residuals.information(estimate).sum()
    return side * np.log(estimate / value) > 1.96 * error


def cases(seed, copies=1):
    for design in ("pairs", "1:4", "full"):
        rng = seeded(seed, design)
        match = Match(design, rng, copies)
        for name, scenario in SCENARIOS.items():
            yield {"sets": design, "scenario": name}, match, scenario, rng


def unbiased(draws, seed):
    """The misses of each limit and, where there is an effect, the power to find it."""
    for labels, match, scenario, rng in cases(seed):
        effect = 2.5 if scenario.hazard < 0.2 else 1.5
        for ratio in (1, effect, 1 / effect):
            toward = GREATER if ratio >= 1 else LESS
            tests = {"lower": (ratio, GREATER), "upper": (ratio, LESS), "power": (1, toward)}
            found = []
            for _ in range(draws):
                estimand = match.estimand(scenario, ratio, 1, GREATER, rng)
                ours = [rejects(estimand, value, 1, side) for value, side in tests.values()]
                wald = [wald_rejects(estimand, *test) for test in tests.values()]
                changes = (estimand.time_trend or 0) > 3.8415
                found.append([*ours, *wald, changes])
            names = [*tests, *(f"Wald {name}" for name in tests), "proportional hazards, 5%"]
            rates = dict(zip(names, 100 * np.mean(found, axis=0), strict=True))
            yield labels | {"ratio": ratio} | rates


def worst(draws, seed):
    """Fresh draws of the two cases of `unbiased` that missed most often with seed 1."""
    sides = {("full", "treated lost"): GREATER, ("pairs", "controls lost"): LESS}
    for labels, match, scenario, _ in cases(seed):
        side = sides.get(tuple(labels.values()))
        if side:
            rng = seeded(seed, "worst")
            estimands = (match.estimand(scenario, 1, 1, side, rng) for _ in range(draws))
            yield labels | {"missed": 100 * np.mean([rejects(x, 1, 1, side) for x in estimands])}


def biased(draws, seed):
    """The misses of each limit, under the bias that works against it."""
    for labels, match, scenario, rng in cases(seed):
        for gamma, ratio in itertools.product((2, 6), (1, 0.5, 2)):
            rates = {}
            for name, side in SIDES.items():
                estimands = (
                    match.estimand(scenario, ratio, gamma, side, rng) for _ in range(draws)
                )
                rates[name] = 100 * np.mean([rejects(x, ratio, gamma, side) for x in estimands])
            yield labels | {"gamma": gamma, "ratio": ratio} | rates


def large(draws, seed):
    """The mean z-score of the true ratio, with 50 times the sets. A valid test keeps it below 0.

    The residuals use hazards that are estimated from biased data. Any error from that would grow
    here, where chance cannot hide it.
    """
    for labels, match, scenario, rng in cases(seed, copies=50):
        for gamma, ratio in itertools.product((1.3, 2, 6), (1, 0.5, 2)):
            scores = {"lower": 0.0, "upper": 0.0}
            for _, (name, side) in itertools.product(range(draws), SIDES.items()):
                estimand = match.estimand(scenario, ratio, gamma, side, rng)
                scores[name] += side * estimand.null(ratio, gamma, side).moments().deviate / draws
            yield labels | {"gamma": gamma, "ratio": ratio} | scores


if __name__ == "__main__":
    parts = {"unbiased": unbiased, "worst": worst, "biased": biased, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for number, row in enumerate(parts[given.part](given.draws, given.seed)):
        line = pd.DataFrame([row]).round(2).to_csv(index=False, header=not number, sep="|")
        print(line, end="", flush=True)
