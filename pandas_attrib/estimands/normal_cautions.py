"""Warnings for `method="normal"`, where its interval may cover less often than it claims.

`nulls.edgeworth` estimates the error of the normal approximation. This module decides which
hypotheses to check, and words the warning.
"""

import math
from collections.abc import Iterable

from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.edgeworth import flaw_in_scores, misses_too_often
from pandas_attrib.nulls.methods import LESS, Method
from pandas_attrib.nulls.score_sums import Scored
from pandas_attrib.study.records import Study

# With an ordered outcome and a null variance above this, the check is skipped to save a search for
# the limit. It is a judgement: even at a level of 0.0005, no variance above 360 fails the check.
_AMPLE_VARIANCE = 1e4

_RISK = "the normal approximation may give too small a p-value and too narrow a confidence interval"
_REMEDY = 'Use the default method, method="auto".'


def for_counts(estimand: Estimand, settings: Settings) -> list[str]:
    """The warning for a count whose null distribution is too discrete or too skewed."""
    gamma = settings.gamma
    level = settings.one_sided(settings.alpha)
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
    """The warning for a sum of scores that has too few terms, or is too skewed or discrete."""
    for scored in scorings:
        if cause := flaw_in_scores(scored, settings.one_sided(settings.alpha), settings.sides):
            return [f"{cause}, so {_RISK}. {_REMEDY}"]
    return []


def _counts_to_check(estimand: Estimand, gamma: float, level: float, side: int) -> list[float]:
    """No effect, and the limit, where attributing most events can leave little information."""
    is_ordered = isinstance(estimand.data, Study)
    if is_ordered and estimand.null(0, gamma, side).moments().variance > _AMPLE_VARIANCE:
        return []
    try:
        limit = estimand.limit(gamma, level, side, Method.NORMAL)
    except UnavailableError:
        return [0]
    # A limit at the smallest or largest possible count cannot miss the truth.
    return [0] if limit in (0, estimand.extremes[side == LESS]) else [0, limit]


def _is_coarse_count(
    estimand: Estimand, value: float, variance: float, gamma: float, level: float, side: int
) -> bool:
    """Whether the normal test of `value` may reject too often, given its null variance."""
    if variance <= 0:
        return True
    sd = math.sqrt(variance)
    # A sum of Bernoulli trials has a third cumulant between minus and plus its variance.
    at_either_end = {misses_too_often(level, end / sd, 0.5 / sd) for end in (-1, 1)}
    if len(at_either_end) == 1:
        return at_either_end.pop()
    # That cumulant is the variance's derivative in log gamma, here by a finite difference.
    step = 0.05
    growth = estimand.null(value, gamma * math.exp(step), side).moments().variance / variance - 1
    return misses_too_often(level, min(max(growth / step, -1), 1) / sd, 0.5 / sd)
