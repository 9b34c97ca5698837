"""A frame becomes checked arrays, once."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.options import one_of
from pandas_attrib.study import set_warnings
from pandas_attrib.study.columns.binary import Binary, NotBinaryError, read_binary
from pandas_attrib.study.columns.ids import SetCodes, set_codes
from pandas_attrib.study.columns.lookup import get_column, listing, wide_advice
from pandas_attrib.study.columns.numbers import read_numbers
from pandas_attrib.study.covariates import Covariates
from pandas_attrib.study.formulas.expressions import Variable, read_term
from pandas_attrib.study.formulas.roles import Columns, covariate_terms
from pandas_attrib.study.records import Source, Study, Tally
from pandas_attrib.study.rows import Gap, Selection, refuse_repeated_units, select_rows
from pandas_attrib.study.tabulation import count_cells, kinds_of


def read_tally(frame: pd.DataFrame, columns: Columns) -> Tally:
    """Read a study with a binary outcome, as kinds of set."""
    reader = Reader(frame, columns)
    cells, source = reader.count(reader.events())
    return Tally(kinds_of(cells), source)


def read_study(
    frame: pd.DataFrame,
    columns: Columns,
    *,
    scale: str,
    covariates: Any = None,
    version: Any = None,
    for_quantile: bool = False,
) -> Study:
    """Read a study with an ordered outcome, one entry per person.

    `scale` is "order" or "number", which needs finite numbers. `covariates` is a patsy right-hand
    side or a list of column names. `version` names a column of labels. `for_quantile` warns of
    people who are alone in their set.
    """
    one_of("scale", scale, ("order", "number"))
    if columns.freq is not None:
        raise DataError(
            "freq= is only for effect and sets. Give each person a row: "
            f"df.loc[df.index.repeat(df[{columns.freq!r}])]."
        )
    if columns.event is not None:
        raise DataError("event= is only for effect and sets, whose outcome is binary. Remove it.")
    reader = Reader(frame, columns)
    outcome = reader.required_outcome()
    numbers = read_numbers(outcome.series, outcome.name, scale=scale)
    adjustment = None if covariates is None else reader.covariates(covariates)
    gaps = {} if adjustment is None else adjustment.missing()
    rows = reader.select(numbers.missing, [Gap("covariate", *gap) for gap in gaps.items()])
    kept = slice(None) if rows.keep is None else rows.keep
    values, treated = numbers.values[kept], reader.treated.values[kept].copy()
    if scale == "number" and np.isinf(values).any():
        raise DataError(
            f"The outcome {outcome.name!r} is infinite in {np.isinf(values).sum():,} of the rows, "
            "and this method needs finite numbers. Correct them, or use displacement or a "
            "Mann-Whitney rank_effect, which need only the order."
        )
    sets, used = reader.key.compact(rows.keep)
    sizes = np.zeros(len(used), dtype=np.int64)
    sizes[used] = np.bincount(sets)
    reader.check_sets(sizes, np.count_nonzero(treated), rows)
    if for_quantile:
        set_warnings.warn_of_people_alone(sizes, " + ".join(reader.set_names))
    labelled = None if version is None else _read_versions(frame, version, rows.keep)
    return Study(
        outcome=values,
        treated=treated,
        sets=sets,
        n_sets=int(np.count_nonzero(used)),
        source=replace(
            reader.source(rows), covariates=None if adjustment is None else str(adjustment)
        ),
        epsilon=max(numbers.epsilon, outcome.epsilon),
        levels=numbers.levels,
        covariates=None if adjustment is None else adjustment.design_matrix(rows.keep),
        version=None if labelled is None else labelled[0],
        version_labels=() if labelled is None else labelled[1],
    )


class Reader:
    """The steps that every analysis shares. It holds the frame, so it must not be kept."""

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        self.frame, self.columns = frame, columns
        roles, namespace = columns.roles(frame.columns), columns.namespace
        self.outcome = read_term(frame, roles.outcome, namespace) if roles.outcome else None
        self.treatment = read_term(frame, roles.treatment, namespace)
        ids = [read_term(frame, term, namespace, is_id=True) for term in roles.sets]
        self.set_names = [variable.name for variable in ids]
        if len(frame) == 0:
            raise DataError("The frame has no rows. Check the filter or merge that made it.")
        if self.outcome and self.outcome.name == self.treatment.name:
            raise DataError(
                f"{self.outcome.name!r} is both the outcome and the treatment. Name two columns."
            )
        self.treated = self._binary(self.treatment, "treatment", columns.treated)
        if ids:
            self.key = set_codes([variable.series for variable in ids], self.set_names)
        else:
            self.key = SetCodes(np.zeros(len(frame), dtype=np.int8), 1, ids=range(1))

    def required_outcome(self) -> Variable:
        if self.outcome is None:
            raise DataError(
                'No outcome is named. Write "outcome ~ treatment | set", or pass outcome=.'
            )
        return self.outcome

    def events(self) -> Binary:
        return self._binary(self.required_outcome(), "outcome", self.columns.event)

    def covariates(self, covariates: Any) -> Covariates:
        adjustment = Covariates(self.frame, covariate_terms(covariates), self.columns.namespace)
        for role, variable in (("treatment", self.treatment), ("outcome", self.required_outcome())):
            if shared := adjustment.columns & variable.columns:
                raise DataError(
                    f"The covariates use {listing(sorted(shared, key=str))}, and so does the "
                    f"{role}. Adjusting for it would remove the effect: take it out of covariates=."
                )
        return adjustment

    def select(self, no_outcome: Bools | None, more_gaps: list[Gap]) -> Selection:
        """Choose the rows."""
        gaps = [Gap("outcome", self.outcome.name, no_outcome)] if self.outcome else []
        gaps += [Gap("treatment", self.treatment.name, self.treated.missing), *more_gaps]
        columns = self.columns
        rows = select_rows(self.frame, self.key, gaps, missing=columns.missing, freq=columns.freq)
        if columns.unit is not None:
            refuse_repeated_units(self.frame, columns.unit, self.key, rows)
        return rows

    def count(self, events: Binary) -> tuple[NDArray[Any], Source]:
        """Choose the rows, and count each set's people by treatment and event."""
        rows = self.select(events.missing, [])
        cells = count_cells(self.key, self.treated.values, events.values, rows)
        sizes = np.add(cells[:, 2], cells[:, 3], dtype=np.promote_types(cells.dtype, np.int16))
        n_treated = int(sizes.sum(dtype=np.int64))
        sizes += cells[:, 0]
        sizes += cells[:, 1]
        self.check_sets(sizes, n_treated, rows)
        set_warnings.warn_of_counted_sets(self.key, rows, self.columns.freq)
        return cells, self.source(rows, events.label)

    def check_sets(self, sizes: NDArray[Any], n_treated: Any, rows: Selection) -> None:
        """Refuse a study with one group, and warn of odd sets. `sizes` has an entry per code."""
        nobs = int(sizes.sum(dtype=np.int64))
        if n_treated in (0, nobs):
            group = "controls" if n_treated else "treated people"
            dropped = ", ".join(f"{reason}: {number:,}" for reason, number in rows.left_out)
            raise DataError(
                f"There are no {group}: {self.treatment.name!r} is the same in every row analysed"
                f"{f' (left out, {dropped})' if dropped else ''}. Both groups are needed. Check "
                "its coding, treated= and any filter on the frame."
            )
        if self.set_names:
            set_warnings.warn_of_markers(self.key, self.set_names, sizes, rows)
            if np.count_nonzero(sizes) == nobs:
                names = [x.name for x in (self.outcome, self.treatment) if x]
                set_warnings.warn_of_single_rows(self.frame, " + ".join(self.set_names), names)

    def source(self, rows: Selection, event_value: str | None = None) -> Source:
        return Source(
            outcome=self.outcome.name if self.outcome else "",
            treatment=self.treatment.name,
            sets=" + ".join(self.set_names) or None,
            treated_value=self.treated.label,
            event_value=event_value,
            left_out=rows.left_out,
        )

    def _binary(self, variable: Variable, role: str, one: Any) -> Binary:
        try:
            return read_binary(variable.series, variable.name, role=role, one=one)
        except NotBinaryError as error:
            raise NotBinaryError(f"{error} {wide_advice(self.frame)}".strip()) from None


def _read_versions(
    frame: pd.DataFrame, version: Any, keep: Bools | None
) -> tuple[Ints, tuple[str, ...]]:
    key = set_codes([get_column(frame, version)], [str(version)])
    keep = np.ones(len(frame), dtype=bool) if keep is None else keep
    labelled = keep if key.missing is None else keep & ~key.missing
    codes, used = key.compact(labelled)
    (labels,) = key.labels(np.flatnonzero(used))
    order = labels.argsort()
    versions = np.full(len(frame), -1, dtype=np.int64)
    versions[labelled] = np.argsort(order)[codes]
    return versions[keep], tuple(str(label) for label in labels[order])
