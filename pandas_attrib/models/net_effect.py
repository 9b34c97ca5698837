"""Net effects: the treatment may cause the event in some people and prevent it in others."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pandas_attrib.arrays import Ints, count_rows
from pandas_attrib.models.base import Method, Wording
from pandas_attrib.models.binary import EventModel, flip_outcome, worst_tail
from pandas_attrib.models.event_wording import describe
from pandas_attrib.models.inversion import first_true, rough_root
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns import Patterns
from pandas_attrib.nulls.patterns.strata import TablePatterns
from pandas_attrib.study.records import Tally


class NetModel(EventModel):
    """Events caused less events prevented, in a cohort."""

    def __init__(self, tally: Tally, direction: str, target: str) -> None:
        super().__init__(tally, "cohort", direction)
        self._target = target

    @property
    def wording(self) -> Wording:
        plain = describe(self.data, self.design, self.direction, self.denominator, monotone=False)
        people = {"treated": "treated people", "controls": "controls", "all": "people"}[
            self._target
        ]
        verb = "caused" if self.direction == "cause" else "prevented"
        tense = "" if self._target == "treated" else "would have "
        subject = {
            "treated": "the treatment",
            "controls": "treatment",
            "all": "treating everyone rather than no one",
        }[self._target]
        return replace(
            plain,
            title="Net effect",
            quantity=f"Net events {verb} among the {people}",
            claim=(
                f"{subject} {tense}{verb} a net number of {{amount}} events among the "
                f"{self.denominator:,} {people}"
            ),
            facts=(("Target", f"{self._target}; effects may have either sign"),),
        )


class NetEffect(NetModel):
    """The net effect on one group.

    Without treatment, any treated person might have had the event or not. So a pattern is a
    one-signed pattern on the study in which every treated person has the event, and it attributes
    the net effect plus the treated people who in fact had none.
    """

    def __init__(self, tally: Tally, direction: str, target: str) -> None:
        super().__init__(tally, direction, target)
        kinds = _swap_groups(flip_outcome(self.kinds)) if target == "controls" else self.kinds
        size, treated, events, treated_events, count = kinds.T
        saturated = count_rows([size, treated, events + treated - treated_events, treated], count)
        self._patterns = Patterns(saturated, removes=False)
        self.denominator = self._patterns.treated_events
        self._without_event = int((treated - treated_events) @ count)
        self.extremes = -self._without_event, self.denominator - self._without_event

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        return self._patterns.moments(int(value) + self._without_event, gamma, side)

    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        return worst_tail(self._patterns, value + self._without_event, gamma, side, method)

    def is_exact_feasible(self, gamma: float) -> bool:
        return self._patterns.is_exact_feasible


class TotalEffect(NetModel):
    """The net effect on everyone: the two groups' limits, each at half the level, added.

    Rigdon and Hudgens (2015), Statistics in Medicine 34, 924-935.
    """

    def __init__(self, tally: Tally, direction: str) -> None:
        super().__init__(tally, direction, "all")
        self._parts = [NetEffect(tally, direction, target) for target in ("treated", "controls")]
        self.denominator = tally.nobs
        treated, controls = (part.extremes for part in self._parts)
        self.extremes = treated[0] + controls[0], treated[1] + controls[1]

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        """Those of the group that rejects more strongly, at the most plausible split."""
        _, part, share = self._most_plausible_split(int(value), gamma, side, "normal")
        return part.moments(share, gamma, side)

    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        return min(1.0, 2 * self._most_plausible_split(value, gamma, side, method)[0])

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        return sum(part.limit(gamma, alpha / 2, side, method) for part in self._parts)

    def estimate(self, gamma: float, side: int) -> float:
        return sum(part.estimate(gamma, side) for part in self._parts)

    def is_exact_feasible(self, gamma: float) -> bool:
        return True

    def _most_plausible_split(
        self, total: int, gamma: float, side: int, method: Method
    ) -> tuple[float, NetEffect, int]:
        """Of the ways to share `total` between the groups, that whose smaller p-value is largest.

        One p-value rises with the treated group's share and the other falls, so it is where they
        cross.
        """
        treated, controls = self._parts

        @cache
        def tests(signed: int) -> list[tuple[float, NetEffect, int]]:
            shares = zip(self._parts, (side * signed, total - side * signed), strict=True)
            return [(part.tail(share, gamma, side, method), part, share) for part, share in shares]

        def has_crossed(signed: int) -> bool:
            on_treated, on_controls = tests(signed)
            return on_treated[0] >= on_controls[0]

        def deviate_gap(signed: int) -> float:
            on_treated = treated.moments(side * signed, gamma, side).deviate
            on_controls = controls.moments(total - side * signed, gamma, side).deviate
            return side * (on_treated - on_controls) if on_treated != on_controls else 0.0

        least = max(treated.extremes[0], total - controls.extremes[1])
        most = min(treated.extremes[1], total - controls.extremes[0])
        low, high = sorted((side * int(least), side * int(most)))
        guess = rough_root(deviate_gap, low, high)
        # Far from the data both p-values are 0, or both 1, over a long stretch.
        if tests(guess)[0][0] == tests(guess)[1][0]:
            return tests(guess)[0]
        crossing = first_true(has_crossed, low, high, guess)
        splits = (
            min(tests(at), key=lambda test: test[0]) for at in (max(crossing - 1, low), crossing)
        )
        return max(splits, key=lambda test: test[0])


class NetCases(EventModel):
    """The net number of cases added to one case-case table (Rosenbaum 2005, section 3.1).

    A negative number puts back cases that the exposure prevented, and nothing limits those.
    """

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally, "case-case", "cause")
        self._table = TablePatterns(self.kinds, removes=True)
        self.extremes = -math.inf, self.denominator

    @property
    def wording(self) -> Wording:
        return replace(
            describe(self.data, self.design, self.direction, self.denominator, monotone=False),
            title="Net effect",
            quantity="Net cases added by the exposure",
            claim=(
                "the exposure added a net number of {amount} cases, to give the "
                f"{self.denominator:,} exposed cases of the affected type"
            ),
        )

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        excess, variance = self._table.excess(int(value), gamma, side)
        return Moments.of_excess(self.denominator - int(value), side * excess, variance)

    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        if method == "normal":
            return self.moments(value, gamma, side).tail(side)
        return self._table.tail(value, gamma, side)

    def is_exact_feasible(self, gamma: float) -> bool:
        return True


def _swap_groups(kinds: Ints) -> Ints:
    size, treated, events, treated_events, count = kinds.T
    return np.column_stack([size, size - treated, events, events - treated_events, count])
