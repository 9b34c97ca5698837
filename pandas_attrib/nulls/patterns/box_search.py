"""The exact worst pattern for Bernoulli trials, by narrowing a box of bounds on the pattern.

Let f be the law of all trials but two, k the successes observed, and w = f(k-2) / f(k-1). Of the
two trials, attributing the one with the larger (1 - h + w h) / (h - l) gives the larger tail, where
h and l are its chances before and after. Tilted by w, the other trials have modes k-2 and k-1, so
by Darroch (1964) the tilted mean of all lies in [k-2, k+1]. That bounds w, which ranks most kinds
of trial, which narrows the box, which bounds w again.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.nulls.bernoulli_sums import Distributions
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.tables import VARIANCE_TIE_BREAK

# The search gives way to an upper bound after this many boxes, of at most this many patterns each.
MOST_BOXES, PATTERNS_PER_BOX = 128, 4096
# No finite study tells a tilt of exp(150) from an infinite one.
_LOG_TILT_LIMIT = 150.0
# Shevtsova (2010), Doklady Mathematics 82, 862-864.
_BERRY_ESSEEN = 0.56


@dataclass(frozen=True, eq=False)
class Trials:
    """Kinds of trial: the chances of success and failure before and after an attribution."""

    success: Floats
    failure: Floats
    success_after: Floats
    failure_after: Floats
    count: Ints
    # How many of each kind can be attributed.
    capacity: Ints

    @cached_property
    def decline(self) -> Floats:
        return self.success * self.failure_after - self.success_after * self.failure

    @cached_property
    def variance_decline(self) -> Floats:
        return self.decline * (self.failure - self.success_after)

    @cached_property
    def laws(self) -> Distributions:
        return Distributions.of_trials(
            np.concatenate([self.success, self.success_after]),
            np.concatenate([self.failure, self.failure_after]),
        )

    def copies(self, patterns: Ints) -> Ints:
        """How many trials follow each of `laws`."""
        return np.concatenate([self.count - patterns, patterns], axis=-1)

    def moments(self, pattern: Ints) -> tuple[float, float]:
        kept = self.count - pattern
        mean = kept @ self.success + pattern @ self.success_after
        variance = kept @ (self.success * self.failure)
        return float(mean), float(variance + pattern @ (self.success_after * self.failure_after))

    def separable_pattern(self, attributed: int) -> Ints:
        cost = self.decline + VARIANCE_TIE_BREAK * self.variance_decline
        return _Box(np.zeros_like(self.capacity), self.capacity, attributed).cheapest(cost)

    def tilted(self, log_tilt: float) -> tuple[Floats, Floats]:
        """The chances of success before and after, with their odds multiplied by the tilt."""
        tilt = math.exp(log_tilt)
        before, after = tilt * self.success, tilt * self.success_after
        return before / (before + self.failure), after / (after + self.failure_after)

    def priority(self, log_tilt: float) -> Floats:
        """Larger for the kinds whose attribution leaves the larger tail."""
        return (expit(-log_tilt) * self.failure + expit(log_tilt) * self.success) / self.decline


@dataclass(frozen=True, eq=False)
class _Box:
    """The patterns between `least` and `most` that sum to `total`."""

    least: Ints
    most: Ints
    total: int

    @cached_property
    def room(self) -> Ints:
        return self.most - self.least

    @cached_property
    def spare(self) -> int:
        return self.total - int(self.least.sum())

    @property
    def log_size(self) -> float:
        """At least the log of the number of patterns: the total fixes one entry."""
        return float(np.log1p(self.room).sum() - np.log1p(self.room.max()))

    def cheapest(self, cost: Floats) -> Ints:
        order = np.argsort(cost, kind="stable")
        room = self.room[order]
        pattern = self.least.copy()
        pattern[order] += np.minimum(np.maximum(self.spare - (room.cumsum() - room), 0), room)
        return pattern

    def narrowed(self, priority_low: Floats, priority_high: Floats) -> "_Box":
        """Where one kind beats another at both ends, the other gets nothing until it is full."""
        free = np.flatnonzero(self.room)
        free = free[np.lexsort((-priority_high[free], -priority_low[free]))]
        beats = np.triu(priority_high[free, None] >= priority_high[free], 1)
        room = self.room[free]
        ahead, behind = room @ beats, beats @ room
        least, most = self.least.copy(), self.least.copy()
        least[free] += np.clip(self.spare - (room.sum() - room - behind), 0, room)
        most[free] += np.clip(self.spare - ahead, 0, room)
        return _Box(least, most, self.total)

    def halves(self) -> list["_Box"]:
        widest = self.room.argmax()
        least, most = self.least.copy(), self.most.copy()
        most[widest] = (least[widest] + most[widest]) // 2
        least[widest] = most[widest] + 1
        halves = _Box(self.least, most, self.total), _Box(least, self.most, self.total)
        return [half for half in halves if 0 <= half.spare <= half.room.sum()]

    def patterns(self) -> Ints:
        patterns, later = self.least[None, :], int(self.room.sum())
        for kind in np.flatnonzero(self.room):
            later -= int(self.room[kind])
            spare = self.total - patterns.sum(axis=1)
            fewest, most = np.maximum(spare - later, 0), np.minimum(spare, self.room[kind])
            parent, extra = ragged_range(most - fewest + 1)
            patterns = patterns[parent]
            patterns[:, kind] += fewest[parent] + extra
        return patterns


def largest_tail(trials: Trials, attributed: int, successes: int) -> tuple[Tail, Ints]:
    """The largest P(at least `successes`) over the patterns with `attributed` attributions.

    With it comes its pattern or, beside a bound, the worst that the search met.
    """
    boxes = [_Box(np.zeros_like(trials.capacity), trials.capacity, attributed)]
    largest, pattern = 0.0, trials.separable_pattern(attributed)
    for _ in range(MOST_BOXES):
        box = _narrow(trials, boxes.pop(), successes)
        if box.log_size > math.log(PATTERNS_PER_BOX):
            boxes += box.halves()
        elif (found := _largest_in(trials, box, successes))[0] > largest:
            largest, pattern = found
        if not boxes or largest == 1:
            return Tail(largest, Method.EXACT), pattern
    bound = max(_bound(trials, box, successes) for box in boxes)
    return Tail(bound, Method.BOUND) if bound > largest else Tail(largest, Method.EXACT), pattern


def _narrow(trials: Trials, box: _Box, successes: int) -> _Box:
    low, high = -_LOG_TILT_LIMIT, _LOG_TILT_LIMIT
    box = box.narrowed(trials.priority(low), trials.priority(high))
    while box.room.any():
        # The margin beyond Darroch's interval absorbs rounding error.
        low = _log_tilt(trials, box, successes - 2.01, 1, low, high)
        high = _log_tilt(trials, box, successes + 1.01, -1, low, high)
        before, box = box.room.sum(), box.narrowed(trials.priority(low), trials.priority(high))
        if box.room.sum() > 0.9 * before:
            break
    return box


def _log_tilt(trials: Trials, box: _Box, mean: float, end: int, low: float, high: float) -> float:
    """The log tilt at which the box's largest (`end` 1) or smallest (-1) tilted mean is `mean`."""

    def gap(log_tilt: float) -> float:
        before, after = trials.tilted(log_tilt)
        pattern = box.cheapest(end * (before - after))
        return float((trials.count - pattern) @ before + pattern @ after) - mean

    if gap(low) >= 0:
        return low
    return high if gap(high) <= 0 else float(brentq(gap, low, high, xtol=1e-13, maxiter=500))


