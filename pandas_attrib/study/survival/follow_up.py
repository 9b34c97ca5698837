"""Reading right-censored times, from ``Surv(time, event)``, ``Surv(entry, exit, event)`` or
``time=``.

Each person is followed until the event, a competing event or censoring. The result is a `FollowUp`:
a study whose outcome is the time of exit, with what happened then.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.binary import Binary
from pandas_attrib.study.columns.dtypes import either
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.covariates import Covariates
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Columns, Term
from pandas_attrib.study.formulas.syntax import split_outside_brackets
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Source, Study
from pandas_attrib.study.rows import Gap, Selection, missing_reason
from pandas_attrib.study.survival.pieces import check_pieces, pieces_caution
from pandas_attrib.study.survival.survival_columns import (
    FORM,
    check_times,
    earlier_cautions,
    lost_censoring,
    read_status,
    read_times,
    reversed_status,
)
from pandas_attrib.study.units import Units
from pandas_attrib.times import is_later

_SURV = re.compile(r"Surv\s*\(.*\)", re.DOTALL)
_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class FollowUp(People, stored_as="follow_up"):
    """A study whose outcome is the time at which each person's follow-up ended."""

    study: Study
    # Who had the event of interest at that time.
    events: Bools
    # With late entry, a person is at risk after this time, up to and including their exit.
    entry: Floats | None = None
    # Who had a competing event, and the statuses that mean one.
    competing: Bools | None = None
    competing_label: str | None = None
    # The statuses read as censoring, if there are several.
    censoring_label: str | None = None
    # None if each row is a person. Otherwise the rows of one set that share a number here are
    # pieces of one person's follow-up. They are adjacent, in order of time, and do not overlap.
    # They have one treatment, and only the last can end in an event.
    person: Ints | None = None

    @classmethod
    def from_stored(cls, **stored: Any) -> Self:
        study = stored["study"]
        # Formats 1 to 3 hold labels in place of the names.
        if "time_label" in stored:
            has_entry = stored.get("entry") is not None
            source = _with_names(study.source, stored.pop("time_label"), has_entry)
            # The earliest were stored before the times and statuses were checked.
            if "entry" not in stored:
                cautions = earlier_cautions(source, study.outcome, stored["events"])
                source = replace(source, cautions=tuple(cautions))
            stored["study"] = replace(study, source=source)
        return cls(**stored)

    @property
    def time_label(self) -> str:
        return self.study.source.describe_time()

    @property
    def censored(self) -> Bools:
        """The rows that end in no event of any kind."""
        return ~(self.events if self.competing is None else self.events | self.competing)

    @cached_property
    def is_first(self) -> Bools:
        """Whether each row is the first of its person."""
        if self.person is None:
            return np.ones(self.study.nobs, dtype=bool)
        return np.append(True, (np.diff(self.person) != 0) | (np.diff(self.study.sets) != 0))

    @cached_property
    def by_person(self) -> "FollowUp":
        """A row for each person, from first entry to last exit, with their first covariates.

        This is for counting people. It ignores any gap between a person's rows.
        """
        return self._joined(self.is_first)

    @cached_property
    def unbroken(self) -> "FollowUp":
        """A row for each unbroken period at risk. This is for curves, which use no covariates."""
        return self._joined(self._starts_period)

    def compacted(self) -> "FollowUp":
        """The same follow-up, without the cuts at which nothing changes."""
        starts = self._starts_period.copy()
        if self.study.covariates is not None:
            starts[1:] |= np.diff(self.study.covariates, axis=0).any(axis=1)
        return self._joined(starts)

    @property
    def _starts_period(self) -> Bools:
        if self.person is None or self.entry is None:
            return self.is_first
        return self.is_first | np.append(True, is_later(self.entry[1:], self.study.outcome[:-1]))

    def _joined(self, starts: Bools) -> "FollowUp":
        """Each row in `starts` joined to the rows that follow it, up to the next such row."""
        if self.person is None:
            return self
        ends = np.append(starts[1:], True)
        joined = replace(
            self.take(starts, outcome=self.study.outcome[ends]),
            events=self.events[ends],
            competing=None if self.competing is None else self.competing[ends],
        )
        if not joined.is_first.all():
            return joined
        is_late = joined.entry is not None and joined.entry.any()
        return replace(joined, person=None, entry=joined.entry if is_late else None)


