"""How often the test of a sharp null rejects it, under the worst bias tried.

Once the true effect is taken out, the scores do not depend on the assignment. So the assignments
with the largest sums are the ones rejected, and a bisection with the public test finds the least.
"""

import bisect
import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from tests.benchmarks.validity.assignments import Design
from tests.benchmarks.validity.coverage import ALTERNATIVES, LEVELS, quietly, seeded
from tests.benchmarks.validity.scores import OUTCOMES, scores_of
from tests.benchmarks.validity.true_tails import distributions_of
from tests.support import SHARED

GAMMAS = (1, 2, 6)
DESIGNS = {
    "16 pairs": ((2, 1),) * 16,
    "7 sets of 1:3": ((4, 1),) * 7,
    "3 sets of 1:20": ((21, 1),) * 3,
    "small full match": ((2, 1), (3, 1), (3, 2), (6, 1), (5, 4), (2, 1), (4, 1), (3, 2)),
    "2 strata": ((10, 3), (9, 4)),
    "6 against 14": ((20, 6),),
    "2 against 148": ((150, 2),),
    "40 pairs": ((2, 1),) * 40,
    "200 pairs": ((2, 1),) * 200,
    "20 sets of 1:4": ((5, 1),) * 20,
    "100 sets of 1:4": ((5, 1),) * 100,
    "30 sets of 1:10": ((11, 1),) * 30,
    "40 sets of 1:20": ((21, 1),) * 40,
    "full match": ((2, 1), (3, 2), (12, 1), (2, 1), (6, 5)) * 15,
    "4 strata": ((20, 4), (30, 12)) * 2,
    "3 strata of 3:47": ((50, 3),) * 3,
    "stratum and pairs": ((60, 4),) + ((2, 1),) * 10,
    "5 against 75": ((80, 5),),
    "20 against 20": ((40, 20),),
    "30 against 120": ((150, 30),),
}
STATISTICS = ("huber", "mean", "rank-sum", "aligned-rank", "quade", "u(8,7,8)")
OTHERS = ("effect", "displacement", "rank_effect", "versions")
EFFECT = 0.5


class Case(NamedTuple):
    analysis: str
    label: str
    design: Design
    gamma: float
    # Signed so that large sums are evidence against the hypothesis.
    scores: np.ndarray
    # (assignment, method) -> the test of the true effect.
    test: Callable


def cases():
    """Each design and outcome at gamma 6 and one other, by Huber and two other analyses."""
    for name, outcome, gamma in itertools.product(DESIGNS, OUTCOMES, GAMMAS):
        if gamma == seeded(name, outcome).choice(GAMMAS[:2]):
            continue
        design, rng = Design(DESIGNS[name]), seeded(name, outcome, gamma)
        y = OUTCOMES[outcome](rng, design.nobs)
        statistics = ("mean", *STATISTICS[1 : 4 if len(design.shapes) < 5 else None])
        if design.nobs == 2 * len(design.shapes):
            statistics += ("signed-rank",)
        others = OTHERS[: 3 if len(design.shapes) < 12 else None]
        for analysis in "huber", str(rng.choice(statistics)), str(rng.choice(others)):
            yield case_of(analysis, f"{name}, {outcome}", design, y, gamma)


def real_cases():
    """Real sets and outcomes, with the treatment assigned anew."""
    for name, (read, measured, event) in REAL.items():
        if not (path := SHARED / "data" / f"{name}.csv").exists():
            continue
        frame = read(pd.read_csv(path)).dropna(subset="set").sort_values("set")
        shapes = frame.groupby("set")["z"].agg(["size", "sum"]).to_numpy().tolist()
        design = Design(tuple(map(tuple, shapes)))
        gammas = {"huber": (1, 6), "effect": (2,), "displacement": (6,), "rank_effect": (2,)}
        for analysis, own in gammas.items():
            y = frame.eval(event if analysis == "effect" else measured).to_numpy(float)
            for gamma in own:
                yield case_of(analysis, f"{name}, real", design, y, gamma)


def _catheter(frame):
    formula = "rhc ~ " + " + ".join(frame.columns[2:])
    sets = quietly(frame.attrib.match, formula, kind="full", distance="propensity")
    return frame.assign(z=frame["rhc"], set=sets)


# How to find the sets, a measured outcome and a binary one. Creatinine is heavy-tailed.
REAL = {
    "football": (lambda frame: frame.eval("z = football\nset = set_all"), "score", "score < 3"),
    "catheter": (_catheter, "crea1", "survived == 0"),
}


