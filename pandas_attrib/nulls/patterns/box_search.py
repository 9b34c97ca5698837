"""The exact worst pattern when each set is a Bernoulli trial, by branch and bound.

Attributing a set's event lowers its probability of success from h to l. Rosenbaum (2002, section
3.4) attributes the sets with the smallest decline h - l, which is the worst pattern only in large
samples. The exact rule also depends on the other sets. Compare attributing one or the other of two
trials. Let f be the distribution of the sum of the rest, k the number of successes observed, and
w = f(k-2) / f(k-1). The tail probability is larger if we attribute the trial with the larger
*priority*, (1 - h + w h) / (h - l).

The ratio w depends on the pattern, but it can be bounded. If every trial's odds are multiplied by
w, the sum of the rest has modes k-2 and k-1, so by Darroch (1964, Annals of Mathematical Statistics
35) the mean of the whole sum lies in [k-2, k+1].

The search keeps a *box*: a lower and an upper bound on the number attributed in each kind of trial.
The box bounds w, which ranks most kinds by priority, which narrows the box, and so on. A box that
stops shrinking is split in two, and a small box has all its patterns evaluated exactly.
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
from pandas_attrib.nulls.patterns.tables import VARIANCE_TIE_BREAK, fill_in_order

# The search returns an upper bound after this many boxes, and evaluates a box in full if it has at
# most this many patterns. Both are judgements about running time.
MOST_BOXES = 128
PATTERNS_PER_BOX = 4096
# This stands for an infinite log w. It is far beyond the log of any count, or of a gamma of 1e18.
_LOG_TILT_LIMIT = 150.0
# The Berry-Esseen constant of Shevtsova (2010), Doklady Mathematics 82, 862-864.
_BERRY_ESSEEN = 0.56


@dataclass(frozen=True, eq=False)
class Trials:
    """For each kind of trial, its probabilities before and after its event is attributed."""

    success: Floats
    failure: Floats
    success_after: Floats
    failure_after: Floats
    count: Ints
    # How many of each kind can be attributed.
    capacity: Ints

    @cached_property
    def decline(self) -> Floats:
        """The fall h - l in the probability of success, in a form that is accurate near 1."""
        return self.success * self.failure_after - self.success_after * self.failure

    @cached_property
    def variance_decline(self) -> Floats:
        """The fall in the variance: h (1 - h) - l (1 - l) = (h - l) (1 - h - l)."""
        return self.decline * (self.failure - self.success_after)

    @cached_property
    def distributions(self) -> Distributions:
        return Distributions.of_trials(
            np.concatenate([self.success, self.success_after]),
            np.concatenate([self.failure, self.failure_after]),
        )

    def copies(self, patterns: Ints) -> Ints:
        """For each pattern, how many trials have each of `distributions`."""
        return np.concatenate([self.count - patterns, patterns], axis=-1)

    def moments(self, pattern: Ints) -> tuple[float, float]:
        """The mean and variance of the sum, when `pattern` of each kind are attributed."""
        kept = self.count - pattern
        mean = kept @ self.success + pattern @ self.success_after
        variance = kept @ (self.success * self.failure)
        return float(mean), float(variance + pattern @ (self.success_after * self.failure_after))

    def separable_pattern(self, attributed: int) -> Ints:
        """The large-sample worst pattern: the largest expectation, then the largest variance."""
        # The smallest declines, with ties broken by the variance (Rosenbaum 2002, section 3.4).
        cost = self.decline + VARIANCE_TIE_BREAK * self.variance_decline
        return _Box(np.zeros_like(self.capacity), self.capacity, attributed).minimising(cost)

    def tilted(self, log_tilt: float) -> tuple[Floats, Floats]:
        """The probabilities of success before and after, with the odds multiplied by w."""
        tilt = math.exp(log_tilt)
        before = tilt * self.success
        after = tilt * self.success_after
        return before / (before + self.failure), after / (after + self.failure_after)

    def priority(self, log_tilt: float) -> Floats:
        """The priority of each kind of trial at w = exp(`log_tilt`), divided by 1 + w."""
        return (expit(-log_tilt) * self.failure + expit(log_tilt) * self.success) / self.decline


@dataclass(frozen=True, eq=False)
class _Box:
    """The patterns that attribute between `least` and `most` of each kind, and `total` in all."""

    least: Ints
    most: Ints
    total: int

    @cached_property
    def width(self) -> Ints:
        return self.most - self.least

    @cached_property
    def remaining(self) -> int:
        return self.total - int(self.least.sum())

    @property
    def log_size(self) -> float:
        """An upper bound on the log of the number of patterns. The total fixes one entry."""
        return float(np.log1p(self.width).sum() - np.log1p(self.width.max()))

    def minimising(self, cost: Floats) -> Ints:
        """The pattern with the least total cost, given the cost of one attribution of each kind."""
        order = np.argsort(cost, kind="stable")
        pattern = self.least.copy()
        pattern[order] += fill_in_order(self.width[order], self.remaining)
        return pattern

    def narrowed(self, priority_low: Floats, priority_high: Floats) -> "_Box":
        """A smaller box, given the priorities at the smallest and largest possible w.

        If one kind has a higher priority than another at both, the worst pattern gives the second
        kind no more than its least until the first has its most.
        """
        free = np.flatnonzero(self.width)
        # Sort by the priority at the low end. Then beats[i, j] says that i comes before j and is
        # ahead at the high end too. Priorities are linear in w, so it is ahead throughout.
        free = free[np.lexsort((-priority_high[free], -priority_low[free]))]
        beats = np.triu(priority_high[free, None] >= priority_high[free], 1)  # (free, free)
        width = self.width[free]
        ahead = width @ beats  # the room in the kinds that beat each kind
        behind = beats @ width  # and in those that it beats
        # A kind gets at least what is left when all are full but it and those that it beats.
        least = self.least.copy()
        least[free] += np.clip(self.remaining - (width.sum() - width - behind), 0, width)
        # It gets at most what is left when those that beat it are full.
        most = self.least.copy()
        most[free] += np.clip(self.remaining - ahead, 0, width)
        return _Box(least, most, self.total)

    def halves(self) -> list["_Box"]:
        """Split the widest range in two, and keep the halves that can make up the total."""
        widest = self.width.argmax()
        least = self.least.copy()
        most = self.most.copy()
        most[widest] = (least[widest] + most[widest]) // 2
        least[widest] = most[widest] + 1
        halves = _Box(self.least, most, self.total), _Box(least, self.most, self.total)
        return [half for half in halves if 0 <= half.remaining <= half.width.sum()]

    def patterns(self) -> Ints:
        """Every pattern in the box, as (patterns, kinds), built up one kind at a time."""
        patterns = self.least[None, :]
        later = int(self.width.sum())
        for kind in np.flatnonzero(self.width):
            later -= int(self.width[kind])
            remaining = self.total - patterns.sum(axis=1)
            # This kind must take whatever the later ones have no room for.
            fewest = np.maximum(remaining - later, 0)
            most = np.minimum(remaining, self.width[kind])
            parent, extra = ragged_range(most - fewest + 1)
            patterns = patterns[parent]
            patterns[:, kind] += fewest[parent] + extra
        return patterns


def largest_tail(trials: Trials, attributed: int, successes: int) -> tuple[Tail, Ints]:
    """The largest P(sum >= `successes`) over the patterns with this total, and its pattern.

    If the budget runs out, the result is an upper bound that is labelled as such, and the pattern
    is the worst that was evaluated.
    """
    boxes = [_Box(np.zeros_like(trials.capacity), trials.capacity, attributed)]
    largest = 0.0
    pattern = trials.separable_pattern(attributed)
    for _ in range(MOST_BOXES):
        box = _narrow(trials, boxes.pop(), successes)
        if box.log_size > math.log(PATTERNS_PER_BOX):
            boxes += box.halves()
        else:
            tail, candidate = _largest_in(trials, box, successes)
            if tail > largest:
                largest = tail
                pattern = candidate
        if not boxes or largest == 1:
            return Tail(largest, Method.EXACT), pattern
    bound = max(_bound(trials, box, successes) for box in boxes)
    method = Method.BOUND if bound > largest else Method.EXACT
    return Tail(max(largest, bound), method), pattern


def _narrow(trials: Trials, box: _Box, successes: int) -> _Box:
    """Bound w and narrow the box in turn, until a round shrinks it by less than a tenth."""
    low = -_LOG_TILT_LIMIT
    high = _LOG_TILT_LIMIT
    box = box.narrowed(trials.priority(low), trials.priority(high))
    while box.width.any():
        # The tilted mean rises with w, and for the worst pattern lies in [k - 2, k + 1] (Darroch
        # 1964). So w is at least where the box's largest mean reaches k - 2, and at most where its
        # smallest reaches k + 1. The 0.01 absorbs rounding error.
        low = _log_tilt(trials, box, successes - 2.01, 1, low, high)
        high = _log_tilt(trials, box, successes + 1.01, -1, low, high)
        before = box.width.sum()
        box = box.narrowed(trials.priority(low), trials.priority(high))
        if box.width.sum() > 0.9 * before:
            break
    return box


def _log_tilt(trials: Trials, box: _Box, mean: float, end: int, low: float, high: float) -> float:
    """The log w at which the box's largest (`end` 1) or smallest (-1) tilted mean is `mean`."""

    def gap(log_tilt: float) -> float:
        before, after = trials.tilted(log_tilt)
        pattern = box.minimising(end * (before - after))
        return float((trials.count - pattern) @ before + pattern @ after) - mean

    if gap(low) >= 0:
        return low
    return high if gap(high) <= 0 else float(brentq(gap, low, high, xtol=1e-13, maxiter=500))


