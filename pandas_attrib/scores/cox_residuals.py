"""The score residuals of a weighted Cox model for two groups (Lin and Wei 1989, JASA 84).

At a time s, let Y1 and Y0 be the weights at risk in the treated and the controls, and D the weight
of the events. If the hazard ratio is psi, an event is a treated person's with probability

    E(s) = psi Y1 / (Y0 + psi Y1).

A residual is a person's observed less their expected events, where one at s is worth 1 - E(s) in
the treated and E(s) in the controls. The treated's weighted total less the controls' is the score,
with Breslow's rule for ties.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pandas_attrib.arrays import Bools, Floats, Ints, ragged_range, sum_from_each
from pandas_attrib.scores.set_differences import ByGroup
from pandas_attrib.times import time_ranks

# No study has a finite log ratio near this.
_FARTHEST = 60.0


class Rows(NamedTuple):
    """Periods at risk: after `entries`, which is None without late entry, and up to `exits`."""

    entries: Floats | None
    exits: Floats
    events: Bools
    # Who had a competing event and is nevertheless kept at risk. That needs `entries` to be None.
    stays: Bools
    treated: Bools
    weights: Floats
    sets: Ints


class CoxResiduals:
    """Arrays by time have an entry for each time at which somebody had the event."""

    def __init__(self, rows: Rows) -> None:
        n_rows = len(rows.exits)
        all_times = rows.exits if rows.entries is None else np.append(rows.exits, rows.entries)
        ranks, times = time_ranks(all_times)
        has_event = np.bincount(ranks[:n_rows][rows.events], minlength=len(times)) > 0
        self.times = times[has_event]
        self._groups = [
            _Group(rows, who, ranks, has_event) for who in (rows.treated, ~rows.treated)
        ]
        treated, controls = self._groups
        # An event says nothing unless both groups are at risk.
        self.is_compared = (treated.at_risk > 0) & (controls.at_risk > 0)
        self._events = ByGroup(*(x.event_weights * self.is_compared for x in self._groups))
        self._all_events = self._events.treated + self._events.controls
        # Y1 / Y0.
        self._odds = np.ones(len(self.times))
        np.divide(treated.at_risk, controls.at_risk, out=self._odds, where=self.is_compared)

    @property
    def sets_with_events(self) -> Ints:
        """The set of each event at which both groups were at risk."""
        return np.concatenate([x.case_sets[self.is_compared[x.case_times]] for x in self._groups])

    def information(self, ratio: float) -> Floats:
        """E (1 - E) D at each time."""
        odds = ratio * self._odds
        return odds / (1 + odds) ** 2 * self._all_events

    def set_totals(self, ratio: float, n_sets: int, factors: Floats | float = 1.0) -> ByGroup:
        """Each set's sum of residuals in each group. `factors` multiplies each time's worth."""
        treated, controls = self._groups
        odds = ratio * self._odds
        treated_worth = factors * self.is_compared / (1 + odds)
        control_worth = treated_worth * odds
        # In either group, the events expected at s have the total worth E (1 - E) D.
        expected = control_worth / (1 + odds) * self._all_events
        return ByGroup(
            treated.set_totals(treated_worth, expected, n_sets),
            controls.set_totals(control_worth, expected, n_sets),
        )

    def event_worths(self, ratio: float) -> tuple[float, float]:
        """The mean worth of the events that are expected in the treated, and in the controls."""
        if not self.is_compared.any():
            return 1.0, 1.0
        odds = ratio * self._odds
        in_controls = self._all_events / (1 + odds)
        in_treated = in_controls * odds
        information = float(in_treated @ (1 / (1 + odds)))
        return information / float(in_treated.sum()), information / float(in_controls.sum())

    def estimate(self) -> float:
        """The ratio at which the score is 0. It is 0, infinite or NaN if a group has no events."""
        return _solve(self._events.treated.sum(), self._all_events, self._odds)

    def efron_estimate(self) -> float:
        """The same by Efron's (1977) rule: the kth of d tied events removes k / d of them all."""
        treated, controls = self._groups
        n_tied = (treated.event_counts + controls.event_counts) * self.is_compared
        # These have an entry per event.
        time, earlier = ragged_range(n_tied)
        removed = earlier / n_tied[time]
        y1, y0 = (x.at_risk[time] - removed * x.event_weights[time] for x in self._groups)
        return _solve(self._events.treated.sum(), self._all_events[time] / n_tied[time], y1 / y0)


