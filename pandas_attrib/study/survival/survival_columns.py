"""Reading a column of follow-up times or of statuses, and noticing the usual faults in them."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.binary import NotBinaryError, read_binary, spelling
from pandas_attrib.study.columns.dates import as_days, looks_like_date
from pandas_attrib.study.columns.decoding import as_text
from pandas_attrib.study.columns.dtypes import distinct_values, in_use, mask_or_none
from pandas_attrib.study.columns.lookup import listing, shown_as_typed
from pandas_attrib.study.columns.numbers import Numbers, read_numbers, warn_of_lost_ties
from pandas_attrib.study.columns.text import MISSING_WORDS, as_words
from pandas_attrib.study.formulas.expressions import Variable
from pandas_attrib.study.records import Source
from pandas_attrib.study.rows import missing_reason

FORM = '"Surv(time, event) ~ treatment | set"'
# 99, 999.9, 9998, 8888 and the like.
_MISSING_CODE = re.compile(r"99+(\.9+)?|99+[78]|888+|777+")
# Words in the name of a column whose 1 usually means that there was no event.
_NO_EVENT = re.compile(
    r"\b(cnsr|cens|censor(ed|ing)?|alive|living|survived|survivor|event ?free)\b"
)
_WORDS_FOR_NO = {"0", "no", "n", "false", "f"}
# A status with more values than this is taken for a time in the wrong place. A judgement.
_MOST_STATUSES = 12
# The share of people that must be affected before lost censoring is suspected. A judgement.
_NOTABLE_SHARE = 0.05
# Longer than any human life.
_LONGEST_DAYS = 150 * 365.25


@dataclass(frozen=True, eq=False)
class Status:
    """How each row's follow-up ended. `events` may be the frame's own memory."""

    name: str
    # The value that means the event, unless that is plain.
    value: str | None
    events: Bools
    missing: Bools | None
    competing: Bools | None = None
    competing_label: str | None = None
    censoring_label: str | None = None


def read_status(variable: Variable, event: Any, competing: Any) -> Status:
    """Read a status. `event` and `competing` are the caller's options; the rest is censoring."""
    series, name = variable.series, variable.name
    is_competing, competing_label = None, None
    if competing is not None:
        is_competing, competing_label = _find_competing(series, name, event, competing)
        series = series[~is_competing]
    try:
        binary = read_binary(series, name, role="outcome", one=event)
    except NotBinaryError:
        raise _too_many_statuses(variable) from None
    events, missing = binary.values, binary.missing
    censoring_label = None
    if event is not None:
        others = _statuses(series[~events], name)
        if len(others) > 1 and not others.keys() <= _WORDS_FOR_NO:
            censoring_label = listing(others.values())
    if is_competing is not None:
        events, missing = np.zeros((2, len(is_competing)), dtype=bool)
        events[~is_competing] = binary.values
        missing[~is_competing] = False if binary.missing is None else binary.missing
        missing = mask_or_none(missing)
    return Status(
        name, binary.label, events, missing, is_competing, competing_label, censoring_label
    )


def _statuses(series: pd.Series, name: str) -> dict[str, Any]:
    """The values that occur, in order, under one spelling each."""
    codes, values = distinct_values(series, name)
    found = {spelling(x): x for x in sorted(values[in_use(codes, len(values))], key=str)}
    return {word: value for word, value in found.items() if word not in MISSING_WORDS}


def _find_competing(series: pd.Series, name: str, event: Any, competing: Any) -> tuple[Bools, str]:
    named = list(competing) if pd.api.types.is_list_like(competing) else [competing]
    words = {spelling(as_text(value)) for value in named}
    if event is not None and spelling(as_text(event)) in words:
        raise DataError(f"{shown_as_typed(event)} is in both event= and competing=. Keep one.")
    found = _statuses(series, name)
    label = listing(map(as_text, named))
    if not words or words - found.keys():
        message = (
            f"competing= names {label or 'nothing'}, but the status {name!r} holds "
            f"{listing(found.values())}. Name values of that column, or leave competing= out."
        )
        # A subgroup may have no competing event. A misspelt one leaves a third status over.
        if not words or len(found.keys() - words) > 2:
            raise DataError(message)
        warn(message)
    if event is None and words & {"0", "1"}:
        raise DataError(
            f"With competing= naming {label}, it is unclear which value of {name!r} is the event. "
            f"Name it with event=; the column holds {listing(found.values())}."
        )
    codes, values = distinct_values(series, name)
    # The extra last entry serves the code -1, for a missing value.
    is_named = np.array([*(spelling(value) in words for value in values), False])
    return is_named[codes], label


def _too_many_statuses(variable: Variable) -> DataError:
    values = variable.series.dropna().unique()
    advice = f"The form is {FORM}, with the time first."
    if len(values) <= _MOST_STATUSES:
        values = _statuses(variable.series, variable.name).values()
        advice = (
            "Name the event with event=, and with competing= any status that rules it out, such "
            "as death before relapse. The other values then mean censoring; set any that mean "
            "unknown to NaN."
        )
    return DataError(
        f"The status {variable.name!r} is not binary: it holds {listing(values)}. {advice}"
    )