def _with_names(source: Source, time_label: str, has_entry: bool) -> Source:
    """`source` with the parts of the labels "Surv(entry, time, status = 2)" and "time (days)"."""
    arguments = ", " + source.outcome.removeprefix("Surv(").removesuffix(")")
    has_unit = f", {time_label}, " not in arguments
    time = time_label.removesuffix(" (days)") if has_unit else time_label
    entry, _, event = arguments.partition(f", {time}, ")
    status, *value = event.split(" = ", 1)
    return replace(
        source,
        entry=entry.removeprefix(", ") if has_entry else None,
        time=time,
        time_unit=None if time == time_label else "days",
        status=status,
        status_value=value[0] if value else None,
    )


def is_censored_time(formula: Any) -> bool:
    """Whether `formula` is text whose left side is ``Surv(...)``."""
    sides = split_outside_brackets(formula, "~") if isinstance(formula, str) else []
    return len(sides) == 2 and _SURV.fullmatch(sides[0]) is not None


def read_follow_up(
    frame: pd.DataFrame,
    columns: Columns,
    time: Any,
    covariates: Any = None,
    competing: Any = None,
    *,
    events_recur: bool = False,
) -> FollowUp:
    """Read a study of one treatment. `time` names the time if the formula has no ``Surv``.

    If `events_recur`, any of a person's rows may end in the event. Such a record serves only to be
    summed by person.
    """
    if is_censored_time(columns.formula):
        if time is not None:
            raise DataError("The time is named both in Surv(...) and in time=. Keep one.")
        left, right = split_outside_brackets(str(columns.formula), "~")
        entry, end, status = surv_terms(left)
        columns = replace(columns, formula=f"{status} ~ {right}")
    else:
        # A fault in the formula is reported first.
        columns.roles(frame.columns)
        if time is None:
            raise DataError(f"No follow-up time is named. Write {FORM}, or pass time=.")
        entry, end = None, Term(time)
    return _FollowUpReader(frame, columns, entry, end, events_recur).read(covariates, competing)


def surv_terms(text: str) -> tuple[Term | None, Term, Term]:
    """The entry, exit and status in ``Surv(...)``. Its arguments may have their names in R."""
    arguments = split_outside_brackets(text[text.index("(") + 1 : text.rindex(")")], ",")
    names = ("time", "time2", "event") if len(arguments) > 2 else ("time", "event")
    keywords = [_KEYWORD.fullmatch(argument) for argument in arguments]
    named = {found[1]: found[2] for found in keywords if found}
    if len(arguments) > 3 or (len(arguments) == 3 and named.keys() - set(names)):
        raise DataError(
            f"{text} cannot be read. Write {FORM}, or Surv(entry, exit, event) for late entry "
            "or start-stop rows. Interval censoring is not covered."
        )
    unnamed = iter([each for each, found in zip(arguments, keywords, strict=True) if not found])
    *entry, end, status = terms = [Term(named.get(x) or next(unnamed, ""), True) for x in names]
    if not all(term.name for term in terms):
        raise DataError(
            f"{text} needs a time and an event: {FORM}. If nobody was censored, add an event "
            "column of ones."
        )
    return entry[0] if entry else None, end, status


