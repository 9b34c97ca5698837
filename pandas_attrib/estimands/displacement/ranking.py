"""A study sorted once by outcome, from which the sets' 2x2 tables at any threshold follow quickly.

People are sorted so that those past the threshold come first. A threshold is then a *cut* in that
order, and the people before the cut are said to have the event.
"""

import numpy as np

from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Study


class Ranking:
    """People from the most extreme outcome to the least. A `seed` breaks ties at random."""

    def __init__(self, study: Study, *, descending: bool, seed: int | None) -> None:
        self._study = study
        self._sign = -1 if descending else 1
        self.is_random = seed is not None
        signed = self._sign * study.outcome
        if seed is None:
            order = np.argsort(signed)
        else:
            # numpy keeps this raw stream the same in every release, so a stored result does too.
            order = np.lexsort((np.random.PCG64(seed).random_raw(study.nobs), signed))
        self._sorted = signed[order]
        self.has_ties = seed is None and bool((self._sorted[1:] == self._sorted[:-1]).any())
        is_treated = study.treated[order]
        sets = study.sets[order]
        self._treated_places = np.flatnonzero(is_treated)
        self._treated_sets = sets[is_treated]
        self._control_sets = sets[~is_treated]
        self.n_treated = len(self._treated_places)

    def split(self, events: int, *, ties_to_treated: bool) -> tuple[int, int]:
        """The numbers of treated people and of controls among the first `events` people.

        If the cut falls among tied outcomes, all the tied people of one group have the event, and
        none of the other group do.
        """
        short, long = (events, events) if self.is_random else self._tie_across(events)
        for_treated, for_controls = (long, short) if ties_to_treated else (short, long)
        treated, passed = np.searchsorted(self._treated_places, [for_treated, for_controls])
        return int(treated), for_controls - int(passed)

    def kinds(self, treated_events: int, control_events: int) -> Kinds:
        """The 2x2 tables when the first so many of each group have the event."""
        study = self._study
        treated = np.bincount(self._treated_sets[:treated_events], minlength=study.n_sets)
        events = np.bincount(self._control_sets[:control_events], minlength=study.n_sets)
        events += treated
        return Kinds.of_sets(study.set_sizes, study.set_treated, events, treated)

    def tied_across(self, events: int) -> int:
        """How many outcomes tie across the cut after `events` people, or 0 if none do."""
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
        """The start and end of the tied outcomes that span a cut, or the cut twice if none do."""
        if events >= len(self._sorted) or self._sorted[events - 1] != self._sorted[events]:
            return events, events
        tied = self._sorted[events]
        return int(self._sorted.searchsorted(tied)), int(self._sorted.searchsorted(tied, "right"))
