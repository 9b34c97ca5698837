"""Populations with a constant effect, for `additive` and `versions`."""

import itertools
from math import comb

import numpy as np
from scipy.stats import rankdata

from tests.benchmarks.validity.assignments import Design
from tests.benchmarks.validity.coverage import ALPHA, ALTERNATIVES, Case, seeded

DRAWS = 10_000
DESIGNS = {
    None: {
        "5 pairs": ((2, 1),) * 5,
        "14 pairs": ((2, 1),) * 14,
        "controls": ((4, 1),) * 7,
        "full": ((3, 1), (3, 2), (2, 1)) * 3,
        "strata": ((9, 3), (8, 4)),
        "unmatched": ((18, 5),),
    },
    DRAWS: {
        "40 pairs": ((2, 1),) * 40,
        "150 pairs": ((2, 1),) * 150,
        "controls": ((5, 1),) * 50,
        "full": ((4, 1), (3, 2), (2, 1)) * 25,
        "strata": ((20, 4), (30, 12)) * 4,
        "unmatched": ((200, 20),),
    },
}
OUTCOMES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "tied": lambda rng, size: 1.0 * rng.poisson(1.5, size),
    "mostly zero": lambda rng, size: 1.0 * (rng.permutation(size) < 0.2 * size),
}
STATISTICS = ("huber", "mean", "signed-rank", "rank-sum", "aligned-rank", "quade", "u(8,7,8)")


def cases():
    for draws, designs in DESIGNS.items():
        for name, statistic, outcome in itertools.product(designs, STATISTICS, OUTCOMES):
            design = Design(designs[name])
            if statistic == "signed-rank" and "pairs" not in name:
                continue
            if statistic in ("quade", "u(8,7,8)") and name in ("strata", "unmatched"):
                continue
            rng = seeded("additive", name, statistic, outcome, draws)
            # Outcomes skewed to the right are hardest on the lower limit.
            gamma, side = int(rng.choice([1, 2])), int(rng.choice([1, 1, -1]))
            yield _additive(name, design, statistic, outcome, gamma, side, draws, rng)


def scores_of(statistic, y, design):
    """Each statistic straight from its definition."""
    sets = [y[people] for people in design.members]
    centred = np.round(np.concatenate([each - each.mean() for each in sets]), 10)
    if statistic in ("mean", "aligned-rank"):
        return centred if statistic == "mean" else rankdata(centred)
    if statistic == "huber":
        differences = [np.subtract.outer(each, each) for each in sets]
        sizes = np.abs(np.concatenate([d[~np.eye(len(d), dtype=bool)] for d in differences]))
        scale = np.median(sizes) or np.median(sizes[sizes > 0] if sizes.any() else 1)
        return np.concatenate([np.clip(d / (3 * scale), -1, 1).mean(axis=1) for d in differences])
    ranks = np.concatenate([rankdata(each) for each in sets])
    share = rankdata(np.round([np.ptp(each) for each in sets], 10))[design.sets] / len(sets)
    if statistic == "u(8,7,8)":
        return ranks * sum(
            n * comb(8, n) * share ** (n - 1) * (1 - share) ** (8 - n) for n in (7, 8)
        )
    return ranks if statistic == "rank-sum" else ranks * share


def _additive(name, design, statistic, outcome, gamma, side, draws, rng):
    untreated = OUTCOMES[outcome](rng, design.nobs)
    effect, is_adjusted = float(rng.choice([0, 0.5, 2])), rng.random() < 0.25
    covariate, residuals = rng.normal(size=design.nobs), untreated
    if is_adjusted:
        untreated = untreated + covariate
        residuals = untreated - np.polyval(np.polyfit(covariate, untreated, 1), covariate)

    def analyse(z, method):
        return design.frame(z, untreated + effect * z, x=covariate).attrib.additive(
            outcome="y",
            treatment="z",
            sets="set",
            statistic=statistic,
            covariates=["x"] if is_adjusted else None,
            gamma=gamma,
            method=method,
            alternative=ALTERNATIVES[side],
        )

    has_exact = statistic == "signed-rank" or (statistic, name, gamma) == (
        "rank-sum",
        "unmatched",
        1,
    )
    return Case(
        family=f"additive: {statistic}",
        label=f"{name}, {outcome}, effect {effect:g}" + ", adjusted" * is_adjusted,
        design=design,
        gamma=gamma,
        side=side,
        scores=scores_of(statistic, residuals, design),
        analyse=analyse,
        truths=lambda z: np.full(len(z), effect),
        methods=("exact", "normal") if has_exact else ("normal",),
        draws=draws,
        rejects=lambda result, truth: result.test(truth).pvalue <= ALPHA * (1 + 1e-12),
    )


def version_cases():
    """Each proposition bounds two sides together; each side here has half of that error."""
    for proposition, gap in itertools.product((1, 2), (0, 3)):
        for gamma, side in ((1, 1), (1.3, -1)) if gap else ((1, -1),):
            if proposition == 1 or gamma == 1:
                yield _version_case(proposition, gap, gamma, side, None)
            yield _version_case(proposition, gap, gamma, side, 1000 if proposition == 1 else 500)


def _version_case(proposition, gap, gamma, side, draws):
    design = Design(((3, 1),) * 100 if draws else ((2, 1),) * 10)
    is_second = design.sets % 2 == 1
    if draws:
        statistic, untreated = "huber", seeded("versions", gap, gamma).normal(size=design.nobs)
    else:
        # Few distinct differences keep the distinct data sets few.
        statistic = "signed-rank"
        untreated = np.arange(design.nobs) % 2 * np.where(np.isin(design.sets, (0, 2)), 2.0, 1.0)
    # The first version's effect is the one that the limit must reach.
    effect = 1.0
    effects = effect + side * gap * is_second
    label = np.where(is_second, "second", "first")
    own_sets = {name: np.where(label == name, design.sets, np.nan) for name in ("first", "second")}

    def analyse(z, method):
        frame = design.frame(z, untreated + effects * z, kind=np.where(z, label, None), **own_sets)
        return frame.attrib.versions(
            outcome="y",
            treatment="z",
            sets="set",
            statistic=statistic,
            gamma=gamma,
            alpha=2 * ALPHA,
            method=method,
            **({"version": "kind"} if side > 0 else {"version_sets": list(own_sets)}),
        )

    def limit(result):
        if proposition == 2:
            # With equal versions the constant interval must cover too, and it is the narrower.
            interval = result if gap else result.constant
            return interval.lower if side > 0 else interval.upper
        test = result.test(effect)
        is_rejected = test.reject_min if side > 0 else test.reject_max
        if not gap:
            is_rejected |= test.reject_constant and side * test.deviate > 0
        return effect + side * is_rejected

    def sufficient(z):
        return z if draws else np.sort(design.totals(z * untreated) + 10 * is_second[::2], axis=1)

    is_tested = ~is_second if gap else np.ones(design.nobs, dtype=bool)
    return Case(
        family=f"versions: proposition {proposition}",
        label="versions differ" if gap else "versions alike",
        design=design,
        gamma=gamma,
        side=side,
        scores=scores_of(statistic, untreated, design) * is_tested,
        analyse=analyse,
        truths=lambda z: np.full(len(z), effect),
        methods=("normal",) if draws else ("exact",),
        draws=draws,
        sufficient=sufficient,
        limit=limit,
    )
