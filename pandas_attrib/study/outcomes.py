"""Reading the studies whose outcome is averaged: numbers, events or censored times, and doses."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.binary import NotBinaryError, read_binary
from pandas_attrib.study.columns.lookup import get_column
from pandas_attrib.study.columns.numbers import Numbers, read_numbers
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Study
from pandas_attrib.study.rows import Gap
from pandas_attrib.study.survival.follow_up import FollowUp, is_censored_time, read_follow_up
from pandas_attrib.study.survival.horizons import read_horizon

Kept = TypeVar("Kept", bound=People)
# How many times the covariates' memory the adjustment needs, as measured by its test.
_COPIES = 7


@dataclass(frozen=True, eq=False)
class Doses(People, stored_as="doses"):
    """A study whose treatment is an instrument, with the dose that each person received."""

    study: Study
    dose: Floats
    dose_label: str


def read_averaged(
    frame: pd.DataFrame, columns: Columns, covariates: Any, at: Any, competing: Any
) -> tuple[People, float | None]:
    """Read a number, a yes or no that becomes 1 or 0, or a censored time with its checked `at`."""
    if not is_censored_time(columns.formula):
        if at is not None or competing is not None:
            raise DataError(
                f"{'competing' if at is None else 'at'}= is for a censored time, and the formula "
                'has none. Write "Surv(time, event) ~ treatment | set".'
            )
        reader = Reader(frame, columns)
        reader.note_outcome_without_time()
        numbers, event_value = read_outcome(reader)
        study, _ = reader.adjusted_people(numbers, covariates, event_value, copies=_COPIES)
        _require_finite(study.outcome, f"outcome {study.source.outcome!r}", ", or use displacement")
        return study, None
    record = _whole_rows(read_follow_up(frame, columns, None, covariates, competing))
    if record.entry is not None:
        raise DataError(
            f"{record.study.source.outcome} has late entry, which only hazard_ratio and rate_ratio "
            "take. If a person has several rows, name the column that identifies people with "
            "unit=. Otherwise measure time from each person's entry: Surv(I(exit - entry), event)."
        )
    at = None if at is None else read_horizon(at, require_comparable(record))
    if not at:
        raise DataError(
            f"{record.study.source.outcome} is a censored time, so give at=, a positive time in "
            f"the unit of {record.time_label!r}. For the whole follow-up, use hazard_ratio."
        )
    return record, at


def _whole_rows(record: FollowUp) -> FollowUp:
    """A row for each person, with their first covariates: treatment may affect later ones."""
    if record.person is None:
        return record
    whole = record.unbroken
    source = whole.study.source
    if whole.person is not None:
        raise DataError(
            f"{source.outcome} has gaps between one person's rows, which only hazard_ratio and "
            f"rate_ratio take (rows left out: {source.describe_left_out()}). Fill the gaps, or end "
            "each person's follow-up at their first."
        )
    source = replace(source, covariates=f"{source.covariates}, as at each person's start")
    return replace(whole, study=replace(whole.study, source=source))


def read_doses(frame: pd.DataFrame, columns: Columns, covariates: Any, dose: Any) -> Doses:
    """Read a study with an instrument. The dose is a number, or a yes or no."""
    reader, series, name = Reader(frame, columns), get_column(frame, dose), str(dose)
    if name == reader.required_outcome().name:
        raise DataError(f"{name!r} is both the outcome and the dose. Name two columns.")
    try:
        doses = read_numbers(series, name)
    except DataError as not_numbers:
        try:
            taken = read_binary(series, name, role="treatment")
        except DataError:
            raise not_numbers from None
        doses = Numbers(taken.values.astype(float), taken.missing)
        name += f" = {taken.label}" if taken.label else ""
    numbers, event_value = read_outcome(reader)
    study, rows = reader.adjusted_people(
        numbers,
        covariates,
        event_value,
        copies=_COPIES,
        gaps=[Gap("dose", str(dose), doses.missing)],
    )
    received = doses.values.copy() if rows.keep is None else doses.values[rows.keep]
    _require_finite(study.outcome, f"outcome {study.source.outcome!r}")
    _require_finite(received, f"dose {name!r}")
    return Doses(study, received, name)


def require_comparable(people: Kept) -> Kept:
    """Only the sets that have both groups, of which there must be some."""
    study = people.study
    if not study.has_both_groups.any():
        raise DataError(
            f"No set of {study.source.sets!r} has both a treated person and a control in "
            f"{study.source.treatment!r}, so there is nothing to compare. Check the set column."
        )
    return people.comparable()


def _require_finite(values: Floats, what: str, other_fix: str = "") -> None:
    if infinite := np.count_nonzero(np.isinf(values)):
        raise DataError(
            f"The {what} is infinite in {infinite:,} of the rows, and an average needs finite "
            f"numbers. Correct them{other_fix}."
        )


def read_outcome(reader: Reader) -> tuple[Numbers, str | None]:
    """Numbers, or a yes or no as 1 or 0, with the value that means the event."""
    outcome = reader.required_outcome()
    if reader.columns.event is not None:
        events = reader.events()
    else:
        try:
            return read_numbers(outcome.series, outcome.name), None
        except DataError as not_numbers:
            try:
                events = reader.events()
            except NotBinaryError:
                raise not_numbers from None
    return Numbers(events.values.astype(float), events.missing), events.label
