"""Checks on the time `at` by which a risk or a restricted mean is wanted.

A Kaplan-Meier curve says nothing past the last time observed, and little where few are at risk.
"""

import datetime
import math
import numbers
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.times import is_later

# A judgement: with fewer at risk, one more event removes over a tenth of the survival probability.
FEW_AT_RISK = 10


def read_horizon(at: Any, follow_up: FollowUp) -> float:
    """`at` as a number in the unit of the times, which both groups' follow-up must reach."""
    label = follow_up.time_label
    is_in_days = follow_up.study.source.time_unit == "days"
    if isinstance(at, datetime.timedelta | np.timedelta64) and is_in_days:
        at = pd.Timedelta(at) / pd.Timedelta(days=1)
    if isinstance(at, bool) or not isinstance(at, numbers.Real) or isinstance(at, np.timedelta64):
        raise TypeError(f"at= must be a number, in the unit of the time {label!r}; got {at!r}.")
    if not 0 <= (at := float(at) + 0.0) < math.inf:
        raise ValueError(f"at= must be a finite time that is not negative; got {at}.")
    times, treated = follow_up.study.outcome, follow_up.study.treated
    reaches = ~is_later(at, times)
    if not (reaches & treated).any() or not (reaches & ~treated).any():
        last, group = min((times[who].max(), name) for name, who in _groups(follow_up))
        raise DataError(
            f"at={at:.12g} is past the follow-up of the {group}, so their risk by then cannot be "
            f"estimated. The last usable time is {last:.12g}, in the unit of {label!r}."
        )
    return at


def at_risk(follow_up: FollowUp, at: float) -> Bools:
    """Who is under observation and free of any event just before `at`."""
    remains = ~is_later(at, follow_up.study.outcome)
    return remains if follow_up.entry is None else remains & is_later(at, follow_up.entry)


def few_at_risk(follow_up: FollowUp, at: float) -> list[str]:
    """A caution if censoring has left few of a group at risk at the time `at`."""
    remains = at_risk(follow_up, at)
    few = [
        f"{count} of the {name}"
        for name, who in _groups(follow_up)
        if (count := np.count_nonzero(remains & who)) < FEW_AT_RISK
        and (follow_up.entry is not None or (follow_up.censored & who & ~remains).any())
    ]
    if not few:
        return []
    return [
        f"Few people are at risk at time {at:.12g}: {' and '.join(few)}. The estimate by then is "
        "unstable, and its confidence interval may be too narrow. Choose a time with more at risk."
    ]


def _groups(follow_up: FollowUp) -> list[tuple[str, Bools]]:
    return [("treated", follow_up.study.treated), ("controls", ~follow_up.study.treated)]