def _largest_in(trials: Trials, box: _Box, successes: int) -> tuple[float, Ints]:
    patterns = box.patterns()
    copies = trials.copies(patterns)
    # The shared tilt is good enough to choose a pattern; its own tilt then gives every digit.
    worst = trials.laws.upper_tails(copies, successes).argmax() if len(copies) > 1 else 0
    return trials.laws.upper_tail(copies[worst], successes), patterns[worst]


def _bound(trials: Trials, box: _Box, successes: int) -> float:
    """No less than any tail in the box: the better of Berry-Esseen's bound and Chernoff's."""
    mean, _ = trials.moments(box.cheapest(trials.decline))
    variances = [trials.moments(box.cheapest(end * trials.variance_decline))[1] for end in (1, -1)]
    sds = np.sqrt(np.maximum(variances, 1e-300))
    normal = ndtr((mean - successes) / sds).max() + _BERRY_ESSEEN / sds.min()
    log_tilt = _log_tilt(trials, box, successes, 1, 0.0, _LOG_TILT_LIMIT)
    before = np.log1p(trials.success * math.expm1(log_tilt))
    after = np.log1p(trials.success_after * math.expm1(log_tilt))
    pattern = box.cheapest(before - after)
    log_chernoff = (trials.count - pattern) @ before + pattern @ after - log_tilt * successes
    return min(float(normal), math.exp(min(log_chernoff, 0.0)))
