"""A study sorted by outcome once, from which the kinds of set at any threshold follow."""

import numpy as np

from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Study


class Ranking:
    """People from the most extreme outcome to the least. With a `seed`, ties fall at random."""

    def __init__(self, study: Study, *, descending: bool, seed: int | None) -> None:
        self._study, self._sign = study, -1 if descending else 1
        self.is_random = seed is not None
        signed = self._sign * study.outcome
        if seed is None:
            order = np.argsort(signed)
        else:
            # numpy keeps this raw stream the same in every release, so a stored result does too.
            order = np.lexsort((np.random.PCG64(seed).random_raw(study.nobs), signed))
        self._sorted = signed[order]
        self.has_ties = seed is None and bool((self._sorted[1:] == self._sorted[:-1]).any())
        is_treated, sets = study.treated[order], study.sets[order]
        self._treated_places = np.flatnonzero(is_treated)
        self._treated_sets, self._control_sets = sets[is_treated], sets[~is_treated]
        self.n_treated = len(self._treated_places)

    def split(self, events: int, *, ties_to_treated: bool) -> tuple[int, int]:
        """The treated and the controls among the first `events` people.

        If the cut falls within a tie, one group gets all of its tied people and the other none.
        """
        short, long = (events, events) if self.is_random else self._tie_across(events)
        for_treated, for_controls = (long, short) if ties_to_treated else (short, long)
        treated, passed = np.searchsorted(self._treated_places, [for_treated, for_controls])
        return int(treated), for_controls - int(passed)

    def kinds(self, treated_events: int, control_events: int) -> Kinds:
        """The kinds of set when that many of each group, from the front, have the event."""
        study = self._study
        treated = np.bincount(self._treated_sets[:treated_events], minlength=study.n_sets)
        events = np.bincount(self._control_sets[:control_events], minlength=study.n_sets)
        events += treated
        return Kinds.of_sets(study.set_sizes, study.set_treated, events, treated)

    def tied_across(self, events: int) -> int:
        """How many outcomes tie across the cut after `events` people; 0 if the cut is clean."""
        short, long = self._tie_across(events)
        return long - short

    def values_around(self, first_cut: int, last_cut: int) -> tuple[str, str]:
        """The observed outcomes that enclose two cuts, the lower one first."""
        places = [first_cut - 1, min(last_cut, len(self._sorted) - 1)]
        low, high = sorted(self._sign * self._sorted[places] + 0.0)
        if self._study.levels is None:
            return f"{low:,.8g}", f"{high:,.8g}"
        return self._study.levels[int(low)], self._study.levels[int(high)]

    def _tie_across(self, events: int) -> tuple[int, int]:
        if events >= len(self._sorted) or self._sorted[events - 1] != self._sorted[events]:
            return events, events
        tied = self._sorted[events]
        return int(self._sorted.searchsorted(tied)), int(self._sorted.searchsorted(tied, "right"))
