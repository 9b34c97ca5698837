"""Where the normal approximation covers less often than it claims (see docs/validity.md)."""

from pandas_attrib.models.base import Model, Settings

_LEAST_VARIANCE = 10
_FEWEST_SETS = 20


def for_counts(model: Model, settings: Settings) -> list[str]:
    """The warning for a count whose null law is too coarse to be near normal."""
    variance = model.moments(0, settings.gamma, settings.sides[0]).variance
    if variance >= _LEAST_VARIANCE:
        return []
    return ["With so few informative events, the normal approximation may reject too often."]


def for_scores(model: Model, settings: Settings) -> list[str]:
    """The warning for a sum of too few scores to be near normal."""
    size, treated, count = model.data.shapes.T
    if count @ treated.clip(max=size - treated) >= _FEWEST_SETS:
        return []
    return ["With so few people, the normal approximation may reject too often."]
