"""The number of treated events that the treatment caused (Rosenbaum 2002, 2005)."""

import math
from functools import cached_property

from pandas_attrib.arrays import Ints, count_rows
from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.case_control import _looks_case_control as looks_case_control
from pandas_attrib.estimands.counting import PatternCount
from pandas_attrib.estimands.effect.wording import LOOKS_CASE_CONTROL, describe, guessed_design
from pandas_attrib.estimands.odds_ratio import OddsRatio
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.study.records import Tally


class EventCount(PatternCount):
    """A count of events in a `Tally`. With ``direction="prevent"``, the event is its absence."""

    data: Tally
    # Whether no one named the design.
    is_guessed = False

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        self.data, self.design, self.direction = tally, design, direction
        self.kinds = tally.kinds.flip_outcome() if direction == "prevent" else tally.kinds
        self.sign = -1 if direction == "prevent" else 1
        self.n_informative = tally.n_informative
        self.denominator = self.kinds.total(self.kinds.treated_events)
        self.extremes = 0, self.denominator

    def worst_pattern(self, value: int, gamma: float, side: int, method: Method) -> Ints:
        raise UnavailableError(
            "worst_pattern is for the default assumptions of effect, under which a pattern and "
            'gamma fix the test. Use calibration="worst", unbounded=0 and monotone=True.'
        )

    @property
    def wording(self) -> Wording:
        return self._plain_wording

    @property
    def odds_ratio(self) -> OddsRatio:
        return OddsRatio(self.data)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        is_in_doubt = self.is_guessed and self.design == "cohort" and self.data.n_sets > 1
        doubts = [LOOKS_CASE_CONTROL] if is_in_doubt and looks_case_control(self.data.kinds) else []
        return doubts + super().cautions(settings, method)

    def design_notes(self) -> list[str]:
        return guessed_design(self.data, self.design) if self.is_guessed else []

    @cached_property
    def _plain_wording(self) -> Wording:
        return describe(self.data, self.design, self.direction, self.denominator)


class Attributable(EventCount):
    """Effects that all have one sign, under a worst-case bias."""

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        super().__init__(tally, design, direction)
        self.patterns = Patterns(self.kinds, removes=design != "cohort")

    def null(self, value: float, gamma: float, side: int) -> Null:
        return PatternNull(self.patterns, int(value), gamma, side)

    def worst_pattern(self, value: int, gamma: float, side: int, method: Method) -> Ints:
        """Rows of (size, treated, events, treated events, events taken from each, sets)."""
        if value > self.denominator:
            raise ValueError(
                f"No pattern attributes {value:,}: there are only {self.denominator:,} to "
                "attribute. Use a value from 0 to that."
            )
        kinds, taken = PatternNull(self.patterns, value, gamma, side).pattern(method)
        kinds = kinds.flip_outcome() if self.direction == "prevent" else kinds
        return count_rows([*kinds.margins, kinds.treated_events, taken], kinds.count)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        self.patterns.require(method)
        return super().limit(gamma, alpha, side, method)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = []
        is_shown = not math.isnan(lower + upper)
        if is_shown and self.estimate(1.0, LESS) > self.estimate(1.0, GREATER) + 1:
            notes.append(
                "Even without bias the estimate is a range, because the data do not show which "
                "sets the affected people are in."
            )
        return notes + super().notes(lower, upper, settings)