def _largest_in(trials: Trials, box: _Box, successes: int) -> tuple[float, Ints]:
    patterns = box.patterns()
    copies = trials.copies(patterns)
    # Tails computed together are accurate enough to choose by. The largest is then recomputed.
    worst = trials.distributions.upper_tails(copies, successes).argmax() if len(copies) > 1 else 0
    return trials.distributions.upper_tail(copies[worst], successes), patterns[worst]


def _bound(trials: Trials, box: _Box, successes: int) -> float:
    """An upper bound on every tail in the box: the smaller of Berry-Esseen's and Chernoff's."""
    # For Bernoulli trials, P(sum >= k) <= Phi((mean - k) / sd) + C / sd. Take the box's largest
    # mean, and whichever end of its range of sd is worse for each term.
    mean, _ = trials.moments(box.minimising(trials.decline))
    extremes = [box.minimising(end * trials.variance_decline) for end in (1, -1)]
    sds = np.sqrt(np.maximum([trials.moments(each)[1] for each in extremes], 1e-300))
    normal = ndtr((mean - successes) / sds).max() + _BERRY_ESSEEN / sds.min()
    # For any t >= 0, log P(sum >= k) <= -t k + the sum over trials of log(1 + p (exp(t) - 1)).
    log_tilt = _log_tilt(trials, box, successes, 1, 0.0, _LOG_TILT_LIMIT)
    before = np.log1p(trials.success * math.expm1(log_tilt))
    after = np.log1p(trials.success_after * math.expm1(log_tilt))
    pattern = box.minimising(before - after)
    log_chernoff = (trials.count - pattern) @ before + pattern @ after - log_tilt * successes
    return min(float(normal), math.exp(min(log_chernoff, 0.0)))
