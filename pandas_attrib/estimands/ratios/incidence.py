"""Each group's risk of the event over time, with pointwise confidence intervals.

The risk is 1 minus the Kaplan-Meier estimate or, with competing events, the Aalen-Johansen estimate
of the cumulative incidence. A set's controls together weigh as much as its treated: by default, 1
for each treated person. The curves describe the data, and allow for no hidden bias.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.estimands.weights import ENOUGH_SETS, is_stratum, set_weights
from pandas_attrib.scores.survival_curves import incidence_curve
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.horizons import FEW_AT_RISK
from pandas_attrib.times import is_later, time_ranks, with_ties

# The usual interval is kept while at least this share of a group would still be observed. Set by
# simulation: a larger share widens intervals that already cover.
_WELL_OBSERVED = 0.5
# A risk this close to a value differs from it by rounding error.
_ROUNDING = 1e-9


class Curve:
    """The curve of the treated or of the controls. Every set must have both groups."""

    def __init__(self, follow_up: FollowUp, *, treated: bool, target: str = "treated") -> None:
        self.name = "treated" if treated else "controls"
        # There is a row for each person, or more if their follow-up has gaps.
        self._follow_up = periods = follow_up.unbroken
        people = follow_up.by_person.study
        who = np.flatnonzero(periods.study.treated == treated)
        self._sets = periods.study.sets[who]
        self._is_first = periods.is_first[who]
        in_group = people.set_treated if treated else people.set_sizes - people.set_treated
        self._weights = (set_weights(people, target) / in_group)[self._sets]
        self._is_stratum = is_stratum(people)
        self._censored = periods.censored[who]
        # Entries and exits are places in `times`. Its first is the start, with a risk of 0.
        exits = periods.study.outcome[who]
        if periods.entry is None:
            ranks, times = time_ranks(exits)
            self._entries = np.zeros_like(ranks)
            self._exits = ranks + 1
            self.times = np.append(0.0, times)
        else:
            ranks, self.times = time_ranks(np.append(periods.entry[who], exits))
            self._entries, self._exits = ranks.reshape(2, -1)
        self._rows = self._entries, self._exits, periods.events[who], self._censored, self._weights
        self.risk, _ = incidence_curve(*self._rows)

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self._weights))

    @property
    def has_censoring(self) -> Ints:
        """The places in `times` at which somebody was censored."""
        return np.flatnonzero(self._count(self._exits[self._censored]))

    @cached_property
    def at_risk(self) -> Ints:
        """The number of people at risk just before each of `times`."""
        # Those who exit then or later, less those who enter then or later.
        net_exits = self._count(self._exits) - self._count(self._entries)
        return np.cumsum(net_exits[::-1])[::-1]

    def place(self, at: Floats) -> Ints:
        """The last of `times` that is not after each of `at`."""
        return np.maximum(np.searchsorted(self.times, with_ties(at), "right") - 1, 0)

    def number_at_risk(self, at: Floats) -> Ints:
        """The number at risk just before each of `at`. At the start, it counts those who enter."""
        place = self.place(at)
        # The first of `times` that is not before `at`, other than the start.
        following = np.maximum(place + is_later(at, self.times[place]), 1)
        counts = np.append(self.at_risk, 0)[following]
        return np.where(is_later(self.times[0], at), 0, counts)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Pointwise limits at `times`, from the standard error of log(-log(1 - risk))."""
        # Each row's cluster is its set or, in a stratum, its person.
        person = len(self._is_stratum) + np.cumsum(self._is_first)
        clusters = np.where(self._is_stratum[self._sets], person, self._sets)
        risk, variance = incidence_curve(*self._rows, clusters)
        weights = self._weights[self._is_first]
        cluster_weights = np.bincount(clusters[self._is_first], weights)
        if np.count_nonzero(cluster_weights) < ENOUGH_SETS:
            _, variance_of_people = incidence_curve(*self._rows, person)
            variance = np.maximum(variance, variance_of_people)

        # A sample in which no heavily weighted person had the event has both a low risk and a low
        # variance. Weight comes from the sets, and from standing in for the censored. So each limit
        # allows for one more such person on its side, after Fay and Feuer (1997), by as much as
        # their share of the weight exceeds an equal share.
        typical_share = np.maximum(_WELL_OBSERVED / self.observed_share, 1) / _effective_number(
            weights
        )
        unseen = np.minimum(typical_share - 1 / len(weights), 1)
        fall = unseen * risk
        rise = unseen * (1 - risk)
        deviate = -ndtri(alpha / 2)
        lower = _limit(risk - fall, variance + fall**2, -deviate)
        upper = _limit(risk + rise, variance + rise**2, deviate)

        # That scale fails at 0. Before the first event, take the exact binomial limit for no events
        # in the fewest effective sets yet at risk.
        n_sets = _effective_number(cluster_weights.astype(float)) * self._remaining / len(weights)
        fewest = np.minimum.accumulate(n_sets).clip(min=1)
        upper = np.where(risk == 0, 1 - (alpha / 2) ** (1 / fewest), upper)
        first_event = int(np.argmax(risk > 0))
        if 0 < risk[first_event] < 1:
            # The risk never falls, so the limit at the first event bounds those before it.
            upper[:first_event] = np.minimum(upper[:first_event], upper[first_event])
        # It also fails at 1. There, keep the last lower limit.
        is_certain = risk > 1 - _ROUNDING
        lower[is_certain] = lower[~is_certain][-1]
        upper[is_certain] = 1.0
        return lower, upper

    @property
    def _remaining(self) -> Ints:
        """The number at risk just after each of `times` or, if there are none, just before."""
        after = np.append(self.at_risk[1:], 0)
        return np.where(after > 0, after, self.at_risk)

    @cached_property
    def observed_share(self) -> Floats:
        """G(t): the estimated chance that someone without an event is still under observation."""
        failing = self._count(self._exits[~self._censored])
        survival = np.cumprod(1 - failing / np.maximum(self.at_risk, 1))
        # Of n people, n S(t) G(t) remain.
        n_surviving = np.count_nonzero(self._is_first) * survival
        remaining = np.maximum(self._remaining, 1)
        return remaining / np.maximum(n_surviving, remaining)

    @cached_property
    def sparse_start(self) -> float:
        """The first time of an event, in either group, at which few of this group had entered.

        An error in the curve there persists however many enter later. Infinite if there is none.
        """
        follow_up = self._follow_up
        if follow_up.entry is None:
            return np.inf
        is_ample = self.at_risk >= min(FEW_AT_RISK, self.at_risk.max())
        # Later than this, few are at risk because people have left, and not for want of entrants.
        last_entry = self.times[self._entries[self._is_first].max()]
        until = min(self.times[is_ample][-1], last_entry)
        exits = follow_up.study.outcome
        failure_times = exits[~follow_up.censored & (exits <= until)]
        is_sparse = self.number_at_risk(failure_times) < FEW_AT_RISK
        return float(failure_times.min(where=is_sparse, initial=np.inf))

    def cautions(self, until: float) -> list[str]:
        """A caution if the curve up to the time `until` rests on too few early entrants."""
        if until < self.sparse_start:
            return []
        return [
            f"Because of late entry, fewer than {FEW_AT_RISK} of the {self.name} were at risk at "
            f"time {self.sparse_start:.6g}, so their curve is unreliable from then on. Start both "
            "curves at a later time t: keep the people who exit after t, and raise earlier "
            "entries to t."
        ]

    def median(self, alpha: float) -> tuple[float, float, float]:
        """The first time at which the risk reaches one half, and its confidence limits.

        The limits are where the band does so (Brookmeyer and Crowley 1982). Each of the three is
        infinite if it is not reached.
        """
        lower, upper = self.interval(alpha)
        return self._time_to_half(self.risk), self._time_to_half(upper), self._time_to_half(lower)

    def _time_to_half(self, risk: Floats) -> float:
        return float(self.times.min(where=risk > 0.5 - _ROUNDING, initial=np.inf))

    def _count(self, places: Ints) -> Ints:
        return np.bincount(places, minlength=len(self.times))


def _effective_number(weights: Floats) -> float:
    """How many equal weights would give a mean of the same variance (Kish 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _limit(risk: Floats, variance: Floats, deviate: float) -> Floats:
    """The risk that is `deviate` standard errors away on the scale of log(-log(1 - risk))."""
    log_survival = np.log1p(-risk.clip(1e-300, 1 - _ROUNDING))
    # By the delta method, se(log(-log S)) = se(S) / (S |log S|). The cap prevents overflow.
    error = np.sqrt(variance) / np.exp(log_survival) / -log_survival
    power = np.exp(deviate * error.clip(max=50))
    # 1 - S ** power.
    return np.where(risk > 0, -np.expm1(log_survival * power), 0.0)


def format_time(time: float) -> str:
    return f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
