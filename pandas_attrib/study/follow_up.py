"""Reading right-censored times, from ``Surv(time, event)``, ``Surv(entry, exit, event)`` or
``time=``.

Each person is followed until the event, a competing event or censoring. The result is a `FollowUp`:
a study whose outcome is the time of exit, with what happened then.
"""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.binary import Binary
from pandas_attrib.study.columns.dtypes import either
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.covariates import Covariates
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Columns, Term, split_outside_brackets
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Study
from pandas_attrib.study.risk_sets import is_later
from pandas_attrib.study.rows import Gap, Selection
from pandas_attrib.study.survival_columns import (
    FORM,
    check_times,
    earlier_cautions,
    lost_censoring,
    read_status,
    read_times,
    reversed_status,
)

_SURV = re.compile(r"Surv\s*\((.*)\)", re.DOTALL)
_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
# The entry time if there is one, the exit time and the status.
SurvTerms = tuple[Term | None, Term, Term]


@dataclass(frozen=True, eq=False)
class FollowUp(People, stored_as="follow_up"):
    """A study whose outcome is the time at which each person's follow-up ended."""

    study: Study
    # Who had the event of interest at that time.
    events: Bools
    time_label: str
    # With late entry, a person is at risk after this time, up to and including their exit.
    entry: Floats | None = None
    # Who had a competing event, and the statuses that mean one.
    competing: Bools | None = None
    competing_label: str | None = None
    # The statuses read as censoring, if there are several.
    censoring_label: str | None = None

    @classmethod
    def from_stored(cls, **stored: Any) -> Self:
        # Only records of the earlier formats lack this field.
        if "entry" not in stored:
            study, events = stored["study"], stored["events"]
            found = earlier_cautions(study.source, study.outcome, events, stored["time_label"])
            stored["study"] = replace(study, source=replace(study.source, cautions=tuple(found)))
        return cls(**stored)

    @property
    def censored(self) -> Bools:
        return ~(self.events if self.competing is None else self.events | self.competing)


def is_censored_time(formula: Any) -> bool:
    """Whether `formula` is text whose left side is ``Surv(...)``."""
    sides = split_outside_brackets(formula, "~") if isinstance(formula, str) else []
    return len(sides) == 2 and _SURV.fullmatch(sides[0]) is not None


def read_follow_up(
    frame: pd.DataFrame, columns: Columns, time: Any, covariates: Any = None, competing: Any = None
) -> FollowUp:
    """Read a study of one treatment. `time` names the time if the formula has no ``Surv``."""
    if is_censored_time(columns.formula):
        if time is not None:
            raise DataError("The time is named both in Surv(...) and in time=. Keep one.")
        left, right = split_outside_brackets(str(columns.formula), "~")
        entry, end, status = surv_terms(left)
        columns = replace(columns, formula=f"{status} ~ {right}")
    else:
        named = columns.roles(frame.columns).outcome
        if time is None or named is None:
            lacking, keyword = ("follow-up time", "time") if time is None else ("outcome",) * 2
            raise DataError(f"No {lacking} is named. Write {FORM}, or pass {keyword}=.")
        entry, end, status = None, Term(time), named
    reader = _FollowUpReader(frame, columns, (entry, end, status), competing)
    surv = reader.surv
    if surv.exit.name == reader.treatment.name:
        raise DataError(f"{surv.exit.name!r} is both the time and the treatment. Name two columns.")
    # It is a missing status that counts as a missing outcome.
    times = replace(surv.times, missing=surv.status.missing)
    study, rows = reader.adjusted_people(times, covariates, copies=7, gaps=surv.gaps)
    return surv.follow_up(study, rows, either(reader.key.missing, reader.treated.missing))


def surv_terms(text: str) -> SurvTerms:
    """The entry, exit and status in ``Surv(...)``. Its arguments may have their names in R."""
    arguments = split_outside_brackets(text[text.index("(") + 1 : text.rindex(")")], ",")
    names = ("time", "time2", "event") if len(arguments) > 2 else ("time", "event")
    keywords = [_KEYWORD.fullmatch(argument) for argument in arguments]
    named = {found[1]: found[2] for found in keywords if found}
    if len(arguments) > 3 or (len(arguments) == 3 and named.keys() - set(names)):
        raise DataError(
            f"{text} cannot be read. Write {FORM}, or Surv(entry, exit, event) for late entry, "
            "with one row for each person. Interval censoring is not covered."
        )
    unnamed = iter([each for each, found in zip(arguments, keywords, strict=True) if not found])
    *entry, end, status = terms = [Term(named.get(x) or next(unnamed, ""), True) for x in names]
    if not all(term.name for term in terms):
        raise DataError(
            f"{text} needs a time and an event: {FORM}. If nobody was censored, add an event "
            "column of ones."
        )
    return entry[0] if entry else None, end, status


