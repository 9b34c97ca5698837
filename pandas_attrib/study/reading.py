"""Reading the outcome, the treatment and the matched sets of a study from a data frame.

Every analysis starts here. Rows without a set or with a missing value are left out and counted, and
the sets are checked. The result is a `Tally` of 2x2 tables for a binary outcome, and otherwise a
`Study` with an entry per person.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.kinds import Kinds
from pandas_attrib.options import one_of
from pandas_attrib.study import set_warnings
from pandas_attrib.study.columns.binary import Binary, NotBinaryError, read_binary, zeros_and_ones
from pandas_attrib.study.columns.ids import SetCodes, set_codes
from pandas_attrib.study.columns.lookup import get_column, listing, wide_advice
from pandas_attrib.study.columns.numbers import Numbers, read_numbers
from pandas_attrib.study.covariates import Covariates
from pandas_attrib.study.designs import (
    STATUS_WITHOUT_TIME,
    exit_status_caution,
    how_sampled,
    looks_case_control,
)
from pandas_attrib.study.formulas.expressions import Variable, read_term
from pandas_attrib.study.formulas.roles import Columns, covariate_terms
from pandas_attrib.study.records import Source, Study, Tally
from pandas_attrib.study.rows import Gap, Selection, select_rows, warn_of_costly_columns
from pandas_attrib.study.split_sets import are_many, groupings_of, noting_split_sets
from pandas_attrib.study.tabulation import count_cells, kinds_of
from pandas_attrib.study.traces import TracedCovariates
from pandas_attrib.study.units import Units


def read_tally(frame: pd.DataFrame, columns: Columns) -> Tally:
    """Read a study with a binary outcome, as the number of sets with each 2x2 table."""
    reader = Reader(frame, columns)
    return reader.count(reader.events())[1]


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

    `scale` is "order" if only the outcome's order matters, and "number" if finite numbers are
    needed. `covariates` is a patsy right-hand side or a list of column names. `version` names a
    column that labels versions of the treatment. With `for_quantile`, people who are alone in their
    set get a warning, since they move the outcome's quantile.
    """
    one_of("scale", scale, ("order", "number"))
    if columns.freq is not None:
        raise DataError(
            "This analysis does not take freq=. Give each person a row: "
            f"df.loc[df.index.repeat(df[{columns.freq!r}])]."
        )
    if columns.event is not None:
        raise DataError("event= is only for an analysis of a binary outcome. Remove it.")
    reader = Reader(frame, columns)
    outcome = reader.required_outcome()
    numbers = read_numbers(outcome.series, outcome.name, scale=scale)
    study, rows = reader.adjusted_people(numbers, covariates, copies=2.25)
    if scale == "number" and (infinite := np.count_nonzero(np.isinf(study.outcome))):
        raise DataError(
            f"The outcome {outcome.name!r} is infinite in {infinite:,} of the rows, "
            "and this method needs finite numbers. Correct them, or use displacement or a "
            "Mann-Whitney rank_effect, which need only the order."
        )
    if for_quantile:
        set_warnings.warn_of_people_alone(study.set_sizes, " + ".join(reader.set_names))
    if version is None:
        return study
    codes, labels = _read_versions(frame, version, rows.keep)
    return replace(study, version=codes, version_labels=labels)


