"""Populations with an ordered outcome, for `displacement` and `rank_effect`."""

import itertools

import numpy as np
from scipy.stats import rankdata

from tests.benchmarks.validity.assignments import Design
from tests.benchmarks.validity.binary import EFFECTS
from tests.benchmarks.validity.coverage import ALTERNATIVES, Case, seeded

SMALL = {
    "pairs": ((2, 1),) * 6,
    "controls": ((4, 1),) * 3,
    "strata": ((5, 2), (4, 2)),
    "unmatched": ((8, 4),),
}
LARGE = {
    "full": ((2, 1), (4, 1), (4, 3)) * 25,
    "strata": ((20, 8), (30, 15)) * 4,
}
GAMMAS = (1, 1.5)
# No study as small as those enumerated rejects anything under a larger bias.
LARGE_GAMMAS = (2, 6)
DRAWS = 1000


def cases():
    for draws, designs in (None, SMALL), (DRAWS, LARGE):
        for ties in "untied", "conservative", "random":
            for name, effect, gamma, side in _half_of_the_settings(designs, ties):
                # Large displacements are the slowest cases, so they try each effect once.
                if draws and (ties == "random" or (effect, side) in (("rare", 1), ("common", -1))):
                    continue
                yield _displacement(name, Design(designs[name]), effect, ties, gamma, side, draws)
        for ties in "untied", "tied":
            for name, effect, gamma, side in _half_of_the_settings(designs, ties):
                yield _rank_effect(name, Design(designs[name]), effect, ties, gamma, side, draws)


def _half_of_the_settings(designs, ties):
    """Every design, effect and limit, with the gammas dealt out in turn."""
    limits = [("absent", 1), ("rare", 1), ("rare", -1), ("common", -1), ("common", 1)]
    settings = itertools.product(designs, limits)
    for turn, (name, (effect, side)) in enumerate(settings, start=len(ties) + (ties == "random")):
        yield name, effect, (GAMMAS if designs is SMALL else LARGE_GAMMAS)[turn % 2], side


def _outcomes(design, effect, is_tied, rng):
    untreated = rng.normal(size=design.nobs)
    gain = (rng.random(design.nobs) < EFFECTS[effect]) * (1 + 2 * rng.random(design.nobs))
    if is_tied:
        untreated, gain = np.round(1.5 * untreated), np.round(1.5 * gain)
    return untreated, untreated + gain


def _displacement(name, design, effect, ties, gamma, side, draws):
    rng = seeded("displacement", name, effect, ties, design.nobs)
    untreated, treated = _outcomes(design, effect, ties != "untied", rng)
    k = design.nobs * (3 if effect == "common" else 2) // 5
    threshold = np.sort(untreated)[k - 1]
    if ties == "random":
        # Keep effects clear of the tie, so that the truth does not depend on how it is broken.
        treated = np.where((untreated == threshold) | (treated == threshold), untreated, treated)
    # Any one way to break the ties defines a truth that the conservative rule must cover.
    jitter = 1e-9 * rng.permutation(design.nobs)
    threshold = np.sort(untreated + jitter)[k - 1]
    is_above = untreated + jitter > threshold
    is_displaced = (treated + jitter > threshold) & ~is_above
    # Half of the cases have their outcomes negated, to try the other direction.
    sign = int(rng.choice([1, -1]))

    def analyse(z):
        return design.frame(z, sign * np.where(z, treated, untreated)).attrib.displacement(
            outcome="y",
            treatment="z",
            sets="set",
            k=k if sign > 0 else design.nobs - k,
            direction="increase" if sign > 0 else "decrease",
            ties="random" if ties == "random" else "conservative",
            rng=1,
            gamma=gamma,
            alternative=ALTERNATIVES[side],
        )

    is_random = ties == "random"
    return Case(
        family="displacement",
        label=f"{name}, {effect}, {ties}",
        design=design,
        gamma=gamma,
        side=side,
        scores=np.sign(untreated - np.round(threshold)) if is_random else 1.0 * is_above,
        analyse=analyse,
        truths=lambda z: z @ (1 * is_displaced),
        draws=draws,
    )


def _rank_effect(name, design, effect, ties, gamma, side, draws):
    rng = seeded("rank effect", name, effect, ties, design.nobs)
    untreated, treated = _outcomes(design, effect, ties == "tied", rng)
    # The truth counts a comparison that ties as this jitter breaks it.
    jitter = 1e-6 * rng.random(design.nobs)
    is_paired = name == "pairs"

    def margins(z, y):
        """How far each comparison favours the treated."""
        if is_paired:
            differences = y[z] - y[~z]
            return np.add.outer(differences, differences)[np.triu_indices(len(differences))]
        return np.subtract.outer(y[z], y[~z])[np.equal.outer(design.sets[z], design.sets[~z])]

    def truths(rows):
        def wins(z, y):
            return np.count_nonzero(margins(z, y + jitter) > 0)

        return np.array(
            [wins(z, np.where(z, treated, untreated)) - wins(z, untreated) for z in rows]
        )

    def sufficient(rows):
        observed = (margins(z, np.where(z, treated, untreated)) for z in rows)
        return np.array([[(each > 0).sum(), (each == 0).sum()] for each in observed])

    def analyse(z):
        return design.frame(z, np.where(z, treated, untreated)).attrib.rank_effect(
            outcome="y",
            treatment="z",
            sets="set",
            gamma=gamma,
            alternative=ALTERNATIVES[side],
        )

    scores = np.concatenate([rankdata((untreated + jitter)[people]) for people in design.members])
    if is_paired:
        gaps = np.abs(np.diff((untreated + jitter).reshape(-1, 2))).ravel()
        scores = (scores - 1) * rankdata(gaps)[design.sets]
    return Case(
        family="rank_effect",
        label=f"{name}, {effect}, {ties}",
        design=design,
        gamma=gamma,
        side=side,
        scores=scores,
        analyse=analyse,
        truths=truths,
        draws=draws,
        sufficient=sufficient,
    )
