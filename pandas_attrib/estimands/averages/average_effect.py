"""The average treatment effect: a difference in means or, for a binary outcome, in risks.

A set's a is its treated mean less its control mean, and b is 1 (Fogarty 2020, JASA 115; 2023,
Biometrics 79).
"""

from functools import cached_property
from typing import Any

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
        if outcomes.bound:
            self.extremes = -outcomes.bound, outcomes.bound

    @cached_property
    def wording(self) -> Wording:
        measure = "risk" if self.is_bounded else "mean"
        title = f"Average effect: {measure} difference"
        return self._difference_in(f"{measure} of", f"{measure.title()}s", title=title)

    def _difference_in(self, measure: str, label: str, **own: Any) -> Wording:
        quantity = f"the {measure} {self._outcomes.name}"
        claim = f"the treatment changes {quantity} among {self._who} in these sets by {{amount}}"
        facts = self._group_facts(label)
        return self._wording(*facts, quantity=f"Difference in {quantity}", claim=claim, **own)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        """A risk difference among the treated is also given as a number of events."""
        notes = super().notes(lower, upper, settings)
        if not self._outcomes.is_risk or self._outcomes.target != "treated":
            return notes
        treated = int(self.data.set_treated.sum())
        estimates = [
            min(max(self.estimate(settings.gamma, x), lower), upper) for x in (GREATER, LESS)
        ]
        low, high, least, most = (_events(treated * x) for x in (*estimates, lower, upper))
        interval = {"greater": f"lower limit {least}", "less": f"upper limit {most}"}
        said = (
            f"In {treated:,} people, the number treated, that risk difference is "
            f"{low if low == high else f'{low} to {high}'} events "
            f"({100 * (1 - settings.alpha):.12g}% CI: "
            f"{interval.get(settings.alternative, f'{least} to {most}')}). This is an average over "
            "everyone in the sets who might have been treated. The number among those who actually "
            "were is less certain"
            + ("." if self._outcomes.n_events is not None else ": see effect with monotone=False.")
        )
        return [Note("events", said), *notes]


def _events(change: float) -> str:
    """To the nearest event, except that a fraction of one is not rounded to none."""
    size = abs(round(change, 6))
    return format(size, ",.0f" if size >= 1 else ".1g") + (
        " fewer" if size and change < 0 else " more"
    )
