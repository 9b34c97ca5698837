"""The exact worst pattern for a few small strata, found by trying every pattern.

The method is to meet in the middle. The kinds of set are split into two halves, and the null
distribution is found by convolution for every pattern within each half. A matrix product then gives
the tail probability for every combination of a pattern from each. Only positive terms are added,
so very small tail probabilities keep their relative accuracy.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.patterns.tables import Pattern, adjusted

# Together these keep one gamma to about a second and 200 MB. Past any of them, "auto" uses the
# saddlepoint search and says so, and "exact" refuses.
MOST_SETS = 2000
MOST_PATTERNS = 2e7
MOST_STORED = 4e6
MOST_MULTIPLICATIONS = 2e8


class _Half(NamedTuple):
    """The patterns of some sets, one per row, sorted by their total `attributed`.

    A row of `probabilities` is the null distribution of the count less the observed count.
    """

    attributed: Ints
    probabilities: Floats
    # The value that the first column stands for.
    least: int
    # To recover a pattern: for each set, its kind and, for each row at that step, the row that it
    # extended and the number attributed in this set.
    steps: tuple[tuple[int, Ints, Ints], ...] = ()

    def with_attributed(self, number: int) -> slice:
        return slice(*np.searchsorted(self.attributed, [number, number + 1]))

    def pattern(self, kinds: Kinds, row: int) -> Pattern:
        """The pattern in `row`, found by following its steps back from the last set."""
        kind, attributed = np.zeros((2, len(self.steps)), dtype=np.int64)
        for place, (own_kind, parent, taken) in enumerate(reversed(self.steps)):
            kind[place] = own_kind
            attributed[place] = taken[row]
            row = parent[row]
        return Pattern(replace(kinds[kind], count=np.ones_like(kind)), attributed)


class Enumeration:
    """The tail probabilities of all patterns, for one gamma and one side."""

    def __init__(self, kinds: Kinds, removes: bool, gamma: float, side: int) -> None:
        self._kinds = _split_in_two(kinds)
        self._left, right = (_convolve(half, removes, gamma, side) for half in self._kinds)
        # For each value of the left half, the probability that the sum reaches the observed count.
        # The left half's column i stands for left.least + i, so the right must reach its negative.
        at_least = right.probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]  # (patterns, right values)
        left_values = self._left.least + np.arange(self._left.probabilities.shape[1])
        needed = np.clip(-left_values - right.least, 0, at_least.shape[1])
        # A last column of zeros serves the values that are out of reach.
        at_least = np.pad(at_least, ((0, 0), (0, 1)))[:, needed]  # (patterns, left values)
        self._right = right._replace(probabilities=at_least)

    def largest_tail(self, attributed: int) -> float:
        largest, _, _ = self._worst(attributed)
        return 1.0 if largest > 1 - 1e-14 else largest

    def pattern(self, attributed: int) -> Pattern:
        _, left, right = self._worst(attributed)
        return Pattern.joined(
            [self._left.pattern(self._kinds[0], left), self._right.pattern(self._kinds[1], right)]
        )

    def _worst(self, attributed: int) -> tuple[float, int, int]:
        """The largest tail, and the row of each half that gives it."""

        def worst_with(share: int) -> tuple[float, int, int]:
            left = self._left.with_attributed(share)
            right = self._right.with_attributed(attributed - share)
            # The sum over x of P(left = x) P(right >= -x): (left patterns, right patterns)
            tails = self._left.probabilities[left] @ self._right.probabilities[right].T
            row, column = divmod(int(tails.argmax()), tails.shape[1])
            return float(tails[row, column]), left.start + row, right.start + column

        # Try every share of the total that the left half can take.
        fewest = max(0, attributed - self._right.attributed[-1])
        most = min(attributed, self._left.attributed[-1])
        return max(map(worst_with, range(fewest, most + 1)))


def fits_budget(kinds: Kinds, removes: bool) -> bool:
    """Whether enumeration is within all four limits, by an estimate of its memory and work."""
    if kinds.count.sum() > MOST_SETS or _log_patterns(kinds).sum() > np.log(MOST_PATTERNS):
        return False
    halves = _split_in_two(kinds)
    total_width = 1 + kinds.count @ (_widths(kinds, removes) - 1)
    multiplications = 0.0
    for half in halves:
        count = half.count
        width = _widths(half, removes)
        # The rows of the half's array, and below its columns, after each kind has been added.
        patterns = np.exp(_log_patterns(half).cumsum())
        if patterns.max(initial=1) * total_width > MOST_STORED:
            return False
        after = 1 + (count * (width - 1)).cumsum()
        # Adding a set takes a pass for each column of the narrower array. A kind's earlier sets
        # have fewer rows: in all, (count + t + 1) / (t + 1) times its last, for t treated events.
        narrower = np.minimum(width, after - (width - 1))
        passes = narrower * (count + half.treated_events + 1) / (half.treated_events + 1)
        multiplications += (patterns * after * np.minimum(passes, width * count)).sum()
    return multiplications <= MOST_MULTIPLICATIONS


def _log_patterns(kinds: Kinds) -> Floats:
    """The log number of patterns of each kind: multisets, as its sets are interchangeable."""
    # Each of c sets takes 0 to t, which gives C(c + t, t).
    t = kinds.treated_events
    return gammaln(kinds.count + t + 1) - gammaln(kinds.count + 1) - gammaln(t + 1)


def _widths(kinds: Kinds, removes: bool) -> Ints:
    """How many values a set's count less its observed count can take, over all attributions."""
    control_events = kinds.events - kinds.treated_events
    # The count rises as control events pass to the treated, and falls as treated events pass to
    # controls without one.
    upward = np.minimum(kinds.treated - removes * kinds.treated_events, control_events)
    downward = np.minimum(kinds.treated_events, kinds.size - kinds.treated - control_events)
    return upward + downward + 1


