"""Where the normal tail is too small.

The first terms of the Edgeworth series say by how much a true tail can exceed the normal one: a
term for skewness, and one for a law that moves in steps.
"""

import math

import numpy as np

from pandas_attrib.nulls.normal import critical_deviate
from pandas_attrib.nulls.score_sums import Scored
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import Choices

# Warn where a limit may miss this many times as often as it claims: 7% for 5%.
TOLERATED_RATIO = 1.4
# Fewer comparable contributions than this are too lumpy for the series itself to be trusted.
_FEWEST_CONTRIBUTIONS = 5


def misses_too_often(level: float, skewness: float, correction: float) -> bool:
    """Whether a tail of `level` may be exceeded by too much. `correction` is in standard units."""
    deviate = critical_deviate(level)
    log_density = -(deviate**2) / 2 - math.log(2 * math.pi) / 2
    shift = correction + skewness * (deviate**2 - 1) / 6
    return 1 + math.exp(log_density - math.log(level)) * shift > TOLERATED_RATIO


def flaw_in_scores(scored: Scored, level: float, sides: tuple[int, ...]) -> str | None:
    """Judged without bias, which tends to skew a law away from the tail that is tested."""
    design, sizes = scored.design, scored.design.sets.sizes
    choices = Choices(design, -scored.scores, 1.0)
    sd = math.sqrt(choices.unbiased_variances.sum())
    if sd == 0:
        return None
    standard, weights = scored.scores / sd, design.draws / sizes
    squares, lopsided = standard**2, (sizes - 2 * design.treated) / np.maximum(sizes - 2, 1)
    if weights @ design.sets.sum(squares**2) * _FEWEST_CONTRIBUTIONS > 1:
        return "A few sets or people carry most of the information"
    skewness = (weights * lopsided) @ design.sets.sum(squares * standard)
    if any(misses_too_often(level, side * skewness, 0) for side in sides):
        return "The statistic's null law is skewed, as with outliers or very unequal groups"
    correction = half_step(choices, sd**2) / sd
    if any(misses_too_often(level, side * skewness, correction) for side in sides):
        return "The statistic takes few distinct values, as with ties or few sets"
    return None
