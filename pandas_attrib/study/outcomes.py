"""Studies whose outcome is averaged, one entry per person."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.binary import NotBinaryError
from pandas_attrib.study.columns.numbers import Numbers, read_numbers
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Study

Kept = TypeVar("Kept", bound=People)


def read_numbers_or_events(frame: pd.DataFrame, columns: Columns, covariates: Any) -> Study:
    """Read a study whose outcome is a number, or a yes or no that becomes 1 or 0."""
    reader = Reader(frame, columns)
    numbers, event_value = _outcome(reader)
    study, _ = reader.adjusted_people(numbers, covariates, event_value, copies=7)
    if infinite := np.count_nonzero(np.isinf(study.outcome)):
        raise DataError(
            f"The outcome {study.source.outcome!r} is infinite in {infinite:,} of the rows, and an "
            "average needs finite numbers. Correct them, or use displacement."
        )
    return study


def require_comparable(people: Kept) -> Kept:
    """Only the sets that have both groups, of which there must be some."""
    study = people.study
    if not study.has_both_groups.any():
        raise DataError(
            f"No set of {study.source.sets!r} has both a treated person and a control in "
            f"{study.source.treatment!r}, so there is nothing to compare. Check the set column."
        )
    return people.comparable()


def _outcome(reader: Reader) -> tuple[Numbers, str | None]:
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
