"""Reading a register: when each person was at risk, how that ended, and who is like whom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.sampling.clock import (
    DATES,
    NUMBERS,
    ZONED_DATES,
    as_times,
    kind_of,
    on_one_scale,
)
from pandas_attrib.study.columns.lookup import get_column, listing
from pandas_attrib.study.constraints import read_blocks, read_within
from pandas_attrib.study.formulas.expressions import Variable, read_term
from pandas_attrib.study.formulas.roles import as_names
from pandas_attrib.study.survival.follow_up import is_censored_time, surv_terms
from pandas_attrib.study.survival.survival_columns import (
    check_times,
    lost_censoring,
    read_status,
    reversed_status,
)

CENSORED = 0
EVENT = 1
COMPETING = 2


@dataclass(frozen=True)
class Request:
    """What the caller said about the frame's columns. `start` is only for a matched cohort."""

    formula: str
    event: Any
    competing: Any
    exact: Any
    within: Any
    prior: Any
    namespace: Any
    start: Any = None


@dataclass(frozen=True, eq=False)
class Register:
    """The people who have some time at risk. `rows` are their positions in the frame."""

    rows: Ints
    entry: Floats
    exit: Floats
    status: Ints
    # When treatment started, or NaN. It is empty unless it was asked for.
    start: Floats
    strata: Ints
    # A column for each limit of within=, in units of that limit.
    within: Floats
    # For each column of prior=, when that happened, or NaN.
    prior: list[Floats]
    # The whole column that index times come from, in the caller's type.
    index_times: pd.Series
    status_name: str


def read_register(frame: pd.DataFrame, request: Request) -> Register:
    entry, end, outcome = _read_formula(frame, request)
    status = read_status(outcome, request.event, request.competing)
    starts = [] if request.start is None else [_read_date(frame, request.start)]
    priors = [_read_date(frame, name) for name in as_names(request.prior, frame.columns)]
    ends = as_times(end.series, end.name)
    if entry:
        first = entry.name, as_times(entry.series, entry.name)
    elif kind_of(ends) in (DATES, ZONED_DATES):
        raise DataError(
            f"{end.name!r} holds dates, so the date on which follow-up began is needed too. Write "
            f"Surv(entry, {end.name}, {status.name})."
        )
    else:
        first = end.name, pd.Series(np.zeros(len(frame), dtype=ends.dtype))
    entries, exits, *others = on_one_scale([first, (end.name, ends), *starts, *priors])

    is_known = ~np.isnan(entries) & ~np.isnan(exits)
    if status.missing is not None:
        is_known &= ~status.missing
    keep = is_known & (exits > entries)
    if entry:
        _refuse_early_exits(exits < entries, frame.index, entry.name, end.name)
    if not keep.any():
        raise DataError(
            f"Nobody has any time at risk in {request.formula}. Check for missing values, and "
            "that the order is Surv(entry, exit, status)."
        )
    lengths = exits[is_known] - entries[is_known]
    # A length is no column of the caller's, and so holds no code for an unknown value.
    length = Variable(ends, f"{end.name} - {entry.name}", frozenset()) if entry else end
    check_times(lengths, length, is_duration=kind_of(ends) != NUMBERS)

    cautions = lost_censoring(status, end.name, exits, entries if entry else None, None)
    if request.event is None and outcome.name in map(str, outcome.columns):
        cautions += reversed_status(outcome.name)
    for caution in cautions:
        warn(caution)
    _warn_of_left_out(request.formula, is_known, keep, status.events)

    codes = np.where(status.events, EVENT, CENSORED)
    if status.competing is not None:
        codes[status.competing] = COMPETING
    kept = slice(None) if keep.all() else keep
    return Register(
        rows=np.flatnonzero(keep),
        entry=entries[kept],
        exit=exits[kept],
        status=codes[kept],
        start=others[0][kept] if starts else np.empty(0),
        strata=read_blocks(frame, keep, as_names(request.exact, frame.columns)),
        within=read_within(frame, keep, request.within),
        prior=[dates[kept] for dates in others[len(starts) :]],
        index_times=starts[0][1] if starts else ends,
        status_name=outcome.name,
    )


def _read_formula(
    frame: pd.DataFrame, request: Request
) -> tuple[Variable | None, Variable, Variable]:
    """The entry, if there is one, the exit and the status."""
    formula = request.formula
    if not isinstance(formula, str) or not is_censored_time(f"{formula} ~ 1"):
        raise DataError(
            'The formula must be "Surv(entry, exit, status)" or "Surv(time, status)", with no "~"; '
            f"got {formula!r}. Name the columns to match on in exact=, within= and prior=."
        )
    entry, end, status = surv_terms(formula)
    return (
        read_term(frame, entry, request.namespace) if entry else None,
        read_term(frame, end, request.namespace),
        read_term(frame, status, request.namespace),
    )


def _read_date(frame: pd.DataFrame, name: Any) -> tuple[str, pd.Series]:
    """A column that says when something happened, and is missing if it never did."""
    times = as_times(get_column(frame, name), str(name))
    if kind_of(times) == NUMBERS and ((times == 0) | (times == 1)).all():
        raise DataError(
            f"{name!r} holds only yes and no, or 1 and 0. It must hold the time at which this "
            "happened, and be missing if it never did. For a state that is fixed at entry, use "
            "exact= or df.attrib.match."
        )
    return str(name), times


def _refuse_early_exits(is_early: Bools, labels: pd.Index, entry: str, end: str) -> None:
    if is_early.any():
        raise DataError(
            f"The exit {end!r} is before the entry {entry!r} in {is_early.sum():,} of the rows "
            f"(index {listing(labels[is_early], 3)}). Both must be on one time scale, in the order "
            f"Surv(entry, exit, status). If {end!r} is the length of follow-up, write "
            f"I({entry} + {end}) for the exit. Otherwise correct those rows, or leave them out."
        )


def _warn_of_left_out(formula: str, is_known: Bools, keep: Bools, events: Bools) -> None:
    if not is_known.all():
        warn(
            f"A time or the status in {formula} is missing for {np.count_nonzero(~is_known):,} of "
            f"the {len(keep):,} people, who are left out. For anyone still under observation, fill "
            "in the end of the study as the exit."
        )
    has_no_time = is_known & ~keep
    if has_no_time.any():
        warn(
            f"{has_no_time.sum():,} of the {len(keep):,} people exit as they enter, "
            f"{np.count_nonzero(has_no_time & events):,} of them with the event. They have no time "
            "at risk, and are left out. If they left later on the same day, add part of a day to "
            "their exit."
        )
