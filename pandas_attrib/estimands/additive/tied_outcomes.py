"""The warning for outcomes with so many ties that no constant effect fits them.

Suppose that many treated people tie with controls under one hypothesised effect, usually 0. Any
other effect breaks all those ties in the same direction, so the statistic jumps there. If it jumps
from significantly large to significantly small, and the value at the jump is rejected too, then the
confidence set is empty.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pandas_attrib.errors import DataError
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.nulls.normal import critical_deviate
from pandas_attrib.study.records import Study

# In a larger study, the jump is sought in a sample of about this many people, and then checked on
# everyone. A judgement of time. If the sample misses it, the summary still reports it.
_PILOT_PEOPLE = 10_000


def other_analyses(study: Study) -> str:
    """Advice on the analyses that suit heavily tied outcomes and accept these sets."""
    smaller_group = np.minimum(study.set_treated, study.set_sizes - study.set_treated)
    if study.n_sets > 1 and smaller_group.max() == 1:
        return "Use average_effect, which lets effects vary."
    return (
        "Use rank_effect or, for a binary outcome, odds_ratio; average_effect needs sets with one "
        "treated person or one control."
    )


def cautions(
    estimand: Estimand, study: Study, settings: Settings, rebuild: Callable[[Study], Estimand]
) -> list[str]:
    """The warning where the two-sided test rejects every constant effect."""
    some = study.outcome[:: study.nobs // _PILOT_PEOPLE + 1]
    if len(np.unique(some)) > 0.9 * len(some):
        return []
    try:
        pilot = estimand if study.nobs <= _PILOT_PEOPLE else rebuild(_pilot(study))
    except DataError:
        return []
    jump = pilot.estimate(1.0, GREATER)
    alpha = settings.alpha
    inference = Inference(estimand, replace(settings, alternative="two-sided"))
    if not math.isfinite(jump):
        return []
    before, after = (
        pilot.null(jump - side * inference.resolution, 1.0, side).moments().deviate
        for side in (GREATER, LESS)
    )
    # For every value to be rejected, the z-score must jump by about twice the critical value. So a
    # jump of less than once that rules it out.
    if (before - after) * math.sqrt(study.nobs / pilot.data.nobs) < critical_deviate(alpha / 2):
        return []
    gamma = settings.gamma
    if not inference.rejects_around(jump, gamma):
        return []
    # In a small study the p-value may rise again further out, which only the search for the
    # confidence limits would find.
    if pilot is estimand and not inference.is_empty(gamma):
        return []
    return [
        f"No constant effect fits {study.source.outcome!r}: a two-sided test rejects every value, "
        "because so many outcomes tie. Do not rely on the confidence interval or the estimate; the "
        f"test of no effect is still valid. {other_analyses(study)}"
    ]


def _pilot(study: Study) -> Study:
    """A random sample of whole sets or, if there are few sets, of people."""
    rng = np.random.default_rng(0)
    share = _PILOT_PEOPLE / study.nobs
    if share * study.n_sets >= 100:
        keep = (rng.random(study.n_sets) < share)[study.sets]
    else:
        keep = rng.random(study.nobs) < share
    pilot = study.subset(keep, "not in the pilot").comparable()
    return pilot if pilot.nobs else study