class _FollowUpReader(Reader):
    """A reader whose outcome is the status of a censored time."""

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Columns,
        entry: Term | None,
        end: Term,
        events_recur: bool,
    ) -> None:
        super().__init__(frame, columns)
        self._events_recur = events_recur
        self.entry = read_term(frame, entry, columns.namespace) if entry else None
        self.exit = read_term(frame, end, columns.namespace)
        for role, other in ("event", self.required_outcome()), ("treatment", self.treatment):
            if other.name == self.exit.name:
                raise DataError(
                    f"{other.name!r} is both the time and the {role}. Name two columns."
                )

    def read(self, covariates: Any, competing: Any) -> FollowUp:
        name, outcome = self.exit.name, self.required_outcome()
        times, unit = read_times(self.exit)
        status = read_status(outcome, self.columns.event, competing)
        self._events = Binary(status.events, status.missing)
        gaps, entries = [Gap("time", name, times.missing)], None
        if self.entry:
            starts, entry_unit = read_times(self.entry)
            if entry_unit != unit:
                raise DataError(
                    f"Only one of {self.entry.name!r} and {name!r} holds durations, so their units "
                    "may differ. Give both as durations, or both as numbers."
                )
            entries = starts.values
            gaps.append(Gap("entry time", self.entry.name, starts.missing))
        # It is a missing status that counts as a missing outcome.
        numbers = replace(times, missing=status.missing)
        study, rows = self.adjusted_people(numbers, covariates, copies=7, gaps=gaps)
        check_times(study.outcome, self.exit, is_duration=bool(unit))
        # Adding 0 turns -0.0 into 0.0.
        np.add(study.outcome, 0.0, out=study.outcome)
        is_bare = self.columns.event is None and outcome.name in map(str, outcome.columns)
        # Rows such as the unmatched would be left out whatever their times.
        outside = either(self.key.missing, self.treated.missing)
        cautions = (
            *study.source.cautions,
            *(reversed_status(outcome.name) if is_bare else ()),
            *lost_censoring(status, name, times.values, entries, outside),
        )
        names = [variable.name for variable in (self.entry, self.exit) if variable]
        source = replace(
            study.source,
            entry=self.entry.name if self.entry else None,
            time=name,
            time_unit=unit or self.unit_of(self.exit),
            status=status.name,
            status_value=status.value,
            cautions=cautions,
        )
        label = f"Surv({', '.join(names)}, {source.describe_event()})"
        kept = rows.kept
        record = FollowUp(
            replace(study, source=replace(source, outcome=label)),
            status.events[kept].copy(),
            None if entries is None else entries[kept] + 0.0,
            None if status.competing is None else status.competing[kept],
            status.competing_label,
            status.censoring_label,
        )
        if self.units and not self.units.are_distinct:
            record = replace(record, person=self.units.person)
        if self.entry and record.entry is not None:
            check_times(record.entry, self.entry, is_duration=bool(unit))
            record = _with_time_at_risk(record, record.entry, *names)
        return self._with_people(record)

    def _check_repeats(self, units: Units, sets: Ints, rows: Selection) -> None:
        """Repeats within a set are checked later, with their times."""
        if self._only_cross_over(units, sets, rows):
            return
        if not self._is_study_of_cases(units, sets, rows):
            advice = " All pieces of one follow-up must be in one set." if self.entry else ""
            units.refuse_reuse(sets, advice)

    def _with_people(self, record: FollowUp) -> FollowUp:
        """Check and join each person's rows or, without ``unit=``, look for signs of them."""
        study = record.study
        if self.units is None and record.entry is not None:
            caution = pieces_caution(study, record.entry)
            return _with_caution(record, caution) if caution else record
        lacks_covariates = self.entry and missing_reason("covariate") in dict(study.source.left_out)
        if self.units and lacks_covariates and (n_people := self.units.count_incomplete()):
            record = _with_caution(
                record,
                f"For {n_people:,} of the people, only some rows are left out. Their time and any "
                "event in those rows are lost, which can bias risks. Fill in the covariates, as "
                "by carrying each person's last value forward.",
            )
        if self.units is None or record.person is None:
            return record
        entry = np.zeros(study.nobs) if record.entry is None else record.entry
        order = np.lexsort((entry, record.person, study.sets))
        in_order = record.take(order)
        ended = ~in_order.censored
        if self._events_recur:
            ended &= ~in_order.events
        check_pieces(self.units, record.person[order], in_order.study, entry[order], ended)
        return in_order if self._events_recur else in_order.compacted()

    def _covariates(self, covariates: Any) -> Covariates:
        adjustment = super()._covariates(covariates)
        # Of an exit such as I(end - start), the start is a fair covariate.
        if len(self.exit.columns) == 1 and (shared := adjustment.columns & self.exit.columns):
            raise DataError(
                f"The covariates use {listing(shared)}, and so does the time. Adjusting for it "
                "would remove the effect: leave it out."
            )
        return adjustment


def _with_caution(record: FollowUp, caution: str) -> FollowUp:
    source = record.study.source.with_caution(caution)
    return replace(record, study=replace(record.study, source=source))


def _with_time_at_risk(record: FollowUp, entry: Floats, start: str, end: str) -> FollowUp:
    """Refuse an exit before entry. Leave out and count those who exit as they enter."""
    exits = record.study.outcome
    is_at_risk = is_later(exits, entry)
    if (early := np.count_nonzero(is_later(entry, exits))) or not is_at_risk.any():
        raise DataError(
            f"The exit {end!r} is {'before' if early else 'equal to'} the entry {start!r} in "
            f"{early or len(entry):,} of the rows. Both must be on one time scale, such as age, in "
            f"the order Surv(entry, exit, event). If {end!r} is the length of follow-up, write "
            f"I({start} + {end}) for the exit. Otherwise correct those rows, or set them to NaN."
        )
    if lost := np.count_nonzero(record.events & ~is_at_risk):
        record = _with_caution(
            record,
            f"In {lost:,} of the rows the event is at the time of entry ({end!r} equals "
            f"{start!r}), so the person was never at risk and is left out. If those events came "
            "after entry, as on the same day, add part of a time unit to their exit times.",
        )
    return record.subset(is_at_risk, "no time at risk")