class Reader:
    """The steps of reading that all analyses share. It holds the frame, so no result keeps it."""

    def __init__(self, frame: pd.DataFrame, columns: Columns) -> None:
        self.frame, self.columns = frame, columns
        self._events: Binary | None = None
        # Who each selected row is, if the caller said.
        self.units: Units | None = None
        # Where there is no one treatment, the columns that may have been the treatment in a match.
        self._exposures: list[Any] = []
        roles, namespace = columns.roles(frame.columns), columns.namespace
        self.outcome = read_term(frame, roles.outcome, namespace) if roles.outcome else None
        if columns.has_treatment:
            self.treatment = read_term(frame, roles.treatment, namespace)
        else:
            self.treatment = Variable(pd.Series(False, index=frame.index), "", frozenset())
        ids = [read_term(frame, term, namespace, is_id=True) for term in roles.sets]
        self.set_names = [variable.name for variable in ids]
        self._sampled = how_sampled(frame)
        self._cautions: tuple[str, ...] = ()
        self._crossover_share = 0.0
        if self._sampled and self.outcome:
            caution = exit_status_caution(frame, self._sampled, self.outcome.name)
            self._cautions = (caution,) if caution else ()
            if self.outcome.columns & {"time", "status"}:
                self._crossover_share = self._sampled.crossover_share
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

    def unit_of(self, time: Variable) -> str | None:
        """The unit of a time in plain numbers, which is known only if `matched_cohort` made it."""
        return self._sampled.time_unit if self._sampled and time.name == "time" else None

    def note_outcome_without_time(self) -> None:
        if self._crossover_share and "status" in self.required_outcome().columns:
            self._cautions = (STATUS_WITHOUT_TIME,)

    def events(self) -> Binary:
        self.note_outcome_without_time()
        self._events = self._binary(self.required_outcome(), "outcome", self.columns.event)
        return self._events

    def people(self, rows: Selection, numbers: Numbers, event_value: str | None = None) -> Study:
        """The study of the selected rows, with `numbers` as their outcome."""
        kept = rows.kept
        sets, used = self.key.compact(rows.keep)
        study = Study(
            outcome=numbers.values[kept],
            treated=self.treated.values[kept].copy(),
            sets=sets,
            n_sets=int(np.count_nonzero(used)),
            source=self.source(rows, event_value),
            epsilon=max(numbers.epsilon, self.required_outcome().epsilon),
            levels=numbers.levels,
        )
        sizes = np.zeros(len(used), dtype=np.int64)
        sizes[used] = study.set_sizes
        self.check_sets(sizes, np.count_nonzero(study.treated), rows)
        n_lacking = int(np.count_nonzero(~study.has_both_groups))
        # With a binary outcome, sets that have both treatments may still have lost their cases.
        if are_many(n_lacking, study.n_sets) or (self._events and study.n_sets > 1):
            return replace(study, source=self._noting_split_sets(study.source, rows))
        return study

    def adjusted_people(
        self,
        numbers: Numbers,
        covariates: Any,
        event_value: str | None = None,
        *,
        copies: float,
        gaps: Sequence[Gap] = (),
    ) -> tuple[Study, Selection]:
        """Choose the rows that have the outcome and any covariates, and read them.

        There must be memory for `copies` times the matrix of covariates. `gaps` are the missing
        values of any other columns that the analysis needs.
        """
        if covariates is None:
            rows = self.select(numbers.missing, [*gaps])
            return self.people(rows, numbers, event_value), rows
        adjustment = self._covariates(covariates)
        gaps = [*gaps, *(Gap("covariate", *gap) for gap in adjustment.missing().items())]
        if not self.columns.has_treatment:
            self._exposures = sorted(adjustment.columns, key=str)
        rows = self.select(numbers.missing, gaps)
        study = self.people(rows, numbers, event_value)
        source = replace(study.source, covariates=str(adjustment), terms=adjustment.terms)
        matrix = adjustment.design_matrix(rows.keep, copies, study.sets)
        labels = adjustment.labels
        study = replace(study, source=source, covariates=matrix, covariate_labels=labels)
        if isinstance(adjustment, TracedCovariates):
            traces, values = adjustment.traces(rows.keep, matrix)
            study = replace(study, traces=traces, traced_values=values)
        return study, rows

    def _covariates(self, covariates: Any) -> Covariates:
        terms = covariate_terms(covariates, self.frame.columns)
        kind = Covariates if self.columns.has_treatment else TracedCovariates
        adjustment = kind(self.frame, terms, self.columns.namespace)
        for role, variable in (("treatment", self.treatment), ("outcome", self.required_outcome())):
            if shared := adjustment.columns & variable.columns:
                place = (
                    "covariates=" if self.columns.has_treatment else "the formula and covariates="
                )
                raise DataError(
                    f"The covariates use {listing(sorted(shared, key=str))}, and so does the "
                    f"{role}. Adjusting for it would remove the effect: take it out of {place}."
                )
        return adjustment

    def select(self, no_outcome: Bools | None, more_gaps: list[Gap]) -> Selection:
        """Select the rows that have a set, an outcome, a treatment and none of `more_gaps`."""
        gaps = [Gap("outcome", self.outcome.name, no_outcome)] if self.outcome else []
        gaps += [Gap("treatment", self.treatment.name, self.treated.missing), *more_gaps]
        columns = self.columns
        rows = select_rows(self.frame, self.key, gaps, missing=columns.missing, freq=columns.freq)
        warn_of_costly_columns(rows)
        if columns.unit is not None:
            self.units = Units(self.frame, columns.unit, rows.kept)
            if not self.units.are_distinct:
                self._check_repeats(self.units, self.key.compact(rows.keep)[0], rows)
        return rows

    def _check_repeats(self, units: Units, sets: Ints, rows: Selection) -> None:
        """Refuse people who are in several rows, unless the design calls for that."""
        sampled = self._sampled if "set" in self.set_names else None
        if sampled and sampled.self_matched and self.columns.unit == "person":
            return
        is_cohort = sampled is not None and sampled.design == "cohort"
        crosses_over = is_cohort and self._only_cross_over(units, sets, rows)
        if not crosses_over and not self._is_study_of_cases(units, sets, rows):
            advice = ' For sets drawn around cases, use odds_ratio("case ~ exposure | set").'
            units.refuse_reuse(sets, advice if sampled and not is_cohort else "")
        units.refuse_repeats_within(sets)

    def _only_cross_over(self, units: Units, sets: Ints, rows: Selection) -> bool:
        events = self._events
        if events is None:
            return False
        treatments = (x.values[rows.kept] for _, x in self._groupings() if x is not events)
        return units.only_cross_over(sets, events.values[rows.kept], treatments)

    def _is_study_of_cases(self, units: Units, sets: Ints, rows: Selection) -> bool:
        """Whether the sets were formed around their cases. If so, no case may be used twice."""
        if self._events is None or not sets.any():
            return False
        events = self._events.values[rows.kept]
        if not looks_case_control(units.tables(sets, self.treated.values[rows.kept], events)):
            return False
        units.refuse_repeated_cases(sets, events)
        return True

    def count(self, events: Binary) -> tuple[NDArray[Any], Tally]:
        """Choose the rows, and count each set's people by treatment and event."""
        rows = self.select(events.missing, [])
        cells = count_cells(self.key, self.treated.values, events.values, rows)
        sizes = np.add(cells[:, 2], cells[:, 3], dtype=np.promote_types(cells.dtype, np.int16))
        n_treated = int(sizes.sum(dtype=np.int64))
        sizes += cells[:, 0]
        sizes += cells[:, 1]
        self.check_sets(sizes, n_treated, rows)
        set_warnings.warn_of_counted_sets(self.key, rows, self.columns.freq)
        kinds, source = kinds_of(cells), self.source(rows, events.label)
        # The rows are counted again only if the sets that were kept look split.
        if noting_split_sets(source, groupings_of(kinds, source)).cautions:
            source = self._noting_split_sets(source, rows)
        return cells, Tally(kinds, source)

    def check_sets(self, sizes: NDArray[Any], n_treated: Any, rows: Selection) -> None:
        """Refuse a study with one group, and warn of suspect ids. `sizes` is by set code."""
        nobs = int(sizes.sum(dtype=np.int64))
        if self.columns.has_treatment and n_treated in (0, nobs):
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
            cautions=self._cautions,
            crossover_share=self._crossover_share,
            treated_matched=self._matched(self.treated, rows),
            cases_matched=self._matched(self._events, rows),
        )

    def _matched(self, group: Binary | None, rows: Selection) -> tuple[int, int] | None:
        """How many people of a group have a set, and how many there are. None if all have one."""
        if group is None or self.key.missing is None:
            return None

        def count(who: Bools) -> int:
            if rows.people is not None:
                return int(rows.people[who].sum())
            return self.units.count(who) if self.units else int(np.count_nonzero(who))

        total = count(group.values)
        matched = count(group.values & ~self.key.missing)
        return (matched, total) if matched < total else None

    def _noting_split_sets(self, source: Source, rows: Selection) -> Source:
        """Count the sets again with the rows that have missing values, and look for a split."""
        in_sets = replace(rows, keep=None if self.key.missing is None else ~self.key.missing)

        def counted(binary: Binary) -> Kinds:
            missing = np.zeros_like(binary.values) if binary.missing is None else binary.missing
            return kinds_of(count_cells(self.key, binary.values, missing, in_sets))

        return noting_split_sets(source, ((name, counted(x)) for name, x in self._groupings()))

    def _groupings(self) -> Iterator[tuple[str, Binary]]:
        """The binary variables whose two groups the sets may have been matched to compare."""
        if self.columns.has_treatment:
            yield self.treatment.name, self.treated
        if self.outcome and (events := self._events or zeros_and_ones(self.outcome.series)):
            yield self.outcome.name, events
        for name in self._exposures:
            with suppress(DataError):
                yield str(name), read_binary(get_column(self.frame, name), name, role="treatment")

    def _binary(self, variable: Variable, role: str, one: Any) -> Binary:
        try:
            return read_binary(variable.series, variable.name, role=role, one=one)
        except NotBinaryError as error:
            raise NotBinaryError(f"{error} {wide_advice(self.frame)}".strip()) from None


def _read_versions(
    frame: pd.DataFrame, version: Any, keep: Bools | None
) -> tuple[Ints, tuple[str, ...]]:
    """Each person's position among the sorted version labels, or -1 for none, and the labels."""
    key = set_codes([get_column(frame, version)], [str(version)])
    keep = np.ones(len(frame), dtype=bool) if keep is None else keep
    labelled = keep if key.missing is None else keep & ~key.missing
    codes, used = key.compact(labelled)
    (labels,) = key.labels(np.flatnonzero(used))
    order = labels.argsort()
    versions = np.full(len(frame), -1, dtype=np.int64)
    versions[labelled] = np.argsort(order)[codes]
    return versions[keep], tuple(str(label) for label in labels[order])
