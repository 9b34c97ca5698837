"""Studies whose outcome is averaged or timed, one entry per person."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.binary import NotBinaryError
from pandas_attrib.study.columns.numbers import Numbers, read_numbers
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import Study
from pandas_attrib.study.rows import Gap, Selection


def read_numbers_or_events(frame: pd.DataFrame, columns: Columns, covariates: Any) -> Study:
    """Read a study whose outcome is a number, or a yes or no that becomes 1 or 0."""
    reader = Reader(frame, columns)
    numbers, event_value = _outcome(reader)
    adjustment = None if covariates is None else reader.covariates(covariates)
    gaps = {} if adjustment is None else adjustment.missing()
    rows = reader.select(numbers.missing, [Gap("covariate", *gap) for gap in gaps.items()])
    study = people_in(reader, rows, numbers, event_value)
    if infinite := np.count_nonzero(np.isinf(study.outcome)):
        raise DataError(
            f"The outcome {study.source.outcome!r} is infinite in {infinite:,} of the rows, and an "
            "average needs finite numbers. Correct them, or use displacement."
        )
    if adjustment is None:
        return study
    source = replace(study.source, covariates=str(adjustment))
    return replace(study, source=source, covariates=adjustment.design_matrix(rows.keep))


def people_in(
    reader: Reader, rows: Selection, numbers: Numbers, event_value: str | None = None
) -> Study:
    """The chosen rows, with `numbers` as their outcome."""
    kept: Bools | slice = slice(None) if rows.keep is None else rows.keep
    sets, used = reader.key.compact(rows.keep)
    study = Study(
        outcome=numbers.values[kept],
        treated=reader.treated.values[kept].copy(),
        sets=sets,
        n_sets=int(np.count_nonzero(used)),
        source=reader.source(rows, event_value),
        epsilon=max(numbers.epsilon, reader.required_outcome().epsilon),
    )
    sizes = np.zeros(len(used), dtype=np.int64)
    sizes[used] = study.set_sizes
    reader.check_sets(sizes, np.count_nonzero(study.treated), rows)
    return study


def require_comparable(study: Study) -> Study:
    """Only the sets that have both groups, of which there must be some."""
    if not study.has_both_groups.any():
        raise DataError(
            f"No set of {study.source.sets!r} has both a treated person and a control in "
            f"{study.source.treatment!r}, so there is nothing to compare. Check the set column."
        )
    return study.comparable()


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
