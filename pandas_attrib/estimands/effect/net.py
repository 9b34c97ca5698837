"""Net attributable effects (``monotone=False``): events caused less events prevented.

Here the treatment may cause the event in some people and prevent it in others, so the count may be
negative. `NetEffect` is for the treated or for the controls, `TotalEffect` for everyone, and
`NetCases` for one case-case table. Each reduces its problem to the tests of `nulls.patterns`.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from operator import itemgetter

from pandas_attrib.estimands.effect.attributable import EventCount
from pandas_attrib.estimands.effect.wording import describe
from pandas_attrib.estimands.wording import BOTH_LIMITS, Note, Wording
from pandas_attrib.inference.hypotheses import Nulls
from pandas_attrib.inference.settings import Settings
from pandas_attrib.inference.whole_numbers import WholeNumbers, first_true, rough_root
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import Method, Null, Support, Tail
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.study.records import Tally

# For each target: how the conclusion begins, and the people whom it is about.
_TARGETS = {
    "treated": ("the treatment", "treated people"),
    "controls": ("treatment would have", "controls"),
    "all": ("treating everyone rather than no one would have", "people"),
}
_SPLIT_METHODS = {
    method: f"{method}: for the treated and the controls separately, each at half of alpha, "
    "which is conservative"
    for method in Method
}


class NetCount(EventCount):
    """The wording that net effects in a cohort share."""

    def __init__(self, tally: Tally, direction: str, target: str) -> None:
        super().__init__(tally, "cohort", direction)
        self._target = target

    @property
    def wording(self) -> Wording:
        plain = describe(self.data, self.design, self.direction, self.denominator, monotone=False)
        subject, people = _TARGETS[self._target]
        verb = "caused" if self.direction == "cause" else "prevented"
        return replace(
            plain,
            title="Net effect",
            quantity=f"Net events {verb} among the {people}",
            claim=(
                f"{subject} {verb} a net number of {{amount}} events among the "
                f"{self.denominator:,} {people}"
            ),
            is_count_of_total=False,
            facts=(*plain.facts, ("Target", f"{self._target}; effects may have either sign")),
            no_effect="no net effect",
            other_way=BOTH_LIMITS,
            methods=_SPLIT_METHODS if self._target == "all" else {},
        )

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        note = (
            "No net effect allows that the treatment causes as many events as it prevents, so it "
            "can be harder to reject than no effect on anyone."
        )
        return [Note("net", note), *super().notes(lower, upper, settings)]


class NetEffect(NetCount):
    """The net effect on the treated, or the one that treatment would have had on the controls.

    Without treatment, any treated person might or might not have had the event. So imagine that
    every treated person had it, and attribute events as usual. A net effect of `a` then corresponds
    to attributing `a` plus the number of treated people who in fact had no event. For the controls,
    the same is done with the groups exchanged and the outcome reversed.
    """

    def __init__(self, tally: Tally, direction: str, target: str) -> None:
        super().__init__(tally, direction, target)
        kinds = self.kinds.flip_outcome().swap_groups() if target == "controls" else self.kinds
        size, treated, events = kinds.margins
        without_event = kinds.treated - kinds.treated_events
        saturated = Kinds.of_sets(size, treated, events + without_event, treated, count=kinds.count)
        self._patterns = Patterns(saturated, removes=False)
        self.denominator = self._patterns.treated_events
        self._without_event = kinds.total(without_event)
        self.extremes = -self._without_event, self.denominator - self._without_event

    def null(self, value: float, gamma: float, side: int) -> Null:
        return PatternNull(self._patterns, int(value) + self._without_event, gamma, side)


class TotalEffect(NetCount):
    """The net effect on everyone: the sum of the two groups' limits, each found at half of alpha.

    Rigdon and Hudgens (2015), Statistics in Medicine 34, 924-935.
    """

    def __init__(self, tally: Tally, direction: str) -> None:
        super().__init__(tally, direction, "all")
        self._parts = [NetEffect(tally, direction, target) for target in ("treated", "controls")]
        self.denominator = tally.nobs
        treated, controls = (part.extremes for part in self._parts)
        self.extremes = treated[0] + controls[0], treated[1] + controls[1]

    @property
    def search(self) -> WholeNumbers:
        return _SumSearch(*self.extremes, parts=self._parts)

    def null(self, value: float, gamma: float, side: int) -> Null:
        return _Split(self._parts, int(value), gamma, side)


@dataclass(frozen=True, kw_only=True)
class _SumSearch(WholeNumbers):
    """Adds the two groups' limits, which is the same as inverting `_Split` but much quicker."""

    parts: list[NetEffect]

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        return sum(part.limit(gamma, alpha / 2, side, method) for part in self.parts)

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        return sum(part.estimate(gamma, side) for part in self.parts)


@dataclass(frozen=True)
class _Split(Null):
    """The Bonferroni test of a total effect, which is rejected only if every split of it is.

    A split gives part of the total to the treated and the rest to the controls. Its p-value is
    twice the smaller of the two groups' p-values.
    """

    parts: list[NetEffect]
    total: int
    gamma: float
    side: int

    def moments(self) -> Moments:
        return self._most_plausible(Method.NORMAL)[1].moments()

    def supports(self, method: Method) -> Support:
        return min(part.typical_null(self.gamma).supports(method) for part in self.parts)

    def tail(self, method: Method) -> Tail:
        return Tail(min(1.0, 2 * self._most_plausible(method)[0]), method)

    def _nulls(self, signed: int) -> list[Null]:
        """The two groups' tests, if the effect on the treated is ``side * signed``."""
        values = zip(self.parts, (self.side * signed, self.total - self.side * signed), strict=True)
        return [part.null(share, self.gamma, self.side) for part, share in values]

    def _most_plausible(self, method: Method) -> tuple[float, Null]:
        """The smaller p-value at the most plausible split, and the test that gives it.

        As the treated group's part grows, one p-value rises and the other falls. So the smaller
        one is largest where they cross.
        """

        @cache
        def tests(signed: int) -> list[tuple[float, Null]]:
            return [(null.tail(method).pvalue, null) for null in self._nulls(signed)]

        def deviate_gap(signed: int) -> float:
            first, second = (null.moments().deviate for null in self._nulls(signed))
            return self.side * (first - second) if first != second else 0.0

        treated, controls = (part.extremes for part in self.parts)
        least = max(treated[0], self.total - controls[1])
        most = min(treated[1], self.total - controls[0])
        low, high = WholeNumbers(least, most).signed_range(self.side)
        guess = rough_root(deviate_gap, low, high)
        # Far from the data both p-values are 0, or both 1, over a long stretch.
        if tests(guess)[0][0] == tests(guess)[1][0]:
            return tests(guess)[0]
        crossing = first_true(lambda at: tests(at)[0][0] >= tests(at)[1][0], low, high, guess)
        splits = (min(tests(at), key=itemgetter(0)) for at in (max(crossing - 1, low), crossing))
        return max(splits, key=itemgetter(0))


class NetCases(EventCount):
    """The net number of cases added to one case-case table (Rosenbaum 2005, section 3.1).

    A negative number restores cases that the exposure prevented. There could be any number of them.
    """

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally, "case-case", "cause")
        self._table = Patterns(self.kinds, removes=True, either_sign=True)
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
            is_count_of_total=False,
            no_effect="no net effect",
            other_way=BOTH_LIMITS,
        )

    def null(self, value: float, gamma: float, side: int) -> Null:
        return PatternNull(self._table, int(value), gamma, side)
