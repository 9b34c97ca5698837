"""The estimands: for each analysis, the hypotheses that it tests and the wording of its summary."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pandas_attrib.estimands import displacement, effect, rank_effect
from pandas_attrib.estimands.additive import additive, versions
from pandas_attrib.estimands.averages import (
    average_effect,
    effect_ratio,
    rate_ratio,
    restricted_mean,
    risk_ratio,
)
from pandas_attrib.estimands.averages.marginal_hazard import MarginalHazardRatio
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.case_control import case_control_caution
from pandas_attrib.estimands.ratios import hazard_ratio, odds_ratio
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.records import Record
from pandas_attrib.study.survival.follow_up import FollowUp


def _for_cohorts(build: Callable[..., Estimand]) -> Callable[..., Estimand]:
    """Make an analysis caution against case-control data, unless it was told of a cohort."""

    def cautious(record: Record, settings: Settings, **choices: Any) -> Estimand:
        estimand = build(record, settings, **choices)
        caution = None if choices.get("design") == "cohort" else case_control_caution(record)
        if caution:
            data = estimand.data
            estimand.data = replace(data, source=data.source.with_caution(caution))
        return estimand

    return cautious


def _hazard_ratio(
    follow_up: FollowUp, settings: Settings, marginal: bool = False, **choices: Any
) -> Estimand:
    build = MarginalHazardRatio if marginal else hazard_ratio.build
    return build(follow_up, settings, **choices)


# Stored results hold these names and the keywords of each function, so neither may change.
ESTIMANDS: dict[str, Callable[..., Estimand]] = {
    "effect": effect.build,
    "displacement": _for_cohorts(displacement.build),
    "rank_effect": _for_cohorts(rank_effect.build),
    "additive": _for_cohorts(additive.build),
    "versions": _for_cohorts(versions.build),
    "odds_ratio": odds_ratio.build,
    "hazard_ratio": _hazard_ratio,
    "average_effect": _for_cohorts(average_effect.build),
    "risk_ratio": risk_ratio.build,
    "rate_ratio": rate_ratio.build,
    "restricted_mean": restricted_mean.build,
    "effect_ratio": effect_ratio.build,
}
