"""Matched sets with a binary outcome, stored as distinct 2x2 tables with a count of each.

A set is described by four numbers: its size, its number treated, its number of events, and its
number of events among the treated. Sets that share all four are of one *kind*, and are
interchangeable in every test. Even a very large study has few kinds, so tests work on these.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pandas_attrib.arrays import Bools, Ints, count_rows


@dataclass(frozen=True, eq=False)
class Kinds:
    """Arrays with an entry per kind of set: its 2x2 table, and the number of such sets."""

    # The table of a kind, with n = size, m = treated, r = events and t = treated_events:
    #
    #               event   no event
    #    treated    t       m - t
    #    control    r - t   n - m - r + t
    size: Ints
    treated: Ints
    events: Ints
    treated_events: Ints
    count: Ints

    @classmethod
    def of_rows(cls, rows: Ints) -> Self:
        """From rows of (size, treated, events, treated_events, count)."""
        return cls(*rows.T)

    @classmethod
    def of_sets(cls, *tables: Ints, count: Ints | None = None) -> Self:
        """From arrays of size, treated, events and treated_events, sorted with repeats merged."""
        return cls.of_rows(count_rows(list(tables), count))

    @property
    def rows(self) -> Ints:
        """The inverse of `of_rows`: (kinds, 5)."""
        return np.column_stack([*self.margins, self.treated_events, self.count])

    @property
    def margins(self) -> tuple[Ints, Ints, Ints]:
        """The totals that a test conditions on. With `treated_events` they fix the table."""
        return self.size, self.treated, self.events

    @property
    def has_both_groups(self) -> Bools:
        return (self.treated > 0) & (self.treated < self.size)

    @property
    def is_informative(self) -> Bools:
        """Whether a set has both groups and both outcomes."""
        return self.has_both_groups & (self.events > 0) & (self.events < self.size)

    def total(self, per_set: Ints | Bools) -> int:
        """The sum over all sets of a quantity that is given for one set of each kind."""
        return int(per_set @ self.count)

    def flip_outcome(self) -> Self:
        """The same sets, with not having the event counted as the event."""
        return replace(
            self, events=self.size - self.events, treated_events=self.treated - self.treated_events
        )

    def swap_groups(self) -> Self:
        """The same sets, with the controls counted as the treated."""
        return replace(
            self, treated=self.size - self.treated, treated_events=self.events - self.treated_events
        )

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, index: Any) -> Self:
        """The kinds that a mask, a slice or an array of positions selects."""
        return type(self)(*(column[index] for column in vars(self).values()))
