"""Drawing each set's controls uniformly from those who are eligible, without a loop over sets.

Each set has a list of eligible people in random order, and takes the first who are free. Without
reuse, that means not taken by an earlier set. The result is distributed as if the sets drew one
after another. A list grows only until its set is full or it holds every candidate, so most of the
candidates are never looked at.

People are sorted by stratum and by one column of within=, which makes a set's candidates one range.
Sets are taken in batches, in order of time, and a batch sees only the people at risk during it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints, ragged_range
from pandas_attrib.progress import report
from pandas_attrib.sampling.register import Register

# The sorting column of within= is cut into cells of this share of its limit, or into this many.
# Both affect only the speed.
_CELL_WIDTH = 0.25
_MOST_CELLS = 4096
# The factor by which a short set's number of proposals grows from round to round.
_GROWTH = 4


@dataclass(frozen=True)
class Rules:
    controls: int
    # Whether someone may be a control in several sets.
    reuse: bool
    # Without reuse, whether a control may later lead a set.
    controls_may_lead: bool = True


class Sampler:
    """Controls for the sets of `leaders`, whose `times` must be in increasing order.

    Someone is eligible at time t if `since` <= t < `until`, and they are like the set's leader.
    """

    def __init__(
        self,
        register: Register,
        since: Floats,
        until: Floats,
        leaders: Ints,
        times: Floats,
        rules: Rules,
    ) -> None:
        self._register = register
        self._leaders = leaders
        self._times = times
        self._rules = rules
        keys, reach = _sorting_keys(register)
        # Small integers sort several times faster.
        self._order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        sorted_keys = keys[self._order]
        self._low = np.searchsorted(sorted_keys, keys[leaders] - reach, side="left")
        self._high = np.searchsorted(sorted_keys, keys[leaders] + reach, side="right")
        # From here on, people are known by their place in the sorted order.
        self._since = since[self._order]
        self._until = until[self._order]
        places = np.empty_like(self._order)
        places[self._order] = np.arange(len(keys))
        self._leader_places = places[leaders]
        # The set that has each person as a control. For the free, a number past the last set.
        self._taken_by = np.full(len(keys), len(leaders))
        # A batch aims to handle about this many candidates, which costs as much as finding who is
        # at risk during it.
        self._budget = len(keys) // 2 + 50_000
        self._work = 0

    @property
    def most_controls(self) -> int:
        """A bound on the number of controls in all the sets."""
        n_people = len(self._order)
        most = np.minimum(self._high - self._low - 1, min(self._rules.controls, n_people)).sum()
        return int(most if self._rules.reuse else min(most, n_people))

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The set and the person of each control, in order of set."""
        n_sets = len(self._leaders)
        found = []
        first = 0
        size = n_sets // 16 + 1
        while first < n_sets:
            report(f"{first:,} of {n_sets:,} sets")
            self._work = 0
            sets, people, stop = self._draw_batch(first, min(first + size, n_sets), rng)
            found.append((sets, self._order[people]))
            n_done = stop - first
            size = 2 * n_done if self._work < self._budget else n_done // 2 + 1
            first = stop
        sets, people = map(np.concatenate, zip(*found, strict=True))
        return sets, people

    def _draw_batch(
        self, first: int, stop: int, rng: np.random.Generator
    ) -> tuple[Ints, Ints, int]:
        """The controls of the sets from `first`, and where the batch stopped, perhaps early."""
        n_people = len(self._order)
        wanted = min(self._rules.controls, n_people)
        is_at_risk = (self._since <= self._times[stop - 1]) & (self._until > self._times[first])
        pool = np.flatnonzero(is_at_risk)
        # These have an entry for each set of the batch.
        low = np.searchsorted(pool, self._low[first:stop])
        widths = np.searchsorted(pool, self._high[first:stop]) - low
        tries = np.full(stop - first, wanted + wanted // 2 + 1)
        is_complete = np.zeros(stop - first, dtype=bool)

        # The lists, end to end. Each item is set * n_people + person.
        lists = np.empty(0, dtype=np.int64)
        short = np.flatnonzero(self._may_lead(np.arange(first, stop)))
        while True:
            counts = np.minimum(tries[short], widths[short])
            # To bound the memory, the later sets may have to wait for another batch.
            n_affordable = np.searchsorted(np.cumsum(counts), self._budget) + 1
            if n_affordable < len(short):
                stop = first + short[n_affordable]
                short = short[:n_affordable]
                counts = counts[:n_affordable]
            is_complete[short] = counts == widths[short]
            tries[short] *= _GROWTH

            owners, offsets = _propose(counts, widths[short], rng)
            sets = first + short[owners]
            people = pool[low[short][owners] + offsets]
            proposed = (sets * n_people + people)[self._is_eligible(sets, people)]
            # Someone who is proposed twice keeps their first place in the list.
            lists = pd.unique(np.concatenate([lists[lists < stop * n_people], proposed]))
            lists = lists[np.argsort(lists // n_people, kind="stable")]
            self._work += len(people)

            sets, people = np.divmod(lists, n_people)
            sets, people = self._choose(sets, people, wanted)
            is_short = np.bincount(sets - first, minlength=stop - first) < wanted
            is_short &= ~is_complete[: stop - first] & self._may_lead(np.arange(first, stop))
            short = np.flatnonzero(is_short)
            if not len(short):
                break
            # The next round chooses afresh, from the longer lists.
            self._taken_by[people] = len(self._leaders)
        if not self._rules.reuse:
            # No later batch sees these people.
            self._until[people] = -np.inf
        return sets, people, stop

    def _is_eligible(self, sets: Ints, people: Ints) -> Bools:
        times = self._times[sets]
        is_eligible = (self._since[people] <= times) & (times < self._until[people])
        is_eligible &= people != self._leader_places[sets]
        candidates = self._order[people]
        leaders = self._leaders[sets]
        for values in self._register.within.T:
            is_eligible &= np.abs(values[candidates] - values[leaders]) <= 1
        for dates in self._register.prior:
            is_eligible &= (dates[candidates] <= times) == (dates[leaders] <= times)
        return is_eligible

    def _may_lead(self, sets: Ints) -> Bools:
        if self._rules.controls_may_lead:
            return np.ones(len(sets), dtype=bool)
        return self._taken_by[self._leader_places[sets]] >= sets

    def _choose(self, sets: Ints, people: Ints, wanted: int) -> tuple[Ints, Ints]:
        """The first free people in each set's list. Without reuse, they are marked as taken.

        All sets choose at once, and choose again until nothing changes. A choice depends only on
        earlier sets, so each pass settles at least one more set, and usually nearly all.
        """
        list_starts = np.searchsorted(sets, sets)
        chosen = np.empty(0, dtype=np.int64)
        while True:
            self._work += len(sets)
            is_free = (self._taken_by[people] >= sets) & self._may_lead(sets)
            free_before: Ints = np.cumsum(is_free) - is_free
            previous = chosen
            chosen = np.flatnonzero(is_free & (free_before - free_before[list_starts] < wanted))
            if self._rules.reuse or np.array_equal(chosen, previous):
                return sets[chosen], people[chosen]
            self._taken_by[people[previous]] = len(self._leaders)
            np.minimum.at(self._taken_by, people[chosen], sets[chosen])


def _sorting_keys(register: Register) -> tuple[Ints, int]:
    """A key for each person, and the most by which the keys of two people who are alike differ."""
    if not register.within.size:
        return register.strata, 0
    # The column that is most spread out, beside its limit, rules out the most people.
    values = max(register.within.T, key=np.std)
    width = max(_CELL_WIDTH, np.ptp(values) / _MOST_CELLS)
    cells = ((values - values.min()) / width).astype(np.int64)
    reach = int(1 / width) + 1
    return register.strata * (cells.max() + reach + 1) + cells, reach


def _propose(counts: Ints, widths: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """`counts` random offsets below each of `widths`, or all of them if the two are equal.

    Returns which range each is in, and the offset. Within a range, their order is random.
    """
    owners, offsets = ragged_range(counts)
    is_listed = (counts == widths)[owners]
    offsets[~is_listed] = rng.integers(widths[owners[~is_listed]])
    listed = np.flatnonzero(is_listed)
    shuffled = rng.permutation(listed)
    owners[listed] = owners[shuffled]
    offsets[listed] = offsets[shuffled]
    return owners, offsets
