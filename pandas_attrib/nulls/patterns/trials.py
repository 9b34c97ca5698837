"""Sets with one treated person or one event, each of which is a Bernoulli trial."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.box_search import Trials, largest_tail
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted

# The search compares every two kinds of set.
MOST_KINDS = 3000
# It is run once for each pattern of the sets that are not simple.
MOST_ODD_PATTERNS = 16


class TrialPatterns:
    """Kinds of set whose chance of a treated event is equation 2 of Rosenbaum (2002).

    Only the kinds that are `free` can have an event attributed.
    """

    def __init__(self, kinds: Kinds, removes: bool, free: Bools | bool = True) -> None:
        self._kinds = kinds
        self._size, treated, events = kinds.margins
        self._count, self._capacity = kinds.count, kinds.treated_events * kinds.count * free
        self._before = treated * events
        self._after = np.zeros_like(events) if removes else treated * (events - 1)
        self.is_exact_feasible = bool(np.count_nonzero(self._capacity) <= MOST_KINDS)
        self._trials = lru_cache(maxsize=4)(self._build_trials)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        """By asymptotic separability (section 3.4): the expectation first, then the variance."""
        trials = self._trials(gamma, side)
        pattern = trials.separable_pattern(attributed)
        mean, variance = trials.moments(pattern)
        return self._successes(attributed, side) - mean, variance

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        return self.worst(attributed, gamma, side)[0]

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        if method is Method.NORMAL:
            totals = self._trials(gamma, side).separable_pattern(attributed)
        else:
            _, totals = self.worst(attributed, gamma, side)
        return Pattern.of_totals(self._kinds, totals)

    def worst(self, attributed: int, gamma: float, side: int) -> tuple[Tail, Ints]:
        """The largest tail, and how many of each kind it attributes."""
        successes = self._successes(attributed, side)
        return largest_tail(self._trials(gamma, side), attributed, successes)

    def _successes(self, attributed: int, side: int) -> int:
        """For a lower tail, a success is a set without a treated event."""
        remaining = self._kinds.total(self._kinds.treated_events) - attributed
        return remaining if side > 0 else int(self._count.sum()) - remaining

    def _build_trials(self, gamma: float, side: int) -> Trials:
        def chances(ways: Ints) -> tuple[Floats, Floats]:
            # Dividing first gives sets with equal shares exactly equal chances.
            success, failure = (ways / self._size, (self._size - ways) / self._size)[::side]
            total = gamma * success + failure
            return gamma * success / total, failure / total

        return Trials(*chances(self._before), *chances(self._after), self._count, self._capacity)


class NearlyTrialPatterns:
    """Simple sets beside a few odd ones, which have several treated people and one control.

    Each pattern of the odd sets is tried in turn. It leaves each of them a Bernoulli trial too:
    whether its control is without the event.
    """

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        is_odd = np.minimum(kinds.treated, kinds.events) > 1
        self._simple, self._odd, self._removes = kinds[~is_odd], kinds[is_odd], removes
        log_patterns = self._odd.count @ np.log1p(self._odd.treated_events)
        self.is_exact_feasible = bool(
            (self._odd.treated == self._odd.size - 1).all()
            and log_patterns <= math.log(MOST_ODD_PATTERNS + 0.5)
            and np.count_nonzero(self._simple.treated_events) <= MOST_KINDS
        )

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        return self._worst(attributed, gamma, side)[0]

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        _, totals, odd = self._worst(attributed, gamma, side)
        return Pattern.joined([Pattern.of_totals(self._simple, totals[: len(self._simple)]), odd])

    def _worst(self, attributed: int, gamma: float, side: int) -> tuple[Tail, Ints, Pattern]:
        simple, odd = self._simple, self._odd[np.repeat(np.arange(len(self._odd)), self._odd.count)]
        odd, found = replace(odd, count=np.ones_like(odd.count)), []
        for taken in map(np.array, np.ndindex(*odd.treated_events + 1)):
            rest = attributed - int(taken.sum())
            if 0 <= rest <= simple.total(simple.treated_events):
                left = Kinds(*adjusted(odd, taken, removes=self._removes, side=1), odd.count)
                left = left[left.is_informative].flip_outcome().swap_groups()
                kinds = Kinds.of_rows(np.vstack([simple.rows, left.rows]))
                trials = TrialPatterns(kinds, self._removes, np.arange(len(kinds)) < len(simple))
                found.append((*trials.worst(rest, gamma, side), Pattern(odd, taken)))
        return max(found, key=lambda each: each[0].pvalue)
