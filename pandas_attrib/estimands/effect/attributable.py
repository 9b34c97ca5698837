"""The number of treated events that the treatment caused (Rosenbaum 2002, 2005)."""

from pandas_attrib.estimands.counting import CountEstimand
from pandas_attrib.estimands.effect.wording import describe
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.study.records import Tally


class EventCount(CountEstimand):
    """A count of events in a `Tally`. With ``direction="prevent"``, the event is its absence."""

    data: Tally

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        self.data, self.design, self.direction = tally, design, direction
        self.kinds = tally.kinds.flip_outcome() if direction == "prevent" else tally.kinds
        self.n_informative = tally.n_informative
        self.denominator = self.kinds.total(self.kinds.treated_events)
        self.extremes = 0, self.denominator

    @property
    def wording(self) -> Wording:
        return describe(self.data, self.design, self.direction, self.denominator)


class Attributable(EventCount):
    """Effects that all have one sign, under a worst-case bias."""

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        super().__init__(tally, design, direction)
        self.patterns = Patterns(self.kinds, removes=design != "cohort")

    def null(self, value: float, gamma: float, side: int) -> Null:
        return PatternNull(self.patterns, int(value), gamma, side)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        self.patterns.require(method)
        return super().limit(gamma, alpha, side, method)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = []
        if self.estimate(1.0, LESS) > self.estimate(1.0, GREATER) + 1:
            notes.append(
                "Even without bias the estimate is a range, because the data do not show which "
                "sets the affected people are in."
            )
        if settings.method == "auto" and not self.patterns.search.is_exact_feasible:
            notes.append(
                "These sets allow too many patterns of effects for exact limits, so every answer "
                'is approximate. method="exact" gives the exact test of no effect.'
            )
        return notes