class _Group:
    """The rows of the treated, or of the controls."""

    def __init__(self, rows: Rows, who: Bools, ranks: Ints, has_event: Bools) -> None:
        chosen = np.flatnonzero(who)
        weights = rows.weights[chosen]
        events = rows.events[chosen]
        exit_ranks = ranks[chosen]
        self._sets = rows.sets[chosen]
        # A row is at risk of the events from number `_first` to just before number `_stop`.
        n_so_far: Ints = np.cumsum(has_event, dtype=np.int64)
        n_times = int(n_so_far[-1])
        self._stop = n_so_far[exit_ranks]
        self._first = None if rows.entries is None else n_so_far[ranks[len(who) + chosen]]
        self.case_sets = self._sets[events]
        self.case_times = self._stop[events] - 1
        self.event_counts = np.bincount(self.case_times, minlength=n_times)
        self.event_weights = _totals(self.case_times, weights[events], n_times)

        net_exits = _totals(self._stop, weights, n_times + 1)
        if self._first is not None:
            net_exits -= _totals(self._first, weights, n_times + 1)
        self.at_risk = sum_from_each(net_exits)[1:]
        # What is left of an empty risk set is rounding error.
        self.at_risk[self.at_risk < weights.min() / 2] = 0.0

        # After a competing event at t, a row counts as G(s-) / G(t-) at the time s, where G is the
        # chance of not yet being censored (Fine and Gray 1999, JASA 94).
        self._stays = stays = np.flatnonzero(rows.stays[chosen])
        if len(stays):
            is_lost = ~(events | rows.stays[chosen])
            g = _uncensored_before(exit_ranks, is_lost, weights, len(has_event))
            self._g_at_events = g[has_event]
            self._g_at_exit = g[exit_ranks[stays]]
            joining = _totals(self._stop[stays], weights[stays] / self._g_at_exit, n_times + 1)
            self.at_risk += self._g_at_events * np.cumsum(joining)[:-1]
        self._share_of_each = 1 / np.where(self.at_risk > 0, self.at_risk, np.inf)

    def set_totals(self, worth: Floats, expected: Floats, n_sets: int) -> Floats:
        """Each set's events at their `worth`, less its share of what is `expected` in the group."""
        steps = expected * self._share_of_each
        so_far = np.append(0.0, np.cumsum(steps))
        own = so_far[self._stop]
        if self._first is not None:
            own -= so_far[self._first]
        if len(self._stays):
            to_come = np.append(sum_from_each(steps * self._g_at_events), 0.0)
            own[self._stays] += to_come[self._stop[self._stays]] / self._g_at_exit
        observed = _totals(self.case_sets, worth[self.case_times], n_sets)
        return observed - _totals(self._sets, own, n_sets)


def _uncensored_before(exits: Ints, is_lost: Bools, weights: Floats, n_times: int) -> Floats:
    """G(t-) at each rank, by Kaplan and Meier's estimate. At a tie, events come first."""
    lost = _totals(exits[is_lost], weights[is_lost], n_times)
    later = np.append(sum_from_each(_totals(exits, weights, n_times))[1:], 0.0)
    share_kept = np.divide(later, later + lost, out=np.ones(n_times), where=lost > 0)
    return np.append(1.0, np.cumprod(share_kept)[:-1])


def _solve(treated_events: float, events: Floats, odds: Floats) -> float:
    """The ratio at which the `treated_events` are as many as expected, given Y1 / Y0."""

    def score(log_ratio: float) -> float:
        return float(treated_events - events @ (odds / (odds + math.exp(-log_ratio))))

    if not treated_events:
        return 0.0 if events.any() else math.nan
    if math.isclose(treated_events, events.sum(), rel_tol=1e-12):
        return math.inf
    return math.exp(brentq(score, -_FARTHEST, _FARTHEST, xtol=1e-13))


def _totals(places: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(places, values, minlength=size).astype(float, copy=False)
