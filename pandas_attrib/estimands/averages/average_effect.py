"""The average treatment effect: a difference in means or, for a binary outcome, in risks.

A set's a is its treated mean less its control mean, and b is 1 (Fogarty 2020, JASA 115; 2023,
Biometrics 79).
"""

import math
from functools import cached_property

from pandas_attrib.estimands.averages.base import AverageEstimand
from pandas_attrib.estimands.averages.outcomes import Averaged, averaged
from pandas_attrib.estimands.wording import Note, Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.study.records import People


def build(
    record: People,
    settings: Settings,
    *,
    target: str,
    at: float | None = None,
    design: str = "auto",
) -> "AverageEffect":
    return AverageEffect(averaged("average_effect", record, target, at), settings)


class AverageEffect(AverageEstimand):
    def __init__(self, outcomes: Averaged, settings: Settings) -> None:
        super().__init__(outcomes, settings)
        if self.is_bounded:
            self.extremes = -1.0, 1.0

    @cached_property
    def wording(self) -> Wording:
        measure = "risk" if self.is_bounded else "mean"
        quantity = f"{measure} of {self._outcomes.name}"
        return self._wording(
            *self._group_facts(f"{measure.title()}s"),
            title=f"Average effect: {measure} difference",
            quantity=f"Difference in the {quantity}",
            claim=f"the treatment changes the {quantity} among {self._who} in these sets by "
            "{amount}",
        )

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        """A risk difference among the treated is also given as a number of events."""
        notes = super().notes(lower, upper, settings)
        if not self.is_bounded or self._outcomes.target != "treated":
            return notes
        treated = int(self.data.set_treated.sum())
        estimates = (
            min(max(self.estimate(settings.gamma, x), lower), upper) for x in (GREATER, LESS)
        )
        estimate = " to ".join(dict.fromkeys(f"{round(treated * x):,}" for x in estimates))
        # The limits are rounded outwards, after removing the error of the search.
        least, most = math.floor(treated * lower + 1e-6), math.ceil(treated * upper - 1e-6)
        interval = {"greater": f"at least {least:,}", "less": f"at most {most:,}"}
        said = (
            f"Among the {treated:,} treated people, that is an estimated change of {estimate} in "
            f"the number of events, compared with no treatment ({100 * (1 - settings.alpha):.12g}% "
            f"CI {interval.get(settings.alternative, f'{least:,} to {most:,}')})."
        )
        return [Note("events", said), *notes]
