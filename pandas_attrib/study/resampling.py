"""New studies made of a study's own sets: drawn with replacement, or all repeated."""

from dataclasses import replace
from typing import Any

import numpy as np

from pandas_attrib.arrays import Ints, ragged_range
from pandas_attrib.errors import DataError, UnavailableError
from pandas_attrib.study.follow_up import FollowUp
from pandas_attrib.study.records import Study, Tally
from pandas_attrib.study.versions import _split_by_label

# What an analysis reads from a frame. A dict holds a main comparison and its versions.
Record = Tally | Study | FollowUp | dict[str, Any]


class Pilot:
    """The sets of a record, as a population to draw from.

    A draw is an array: which sets were drawn or, for a tally, how many of each kind. Those counts
    often repeat, which can be seen before a study is built from them.
    """

    def __init__(self, record: Record, n_analysed: int) -> None:
        """An analysis of fewer sets than there are has left out those that lack a group."""
        self._record, self._main = record, _main_study(record)
        self.is_tally = isinstance(record, Tally)
        if isinstance(record, dict) and record["constant"].version is None:
            raise UnavailableError(
                "With version_sets=, the matches share people, so there are no whole sets to draw. "
                "Ask .constant and each of .by_version for its power: that of all together is at "
                "most the least of them."
            )
        if isinstance(main := self._main, Study):
            self._sets = np.flatnonzero(main.has_both_groups | (n_analysed == main.n_sets))
            self._order = np.argsort(main.sets, kind="stable")
            self._starts = np.cumsum(main.set_sizes) - main.set_sizes

    def draw(self, n_sets: int, rng: np.random.Generator) -> Ints:
        if isinstance(self._main, Tally):
            return rng.multinomial(n_sets, self._main.kinds.count / self._main.n_sets)
        return rng.choice(self._sets, n_sets)

    def study(self, draw: Ints) -> Record:
        if isinstance(self._main, Tally):
            return _with_counts(self._main, draw)
        sets, place = ragged_range(self._main.set_sizes[draw])
        people = self._order[self._starts[draw][sets] + place]
        if not isinstance(self._record, dict):
            return _with_people(self._record, people, sets)
        main = _with_people(self._main, people, sets)
        by_version = _split_by_label(main, "version")
        if len(by_version) < len(self._record["by_version"]):
            raise DataError("Some version has no one in it.")
        return {"constant": main, "by_version": by_version}


def replicated(record: Record, copies: int) -> Record:
    """The study with `copies` of every set."""
    if isinstance(record, dict):
        return {name: replicated(part, copies) for name, part in record.items()}
    main = _main_study(record)
    if isinstance(main, Tally):
        return _with_counts(main, main.kinds.count * copies)
    copy, people = np.divmod(np.arange(copies * main.nobs), main.nobs)
    return _with_people(record, people, copy * main.n_sets + main.sets[people])


def _main_study(record: Record) -> Study | Tally:
    if isinstance(record, dict):
        return _main_study(record["constant"])
    return record.study if isinstance(record, FollowUp) else record


def _with_counts(tally: Tally, counts: Ints) -> Tally:
    return replace(tally, kinds=replace(tally.kinds, count=counts)[counts > 0])


def _with_people(record: Any, people: Ints, sets: Ints) -> Any:
    """A `Study` or `FollowUp` of these people, who may repeat, in these sets."""
    if isinstance(record, FollowUp):
        study = _with_people(record.study, people, sets)
        return replace(record, study=study, events=record.events[people])
    return replace(
        record,
        outcome=record.outcome[people],
        treated=record.treated[people],
        sets=sets,
        n_sets=int(sets.max()) + 1,
        covariates=None if record.covariates is None else record.covariates[people],
        version=None if record.version is None else record.version[people],
    )
