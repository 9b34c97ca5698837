"""The worst way to attribute a given number of events to the treatment.

A pattern says how many of each set's treated events the treatment caused. Taking them away leaves
a sum of extended hypergeometric counts (Rosenbaum 2002, section 3; 2005, section 3).
"""

from dataclasses import dataclass

import numpy as np

from pandas_attrib.arrays import Ints
from pandas_attrib.errors import UnavailableError
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import (
    GREATER,
    Method,
    Null,
    Support,
    Tail,
)
from pandas_attrib.nulls.methods import LESS as LESS
from pandas_attrib.nulls.methods import IntersectionUnion as IntersectionUnion
from pandas_attrib.nulls.methods import support_within as support_within
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns.pairs import PairPatterns
from pandas_attrib.nulls.patterns.strata import StrataPatterns, TablePatterns
from pandas_attrib.nulls.patterns.trials import MOST_KINDS, TrialPatterns

# "auto" enumerates strata while the patterns there could be, times the people, stay below this.
MOST_ENUMERATED = 2e7

_Search = PairPatterns | TablePatterns | TrialPatterns | StrataPatterns


class Patterns:
    """Every pattern of effects on `kinds`.

    With `removes`, a person whose event is attributed leaves the study, as a case does. Otherwise
    they stay, without the event. With `either_sign`, for one table, events may be put back too.
    """

    def __init__(self, kinds: Kinds, *, removes: bool, either_sign: bool = False) -> None:
        size, treated, events = kinds.margins
        self.treated_events = kinds.total(kinds.treated_events)
        # Events that no assignment of treatment, and no attribution beside them, could change.
        is_fixed = (treated == size) | (removes & (events == size))
        self._fixed_events = 0 if either_sign else kinds.total(kinds.treated_events * is_fixed)
        self.search = (
            TablePatterns(kinds, removes)
            if either_sign
            else _search_for(kinds[~is_fixed & (treated > 0) & (events > 0)], removes)
        )

    def require(self, method: Method) -> None:
        """Refuse a method that is past its budget for anything but no effect."""
        if method is Method.EXACT and not self.search.is_exact_feasible:
            raise UnavailableError(
                "These sets allow too many patterns of effects for exact limits, or for an exact "
                'test of anything but no effect. Use method="normal".'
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


@dataclass(frozen=True)
class PatternNull(Null):
    """The treated events that remain when `attributed` are taken away in the worst pattern."""

    patterns: Patterns
    attributed: int
    gamma: float
    side: int
    # Where the events change with the hypothesis: rows of (size, treated, number of sets).
    shapes: Ints | None = None

    def moments(self) -> Moments:
        excess, variance = self.patterns.search.excess(self._searched, self.gamma, self.side)
        remaining = self.patterns.treated_events - self.attributed
        return Moments(remaining, max(remaining, 0) - self.side * excess, variance)

    def supports(self, method: Method) -> Support:
        if method is not Method.EXACT:
            return super().supports(method)
        is_feasible = (
            self.patterns.search.is_exact_feasible
            if self.shapes is None
            else _is_feasible_for_any_events(self.shapes)
        )
        return Support.BY_DEFAULT if is_feasible else Support.ON_REQUEST

    def tail(self, method: Method) -> Tail:
        if self.attributed > self.patterns.treated_events:
            return Tail(float(self.side == GREATER), method)
        if self.attributed:
            self.patterns.require(method)
        return super().tail(method)

    def exact_tail(self) -> Tail:
        return self.patterns.search.tail(self._searched, self.gamma, self.side)

    @property
    def _searched(self) -> int:
        return self.patterns.searched(self.attributed, self.side)


def _search_for(kinds: Kinds, removes: bool) -> _Search:
    if (kinds.size == 2).all():
        return PairPatterns(kinds)
    if kinds.count.sum() == 1:
        return TablePatterns(kinds, removes)
    if (np.minimum(kinds.treated, kinds.events) == 1).all():
        return TrialPatterns(kinds, removes)
    return StrataPatterns(kinds, removes)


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
