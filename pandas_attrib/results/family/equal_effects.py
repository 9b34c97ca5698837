"""The test that disjoint subgroups share one effect, whose p-value is the one "for interaction".

Each subgroup's own test gives a z-score for any hypothesised effect. The statistic is the smallest
sum of their squares over a common effect, and is referred to chi-square with one degree of freedom
fewer than there are informative subgroups. Under hidden bias a z-score is 0 inside the range of
estimates.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.progress import tracked
from pandas_attrib.results.base import Result
from pandas_attrib.results.family.overlap import overlapping
from pandas_attrib.results.hypothesis import ChiSquareTest
from pandas_attrib.study.outcomes import Doses
from pandas_attrib.study.survival.follow_up import FollowUp

# The search starts from at most this many of the estimates, and keeps a log ratio within this
# distance of 0. Both are judgements.
_STARTS = 7
_FARTHEST_LOG = 20.0


class _Part(NamedTuple):
    """A part of an effect's definition: what is compared, and how an error describes it."""

    key: Any
    text: str


def require_subgroups(labels: Sequence[str], results: Sequence[Result]) -> None:
    """Refuse results that cannot be disjoint subgroups with one estimand."""
    first = _definition(results[0])
    for label, result in zip(labels, results, strict=True):
        if result._estimand.search.is_whole:
            raise UnavailableError(
                f"{label!r} is a count, which grows with its subgroup, so equal counts are not "
                "equal effects. Compare the results of odds_ratio or average_effect instead."
            )
        if len(result._estimand.parts) > 1:
            raise UnavailableError(
                f"{label!r} has several effects, one for each version. Compare the results' "
                "`constant` instead."
            )
        for name, own in _definition(result).items():
            if own.key != first[name].key:
                raise UnavailableError(
                    f"The test of equal effects needs one estimand on one scale, but {name} is "
                    f"{first[name].text} for {labels[0]!r} and {own.text} for {label!r}. Run the "
                    "same analysis on each subgroup."
                )
    if sum(result._estimand.n_informative > 0 for result in results) < 2:
        raise UnavailableError(
            "The test of equal effects needs at least two subgroups with informative sets."
        )
    _require_disjoint(labels, results)


def _require_disjoint(labels: Sequence[str], results: Sequence[Result]) -> None:
    estimands = [result._estimand for result in results]
    sizes = np.array([[x.data.nobs, x.n_informative, x.n_events or 0] for x in estimands])
    is_total = (2 * sizes == sizes.sum(axis=0)).all(axis=1)
    if len(results) > 2 and is_total.any():
        raise UnavailableError(
            f"{labels[is_total.argmax()]!r} has as many people and informative sets as the "
            "rest together, so it seems to be the whole study. The test of equal effects needs "
            "disjoint subgroups: leave it out."
        )
    groups = overlapping([result._inputs["data"] for result in results])
    if groups:
        one, other, *_ = (" + ".join(repr(labels[place]) for place in group) for group in groups)
        raise UnavailableError(
            f"{one} and {other} seem to share people: their data agree too closely for chance. The "
            "test of equal effects needs disjoint subgroups, so give each factor a mapping of "
            "its own."
        )


