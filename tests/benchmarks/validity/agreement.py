"""Whether the answers of one result agree with each other, and `pvalue_min` with enumeration."""

import itertools

import numpy as np

from tests.benchmarks.validity.assignments import Design, chances
from tests.benchmarks.validity.coverage import ALPHA, quietly, seeded
from tests.benchmarks.validity.scores import OUTCOMES, scores_of
from tests.benchmarks.validity.sharp_nulls import DESIGNS

GAMMAS = (1, 1.05, 2, 6)
COUNTS = ("effect", "displacement", "rank_effect")
STATISTICS = ("huber", "mean", "aligned-rank", "huber, adjusted", "rank-sum, adjusted")
ANALYSES = (*STATISTICS, "versions", *COUNTS)
SMALL = {"pairs": ((2, 1),) * 12, "controls": ((3, 1),) * 8, "more": ((3, 1),) * 20}
TINY = {
    "pairs": ((2, 1),) * 6,
    "controls": ((4, 1),) * 3,
    "full": ((3, 1), (3, 2), (5, 1), (2, 1)),
    "strata": ((6, 3), (6, 2)),
    "unmatched": ((12, 4),),
}


def _first_assignment(design):
    return np.concatenate([np.arange(size) < treated for size, treated in design.shapes])


def studies():
    """Every design by every analysis, each with an outcome drawn at random."""
    for name, analysis in itertools.product(DESIGNS, ANALYSES):
        design, rng = Design(DESIGNS[name]), seeded("agreement", name, analysis)
        if analysis == "versions" and len(design.shapes) < 10:
            continue
        outcome, z = rng.choice(list(OUTCOMES)), _first_assignment(design)
        y = OUTCOMES[outcome](rng, design.nobs) + z * rng.poisson(1.5, design.nobs)
        x, kind = rng.normal(size=design.nobs) + z, np.where(design.sets % 2, "one", "other")
        frame = design.frame(z, y + x * ("adjusted" in analysis), x=x, kind=np.where(z, kind, None))
        yield analysis, f"{name}, {outcome}", frame


def _result(analysis, frame, **options):
    if analysis == "effect":
        return frame.attrib.effect("I(y > 1) ~ z | set", design="cohort", **options)
    if analysis in ("displacement", "rank_effect", "versions"):
        options |= {"version": "kind"} if analysis == "versions" else {}
        return getattr(frame.attrib, analysis)("y ~ z | set", **options)
    statistic, _, is_adjusted = analysis.partition(", ")
    covariates = ["x"] if is_adjusted else None
    return frame.attrib.additive(
        "y ~ z | set", statistic=statistic, covariates=covariates, **options
    )


def disagreements(analysis, frame):
    """What is wrong with a two-sided result, in words."""
    result = quietly(_result, analysis, frame, alternative="two-sided")
    row = -1 if analysis == "versions" else 0
    limits = np.array([result.conf_int(gamma=gamma).iloc[row] for gamma in GAMMAS])
    pvalues = np.array([result.test(0, gamma).pvalue for gamma in GAMMAS])
    slack = 1e-6 * frame["y"].std()
    if (limits[1:] * [1, -1] > limits[:-1] * [1, -1] + slack).any():
        yield "the interval narrows with gamma"
    if (pvalues[1:] < pvalues[:-1] * (1 - 1e-9)).any():
        yield "the p-value falls with gamma"
    if (sensitivity := result.sensitivity_value()) > 1:
        around = [
            result.test(0, max(1, min(sensitivity, 1e9) * by)).pvalue for by in (0.999, 1.001)
        ]
        if around[0] > ALPHA or (around[1] <= ALPHA and sensitivity < 1e9):
            yield "the test does not turn at the sensitivity value"
    elif pvalues[0] < ALPHA:
        yield "the test does not turn at the sensitivity value"
    for row, (column, way) in itertools.product((0, 2), enumerate((-1, 1))):
        if np.isfinite(limit := limits[row, column]):
            if analysis in COUNTS:
                beyond = limit + way * np.array([1, 2, 3, 5, 8])
                beyond = beyond[beyond >= 0]
            else:
                beyond = limit + way * frame["y"].std() * np.geomspace(1e-4, 10, 12)
            for value in beyond:
                if (pvalue := result.test(value, GAMMAS[row]).pvalue) > ALPHA * (1 + 1e-9):
                    where = (
                        f"{value:.5g} (p = {pvalue:.4f}, limit {limit:.5g}, gamma {GAMMAS[row]})"
                    )
                    yield f"the interval leaves out a value that is not rejected: {where}"
                    break


def values_left_out():
    """Ranks jump both ways as the effect changes, so look closely just below each lower limit."""
    statistics = ("huber", "aligned-rank", "quade", "rank-sum")
    for name, statistic, is_adjusted, copy in itertools.product(
        SMALL, statistics, (False, True), range(5)
    ):
        design, rng = Design(SMALL[name]), seeded("left out", name, statistic, copy)
        z = _first_assignment(design)
        x = rng.normal(size=design.nobs) + z
        frame = design.frame(z, rng.normal(size=design.nobs) + z + x, x=x)
        analysis = statistic + ", adjusted" * is_adjusted
        result = quietly(_result, analysis, frame, alternative="greater")
        gaps = np.geomspace(0.002, 1, 60)
        pvalues = np.array([result.test(max(result.lower, -99) - gap).pvalue for gap in gaps])
        is_left_out = (pvalues > ALPHA * (1 + 1e-9)) & np.isfinite(result.lower)
        yield {
            "analysis": analysis,
            "design": name,
            "copy": copy,
            "left_out": is_left_out.any(),
            "farthest": (gaps * is_left_out).max(),
            "pvalue": (pvalues * is_left_out).max(),
        }


def smallest_pvalues():
    """`pvalue_min` over the least tail that any covariate of zeros and ones gives."""
    for name, outcome, gamma in itertools.product(TINY, OUTCOMES, (2, 6)):
        design, rng = Design(TINY[name]), seeded("smallest", name, outcome, gamma)
        z, rows = _first_assignment(design), design.every_assignment()
        y = OUTCOMES[outcome](rng, design.nobs) + z * rng.poisson(1.5, design.nobs)
        hidden = np.arange(2**design.nobs)[:, None] >> np.arange(design.nobs) & 1
        distribution = chances(rows, np.log(gamma) * hidden)
        for analysis in "huber", "rank-sum", "effect":
            scores = 1.0 * (y > 1) if analysis == "effect" else scores_of(analysis, y, design)
            least = (distribution @ (rows @ scores >= z @ scores - 1e-9)).min()
            result = quietly(_result, analysis, design.frame(z, y), alternative="greater")
            found = result.sensitivity([gamma])["pvalue_min"].iloc[0]
            yield {"analysis": analysis, "design": name, "ratio": found / least}
