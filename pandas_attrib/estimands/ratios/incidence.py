"""Each group's risk of the event over time, with pointwise confidence intervals.

The risk is 1 minus the Kaplan-Meier estimate or, with competing events, the Aalen-Johansen estimate
of the cumulative incidence. Each treated person has weight 1, and a set's controls together weigh
as much as its treated. The curves describe the data, and allow for no hidden bias.
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.scores.survival_curves import incidence_curve
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.horizons import FEW_AT_RISK
from pandas_attrib.times import is_later, time_ranks, with_ties

# Fewer sets than this say little about how sets vary. So the people of a stratum, a set of more
# than 10 that holds over a twentieth of the study, count as independent. Both are judgements.
_ENOUGH_SETS, _STRATUM_SIZE = 20, 10


class Curve:
    """The curve of the treated or of the controls. Every set must have both groups."""

    def __init__(self, follow_up: FollowUp, *, treated: bool) -> None:
        self.name = "treated" if treated else "controls"
        # There is a row for each person, or more if their follow-up has gaps.
        self._follow_up = periods = follow_up.unbroken
        people = follow_up.by_person.study
        who = np.flatnonzero(periods.study.treated == treated)
        self._sets = periods.study.sets[who]
        self._is_first = periods.is_first[who]
        per_control = people.set_treated / (people.set_sizes - people.set_treated)
        self._weights = np.ones(len(who)) if treated else per_control[self._sets]
        self._is_stratum = people.set_sizes > max(people.nobs / _ENOUGH_SETS, _STRATUM_SIZE)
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
        return np.cumsum((self._count(self._exits) - self._count(self._entries))[::-1])[::-1]

    def place(self, at: Floats) -> Ints:
        """The last of `times` that is not after each of `at`."""
        return np.maximum(np.searchsorted(self.times, with_ties(at), "right") - 1, 0)

    def number_at_risk(self, at: Floats) -> Ints:
        """The number at risk just before each of `at`. At the start, it counts those who enter."""
        place = self.place(at)
        place = np.maximum(place + is_later(at, self.times[place]), 1)
        return np.append(self.at_risk, 0)[place] * ~is_later(self.times[0], at)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        """Pointwise limits at `times`, from the standard error of log(-log(1 - risk))."""
        alone = len(self._is_stratum) + np.cumsum(self._is_first)
        clusters = np.where(self._is_stratum[self._sets], alone, self._sets)
        risk, variance = incidence_curve(*self._rows, clusters)
        weights = self._weights[self._is_first]
        totals = np.bincount(clusters[self._is_first], weights)
        if np.count_nonzero(totals) < _ENOUGH_SETS:
            variance = np.maximum(variance, incidence_curve(*self._rows, alone)[1])
        # With unequal weights, a sample in which no heavily weighted person had the event has both
        # a low risk and a low variance. So each limit allows for one more such person on its side,
        # after Fay and Feuer (1997), by as much as a typical weight exceeds the mean one.
        unseen = weights @ weights / weights.sum() ** 2 - 1 / len(weights)
        lower, upper = (
            _limit(risk + shift, variance + shift**2, deviate)
            for shift, deviate in [
                (-unseen * risk, ndtri(alpha / 2)),
                (unseen * (1 - risk), -ndtri(alpha / 2)),
            ]
        )
        # That scale fails at 0 and 1. Before the first event, take the exact binomial limit for no
        # events in the fewest effective sets yet at risk. At 1, keep the last lower limit.
        n_sets = (
            totals.sum() ** 2 / (totals @ totals) * self.number_at_risk(self.times) / len(weights)
        )
        fewest = np.minimum.accumulate(n_sets).clip(min=1)
        upper = np.where(risk == 0, 1 - (alpha / 2) ** (1 / fewest), upper)
        if risk.any():
            # The risk never falls, so the limit at the first event bounds those before it.
            first = int(np.argmax(risk > 0))
            upper[:first] = np.minimum(upper[:first], upper[first] if risk[first] < 1 else 1)
        is_certain = risk > 1 - 1e-9
        lower[is_certain], upper[is_certain] = lower[~is_certain][-1], 1.0
        return lower, upper

    @cached_property
    def sparse_start(self) -> float:
        """The first time of an event, in either group, at which few of this group had entered.

        An error in the curve there persists however many enter later. Infinite if there is none.
        """
        follow_up = self._follow_up
        if follow_up.entry is None:
            return np.inf
        is_ample = self.at_risk >= min(FEW_AT_RISK, self.at_risk.max())
        until = min(self.times[is_ample][-1], self.times[self._entries.max()])
        times = follow_up.study.outcome[~follow_up.censored & (follow_up.study.outcome <= until)]
        return float(times.min(where=self.number_at_risk(times) < FEW_AT_RISK, initial=np.inf))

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

    def median(self) -> str:
        """The first time at which the risk reaches one half, as text."""
        reached = self.times[self.risk > 0.5 - 1e-9]
        if not len(reached):
            return "not reached"
        return "too few at risk" if self.sparse_start <= reached[0] else format_time(reached[0])

    def _count(self, places: Ints) -> Ints:
        return np.bincount(places, minlength=len(self.times))


def _limit(risk: Floats, variance: Floats, deviate: float) -> Floats:
    """The risk that is `deviate` standard errors away on the scale of log(-log(1 - risk))."""
    log_survival = np.log1p(-risk.clip(1e-300, 1 - 1e-9))
    error = np.sqrt(variance) / np.exp(log_survival) / -log_survival
    return -np.expm1(log_survival * np.exp(deviate * error.clip(max=50))) * (risk > 0)


def format_time(time: float) -> str:
    return f"{time:,.0f}" if time >= 1000 else f"{time:.4g}"
