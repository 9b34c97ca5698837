"""Checks of the normal approximation, which decide when `method="normal"` gives a warning.

The first terms of the Edgeworth expansion estimate how far a true tail probability can exceed the
normal one. One term is for skewness. The other is the continuity correction that the normal method
leaves out, for a statistic that takes values on a lattice.
"""

import math

import numpy as np

from pandas_attrib.nulls.normal import critical_deviate
from pandas_attrib.nulls.score_sums import Scored
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import NullFamily

# Warn if a confidence limit may miss this many times as often as it claims: 7% for 5%. A judgement.
TOLERATED_RATIO = 1.4
# With effectively fewer terms than this in the sum, the expansion is not trusted. A judgement.
_FEWEST_CONTRIBUTIONS = 5


def misses_too_often(level: float, skewness: float, correction: float) -> bool:
    """Whether a normal test at `level` may reject more than `TOLERATED_RATIO` times that often.

    `correction` is half the step between the statistic's values, in standard deviations.
    """
    deviate = critical_deviate(level)
    log_density = -(deviate**2) / 2 - math.log(2 * math.pi) / 2
    # P(Z >= z) is about 1 - Phi(z) + phi(z) (correction + skewness (z^2 - 1) / 6).
    shift = correction + skewness * (deviate**2 - 1) / 6
    return 1 + math.exp(log_density - math.log(level)) * shift > TOLERATED_RATIO


def flaw_in_scores(scored: Scored, level: float, sides: tuple[int, ...]) -> str | None:
    """Why a sum of scores is far from normal, or None if it is not.

    It is judged at gamma 1, because bias tends to skew a distribution away from the tested tail.
    """
    layout = scored.layout
    sizes = layout.sets.sizes
    family = NullFamily(layout, -scored.scores, 1.0)
    sd = math.sqrt(family.unbiased_variances.sum())
    if sd == 0:
        return None
    standard = scored.scores / sd  # (people,)
    squares = standard**2
    weights = layout.draws / sizes  # (sets,)
    # For k pairs with equal differences, this sum of fourth powers is 1 / k.
    if weights @ layout.sets.sum(squares**2) * _FEWEST_CONTRIBUTIONS > 1:
        return "A few sets or people carry most of the information"
    # The sum of m of n centred scores q has third moment
    # m (n - m) (n - 2 m) / (n (n - 1) (n - 2)) times the sum of q^3.
    lopsided = (sizes - 2 * layout.treated) / np.maximum(sizes - 2, 1)
    skewness = (weights * lopsided) @ layout.sets.sum(squares * standard)
    if any(misses_too_often(level, side * skewness, 0) for side in sides):
        return "The null distribution is skewed, as with outliers or very unequal groups"
    correction = half_step(family, sd**2) / sd
    if any(misses_too_often(level, side * skewness, correction) for side in sides):
        return "The statistic takes few distinct values, as with ties or few sets"
    return None