class Surv:
    """The columns of a censored time, for every row of the frame."""

    def __init__(
        self, frame: pd.DataFrame, terms: SurvTerms, columns: Columns, competing: Any
    ) -> None:
        self.entry = read_term(frame, terms[0], columns.namespace) if terms[0] else None
        self.exit, status = (read_term(frame, term, columns.namespace) for term in terms[1:])
        if self.exit.name == status.name:
            raise DataError(f"{status.name!r} is both the time and the event. Name two columns.")
        self.times, self._unit = read_times(self.exit)
        self.status = read_status(status, columns.event, competing)
        is_bare = columns.event is None and status.name in map(str, status.columns)
        self._cautions = reversed_status(status.name) if is_bare else []
        self.gaps = [Gap("time", self.exit.name, self.times.missing)]
        self._entries = None
        if self.entry:
            entries, unit = read_times(self.entry)
            if unit != self._unit:
                raise DataError(
                    f"Only one of {self.entry.name!r} and {self.exit.name!r} holds durations, so "
                    "their units may differ. Give both as durations, or both as numbers."
                )
            self._entries = entries.values
            self.gaps.append(Gap("entry time", self.entry.name, entries.missing))
        # Covariates must not use these. Of an exit such as I(end - start), the start is a fair one.
        self.columns = status.columns.union(
            self.exit.columns if len(self.exit.columns) == 1 else ()
        )

    def follow_up(self, study: Study, rows: Selection, outside: Bools | None = None) -> FollowUp:
        """The record of the chosen `rows`, whose times are the outcome of `study`.

        `outside` marks the rows that would be left out whatever their times, such as the unmatched.
        """
        status, kept = self.status, slice(None) if rows.keep is None else rows.keep
        check_times(study.outcome, self.exit, is_duration=bool(self._unit))
        # Adding 0 turns -0.0 into 0.0.
        np.add(study.outcome, 0.0, out=study.outcome)
        names = [variable.name for variable in (self.entry, self.exit) if variable]
        source = replace(study.source, outcome=f"Surv({', '.join([*names, status.label])})")
        lost = lost_censoring(status, self.exit.name, self.times.values, self._entries, outside)
        for caution in self._cautions + lost:
            source = source.with_caution(caution)
        record = FollowUp(
            replace(study, source=source),
            status.events[kept].copy(),
            self.exit.name + self._unit,
            None if self._entries is None else self._entries[kept] + 0.0,
            None if status.competing is None else status.competing[kept],
            status.competing_label,
            status.censoring_label,
        )
        if self.entry is None or record.entry is None:
            return record
        check_times(record.entry, self.entry, is_duration=bool(self._unit))
        return _with_time_at_risk(record, record.entry, *names)


class _FollowUpReader(Reader):
    """A reader whose outcome is the status of a censored time."""

    def __init__(
        self, frame: pd.DataFrame, columns: Columns, terms: SurvTerms, competing: Any
    ) -> None:
        super().__init__(frame, columns)
        self.surv = Surv(frame, terms, columns, competing)
        self._events = Binary(self.surv.status.events, self.surv.status.missing)

    def _covariates(self, covariates: Any) -> Covariates:
        adjustment = super()._covariates(covariates)
        if shared := adjustment.columns & self.surv.columns:
            raise DataError(
                f"The covariates use {listing(shared)}, and so does the time. Adjusting for it "
                "would remove the effect: leave it out."
            )
        return adjustment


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
        source = record.study.source.with_caution(
            f"In {lost:,} of the rows the event is at the time of entry ({end!r} equals "
            f"{start!r}), so the person was never at risk and is left out. If those events came "
            "after entry, as on the same day, add part of a time unit to their exit times."
        )
        record = replace(record, study=replace(record.study, source=source))
    return record.subset(is_at_risk, "no time at risk")
