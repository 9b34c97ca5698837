"""The time-stratified case-crossover design (Janes, Sheppard and Lumley 2005)."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pandas_attrib.arrays import Ints, ragged_range
from pandas_attrib.errors import DataError, warn
from pandas_attrib.sampling.clock import as_times
from pandas_attrib.sampling.frames import check_frame, check_room, frame_of_sets
from pandas_attrib.study.columns.lookup import get_column
from pandas_attrib.study.designs import Sampled
from pandas_attrib.study.rows import read_freq

# Counts are called overdispersed above this ratio of variances, at which a 5% test rejects 6.2%,
# if chance would give as much with less than this probability. Both are judgements.
_DISPERSION = 1.1
_CHANCE = 0.01


def case_crossover(frame: pd.DataFrame, date: Any, freq: Any) -> pd.DataFrame:
    """Each event's day, with the same weekdays of its month. See ``df.attrib.case_crossover``."""
    check_frame(frame, ["case"])
    times = as_times(get_column(frame, date), str(date))
    if times.dtype.kind != "M":
        raise DataError(
            f"{date!r} must hold dates, since the control days come from the calendar. Convert "
            "it with pd.to_datetime."
        )
    # An event's day is that of the local clock.
    days = pd.DatetimeIndex(times).tz_localize(None).normalize()
    counts, no_count = (np.ones(len(frame), int), None) if freq is None else read_freq(frame, freq)
    is_known = days.notna() if no_count is None else days.notna() & ~no_count
    n_events = int(counts[is_known].sum())
    if not n_events:
        raise DataError(f"No event has a date in {date!r}. Check that column, and any freq=.")
    if not is_known.all():
        names = repr(date) if freq is None else f"{date!r} or {freq!r}"
        warn(f"{names} is missing in {(~is_known).sum():,} of the rows, which are left out.")
    check_room(frame, 5 * n_events, "Fit a Poisson model to the daily counts")

    known = np.flatnonzero(is_known)
    event_rows = np.repeat(known, counts[known])
    event_days = days[event_rows]
    weeks_before, n_weeks = _place_in_month(event_days)
    sets, weeks = ragged_range(n_weeks)
    weeks_away = weeks - weeks_before[sets]
    index_days = event_days[sets] + weeks_away * np.timedelta64(7, "D")
    if freq is not None:
        daily = pd.Series(counts[known], dtype=float).groupby(days[known]).sum()
        _warn_of_absent_days(index_days.unique().difference(daily.index), freq)
        _warn_of_overdispersion(daily, freq)
    # Where the clocks change at midnight, a day starts at its first moment.
    is_summer = np.ones(len(sets), dtype=bool)
    index_days = index_days.tz_localize(
        times.dt.tz, ambiguous=is_summer, nonexistent="shift_forward"
    )
    is_case = (weeks_away == 0).astype(np.int64)
    sampled = Sampled("case-control", "case", self_matched=True)
    return frame_of_sets(frame, sampled, event_rows[sets], sets, index_days, case=is_case)


def _place_in_month(days: pd.DatetimeIndex) -> tuple[Ints, Ints]:
    """How many of the same weekday come before each day in its month, and how many there are."""
    day = days.day.to_numpy(dtype=np.int64)
    before = (day - 1) // 7
    after = (days.days_in_month.to_numpy(dtype=np.int64) - day) // 7
    return before, before + 1 + after


def _warn_of_absent_days(absent: pd.DatetimeIndex, freq: Any) -> None:
    if len(absent):
        warn(
            f"{len(absent):,} of the control days, such as {absent[0]:%Y-%m-%d}, have no count in "
            f"{freq!r}, and are taken as days without an event. If events were not recorded on "
            "them, as before the series began, drop the result's rows with those index times."
        )


def _warn_of_overdispersion(daily: pd.Series, freq: Any) -> None:
    """Compare Pearson's chi-square about the strata's means with its degrees of freedom."""
    days = daily.index
    strata = daily.groupby([days.year, days.month, days.day_of_week])
    means = strata.transform("mean")
    # A stratum without events says nothing.
    freedom = (strata.size() - 1)[strata.sum() > 0].sum()
    chi_square = ((daily - means) ** 2 / means)[means > 0].sum()
    if freedom and chi_square > _DISPERSION * freedom and chdtrc(freedom, chi_square) < _CHANCE:
        dispersion = chi_square / freedom
        warn(
            f"The daily counts in {freq!r} are overdispersed: among the same weekdays of a month, "
            f"their variance is {dispersion:.2f} times that of independent events. Unless the "
            "exposure explains this, confidence intervals from these sets may be too narrow by a "
            f"factor of {math.sqrt(dispersion):.2f}, and p-values too small. A quasi-Poisson model "
            "allows for it: see the manual's recipes."
        )
