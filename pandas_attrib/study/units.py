"""Checking ``unit=``, which says who each row is: sets must not count one person twice."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Ints, count_rows
from pandas_attrib.errors import DataError
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.ids import set_codes
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.formulas.roles import as_names


class Units:
    """The person in each kept row, by the column or columns `unit`."""

    def __init__(self, frame: pd.DataFrame, unit: Any, kept: Bools | slice) -> None:
        names = as_names(unit, frame.columns)
        self._unit = unit
        self._key = key = set_codes([get_column(frame, x) for x in names], list(map(str, names)))
        codes = key.codes.astype(np.int64)
        if key.missing is not None:
            # A row without an id is a person of its own.
            codes[key.missing] = key.n_codes + np.arange(np.count_nonzero(key.missing))
        self._in_frame = codes
        self.person: Ints = codes[kept]
        self.are_distinct = np.bincount(self.person).max() == 1

    def count(self, rows: Bools) -> int:
        """How many people these rows of the whole frame hold."""
        return int(np.count_nonzero(np.bincount(self._in_frame[rows])))

    def count_incomplete(self) -> int:
        """How many people have some of their rows kept, and some left out."""
        n_kept = np.bincount(self.person, minlength=self._in_frame.max() + 1)
        return int(np.count_nonzero((n_kept > 0) & (n_kept < np.bincount(self._in_frame))))

    def tables(self, sets: Ints, treated: Bools, events: Bools) -> Kinds:
        """The 2x2 tables of the sets, in which a person with several rows counts once."""

        def by_set(rows: Bools | slice) -> Ints:
            memberships = count_rows([sets[rows], self.person[rows]])
            return np.bincount(memberships[:, 0], minlength=sets.max() + 1)

        sizes = by_set(slice(None))
        return Kinds.of_sets(sizes, by_set(treated), by_set(events), by_set(treated & events))

    def refuse(self, people: Ints, problem: str, advice: str) -> None:
        """Raise if there are any `people`, all of whom have the `problem`."""
        if len(people):
            people = np.unique(people)
            first = listing(labels[0] for labels in self._key.labels(people[:1]))
            raise DataError(
                f"In {self._unit!r}, {len(people):,} of the people {problem} (such as {first}). "
                f"{advice}"
            )

    def refuse_repeats_within(self, sets: Ints) -> None:
        person, _, rows = count_rows([self.person, sets]).T
        self.refuse(
            person[rows > 1],
            "are repeated within one set",
            "Drop the duplicate rows. If the rows are periods of one person, as in a "
            "case-crossover study, the person is the set: leave out unit=.",
        )

    def refuse_repeated_cases(self, sets: Ints, is_case: Bools) -> None:
        """Controls drawn from risk sets may recur, and may later be cases (Thomas 1977)."""
        self.refuse(
            self._in_several(sets, is_case),
            "are the case in two sets or more",
            "Give each case one set, with all of its controls. Of repeated events, keep the first.",
        )

    def refuse_reuse(self, sets: Ints, advice: str = "") -> None:
        self.refuse(
            self._in_several(sets, slice(None)),
            "are in two sets or more, as after matching with replacement",
            "In a cohort, these methods need sets that share nobody. Match without replacement, "
            f"or use full matching.{advice}",
        )

    def only_cross_over(self, sets: Ints, events: Bools, treatments: Iterable[Bools]) -> bool:
        """Whether all who recur are a censored control in one set and treated in one other.

        Risk-set matching gives such people, and counts none of their time twice (Li, Propert and
        Rosenbaum 2001). It is enough that this holds for one of `treatments`.
        """
        recurs = np.isin(self.person, self._in_several(sets, slice(None)))
        return any(
            not (recurs & events & ~treated).any()
            and not len(self._in_several(sets, recurs & treated))
            and not len(self._in_several(sets, recurs & ~treated))
            for treated in treatments
        )

    def _in_several(self, sets: Ints, rows: Bools | slice) -> Ints:
        """The people whose `rows` lie in more than one set."""
        memberships = count_rows([self.person[rows], sets[rows]])
        return np.flatnonzero(np.bincount(memberships[:, 0]) > 1)
