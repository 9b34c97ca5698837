"""Outcomes that tie so heavily that no constant effect fits them.

Any effect but the one at which they tie parts them all one way, so the statistic jumps there. If it
jumps from too large to too small, and the value at the jump is rejected too, nothing is left.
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

# In a larger study, the jump is sought among about this many people and then checked on everyone.
_PILOT_PEOPLE = 10_000


def other_analyses(study: Study) -> str:
    """What suits such outcomes, and takes these sets."""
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
    jump, alpha = pilot.estimate(1.0, GREATER), settings.alpha
    inference = Inference(estimand, replace(settings, alternative="two-sided"))
    if not math.isfinite(jump):
        return []
    before, after = (
        pilot.null(jump - side * inference.resolution, 1.0, side).moments().deviate
        for side in (GREATER, LESS)
    )
    # The deviate has to jump by about two critical values, so one is a safe screen.
    if (before - after) * math.sqrt(study.nobs / pilot.data.nobs) < critical_deviate(alpha / 2):
        return []
    gamma = settings.gamma
    if not inference.rejects_around(jump, gamma):
        return []
    # In a small study the p-value may rise again further out, which only the limits' search sees.
    if pilot is estimand and not inference.is_empty(gamma):
        return []
    return [
        f"No constant effect fits {study.source.outcome!r}: a two-sided test rejects every value, "
        f"because so many outcomes tie. Do not rely on the limits or the estimate; the test of no "
        f"effect stands. {other_analyses(study)}"
    ]


def _pilot(study: Study) -> Study:
    """Whole sets at random or, where they are few, people."""
    rng, share = np.random.default_rng(0), _PILOT_PEOPLE / study.nobs
    if share * study.n_sets >= 100:
        keep = (rng.random(study.n_sets) < share)[study.sets]
    else:
        keep = rng.random(study.nobs) < share
    pilot = study.subset(keep, "not in the pilot").comparable()
    return pilot if pilot.nobs else study
