"""The risk ratio: the risk with treatment over the risk without it, in the same people.

A set's a is its treated mean and b its control mean, so Student's t gives Fieller's interval
(Fieller 1954, Journal of the Royal Statistical Society B 16, 175-185).
"""

import math
from functools import cached_property

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages.base import AverageEstimand
from pandas_attrib.estimands.averages.outcomes import averaged
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.mean_search import RatioOfMeansSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER
from pandas_attrib.study.records import People


def build(record: People, settings: Settings, *, target: str, at: float | None) -> "RiskRatio":
    outcomes = averaged("risk_ratio", record, target, at)
    if outcomes.bound is None:
        raise DataError(
            f"risk_ratio needs a binary outcome, and {outcomes.name!r} has values other than 0 and "
            "1. Name the event with event=, write a condition such as I(y > 0), or use "
            "average_effect."
        )
    study = outcomes.study
    has_events = all(study.outcome[study.treated == group].any() for group in (True, False))
    if settings.method == "normal" and not (has_events and outcomes.n_informative):
        raise DataError(
            f"Student's t cannot test a risk ratio here: a group has no events of {outcomes.name!r}"
            ', or no set is informative. Use method="auto".'
        )
    return RiskRatio(outcomes, settings)


class RiskRatio(AverageEstimand):
    no_effect, extremes, is_ratio = 1.0, (0.0, math.inf), True

    def _contrast(self) -> tuple[Floats, Floats]:
        treated, controls = self._match.means(self.data.outcome)
        return self._adjusted(treated), self._adjusted(controls)

    def least_differences(self, signed: Floats, value: float, side: int) -> float:
        """That of a set in which only the controls have the event, or only the treated."""
        return -value if side == GREATER else -1.0

    @cached_property
    def search(self) -> RatioOfMeansSearch:
        if min(self._means) <= 0:
            return RatioOfMeansSearch(0.0, 1.0, self._is_small, starts_at_estimate=False)
        ratio, step = self._roots.start, self._roots.step
        return RatioOfMeansSearch(math.log(ratio), min(step / ratio, 1.0), self._is_small, True)

    def scales(self, effect: float) -> dict[str, float]:
        return {"risk_ratio": effect}

    @cached_property
    def wording(self) -> Wording:
        name = self._outcomes.name
        return self._wording(
            *self._group_facts("Risks"),
            title="Risk ratio",
            quantity=f"Risk ratio for {name}",
            claim=f"the treatment multiplies the risk of {name} among {self._who} in these sets by "
            "{amount}",
        )