def _split_in_two(kinds: Kinds) -> tuple[Kinds, Kinds]:
    """Two halves with about equal numbers of patterns, each with its simplest kinds first."""
    log_patterns = _log_patterns(kinds)
    halves: tuple[list[int], list[int]] = [], []
    loads = [0.0, 0.0]
    for kind in np.argsort(-log_patterns, kind="stable"):
        lighter = int(loads[1] < loads[0])
        halves[lighter].insert(0, kind)
        loads[lighter] += log_patterns[kind]
    return kinds[halves[0]], kinds[halves[1]]


def _convolve(kinds: Kinds, removes: bool, gamma: float, side: int) -> _Half:
    """The null distribution under every pattern of these sets, built up one set at a time."""
    attributed = np.zeros(1, dtype=np.int64)  # (patterns,)
    probabilities = np.ones((1, 1))  # (patterns, values)
    least = 0
    steps = []
    for kind in range(len(kinds)):
        one_set = _one_set(kinds, kind, removes, gamma, side)
        # No set takes fewer than the one before it, so that each multiset comes up once.
        previous = np.zeros_like(attributed)
        for _ in range(kinds.count[kind]):
            parent, extra = ragged_range(len(one_set.attributed) - previous)
            previous = previous[parent] + extra
            attributed = attributed[parent] + previous
            probabilities = _convolve_rows(probabilities[parent], one_set.probabilities[previous])
            least += one_set.least
            steps.append((kind, parent, previous))
    order = np.argsort(attributed, kind="stable")
    if steps:
        # Patterns are recovered from the last step, so only it needs the new order.
        steps[-1] = kind, parent[order], previous[order]
    return _Half(attributed[order], probabilities[order], least, tuple(steps))


def _one_set(kinds: Kinds, kind: int, removes: bool, gamma: float, side: int) -> _Half:
    """The null distribution of one set, for each number of its events that may be attributed."""
    attributed = np.arange(kinds.treated_events[kind] + 1)
    tables = adjusted(kinds[np.full_like(attributed, kind)], attributed, removes=removes, side=side)
    row, value, log_probability = hypergeometric.log_probabilities(*tables.margins, gamma)
    value -= tables.observed[row]
    probabilities = np.zeros((len(attributed), np.ptp(value) + 1))
    probabilities[row, value - value.min()] = np.exp(log_probability)
    return _Half(attributed, probabilities, int(value.min()))


def _convolve_rows(first: Floats, second: Floats) -> Floats:
    """Convolve each row of one array with the same row of the other."""
    short, long = sorted((first, second), key=lambda rows: rows.shape[1])
    out = np.zeros((len(long), long.shape[1] + short.shape[1] - 1))
    for shift in range(short.shape[1]):
        out[:, shift : shift + long.shape[1]] += short[:, shift, None] * long
    return out
