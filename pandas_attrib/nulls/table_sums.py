"""The distribution of the Mantel-Haenszel statistic: treated events, summed over 2x2 tables.

Given its margins, each table's count has the extended (noncentral) hypergeometric distribution,
with an odds ratio that is common to all the tables. The tail of their sum comes from convolution
or, in a very large study, from a saddlepoint approximation.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import expit, ndtr, roots_sh_legendre

from pandas_attrib.arrays import Floats, Ints, count_rows
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.bernoulli_sums import Distributions
from pandas_attrib.nulls.methods import GREATER, Method, Null, Support, Tail
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.r_star import r_star

# From this variance on, the saddlepoint's limits are within about 1e-9 of the exact ones.
SADDLEPOINT_VARIANCE = 2000
# The exact tail is the default up to this many possible values over all the distinct tables. This
# is a judgement of what is quick.
VALUES_BY_DEFAULT = 20_000
# Beyond this many distinct Bernoulli trials they are pooled for speed, in so many bins for each
# unit of log odds. See `_pooled` for the error.
MOST_TRIALS = 4096
_BINS = 256
# Log odds are clipped here. Beyond it no probability changes in double precision, and sums might
# overflow.
_FARTHEST = 300.0
# A first convolution leaves out values whose probability is below exp(-_RARE). It is accepted if
# they amount to less than about exp(-_RARE / 2), or 1e-12, of the tail.
_RARE = 56.0

_quadrature = cache(roots_sh_legendre)


class TableSum:
    """A sum of extended hypergeometric counts, as a function of their common log odds ratio.

    A table with two possible values is a Bernoulli trial, whose log odds are the common ones plus
    its `offset`. The others are rows of (size, treated, events, count). `observed` is the sum of
    the trials' successes and those tables' treated events.
    """

    def __init__(self, offsets: Floats, trials: Floats, tables: Ints, observed: int) -> None:
        self._offsets = offsets  # (kinds of trial,)
        self._trials = trials  # how many there are of each kind
        self._tables = tables  # (kinds of table, 4)
        *self._margins, self._copies = tables.T
        least, most = hypergeometric.support(*self._margins)
        self.observed = observed
        self.least = int(least @ self._copies)
        self.most = int(most @ self._copies) + round(trials.sum())
        self._n_values = 2 * len(trials) + int((most - least + 1).sum())
        self.moments = lru_cache(maxsize=64)(self._find_moments)

    @classmethod
    def of(cls, kinds: Kinds) -> Self:
        """The sum for these tables, each of which must have both groups and both outcomes."""
        size, treated, events = kinds.margins
        least, most = hypergeometric.support(size, treated, events)
        is_trial = most - least <= 1
        # At an odds ratio of 1, P(least + 1) / P(least) is gained / lost.
        gained = np.multiply(treated - least, events - least, dtype=float)
        lost = (least + 1.0) * (size - treated - events + least + 1)
        offsets = np.log(gained / lost)[is_trial]
        trials = kinds.count[is_trial].astype(float)
        wide = kinds[np.flatnonzero(~is_trial)]
        # A trial counts from 0, and not from its least value.
        observed = kinds.total(kinds.treated_events - least * is_trial)
        return cls(*_pooled(offsets, trials), count_rows(list(wide.margins), wide.count), observed)

    @cached_property
    def mirrored(self) -> "TableSum":
        """The sum of treated non-events, whose upper tail at -log odds is this one's lower tail."""
        size, treated, events = self._margins
        tables = np.column_stack([size, treated, size - events, self._copies])
        total = int(treated @ self._copies) + round(self._trials.sum())
        return TableSum(-self._offsets, self._trials, tables, total - self.observed)

    @cached_property
    def centre(self) -> float:
        """The conditional maximum likelihood estimate of the log odds ratio.

        Where that is infinite, the observed sum is first moved inward by a half.
        """
        if self.least == self.most:
            return 0.0
        return self._log_odds_with_mean(min(max(self.observed, self.least + 0.5), self.most - 0.5))

    @cached_property
    def information(self) -> float:
        """The Fisher information for the log odds ratio, at `centre`."""
        return self.moments(self.centre)[1]

    @property
    def needs_saddlepoint(self) -> bool:
        """Whether the exact tail is slow, and the saddlepoint approximation as accurate."""
        is_slow = self._n_values > VALUES_BY_DEFAULT and not self._is_one_table
        return is_slow and self.information >= SADDLEPOINT_VARIANCE

    def exact_tail(self, log_odds: float) -> float:
        """P(sum >= observed)."""
        if self.observed == self.least:
            return 1.0
        if self._is_one_table:
            size, treated, events = self._margins
            odds = math.exp(log_odds)
            return hypergeometric.upper_tail(size, treated, events, self.observed, odds)
        if self._n_values > VALUES_BY_DEFAULT:
            # Most values of large tables bear only on a very small tail.
            tail = self._tail_without_rare_values(log_odds, _RARE)
            if tail > self._copies.sum() * math.exp(-_RARE / 2):
                return tail
        return self._tail_without_rare_values(log_odds, hypergeometric.UNDERFLOW)

    def saddlepoint_tail(self, log_odds: float) -> float:
        """P(sum >= observed) by Barndorff-Nielsen's r*, with a continuity correction.

        The deviance is found by integrating the variance from `log_odds` to the saddlepoint, which
        avoids cancellation. It needs an `information` of at least `SADDLEPOINT_VARIANCE`.
        """
        tilt = self._saddlepoint - log_odds
        # A unit of tilt divides the variance by at most e, so beyond this the tail underflows.
        if abs(tilt) > 1.2:
            return float(tilt < 0)
        # The formula is 0/0 at the mean.
        tilt = math.copysign(max(abs(tilt), 1e-9), tilt)
        # With K the cumulant generating function, t the tilt and x = K'(t), half the deviance is
        # t x - K(t) = t^2 times the integral of s K''(s t) over s from 0 to 1.
        nodes, weights = _quadrature(3 if abs(tilt) < 0.1 else 8)
        variances = [self.moments(self._saddlepoint - (1 - node) * tilt)[1] for node in nodes]
        root = tilt * math.sqrt(2 * (weights * nodes) @ variances)
        # The second continuity correction of Daniels (1987): the saddlepoint is at observed - 1/2,
        # and 2 sinh(t / 2) takes the place of t.
        wald = 2 * math.sinh(tilt / 2) * math.sqrt(self.moments(self._saddlepoint)[1])
        return float(ndtr(-r_star(root, wald)))

    @cached_property
    def _saddlepoint(self) -> float:
        return self._log_odds_with_mean(self.observed - 0.5)

    @property
    def _is_one_table(self) -> bool:
        return len(self._trials) == 0 and self._copies.sum() == 1

    def _tail_without_rare_values(self, log_odds: float, rarity: float) -> float:
        """The exact tail, but for the tables' values with a probability below exp(-`rarity`)."""
        terms = Distributions.of_trials(*self._chances(log_odds))
        if len(self._tables):
            size, treated, events = self._margins
            odds = math.exp(log_odds)
            table, value, log_p = hypergeometric.log_probabilities(
                size, treated, events, odds, rarity
            )
            kept = log_p > -rarity
            terms = Distributions(
                np.append(terms.owner, table[kept] + len(self._trials)),
                np.append(terms.value, value[kept]),
                np.append(terms.log_probability, log_p[kept]),
            )
        return terms.upper_tail(np.append(self._trials, self._copies), self.observed)

    def _chances(self, log_odds: float) -> tuple[Floats, Floats]:
        """The probabilities of success and of failure, for each kind of trial."""
        return expit(log_odds + self._offsets), expit(-log_odds - self._offsets)

    def _find_moments(self, log_odds: float) -> tuple[float, float]:
        success, failure = self._chances(log_odds)
        mean = self._trials @ success
        variance = self._trials @ (success * failure)
        if len(self._tables):
            size, treated, events = self._margins
            means, variances = hypergeometric.moments(size, treated, events, math.exp(log_odds))
            mean += self._copies @ means
            variance += self._copies @ variances
        return float(mean), float(variance)

    def _log_odds_with_mean(self, target: float) -> float:
        """The log odds ratio at which the sum has this mean, by damped Newton steps from 0."""
        log_odds = 0.0
        for _ in range(200):
            mean, variance = self.moments(log_odds)
            step = hypergeometric.tilting_step(target - mean, variance)
            log_odds += step
            if abs(step) < 1e-7:
                break
        return log_odds


