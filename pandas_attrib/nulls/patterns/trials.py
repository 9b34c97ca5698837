"""The worst pattern for simple sets: those with one treated person or one event.

Such a set has at most one treated event, so it is a Bernoulli trial. With n people, m treated and r
events, its probability of success is at most gamma m r / (gamma m r + n - m r), which is equation 2
of Rosenbaum (2002). This covers 1:k cohorts and case-control sets with one case. This module finds
the probabilities before and after an attribution, and `box_search` finds the worst pattern.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.box_search import Trials, largest_tail
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted

# Two judgements about running time. Past either, "auto" uses the saddlepoint search and says so,
# and "exact" refuses. The exact search compares every two kinds of set.
MOST_KINDS = 3000
# It is run once for each pattern of the sets that are not simple.
_MOST_OTHER_PATTERNS = 16


class SimplePatterns:
    """Simple sets. Only the kinds marked as `free` can have an event attributed."""

    def __init__(self, kinds: Kinds, removes: bool, free: Bools | bool = True) -> None:
        self._kinds = kinds
        self._size, treated, events = kinds.margins
        self._count = kinds.count
        self._capacity = kinds.treated_events * kinds.count * free
        # m r, and m (r - 1) after an attribution. Removing the case leaves m or r at 0.
        self._before = treated * events
        self._after = np.zeros_like(events) if removes else treated * (events - 1)
        self.is_exact_feasible = bool(np.count_nonzero(self._capacity) <= MOST_KINDS)
        self._trials = lru_cache(maxsize=4)(self._build_trials)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        """The moments by asymptotic separability (Rosenbaum 2002, section 3.4)."""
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
        """The largest tail probability, and how many sets of each kind its pattern attributes."""
        successes = self._successes(attributed, side)
        return largest_tail(self._trials(gamma, side), attributed, successes)

    def _successes(self, attributed: int, side: int) -> int:
        """For a lower tail, a success is a set without a treated event."""
        remaining = self._kinds.total(self._kinds.treated_events) - attributed
        return remaining if side > 0 else int(self._count.sum()) - remaining

    def _build_trials(self, gamma: float, side: int) -> Trials:
        def probabilities(ways: Ints) -> tuple[Floats, Floats]:
            # Equation 2 of Rosenbaum (2002), with `ways` = m r. Dividing by n first gives sets with
            # equal shares exactly equal probabilities.
            with_event = ways / self._size
            without = (self._size - ways) / self._size
            success = with_event if side > 0 else without
            failure = without if side > 0 else with_event
            total = gamma * success + failure
            return gamma * success / total, failure / total

        before = probabilities(self._before)
        after = probabilities(self._after)
        return Trials(*before, *after, self._count, self._capacity)


class MostlySimplePatterns:
    """Simple sets together with a few others, which have several treated people and one control.

    Each pattern of the other sets is tried in turn. Given that pattern, each of them is a Bernoulli
    trial too, in which a success is that its control does not have the event.
    """

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        is_other = np.minimum(kinds.treated, kinds.events) > 1
        self._simple = kinds[~is_other]
        self._others = kinds[is_other]
        self._removes = removes
        log_patterns = self._others.count @ np.log1p(self._others.treated_events)
        self.is_exact_feasible = bool(
            (self._others.treated == self._others.size - 1).all()
            and log_patterns <= math.log(_MOST_OTHER_PATTERNS + 0.5)
            and np.count_nonzero(self._simple.treated_events) <= MOST_KINDS
        )

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        return self._worst(attributed, gamma, side)[0]

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        _, totals, others = self._worst(attributed, gamma, side)
        simple = Pattern.of_totals(self._simple, totals[: len(self._simple)])
        return Pattern.joined([simple, others])

    def _worst(self, attributed: int, gamma: float, side: int) -> tuple[Tail, Ints, Pattern]:
        """The largest tail, the number attributed in each kind of trial, and the other pattern."""
        simple = self._simple
        # The other sets, one to an entry.
        others = self._others[np.repeat(np.arange(len(self._others)), self._others.count)]
        others = replace(others, count=np.ones_like(others.count))
        found = []
        for taken in map(np.array, np.ndindex(*others.treated_events + 1)):
            rest = attributed - int(taken.sum())
            if 0 <= rest <= simple.total(simple.treated_events):
                left = Kinds(*adjusted(others, taken, removes=self._removes, side=1), others.count)
                # Controls without the event rise and fall with the treated events, and a set
                # has only one control. So counting those makes it a simple set.
                left = left[left.is_informative].flip_outcome().swap_groups()
                kinds = Kinds.of_rows(np.vstack([simple.rows, left.rows]))
                is_free = np.arange(len(kinds)) < len(simple)
                trials = SimplePatterns(kinds, self._removes, is_free)
                found.append((*trials.worst(rest, gamma, side), Pattern(others, taken)))
        return max(found, key=lambda each: each[0].pvalue)
