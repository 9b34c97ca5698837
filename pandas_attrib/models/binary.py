"""The number of treated events that the treatment caused (Rosenbaum 2002, 2005)."""

import numpy as np

from pandas_attrib.arrays import Ints
from pandas_attrib.errors import UnavailableError
from pandas_attrib.models.base import GREATER, LESS, Method, Settings, Wording
from pandas_attrib.models.counts import CountModel
from pandas_attrib.models.event_wording import describe
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns import Patterns
from pandas_attrib.study.records import Tally

PAST_BUDGET = (
    "These sets allow too many patterns of effects for exact limits, or for an exact test of "
    'anything but no effect. Use method="normal".'
)


class EventModel(CountModel):
    """A count of events in a `Tally`. With ``direction="prevent"``, the event is its absence."""

    data: Tally

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        self.data, self.design, self.direction = tally, design, direction
        self.kinds = flip_outcome(tally.kinds.rows) if direction == "prevent" else tally.kinds.rows
        self.n_informative = tally.n_informative
        self.denominator = int(self.kinds[:, 3] @ self.kinds[:, 4])
        self.extremes = 0, self.denominator

    @property
    def wording(self) -> Wording:
        return describe(self.data, self.design, self.direction, self.denominator)


class Attributable(EventModel):
    """Effects that all have one sign, under a worst-case bias."""

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        super().__init__(tally, design, direction)
        self.patterns = Patterns(self.kinds, removes=design != "cohort")

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        return self.patterns.moments(int(value), gamma, side)

    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        return worst_tail(self.patterns, value, gamma, side, method)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        if method == "exact" and not self.patterns.is_exact_feasible:
            raise UnavailableError(PAST_BUDGET)
        return super().limit(gamma, alpha, side, method)

    def is_exact_feasible(self, gamma: float) -> bool:
        return self.patterns.is_exact_feasible

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = []
        if self.estimate(1.0, LESS) > self.estimate(1.0, GREATER) + 1:
            notes.append(
                "Even without bias the estimate is a range, because the data do not show which "
                "sets the affected people are in."
            )
        if settings.method == "auto" and not self.patterns.is_exact_feasible:
            notes.append(
                "These sets allow too many patterns of effects for exact limits, so every answer "
                'is approximate. method="exact" gives the exact test of no effect.'
            )
        return notes


def worst_tail(patterns: Patterns, value: int, gamma: float, side: int, method: Method) -> float:
    if method == "normal":
        return patterns.moments(value, gamma, side).tail(side)
    if value and not patterns.is_exact_feasible:
        raise UnavailableError(PAST_BUDGET)
    return patterns.tail(value, gamma, side)


def flip_outcome(kinds: Ints) -> Ints:
    size, treated, events, treated_events, count = kinds.T
    return np.column_stack([size, treated, size - events, treated - treated_events, count])
