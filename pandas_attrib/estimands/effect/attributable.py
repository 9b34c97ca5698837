"""The attributable effect: how many events among the treated the treatment caused.

It is the number of treated people who had the event and would not have had it without treatment
(Rosenbaum 2002, 2005). Assume that the treatment never prevents an event. Then taking away the
events that it caused leaves those that would have happened anyway, and these can be tested for no
effect in the usual way. The confidence interval holds the numbers for which that test does not
reject. In a cohort, the people whose events are taken away stay in their sets. In a study of cases
they leave, because they would not have been cases.
"""

import math

from pandas_attrib.arrays import Ints, count_rows
from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.counting import PatternCount
from pandas_attrib.estimands.effect.wording import (
    LOOKS_CASE_CONTROL,
    describe,
    guessed_design,
    wide_estimate,
)
from pandas_attrib.estimands.ratios.odds_ratio import OddsRatio
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.study.designs import looks_case_control
from pandas_attrib.study.records import Tally


class EventCount(PatternCount):
    """The base of every estimand of `effect`: a count of events, from the sets' 2x2 tables.

    With ``direction="prevent"`` the outcome is reversed, so that not having the event is counted.
    """

    data: Tally
    # Whether the design was inferred from the sets, because the user named none.
    is_guessed = False

    def __init__(self, tally: Tally, design: str, direction: str) -> None:
        self.data = tally
        self.design = design
        self.direction = direction
        self.kinds = tally.kinds.flip_outcome() if direction == "prevent" else tally.kinds
        self.sign = -1 if direction == "prevent" else 1
        self.n_informative = tally.n_informative
        self.denominator = self.kinds.total(self.kinds.treated_events)
        self.extremes = 0, self.denominator

    def worst_pattern(self, value: int, gamma: float, side: int, method: Method) -> Ints:
        raise UnavailableError(
            "worst_pattern needs the default assumptions of effect, under which a pattern and "
            'gamma fix the test. Use calibration="worst", unbounded=0 and monotone=True.'
        )

    @property
    def wording(self) -> Wording:
        return describe(self.data, self.design, self.direction, self.denominator)

    @property
    def odds_ratio(self) -> OddsRatio:
        return OddsRatio(self.data)

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        is_in_doubt = self.is_guessed and self.design == "cohort" and self.data.n_sets > 1
        doubts = [LOOKS_CASE_CONTROL] if is_in_doubt and looks_case_control(self.data.kinds) else []
        return doubts + super().cautions(settings, method)

    def design_notes(self) -> list[str]:
        return guessed_design(self.data, self.design) if self.is_guessed else []


class Attributable(EventCount):
    """The default assumptions: effects have one sign, and gamma bounds the bias of every set."""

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

    def require_limits(self, gamma: float, method: Method) -> None:
        self.patterns.require(method)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = super().notes(lower, upper, settings)
        is_shown = not math.isnan(lower + upper)
        if is_shown and self.estimate(1.0, LESS) > self.estimate(1.0, GREATER) + 1:
            return [wide_estimate(self.design), *notes]
        return notes
