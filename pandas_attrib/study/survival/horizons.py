"""Checks on the time `at` by which a risk or a restricted mean is wanted.

A Kaplan-Meier curve says nothing past the last time observed, and little where few are at risk.
"""

import datetime
import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.times import is_later

# A judgement: with fewer at risk, one more event removes over a tenth of the survival probability.
FEW_AT_RISK = 10
# A share of a group up to this counts as nearly none of it. A judgement.
NEARLY_NONE = 0.1


def read_horizon(at: Any, follow_up: FollowUp) -> float:
    """`at` as a number in the unit of the times, by which both groups' risks must be known."""
    label = follow_up.time_label
    is_in_days = follow_up.study.source.time_unit == "days"
    if isinstance(at, datetime.timedelta | np.timedelta64) and is_in_days:
        at = pd.Timedelta(at) / pd.Timedelta(days=1)
    if isinstance(at, bool) or not isinstance(at, numbers.Real) or isinstance(at, np.timedelta64):
        raise TypeError(f"at= must be a number, in the unit of the time {label!r}; got {at!r}.")
    at = float(at) + 0.0
    if not 0 <= at < math.inf:
        raise ValueError(f"at= must be a finite time that is not negative; got {at}.")
    people = follow_up.by_person
    times = people.study.outcome
    unknown = [
        (times[who].max(), name)
        for name, who in _groups(people)
        if is_later(at, times[who].max()) and not _has_ended(times[who], people.censored[who])
    ]
    if unknown:
        last, group = min(unknown)
        raise DataError(
            f"at={at:.12g} is past the follow-up of the {group}, so their risk by then cannot be "
            f"estimated. The last usable time is {last:.12g}, in the unit of {label!r}."
        )
    return at


def _has_ended(times: Floats, censored: Bools) -> bool:
    """Whether a group's curve falls to 0, other than by an event in the last of many censored."""
    is_last = ~is_later(times.max(), times)
    if censored[is_last].any():
        return False
    # The Kaplan-Meier estimate just before the last time. At a tie, events come first.
    order = np.lexsort((censored, times))[: -np.count_nonzero(is_last)]
    n_at_risk = len(times) - np.arange(len(order))
    survival = np.prod(1 - ~censored[order] / n_at_risk)
    # Beyond the last people's own share, it consists of censored people.
    return bool(survival - is_last.mean() <= NEARLY_NONE)


def at_risk(follow_up: FollowUp, at: float) -> Bools:
    """Which rows are under observation and free of any event just before `at`."""
    remains = ~is_later(at, follow_up.study.outcome)
    return remains if follow_up.entry is None else remains & is_later(at, follow_up.entry)


def few_at_risk(follow_up: FollowUp, at: float) -> list[str]:
    """A caution if censoring has left few of a group at risk at `at`, in number or as a share."""
    periods = follow_up.unbroken
    remains = at_risk(periods, at)
    is_last = np.append(periods.is_first[1:], True)
    is_lost = is_last & periods.censored & is_later(at, periods.study.outcome)
    few = []
    depleted = []
    for name, who in _groups(periods):
        n_left = np.count_nonzero(remains & who)
        n_lost = np.count_nonzero(is_lost & who)
        if n_left < FEW_AT_RISK and (n_lost or periods.entry is not None):
            few.append(f"{n_left} of the {name}")
        elif n_left < NEARLY_NONE * (n_left + n_lost):
            depleted.append(f"{n_lost:,} of the {name} were censored and {n_left:,} remain")
    cautions = []
    if few:
        cautions.append(
            f"Few people are at risk at time {at:.12g}: {' and '.join(few)}. The estimate by then "
            "is unstable, and its confidence interval may be too narrow. Choose a time with more "
            "at risk."
        )
    if depleted:
        cautions.append(
            f"By time {at:.12g}, censoring has removed nearly all who had no event: "
            f"{'; '.join(depleted)}. The estimate rests on those who remain being like those "
            "who left. Choose an earlier time."
        )
    return cautions


def _groups(follow_up: FollowUp) -> list[tuple[str, Bools]]:
    return [("treated", follow_up.study.treated), ("controls", ~follow_up.study.treated)]