def reversed_status(name: str) -> list[str]:
    """A caution if the status is a column named for the absence of the event."""
    words = re.sub(r"[^a-z]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    is_negated = re.search(r"\b(not|non|no|un)\b", words)
    if is_negated or not _NO_EVENT.search(words):
        return []
    return [
        f"The status {name!r} is read with 1 (or yes, or True) as the event, but its name suggests "
        "that this value means censored, which would change the finding. If so, pass event=0. If "
        "1 does mean the event, say so with event=1."
    ]


def lost_censoring(
    status: Status, time_name: str, times: Floats, entries: Floats | None, outside: Bools | None
) -> list[str]:
    """Cautions for data in which censored people have no status, no time or a time of zero."""
    has_no_time = ~(times > (0 if entries is None else entries))
    if status.missing is None and not has_no_time.any():
        return []
    inside = np.ones(len(times), dtype=bool) if outside is None else ~outside
    known = inside if status.missing is None else inside & ~status.missing
    ended = known & (
        status.events if status.competing is None else status.events | status.competing
    )
    n_ended, n_censored = np.count_nonzero(ended), np.count_nonzero(known & ~ended)
    harm = "An analysis without their time at risk overstates the risks and can bias the effect."
    if (n_blank := np.count_nonzero(inside & ~known)) > max(n_censored, _NOTABLE_SHARE * n_ended):
        return [
            f"The status {status.name!r} is blank in {n_blank:,} of the rows, which are left out, "
            f"and marks {f'only {n_censored:,}' if n_censored else 'nobody'} as censored. If a "
            "blank means censored, fill it in, as with "
            f"df[{status.name!r}].fillna(0). {harm}"
        ]
    if entries is not None:
        has_no_time &= ~np.isnan(entries)
    lost, others = (np.count_nonzero(has_no_time & who) for who in (known & ~ended, ended))
    if not lost or not n_ended:
        return []
    # Times that are missing at random leave both kinds of people about equally often.
    excess, pooled = lost / n_censored - others / n_ended, (lost + others) / (n_censored + n_ended)
    error = math.sqrt(pooled * (1 - pooled) * (1 / n_censored + 1 / n_ended))
    if excess <= max(_NOTABLE_SHARE, 3 * error):
        return []
    zero = "0" if entries is None else "equal to the entry time"
    return [
        f"The time {time_name!r} is missing or {zero} for {lost:,} of the {n_censored:,} censored "
        f"people, but for {others:,} of the {n_ended:,} with an event. {harm} Give each censored "
        "person the time of their last contact or of the study's end; with dates, as in "
        "end.fillna(last_contact) - start."
    ]


def earlier_cautions(source: Source, times: Floats, events: Bools) -> list[str]:
    """What can still be noticed in a record that was stored before these checks were made."""
    name = str(source.status)
    cautions = reversed_status(name) if name.isidentifier() and not source.status_value else []
    status = Status(name, source.status_value, events, None)
    cautions += lost_censoring(status, source.describe_time(), times, None, None)
    gaps = sum(dict(source.left_out).get(missing_reason(role), 0) for role in ("time", "outcome"))
    if events.all() and gaps > _NOTABLE_SHARE * len(events):
        cautions.append(
            f"Nobody is censored, and {gaps:,} of the rows were left out for a missing time or "
            "status. If those people were censored, fill both in and run the analysis again."
        )
    return cautions


def read_times(variable: Variable) -> tuple[Numbers, str | None]:
    """Numbers as they are, and durations in days, with that unit."""
    series, name = variable.series, variable.name
    kind = pd.api.types.infer_dtype(series) if series.dtype == object else series.dtype.kind
    if kind in ("M", "date", "datetime", "datetime64"):
        raise DataError(
            f"The time {name!r} holds dates. Give the length of follow-up, as in "
            f"Surv(I({name} - start), event)."
        )
    if kind in ("m", "timedelta", "timedelta64"):
        return read_numbers(pd.Series(as_days(series, name)), name), "days"
    try:
        return read_numbers(series, name), None
    except DataError:
        if not looks_like_date(as_words(distinct_values(series, name)[1])).any():
            raise
    raise DataError(
        f"The time {name!r} holds dates as text. Convert it and the start with pd.to_datetime, and "
        f"give the length of follow-up, as in Surv(I({name} - start), event)."
    )


def check_times(times: Floats, variable: Variable, *, is_duration: bool) -> None:
    """Refuse negative and infinite times, and look for a code that means unknown."""
    name = variable.name
    if times.min() < 0 or times.max() == np.inf:
        invalid = times[(times < 0) | np.isinf(times)]
        raise DataError(
            f"The time {name!r} is negative or infinite in {len(invalid):,} of the rows "
            f"({listing(np.unique(invalid))}). Follow-up runs from 0 to the event or the last "
            "contact. Correct them, or set any that mean unknown to NaN."
        )
    if is_duration and (endless := np.count_nonzero(times > _LONGEST_DAYS)):
        raise DataError(
            f"The time {name!r} is over 150 years in {endless:,} of the rows, so a date such as "
            "9999-12-31 seems to stand for no end date. Replace it with the date of last contact "
            "or of the study's end."
        )
    if not is_duration and name in map(str, variable.columns):
        _check_for_missing_code(times, name)
        warn_of_lost_ties(times, name)


def _check_for_missing_code(times: Floats, name: str) -> None:
    """Look for a gap below the longest times, if they read like codes: 999, or 998 and 999.

    The factors of 1.2 for a warning and 2 for a refusal are judgements.
    """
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
