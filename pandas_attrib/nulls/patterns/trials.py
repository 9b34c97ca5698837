"""Sets with one treated person or one event, each of which is a Bernoulli trial."""

from functools import lru_cache

import numpy as np

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import (
    Tail,
)
from pandas_attrib.nulls.patterns.box_search import Trials, largest_tail

# The search compares every two kinds of set.
MOST_KINDS = 3000


class TrialPatterns:
    """Kinds of set whose chance of a treated event is equation 2 of Rosenbaum (2002)."""

    def __init__(self, kinds: Kinds, removes: bool) -> None:
        self._size, treated, events = kinds.margins
        self._count, self._capacity = kinds.count, kinds.treated_events * kinds.count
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
        successes = self._successes(attributed, side)
        return largest_tail(self._trials(gamma, side), attributed, successes)

    def _successes(self, attributed: int, side: int) -> int:
        """For a lower tail, a success is a set without a treated event."""
        remaining = int(self._capacity.sum()) - attributed
        return remaining if side > 0 else int(self._count.sum()) - remaining

    def _build_trials(self, gamma: float, side: int) -> Trials:
        def chances(ways: Ints) -> tuple[Floats, Floats]:
            # Dividing first gives sets with equal shares exactly equal chances.
            success, failure = (ways / self._size, (self._size - ways) / self._size)[::side]
            total = gamma * success + failure
            return gamma * success / total, failure / total

        return Trials(*chances(self._before), *chances(self._after), self._count, self._capacity)
