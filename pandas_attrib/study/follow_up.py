"""Reading follow-up times and their events, from ``Surv(time, event)`` or ``time=``."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.columns.numbers import Numbers, read_numbers
from pandas_attrib.study.formulas.expressions import Variable, read_term
from pandas_attrib.study.formulas.roles import Columns, Term, split_outside_brackets
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Study
from pandas_attrib.study.rows import Gap

_FORM = '"Surv(time, event) ~ treatment | set"'
_SURV = re.compile(r"Surv\s*\((.*)\)", re.DOTALL)
_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
# 99, 999.9, 9998, 8888 and the like.
_MISSING_CODE = re.compile(r"99+(\.9+)?|99+[78]|888+|777+")


@dataclass(frozen=True, eq=False)
class FollowUp(People, stored_as="follow_up"):
    """A study whose outcome is a time, at which each person had the event or was censored."""

    study: Study
    events: Bools
    time_label: str


def read_follow_up(frame: pd.DataFrame, columns: Columns, time: Any) -> FollowUp:
    term, columns = _split_surv(frame, columns, time)
    reader = Reader(frame, columns)
    event_name = reader.required_outcome().name
    variable = read_term(frame, term, columns.namespace)
    if variable.name in (event_name, reader.treatment.name):
        role = "event" if variable.name == event_name else "treatment"
        raise DataError(f"{variable.name!r} is both the time and the {role}. Name two columns.")
    times, unit = _read_times(variable)
    try:
        events = reader.events()
    except DataError as error:
        hint = f" The form is {_FORM}, with the time first." if "not binary" in str(error) else ""
        raise DataError(f"{error}{hint}") from None
    rows = reader.select(events.missing, [Gap("time", variable.name, times.missing)])
    study = reader.people(rows, times)
    _check_times(study.outcome, variable.name)
    if not unit and variable.name in map(str, variable.columns):
        _check_for_missing_code(study.outcome, variable.name)
    # Adding 0 turns -0.0 into 0.0.
    np.add(study.outcome, 0.0, out=study.outcome)
    event = event_name if events.label is None else f"{event_name} = {events.label}"
    source = replace(study.source, outcome=f"Surv({variable.name}, {event})")
    had_event = events.values.copy() if rows.keep is None else events.values[rows.keep]
    return FollowUp(replace(study, source=source), had_event, variable.name + unit)


def _split_surv(frame: pd.DataFrame, columns: Columns, time: Any) -> tuple[Term, Columns]:
    """The term for the time, and the columns with the event alone as their outcome."""
    sides = split_outside_brackets(columns.formula, "~") if isinstance(columns.formula, str) else []
    surv = _SURV.fullmatch(sides[0]) if len(sides) == 2 else None
    if surv is None:
        if time is None:
            columns.roles(frame.columns)
            raise DataError(f"No follow-up time is named. Write {_FORM}, or pass time=.")
        return Term(time), columns
    if time is not None:
        raise DataError("The time is named both in Surv(...) and in time=. Keep one.")
    arguments = split_outside_brackets(surv[1], ",")
    if len(arguments) > 2:
        raise DataError(
            f"{sides[0]} has {len(arguments)} arguments. Late entry, intervals and time-varying "
            f"treatments are not covered. Give each person one row, timed from matching: {_FORM}."
        )
    keywords = [_KEYWORD.fullmatch(argument) for argument in arguments]
    named = {found[1]: found[2] for found in keywords if found}
    unnamed = iter([each for each, found in zip(arguments, keywords, strict=True) if not found])
    time, event = (named.get(name) or next(unnamed, "") for name in ("time", "event"))
    if not time or not event:
        raise DataError(
            f"{sides[0]} needs a time and an event: {_FORM}. If nobody was censored, add an event "
            "column of ones."
        )
    return Term(time, True), replace(columns, formula=f"{event} ~ {sides[1]}")


def _read_times(variable: Variable) -> tuple[Numbers, str]:
    """Numbers as they are, and durations in days, with the unit for a label."""
    series, name = variable.series, variable.name
    kind = pd.api.types.infer_dtype(series) if series.dtype == object else series.dtype.kind
    if kind in ("M", "date", "datetime", "datetime64"):
        raise DataError(
            f"The time {name!r} holds dates. Give the length of follow-up, as in "
            f"Surv(I({name} - start), event)."
        )
    if kind in ("m", "timedelta", "timedelta64"):
        durations = pd.to_timedelta(series) if series.dtype == object else series
        return read_numbers(durations / pd.Timedelta(days=1), name), " (days)"
    return read_numbers(series, name), ""


def _check_times(times: Floats, name: str) -> None:
    if times.min() < 0 or times.max() == np.inf:
        invalid = times[(times < 0) | np.isinf(times)]
        raise DataError(
            f"The time {name!r} is negative or infinite in {len(invalid):,} of the rows "
            f"({listing(np.unique(invalid))}). Follow-up runs from 0 to the event or the last "
            "contact. Correct them, or set any that mean unknown to NaN."
        )


def _check_for_missing_code(times: Floats, name: str) -> None:
    """Look for a gap below the longest times, if they read like codes: 999, or 998 and 999."""
    codes: list[str] = []
    longest = times.max()
    while _MISSING_CODE.fullmatch(f"{longest:.15g}") and longest > times.min():
        codes.insert(0, f"{longest:.15g}")
        code, longest = longest, times[times < longest].max()
        if code <= 1.2 * longest:
            continue
        message = (
            f"The time {name!r} holds {' and '.join(codes)}, and otherwise nothing above "
            f"{longest:g}, so that looks like a code for unknown. If so, make it missing: "
            f"df[{name!r}] = df[{name!r}].mask(df[{name!r}] >= {codes[0]}). If it is a real time, "
            f"say so by writing Surv(I({name}), ...)."
        )
        if code > 2 * longest:
            raise DataError(message)
        warn(message)