def equal_effects(subgroups: Sequence[Inference]) -> ChiSquareTest:
    # A subgroup with no information would add a degree of freedom, and nothing to the statistic.
    subgroups = [subgroup for subgroup in subgroups if subgroup.estimand.n_informative]
    estimand = subgroups[0].estimand
    ranges = np.array([_estimates(x) for x in tracked(subgroups, "estimates")])
    if ranges[:, 0].max() <= ranges[:, 1].min():
        return ChiSquareTest._of(0, len(subgroups) - 1)
    # A count that is only 0 or 1 in some subgroup is bounded there alone.
    lowest, highest = zip(*(x.estimand.extremes for x in subgroups), strict=True)
    bounds = min(lowest), max(highest)
    if estimand.is_ratio:
        bounds = -_FARTHEST_LOG, _FARTHEST_LOG
        ranges = np.log(ranges.clip(*np.exp(bounds)))

    @cache
    def statistic(common: float) -> float:
        effect = math.exp(common) if estimand.is_ratio else common
        return sum(_z_score(x, effect) ** 2 for x in tracked(subgroups, "tests of a common effect"))

    # With tied outcomes the least can lie at exactly an estimate, or 0. With a weak instrument it
    # can lie outside the estimates.
    ends = np.append(ranges[np.isfinite(ranges)], 0)
    outside = np.ptp(ends) * np.array([1, 30])
    starts = np.quantile(ends, np.linspace(0, 1, _STARTS), method="nearest")
    starts = np.unique(np.clip([0, *starts, *ends.min() - outside, *ends.max() + outside], *bounds))
    best = int(np.argmin([statistic(start) for start in starts]))
    least = statistic(starts[best])
    for beside in starts[max(best - 1, 0) : best + 2]:
        low, high = sorted([beside, starts[best]])
        options = {"xatol": 1e-5 * (high - low)}
        least = min(least, minimize_scalar(statistic, bounds=(low, high), options=options).fun)
    return ChiSquareTest._of(least, len(subgroups) - 1)


def _definition(result: Result) -> dict[str, _Part]:
    """What must be alike for two effects to be compared."""
    analysis = result._inputs["analysis"]
    record = result._inputs["data"]
    source = result._estimand.data.source
    choices = {k: x for k, x in result._inputs["choices"].items() if k not in ("seed", "design")}
    has_competing = isinstance(record, FollowUp) and record.competing is not None
    dose = record.dose_label if isinstance(record, Doses) else None
    return {
        "the analysis": _Part(analysis, analysis),
        "the outcome": _Part(source.outcome_key, source.describe_outcome()),
        "the unit of time": _Part(source.time_unit, source.time_unit or "not known"),
        "competing=": _Part(has_competing, "given" if has_competing else "not given"),
        "the treatment": _Part(source.treatment_key, source.describe_treatment()),
        "the dose": _Part(dose, str(dose)),
        "the adjustment": _Part(source.adjustment_key, source.covariates or "none"),
        "the choice of options": _Part(choices, str(choices)),
    }


def _estimates(subgroup: Inference) -> list[float]:
    """The range of effects over which the z-score is 0."""
    return sorted(subgroup.estimate(subgroup.settings.gamma, side) for side in (GREATER, LESS))


def _z_score(subgroup: Inference, effect: float) -> float:
    """How far the data lie from `effect`, under the bias that brings them closest."""
    estimand = subgroup.estimand
    gamma = subgroup.settings.gamma
    side = GREATER if effect < _estimates(subgroup)[0] else LESS
    for each in (side, -side):
        null = estimand.null(effect, gamma, each)
        score = null.side * null.moments().deviate
        if score > 0 and estimand.is_studentized:
            # A t statistic can be far from normal, so match the subgroup's own tail probability.
            score = min(score, -float(ndtri(subgroup.tail(effect, gamma, each).pvalue)))
        elif score > 0 and estimand.is_ratio and estimand.data.source.terms:
            # The score test rejects too often when a small subgroup fits several covariates.
            score = min(score, _mid_p_z_score(estimand, effect * gamma**each, each))
        if score > 0:
            return score
    return 0.0


def _mid_p_z_score(estimand: Estimand, ratio: float, side: int) -> float:
    """The z-score of the saddlepoint's mid-p-value, which counts half of the observed outcome."""
    toward = estimand.null(ratio, 1.0, side).tail(Method.SADDLEPOINT).pvalue
    away = estimand.null(ratio, 1.0, -side).tail(Method.SADDLEPOINT).pvalue
    # The two tails overlap in the chance of what was observed. Far out, 1 - away has no digits.
    beyond = min(1 - away, toward)
    return -float(ndtri((toward + beyond) / 2))
