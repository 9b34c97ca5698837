"""The worst way to attribute a given number of events to the treatment.

A pattern says how many of each set's treated events the treatment caused. Taking them away leaves
a sum of extended hypergeometric counts (Rosenbaum 2002, section 3; 2005, section 3).
"""

import numpy as np

from pandas_attrib.arrays import Ints
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns.pairs import PairPatterns
from pandas_attrib.nulls.patterns.strata import StrataPatterns, TablePatterns
from pandas_attrib.nulls.patterns.trials import TrialPatterns


class Patterns:
    """Every pattern of effects on `kinds`: rows of (size, treated, events, treated_events, count).

    With `removes`, a person whose event is attributed leaves the study, as a case does. Otherwise
    they stay, without the event. `side` is 1 for upper tails and -1 for lower tails.
    """

    def __init__(self, kinds: Ints, *, removes: bool) -> None:
        size, treated, events, treated_events, count = kinds.T
        self.treated_events = int(treated_events @ count)
        # Events that no assignment of treatment, and no attribution beside them, could change.
        is_fixed = (treated == size) | (removes & (events == size))
        self._fixed_events = int((treated_events * count) @ is_fixed)
        self._search = _search_for(kinds[~is_fixed & (treated > 0) & (events > 0)], removes)

    @property
    def is_exact_feasible(self) -> bool:
        """Whether `tail` is within budget for every number attributed. For none, it always is."""
        return self._search.is_exact_feasible

    def moments(self, attributed: int, gamma: float, side: int) -> Moments:
        """The treated events that remain, with the null moments of the worst pattern."""
        excess, variance = self._search.excess(self._searched(attributed, side), gamma, side)
        return Moments.of_excess(self.treated_events - attributed, side * excess, variance)

    def tail(self, attributed: int, gamma: float, side: int) -> float:
        """The largest exact tail over all patterns."""
        return self._search.tail(self._searched(attributed, side), gamma, side)

    def _searched(self, attributed: int, side: int) -> int:
        """How many attributions fall outside the fixed events.

        Attributing a fixed event changes no tail, and any other raises the upper tail and lowers
        the lower one. So the fixed events go last for the one and first for the other.
        """
        if side > 0:
            return min(attributed, self.treated_events - self._fixed_events)
        return attributed - min(attributed, self._fixed_events)


def _search_for(
    kinds: Ints, removes: bool
) -> PairPatterns | TablePatterns | TrialPatterns | StrataPatterns:
    size, treated, events, _, count = kinds.T
    if (size == 2).all():
        return PairPatterns(kinds)
    if count.sum() == 1:
        return TablePatterns(kinds, removes)
    if (np.minimum(treated, events) == 1).all():
        return TrialPatterns(kinds, removes)
    return StrataPatterns(kinds, removes)
