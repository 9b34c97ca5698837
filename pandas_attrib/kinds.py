"""Sets with a binary outcome, as 2x2 tables with the number of sets that share each."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pandas_attrib.arrays import Bools, Ints, count_rows


@dataclass(frozen=True, eq=False)
class Kinds:
    """An entry per kind of set: its margins, its corner cell, and how many such sets there are."""

    size: Ints
    treated: Ints
    events: Ints
    treated_events: Ints
    count: Ints

    @classmethod
    def of_rows(cls, rows: Ints) -> Self:
        return cls(*rows.T)

    @classmethod
    def of_sets(cls, *tables: Ints, count: Ints | None = None) -> Self:
        """From the columns size, treated, events and treated_events: sorted, repeats added up."""
        return cls.of_rows(count_rows(list(tables), count))

    @property
    def rows(self) -> Ints:
        return np.column_stack([*self.margins, self.treated_events, self.count])

    @property
    def margins(self) -> tuple[Ints, Ints, Ints]:
        return self.size, self.treated, self.events

    @property
    def has_both_groups(self) -> Bools:
        return (self.treated > 0) & (self.treated < self.size)

    @property
    def is_informative(self) -> Bools:
        """Whether a set has both groups and both outcomes."""
        return self.has_both_groups & (self.events > 0) & (self.events < self.size)

    def total(self, per_set: Ints | Bools) -> int:
        """The sum over all sets."""
        return int(per_set @ self.count)

    def flip_outcome(self) -> Self:
        return replace(
            self, events=self.size - self.events, treated_events=self.treated - self.treated_events
        )

    def swap_groups(self) -> Self:
        return replace(
            self, treated=self.size - self.treated, treated_events=self.events - self.treated_events
        )

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))
