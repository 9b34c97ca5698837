"""Each person's number of events and time at risk, from a censored time or from two columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats, Ints, count_rows
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Columns, Term
from pandas_attrib.study.outcomes import read_outcome
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Study
from pandas_attrib.study.rows import Gap, Selection
from pandas_attrib.study.survival.follow_up import FollowUp, is_censored_time, read_follow_up
from pandas_attrib.study.survival.survival_columns import check_times, read_times, reversed_status
from pandas_attrib.study.units import Units


@dataclass(frozen=True, eq=False)
class PersonTime(People, stored_as="person_time"):
    """A study whose outcome is each person's number of events, in their `time` at risk."""

    study: Study
    time: Floats


def summed_by_person(follow_up: FollowUp) -> PersonTime:
    """The events and the time at risk in all of each person's rows."""
    exits = follow_up.study.outcome
    spans = exits if follow_up.entry is None else exits - follow_up.entry
    events = follow_up.events.astype(float)
    if follow_up.person is None:
        return PersonTime(replace(follow_up.study, outcome=events), spans)
    starts = np.flatnonzero(follow_up.is_first)
    study = follow_up.study.take(starts, outcome=np.add.reduceat(events, starts))
    return PersonTime(study, np.add.reduceat(spans, starts))


def read_person_time(
    frame: pd.DataFrame, columns: Columns, time: Any, competing: Any
) -> PersonTime:
    """Read ``Surv(...)``, whose events may recur, or counts with the column `time`."""
    if is_censored_time(columns.formula) or competing is not None:
        follow_up = read_follow_up(frame, columns, time, None, competing, events_recur=True)
        return summed_by_person(follow_up)
    reader = _CountReader(frame, columns)
    name = reader.required_outcome().name
    if time is None:
        raise DataError(
            f"A rate needs the time in which {name!r} was counted. Name that column with time=, or "
            'write "Surv(time, event) ~ treatment | set". If everyone was followed equally long, '
            "add a column that holds that time."
        )
    variable = read_term(frame, Term(time), columns.namespace)
    if variable.name in (name, reader.treatment.name):
        raise DataError(
            f"{variable.name!r} is the time, and also the count or the treatment. Name two columns."
        )
    times, unit = read_times(variable)
    counts, event_value = read_outcome(reader)
    gaps = [Gap("time", variable.name, times.missing)]
    study, rows = reader.adjusted_people(counts, None, event_value, copies=1, gaps=gaps)
    _check_counts(study.outcome, name)
    at_risk = times.values[rows.kept] + 0.0
    check_times(at_risk, variable, is_duration=bool(unit))
    source = replace(study.source, time=variable.name, time_unit=unit or reader.unit_of(variable))
    if columns.event is None and study.outcome.max() == 1:
        source = replace(source, cautions=(*source.cautions, *reversed_status(name)))
    return PersonTime(replace(study, source=source), at_risk)


class _CountReader(Reader):
    def note_outcome_without_time(self) -> None:
        """There is nothing to note: these counts come with their time."""

    def _check_repeats(self, units: Units, sets: Ints, rows: Selection) -> None:
        """Without their start and stop, a person's periods cannot be told from duplicates."""
        person, _, n_rows = count_rows([units.person, sets]).T
        units.refuse(
            person[n_rows > 1],
            "have several rows in one set",
            "Drop any duplicates. If the rows are periods of follow-up, sum each person's counts "
            "and times first.",
        )
        super()._check_repeats(units, sets, rows)


def _check_counts(counts: Floats, name: str) -> None:
    invalid = counts[(counts < 0) | (counts != np.floor(counts)) | np.isinf(counts)]
    if len(invalid):
        raise DataError(
            f"{name!r} must count events, but is negative, infinite or not a whole number in "
            f"{len(invalid):,} of the rows ({listing(np.unique(invalid))}). Give the counts and "
            "not their rates, and set any that mean unknown to NaN."
        )