def case_of(analysis, label, design, y, gamma):
    rng = seeded(analysis, label, gamma)
    if analysis in OTHERS:
        scores, test = _ANALYSES[analysis](design, y, rng, gamma=gamma, alternative="greater")
        return Case(analysis, label, design, gamma, scores, test)
    side, is_adjusted = int(rng.choice([1, 1, 1, -1])), rng.random() < 0.2
    covariate, residuals = rng.normal(size=design.nobs), y
    if is_adjusted:
        y = y + covariate
        residuals = y - np.polyval(np.polyfit(covariate, y, 1), covariate)

    def test(z, method):
        result = design.frame(z, y + EFFECT * z, x=covariate).attrib.additive(
            "y ~ z | set",
            statistic=analysis,
            covariates=["x"] if is_adjusted else None,
            gamma=gamma,
            method=method,
            alternative=ALTERNATIVES[side],
        )
        return result.test(EFFECT)

    label += ", adjusted" * is_adjusted + ", upper limit" * (side < 0)
    family = "additive: " + (analysis if analysis in STATISTICS[:2] else "ranks")
    scores = side * scores_of(analysis, residuals, design)
    return Case(family, f"{label}, {analysis}", design, gamma, scores, test)


def _effect(design, y, rng, **options):
    event = y > np.quantile(y, 0.7) if np.ptp(y) > 1 else y > 0

    def test(z, method):
        frame = design.frame(z, event)
        return frame.attrib.effect("y ~ z | set", design="cohort", method=method, **options).test(0)

    return 1.0 * event, test


def _displacement(design, y, rng, **options):
    """Ties are broken first, here and for rank effects, since they only lower the rate."""
    ranks, k = rankdata(y + 1e-7 * rng.random(len(y))), int(len(y) * rng.choice([0.5, 0.8, 0.9]))

    def test(z, method):
        frame = design.frame(z, ranks)
        return frame.attrib.displacement("y ~ z | set", k=k, method=method, **options).test(0)

    return 1.0 * (ranks > k), test


def _rank_effect(design, y, rng, **options):
    y = y + 1e-3 * rng.random(len(y))

    def test(z, method):
        frame = design.frame(z, y)
        return frame.attrib.rank_effect("y ~ z | set", method=method, **options).test(0)

    is_paired = design.nobs == 2 * len(design.shapes)
    return scores_of("signed-rank" if is_paired else "rank-sum", y, design), test


def _versions(design, y, rng, **options):
    """The second version's effect is so much larger that the first alone decides the limit."""
    first = Design(design.shapes[: len(design.shapes) // 2])
    is_second = np.arange(design.nobs) >= first.nobs
    effects, kind = EFFECT + 100 * np.ptp(y) * is_second, np.where(is_second, "second", "first")

    def test(z, method):
        frame = design.frame(z, y + effects * z, kind=np.where(z, kind, None))
        result = frame.attrib.versions("y ~ z | set", version="kind", method=method, **options)
        return result.test(EFFECT)

    return np.append(scores_of("huber", y[~is_second], first), 0 * y[is_second]), test


_ANALYSES = dict(zip(OTHERS, (_effect, _displacement, _rank_effect, _versions), strict=True))


def rates(case, methods=("auto", "normal")):
    """A row for each method and level. `ratio` is the critical p-value over the true one."""
    distributions = distributions_of(
        case.design, case.scores, case.gamma, seeded(case.analysis, case.label)
    )
    sums = np.concatenate([distribution.sums for distribution in distributions])
    order, tolerance = sums.argsort(), 1e-11 * np.abs(case.scores).sum()
    distinct = order[np.diff(sums[order], prepend=-np.inf) > tolerance]

    @cache
    def tested(place, method):
        which, row = divmod(distinct[place], len(distributions[0].sums))
        return quietly(case.test, distributions[which].assignment(row), method)

    def tail(place):
        return max(
            distribution.tail(sums[distinct[place]] - tolerance / 2)
            for distribution in distributions
        )

    for method, level in itertools.product(methods, LEVELS):
        edge = _first(
            lambda place: tested(place, method).pvalue <= level * (1 + 1e-12),  # noqa: B023
            len(distinct),
            bisect.bisect(range(len(distinct)), False, key=lambda at: tail(at)[0] <= level),
        )
        nearest = min(edge, len(distinct) - 1)
        (true, error), test = tail(nearest), tested(nearest, method)
        yield {
            **{name: getattr(case, name) for name in ("analysis", "label", "gamma")},
            "asked": method,
            "method": test.method,
            "level": level,
            "missed": true * (edge == nearest),
            "error": error * (edge == nearest),
            "ratio": test.pvalue / true,
            "is_simulated": distributions[0].is_simulated,
        }


def _first(holds, count, guess):
    """The first place at which `holds`, or `count` if there is none."""
    step = 1 + count // 500
    low, high = min(guess, count) - step, min(guess, count)
    while high < count and not holds(high):
        low, high, step = high, min(high + step, count), 4 * step
    while low >= 0 and holds(low):
        low, high, step = low - step, low, 4 * step
    return bisect.bisect(range(count), False, max(low + 1, 0), high, key=holds)
