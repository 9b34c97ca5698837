"""Null distributions for an attributable effect (Rosenbaum 2002, section 3; 2005, section 3).

The hypothesis that the treatment caused `a` of the T events among the treated does not say which
events those were. A *pattern* says how many of them are in each set. Taking them away leaves the
events that would have happened anyway. Their number, T - a, is then bounded under Rosenbaum's
sensitivity model by a sum of independent extended hypergeometric variables with odds ratio gamma.
The hypothesis is rejected only if every pattern is, so its p-value is the largest tail probability
over the patterns that add up to `a`. The pattern that gives it is called the worst.

How the worst pattern is found depends on the sets:

- `pairs`: matched pairs, in closed form.
- `trials` and `box_search`: *simple* sets, with one treated person or one event, exactly.
- `strata`: one 2x2 table, or sets of any shape. A few small sets are tried in full, by
  `enumeration`. Otherwise `saddlepoint` finds likely patterns, using `allocation` and `knapsack`.

Each search has the methods `excess`, `tail` and `pattern`, which take the number attributed, gamma
and the side. The excess is how far the statistic lies beyond its null expectation on that side.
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
from pandas_attrib.nulls.patterns.moment_cache import MomentCache
from pandas_attrib.nulls.patterns.pairs import PairPatterns
from pandas_attrib.nulls.patterns.strata import StrataPatterns, TablePatterns
from pandas_attrib.nulls.patterns.tables import Pattern, fill_in_order
from pandas_attrib.nulls.patterns.trials import MOST_KINDS, MostlySimplePatterns, SimplePatterns

# For displacements, "auto" enumerates strata while the number of possible patterns times the number
# of people is below this, and uses the saddlepoint beyond it. It is a judgement about running time.
MOST_ENUMERATED = 2e7

_Search = PairPatterns | TablePatterns | SimplePatterns | StrataPatterns


class Patterns:
    """All the patterns of effects that are possible in the sets `kinds`, with a search among them.

    With `removes`, a person whose event is attributed leaves the study, as in a study of cases.
    Otherwise they stay, without the event, as in a cohort. With `either_sign`, which is for one
    table, the number attributed may be negative, which adds events.
    """

    def __init__(
        self,
        kinds: Kinds,
        *,
        removes: bool,
        either_sign: bool = False,
        cache: MomentCache | None = None,
    ) -> None:
        size, treated, events = kinds.margins
        self.treated_events = kinds.total(kinds.treated_events)
        # Fixed events are in sets whose count is the same under every assignment of treatment.
        is_fixed = (treated == size) | (removes & (events == size))
        self._fixed_events = 0 if either_sign else kinds.total(kinds.treated_events * is_fixed)
        # A set with no treated person or no event has a count of 0 under every assignment.
        is_searched = either_sign | (~is_fixed & (treated > 0) & (events > 0))
        self._all = kinds
        self._is_searched = is_searched
        self._kinds = kinds[is_searched]
        self._removes = removes
        self._cache = cache
        self.search = _quicker_search(self._kinds, removes, either_sign) or self.strata

    @cached_property
    def strata(self) -> StrataPatterns:
        """The general search, which suits any sets, though most have a quicker one."""
        return StrataPatterns(self._kinds, self._removes, self._cache)

    @cached_property
    def exact(self) -> _Search | MostlySimplePatterns | None:
        """An exact search that is within its budget, if there is one."""
        if self.search.is_exact_feasible:
            return self.search
        mostly = MostlySimplePatterns(self._kinds, self._removes)
        return mostly if mostly.is_exact_feasible else None

    def require(self, method: Method) -> None:
        """Refuse the exact method if no exact search is within its budget."""
        if method is Method.EXACT and not self.exact:
            raise UnavailableError(
                "These sets allow too many patterns of effects for exact limits, or for an exact "
                'test of anything but no effect. Use method="auto", or method="normal".'
            )

    def searched(self, attributed: int, side: int) -> int:
        """How many of the attributed events the search must place, the rest being fixed events.

        Attributing a fixed event changes no tail probability. Attributing any other raises the
        upper tail and lowers the lower tail. So the worst pattern uses the fixed events last for
        an upper tail, and first for a lower tail.
        """
        if side == GREATER:
            return min(attributed, self.treated_events - self._fixed_events)
        # A negative number, which adds events, takes no fixed ones.
        attributed = min(attributed, self.treated_events)
        return attributed - min(max(attributed, 0), self._fixed_events)

    def completed(self, searched: Pattern, attributed: int) -> Pattern:
        """Extend a pattern to the sets left out of the search, which take the remaining events."""
        others = self._all[~self._is_searched]
        room = others.treated_events * others.count
        spare = attributed - searched.kinds.total(searched.attributed)
        fixed = Pattern.of_totals(others, fill_in_order(room, spare))
        return Pattern.joined([searched, fixed])


@dataclass(frozen=True)
class PatternNull(Null):
    """The null distribution of the treated events left once `attributed` have been taken away."""

    patterns: Patterns
    attributed: int
    gamma: float
    side: int
    # Rows of (size, treated, number of sets), given if the events depend on the hypothesis.
    shapes: Ints | None = None
    is_separable: bool = False

    def separable(self) -> Self:
        """The same hypothesis, with the moments that asymptotic separability gives.

        That is the pattern with the most extreme expectation (Rosenbaum 2002, section 3.4). It is
        quicker to find than the one with the smallest z-score, and its excess has the same sign.
        The two differ only in the search for strata.
        """
        is_strata = isinstance(self.patterns.search, StrataPatterns)
        return replace(self, is_separable=True) if is_strata else self

    def moments(self) -> Moments:
        patterns = self.patterns
        find = patterns.strata.separable_excess if self.is_separable else patterns.search.excess
        excess, variance = find(self._searched, self.gamma, self.side)
        remaining = self.patterns.treated_events - self.attributed
        # A search measures the excess on its own side, so a lower tail reverses the sign.
        return Moments(remaining, max(remaining, 0) - self.side * excess, variance)

    def supports(self, method: Method) -> Support:
        if method not in (Method.EXACT, Method.SADDLEPOINT):
            return super().supports(method)
        # If the events depend on the hypothesis, one method must serve for all hypotheses.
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
        """Whether this number of attributed events has an exact test, even if others do not."""
        is_possible = self.attributed <= self.patterns.treated_events
        return not (is_possible and self._searched) or bool(self.patterns.exact)

    def tail(self, method: Method) -> Tail:
        method = self._resolved(method)
        if self.attributed > self.patterns.treated_events:
            # "At most this many" is then certainly true, and "at least this many" certainly false.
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
            found = self.patterns.strata.no_effect
        elif method is Method.SADDLEPOINT:
            _, found = saddlepoint.search(self._allocation)
        else:
            search = self._exact_search if method is Method.EXACT else self.patterns.search
            found = search.pattern(self._searched, self.gamma, self.side, method)
        return self.patterns.completed(found, self.attributed)

    def _resolved(self, method: Method) -> Method:
        """Prefer an exact test to the saddlepoint, and refuse "exact" where there is none."""
        if method is Method.SADDLEPOINT and self.is_exact_feasible:
            return Method.EXACT
        if self.attributed != 0 and self.attributed <= self.patterns.treated_events:
            self.patterns.require(method)
        return method

    @property
    def _exact_search(self) -> _Search | MostlySimplePatterns:
        """With nothing attributed there is one pattern, so the general search is exact too."""
        return self.patterns.exact or self.patterns.strata

    @property
    def _allocation(self) -> Allocation:
        return self.patterns.strata.allocation(self._searched, self.gamma, self.side)

    @property
    def _searched(self) -> int:
        return self.patterns.searched(self.attributed, self.side)


def _quicker_search(kinds: Kinds, removes: bool, either_sign: bool) -> _Search | None:
    """The search for pairs, one table or simple sets, if the sets are of such a type."""
    if (kinds.size == 2).all() and not either_sign:
        return PairPatterns(kinds)
    if kinds.count.sum() == 1:
        return TablePatterns(kinds, removes)
    if (np.minimum(kinds.treated, kinds.events) == 1).all():
        return SimplePatterns(kinds, removes)
    return None


def _is_feasible_for_any_events(shapes: Ints) -> bool:
    """Whether sets of these shapes have an exact search, whoever in them has the event."""
    size, treated, count = shapes.T
    varies = (treated > 0) & (treated < size)
    if count[varies].sum() <= 1:
        return True
    if (treated[varies] == 1).all():
        # Sets of size n with a treated event have 1 to n events, so they are of at most n kinds.
        return bool(np.minimum(size, count)[varies].sum() <= MOST_KINDS)
    # A set with m treated can have 0 to m of its events attributed.
    log_patterns = count[varies] @ np.log1p(treated[varies])
    return bool(log_patterns + np.log(size @ count) <= np.log(MOST_ENUMERATED))
