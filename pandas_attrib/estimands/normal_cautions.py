"""Warnings where the normal approximation covers less often than it claims."""

import math
from collections.abc import Iterable

from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.edgeworth import flaw_in_scores, misses_too_often
from pandas_attrib.nulls.methods import LESS, Method
from pandas_attrib.nulls.score_sums import Scored
from pandas_attrib.study.records import Study

# Past this null variance a study of single people is near normal under every hypothesis.
_AMPLE_VARIANCE = 1e4

_RISK = (
    "the normal approximation may give p-values that are too small and limits that are too narrow"
)
_REMEDY = 'Use the default method, method="auto".'


def for_counts(estimand: Estimand, settings: Settings) -> list[str]:
    """The warning for a count whose null law is too coarse or too skewed to be near normal."""
    gamma, level = settings.gamma, settings.one_sided(settings.alpha)
    for side in settings.sides:
        for value in _counts_to_check(estimand, gamma, level, side):
            variance = estimand.null(value, gamma, side).moments().variance
            if _is_coarse_count(estimand, value, variance, gamma, level, side):
                where = "at the confidence limit" if value else "under no effect"
                return [
                    f"The data hold little information {where} (the null variance is "
                    f"{variance:.3g}), so {_RISK}. {_REMEDY}"
                ]
    return []


def for_scores(scorings: Iterable[Scored], settings: Settings) -> list[str]:
    """The warning for a sum of scores that is too short, skewed or coarse to be near normal."""
    for scored in scorings:
        if cause := flaw_in_scores(scored, settings.one_sided(settings.alpha), settings.sides):
            return [f"{cause}, so {_RISK}. {_REMEDY}"]
    return []


def _counts_to_check(estimand: Estimand, gamma: float, level: float, side: int) -> list[float]:
    """No effect and the limit: attributing most events can leave a far coarser law."""
    if (
        isinstance(estimand.data, Study)
        and estimand.null(0, gamma, side).moments().variance > _AMPLE_VARIANCE
    ):
        return []
    try:
        limit = estimand.limit(gamma, level, side, Method.NORMAL)
    except UnavailableError:
        return [0]
    # A limit at the logical extreme cannot miss.
    return [0] if limit in (0, estimand.extremes[side == LESS]) else [0, limit]


def _is_coarse_count(
    estimand: Estimand, value: float, variance: float, gamma: float, level: float, side: int
) -> bool:
    if variance <= 0:
        return True
    sd = math.sqrt(variance)
    # A sum of Bernoulli trials has a third cumulant between minus and plus its variance.
    at_either_end = {misses_too_often(level, end / sd, 0.5 / sd) for end in (-1, 1)}
    if len(at_either_end) == 1:
        return at_either_end.pop()
    # That cumulant is the variance's derivative in log gamma.
    nudge = 0.05
    growth = estimand.null(value, gamma * math.exp(nudge), side).moments().variance / variance - 1
    return misses_too_often(level, min(max(growth / nudge, -1), 1) / sd, 0.5 / sd)