def _pooled(offsets: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Replace trials with nearly equal log odds by two groups with the same mean and variance.

    Only third moments within a bin change, which moves a log odds ratio by less than 1e-9.
    """
    if len(offsets) <= MOST_TRIALS:
        return offsets, trials
    nearest = np.rint(offsets * _BINS)
    bins = (nearest - nearest.min()).astype(np.int64)
    within = offsets * _BINS - nearest  # from the bin's centre, in bin widths
    total = np.bincount(bins, trials)
    first = np.bincount(bins, trials * within)
    second = np.bincount(bins, trials * within**2)
    used = np.flatnonzero(total)
    mean = first[used] / total[used]
    sd = np.sqrt(np.maximum(second[used] / total[used] - mean**2, 0))
    middle = nearest.min() + used + mean
    # Half of each bin's trials go one standard deviation below its mean, and half one above.
    return np.append(middle - sd, middle + sd) / _BINS, np.tile(total[used] / 2, 2)


@dataclass(frozen=True)
class TableSumNull(Null):
    """The distribution of `treated_events` at the most extreme log odds ratio that is allowed.

    Without `has_fixed_margins`, as for risk sets, even the convolution is only an approximation.
    """

    tables: TableSum
    treated_events: int
    log_odds: float
    side: int
    has_fixed_margins: bool = True
    exact_limits = "A hazard ratio is exact only for pairs: larger risk sets have random margins."

    def moments(self) -> Moments:
        mean, variance = self.tables.moments(self._bounded_log_odds)
        return Moments.of_excess(self.treated_events, self.tables.observed - mean, variance)

    def supports(self, method: Method) -> Support:
        if method is Method.EXACT and self.has_fixed_margins:
            return Support.ON_REQUEST if self.tables.needs_saddlepoint else Support.BY_DEFAULT
        if method is Method.SADDLEPOINT and (
            self.tables.needs_saddlepoint or not self.has_fixed_margins
        ):
            return Support.BY_DEFAULT
        if method is Method.WALD and self.tables.least < self.tables.observed < self.tables.most:
            return Support.ON_REQUEST
        return super().supports(method)

    def exact_tail(self) -> Tail:
        return Tail(self._upper.exact_tail(self.side * self._bounded_log_odds), Method.EXACT)

    def saddlepoint_tail(self) -> Tail:
        upper = self._upper
        tail = upper.saddlepoint_tail if self.tables.needs_saddlepoint else upper.exact_tail
        return Tail(tail(self.side * self._bounded_log_odds), Method.SADDLEPOINT)

    def wald_tail(self) -> Tail:
        # (estimate - hypothesis) / standard error, where the variance is 1 / information.
        deviate = (self.tables.centre - self.log_odds) * math.sqrt(self.tables.information)
        return Tail(float(ndtr(-self.side * deviate)), Method.WALD)

    @property
    def _upper(self) -> TableSum:
        return self.tables if self.side == GREATER else self.tables.mirrored

    @property
    def _bounded_log_odds(self) -> float:
        return min(max(self.log_odds, -_FARTHEST), _FARTHEST)
