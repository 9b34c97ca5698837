"""The worst way to attribute a given number of events to the treatment.

A pattern says how many of each set's treated events the treatment caused. Taking them away leaves
a sum of extended hypergeometric counts (Rosenbaum 2002, section 3; 2005, section 3).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pandas_attrib.arrays import Ints
from pandas_attrib.errors import UnavailableError
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import GREATER, Method, Null, Support, Tail
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns import saddlepoint
from pandas_attrib.nulls.patterns.allocation import Allocation
from pandas_attrib.nulls.patterns.known_moments import KnownMoments
from pandas_attrib.nulls.patterns.pairs import PairPatterns
from pandas_attrib.nulls.patterns.strata import StrataPatterns, TablePatterns
from pandas_attrib.nulls.patterns.tables import Pattern
from pandas_attrib.nulls.patterns.trials import MOST_KINDS, NearlyTrialPatterns, TrialPatterns

# "auto" enumerates strata while the patterns there could be, times the people, stay below this.
MOST_ENUMERATED = 2e7

_Search = PairPatterns | TablePatterns | TrialPatterns | StrataPatterns


class Patterns:
    """Every pattern of effects on `kinds`.

    With `removes`, a person whose event is attributed leaves the study, as a case does. Otherwise
    they stay, without the event. With `either_sign`, for one table, events may be put back too.
    """

    def __init__(
        self,
        kinds: Kinds,
        *,
        removes: bool,
        either_sign: bool = False,
        known: KnownMoments | None = None,
    ) -> None:
        size, treated, events = kinds.margins
        self.treated_events = kinds.total(kinds.treated_events)
        # Events that no assignment of treatment, and no attribution beside them, could change.
        is_fixed = (treated == size) | (removes & (events == size))
        self._fixed_events = 0 if either_sign else kinds.total(kinds.treated_events * is_fixed)
        is_searched = either_sign | (~is_fixed & (treated > 0) & (events > 0))
        self._all, self._is_searched, self._kinds = kinds, is_searched, kinds[is_searched]
        self._removes, self._known = removes, known
        self.search = _special_search(self._kinds, removes, either_sign) or self.strata

    @cached_property
    def strata(self) -> StrataPatterns:
        """Any sets can be searched as strata, though most have a faster way."""
        return StrataPatterns(self._kinds, self._removes, self._known)

    @cached_property
    def exact(self) -> _Search | NearlyTrialPatterns | None:
        """An exact search that is within its budget, if there is one."""
        if self.search.is_exact_feasible:
            return self.search
        nearly = NearlyTrialPatterns(self._kinds, self._removes)
        return nearly if nearly.is_exact_feasible else None

    def require(self, method: Method) -> None:
        """Refuse a method that is past its budget for anything but no effect."""
        if method is Method.EXACT and not self.exact:
            raise UnavailableError(
                "These sets allow too many patterns of effects for exact limits, or for an exact "
                'test of anything but no effect. Use method="auto", or method="normal".'
            )

    def searched(self, attributed: int, side: int) -> int:
        """How many attributions fall outside the fixed events.

        Attributing a fixed event changes no tail, and any other raises the upper tail and lowers
        the lower one. So the fixed events go last for the one and first for the other.
        """
        if side == GREATER:
            return min(attributed, self.treated_events - self._fixed_events)
        attributed = min(attributed, self.treated_events)
        return attributed - min(max(attributed, 0), self._fixed_events)

    def completed(self, searched: Pattern, attributed: int) -> Pattern:
        """A pattern with the sets that the search leaves out, which take the rest."""
        others = self._all[~self._is_searched]
        room = others.treated_events * others.count
        spare = attributed - searched.kinds.total(searched.attributed)
        fixed = Pattern.of_totals(others, np.clip(spare - (room.cumsum() - room), 0, room))
        return Pattern.joined([searched, fixed])


@dataclass(frozen=True)
class PatternNull(Null):
    """The treated events that remain when `attributed` are taken away in the worst pattern."""

    patterns: Patterns
    attributed: int
    gamma: float
    side: int
    # Where the events change with the hypothesis: rows of (size, treated, number of sets).
    shapes: Ints | None = None
    is_separable: bool = False

    def separable(self) -> Self:
        """The same, with the moments of the most extreme expectation, not the smallest deviate.

        Those are found sooner, and their excess has the same sign. Only in strata do they differ.
        """
        is_strata = isinstance(self.patterns.search, StrataPatterns)
        return replace(self, is_separable=True) if is_strata else self

    def moments(self) -> Moments:
        patterns = self.patterns
        find = patterns.strata.separable_excess if self.is_separable else patterns.search.excess
        excess, variance = find(self._searched, self.gamma, self.side)
        remaining = self.patterns.treated_events - self.attributed
        return Moments(remaining, max(remaining, 0) - self.side * excess, variance)

    def supports(self, method: Method) -> Support:
        if method not in (Method.EXACT, Method.SADDLEPOINT):
            return super().supports(method)
        is_feasible = (
            self.patterns.search.is_exact_feasible
            if self.shapes is None
            else _is_feasible_for_any_events(self.shapes)
        )
        if method is Method.SADDLEPOINT:
            return Support.NO if is_feasible else Support.BY_DEFAULT
        return Support.BY_DEFAULT if is_feasible else Support.ON_REQUEST

    @property
    def is_exact_feasible(self) -> bool:
        """Whether this hypothesis has an exact test, whatever the others have."""
        is_possible = self.attributed <= self.patterns.treated_events
        return not (is_possible and self._searched) or bool(self.patterns.exact)

    def tail(self, method: Method) -> Tail:
        method = self._resolved(method)
        if self.attributed > self.patterns.treated_events:
            return Tail(float(self.side == GREATER), method)
        return super().tail(method)

    def exact_tail(self) -> Tail:
        return self._exact_search.tail(self._searched, self.gamma, self.side)

    def saddlepoint_tail(self) -> Tail:
        return Tail(saddlepoint.search(self._allocation)[0], Method.SADDLEPOINT)

    def pattern(self, method: Method) -> Pattern:
        """The worst pattern that `method` finds."""
        method = self._resolved(method)
        if not self._searched:
            found = self.patterns.strata.nothing
        elif method is Method.SADDLEPOINT:
            _, found = saddlepoint.search(self._allocation)
        else:
            search = self._exact_search if method is Method.EXACT else self.patterns.search
            found = search.pattern(self._searched, self.gamma, self.side, method)
        return self.patterns.completed(found, self.attributed)

    def _resolved(self, method: Method) -> Method:
        """The saddlepoint gives way to an exact test, and "exact" is refused without one."""
        if method is Method.SADDLEPOINT and self.is_exact_feasible:
            return Method.EXACT
        if self.attributed != 0 and self.attributed <= self.patterns.treated_events:
            self.patterns.require(method)
        return method

    @property
    def _exact_search(self) -> _Search | NearlyTrialPatterns:
        """With nothing attributed, any sets have an exact test as strata."""
        return self.patterns.exact or self.patterns.strata

    @property
    def _allocation(self) -> Allocation:
        return self.patterns.strata.allocation(self._searched, self.gamma, self.side)

    @property
    def _searched(self) -> int:
        return self.patterns.searched(self.attributed, self.side)


def _special_search(kinds: Kinds, removes: bool, either_sign: bool) -> _Search | None:
    if (kinds.size == 2).all() and not either_sign:
        return PairPatterns(kinds)
    if kinds.count.sum() == 1:
        return TablePatterns(kinds, removes)
    if (np.minimum(kinds.treated, kinds.events) == 1).all():
        return TrialPatterns(kinds, removes)
    return None


def _is_feasible_for_any_events(shapes: Ints) -> bool:
    size, treated, count = shapes.T
    varies = (treated > 0) & (treated < size)
    if count[varies].sum() <= 1:
        return True
    if (treated[varies] == 1).all():
        # Sets of one size come in as many kinds as they can have events.
        return bool(np.minimum(size, count)[varies].sum() <= MOST_KINDS)
    log_patterns = count[varies] @ np.log1p(treated[varies])
    return bool(log_patterns + np.log(size @ count) <= np.log(MOST_ENUMERATED))
