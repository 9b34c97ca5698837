"""The risk ratio: the risk with treatment over the risk without it, in the same people.

A set's a is its treated mean and b its control mean, so Student's t gives Fieller's interval
(Fieller 1954, Journal of the Royal Statistical Society B 16, 175-185).
"""

import math
from collections.abc import Callable
from functools import cached_property

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.contrasts import ContrastOfMeans, Line
from pandas_attrib.estimands.averages.outcomes import Averaged, averaged
from pandas_attrib.estimands.averages.sharp_null import sharper_test
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.mean_search import RatioOfMeansSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.scores.set_differences import ByGroup
from pandas_attrib.study.records import People


def build(record: People, settings: Settings, *, target: str, at: float | None) -> "RiskRatio":
    outcomes = averaged("risk_ratio", record, target, at)
    if outcomes.bound is None:
        raise DataError(
            f"risk_ratio needs a binary outcome, and {outcomes.name!r} has values other than 0 and "
            "1. Name the event with event=, write a condition such as I(y > 0), or use "
            "average_effect."
        )
    require_student_can_test(outcomes, settings)
    return RiskRatio(outcomes, settings)


def require_student_can_test(outcomes: Averaged, settings: Settings) -> None:
    study = outcomes.study
    has_events = all(study.outcome[study.treated == group].any() for group in (True, False))
    if settings.method == "normal" and not (has_events and outcomes.n_informative):
        raise DataError(
            f"Student's t cannot test a ratio here: a group has no events of {outcomes.name!r}, or "
            'no set is informative. Use method="auto".'
        )


class RiskRatio(ContrastOfMeans):
    no_effect = 1.0
    extremes = (0.0, math.inf)
    is_ratio = True
    ratio_of = "risks"

    def _observed_line(self) -> Line:
        outcome = self.outcomes.study.outcome
        means = self.outcomes.match.means(outcome)
        if not self.adjustment:
            return Line(means.treated, means.controls)
        shifts = self.adjustment.shifts(outcome)
        return Line(means.treated + shifts.treated, means.controls + shifts.controls)

    def _fitting_errors(self, errors: Callable[[Floats], ByGroup]) -> Line:
        return Line(*errors(self.outcomes.study.outcome))

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        least = self._least_means(side)
        return side * (least.treated - value * least.controls)

    @cached_property
    def search(self) -> RatioOfMeansSearch:
        if min(self.mean_a, self.mean_b) <= 0:
            return RatioOfMeansSearch(0.0, 1.0, self.is_small, starts_at_estimate=False)
        ratio = self.roots.start
        log_step = min(self.roots.step / ratio, 1.0)
        return RatioOfMeansSearch(math.log(ratio), log_step, self.is_small, starts_at_estimate=True)

    def scales(self, effect: float) -> dict[str, float]:
        return {"risk_ratio": effect}

    @cached_property
    def wording(self) -> Wording:
        name = self.outcomes.name
        return prose.wording(
            self,
            self.adjustment,
            *prose.mean_facts(self, "Risks"),
            title="Risk ratio",
            quantity=f"Risk ratio for {name}",
            measure="Risk ratio for the outcome" if self.outcomes.n_events is None else "",
            claim=f"the treatment multiplies the risk of {name} by {{amount}}, taken over "
            + prose.averaged_over(self.outcomes),
        )

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        return [*super().notes(lower, upper, settings), *sharper_test(self, settings)]
