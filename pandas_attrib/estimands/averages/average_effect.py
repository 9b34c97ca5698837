"""The average treatment effect: a difference in means or, for a binary outcome, in risks.

A set's a is its treated mean less its control mean, and b is 1 (Fogarty 2020, JASA 115; 2023,
Biometrics 79).
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.contrasts import ContrastOfMeans, Line
from pandas_attrib.estimands.averages.outcomes import Averaged, averaged
from pandas_attrib.estimands.averages.sharp_null import sharper_test
from pandas_attrib.estimands.wording import Note, Wording, format_confidence
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.scores.set_differences import ByGroup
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


class AverageEffect(ContrastOfMeans):
    def __init__(self, outcomes: Averaged, settings: Settings) -> None:
        super().__init__(outcomes, settings)
        if outcomes.bound:
            self.extremes = -outcomes.bound, outcomes.bound

    def _observed_line(self) -> Line:
        return Line(self._adjusted_differences(self.outcomes.study.outcome), 1.0)

    def _fitting_errors(self, errors: Callable[[Floats], ByGroup]) -> Line:
        return Line(errors(self.outcomes.study.outcome).difference, 0.0)

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        if self.is_bounded:
            return side * (self._least_means(side).difference - value)
        return super().least_differences(signed, value, side)

    @cached_property
    def wording(self) -> Wording:
        measure = "risk" if self.is_bounded else "mean"
        title = f"Average effect: {measure} difference"
        return self._difference_in(f"{measure} of", f"{measure.title()}s", title=title)

    def _difference_in(self, measure: str, label: str, **own: Any) -> Wording:
        quantity = f"the {measure} {self.outcomes.name}"
        if self.outcomes.n_events is None:
            own["measure"] = f"Difference in the {measure} the outcome"
        return prose.wording(
            self,
            self.adjustment,
            *prose.mean_facts(self, label),
            quantity=f"Difference in {quantity}",
            claim=f"the treatment changes {quantity} by {{amount}}, on average over "
            + prose.averaged_over(self.outcomes),
            **own,
        )

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = [*super().notes(lower, upper, settings), *sharper_test(self, settings)]
        if not self.outcomes.is_risk:
            return notes
        estimates = [
            min(max(self.estimate(settings.gamma, side), lower), upper) for side in (GREATER, LESS)
        ]
        in_events = self._in_events(estimates, lower, upper, settings)
        if not self.n_informative:
            return [in_events, *notes]
        return [in_events, _needed_to_treat(estimates, lower, upper, settings), *notes]

    def _in_events(
        self, estimates: list[float], lower: float, upper: float, settings: Settings
    ) -> Note:
        """The risk difference per 1,000 people.

        Times the number treated, it would pass for a count of their events, and could exceed it.
        """
        low, high = map(_per_thousand, estimates)
        intervals = {
            "greater": f"lower limit {_per_thousand(lower)}",
            "less": f"upper limit {_per_thousand(upper)}",
            "two-sided": f"{_per_thousand(lower)} to {_per_thousand(upper)}",
        }
        said = (
            f"Per 1,000 such people, that is {low if low == high else f'{low} to {high}'} events "
            f"({format_confidence(settings.alpha)} CI: {intervals[settings.alternative]}). It "
            "compares treating all of them with treating none, and does not count the events "
            "caused in those who actually were treated."
        )
        if self.outcomes.n_events is None:
            said += " For that count, see effect with monotone=False."
        return Note("events", said)


def _needed_to_treat(
    estimates: list[float], lower: float, upper: float, settings: Settings
) -> Note:
    """The reciprocal of a risk difference. Its interval passes through infinity (Altman 1998)."""
    low, high = map(_one_event_per, estimates)
    estimate = f"is {low}" if low == high else f"ranges from {low} to {high}"
    intervals = {
        "greater": f"has the lower limit {_one_event_per(lower)}",
        "less": f"has the upper limit {_one_event_per(upper)}",
        "two-sided": f"runs from {_one_event_per(lower)} to {_one_event_per(upper)}",
    }
    said = (
        f"As a number needed to treat or harm, the estimate {estimate}. The "
        f"{format_confidence(settings.alpha)} CI {intervals[settings.alternative]}"
    )
    if lower <= 0 <= upper:
        said += ", and includes no difference, at which the number is infinite"
    said += ". If the event is bad, fewer events are a benefit and more are a harm."
    return Note("needed_to_treat", said)


def _one_event_per(difference: float) -> str:
    """To the nearest person, except that under ten keep one decimal."""
    if not round(difference, 9):
        return "no difference"
    number = 1 / abs(difference)
    direction = "fewer" if difference < 0 else "more"
    return f"one {direction} event per {number:{',.0f' if number >= 9.95 else '.1f'}} treated"


def _per_thousand(difference: float) -> str:
    """To the nearest event, except that a few events keep two significant digits."""
    size = abs(round(1000 * difference, 6))
    direction = "fewer" if size and difference < 0 else "more"
    return f"{size:{',.0f' if size >= 10 else '.2g'}} {direction}"
