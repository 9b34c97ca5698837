"""A module or folder per accessor method: what is tested, and the words for it."""

from collections.abc import Callable

from pandas_attrib.estimands import (
    additive,
    average_effect,
    displacement,
    effect,
    hazard_ratio,
    odds_ratio,
    rank_effect,
    versions,
)
from pandas_attrib.estimands.base import Estimand

# Stored results hold these names and the keywords of each function, so neither may change.
ESTIMANDS: dict[str, Callable[..., Estimand]] = {
    "effect": effect.build,
    "displacement": displacement.build,
    "rank_effect": rank_effect.build,
    "additive": additive.build,
    "versions": versions.build,
    "odds_ratio": odds_ratio.build,
    "hazard_ratio": hazard_ratio.build,
    "average_effect": average_effect.build,
}
