"""Whether tied event times matter: the crude hazard ratio under the two usual rules for ties.

With coarse times, Cox's exact discrete likelihood lies further from 1 than the true hazard ratio,
and in small sets Efron's (1977) rule lies nearer to it. Where they agree, neither is far out.
"""

import math
from typing import NamedTuple

from scipy.optimize import brentq

from pandas_attrib.arrays import ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.table_sums import TableSum

# A summary mentions ties if the rule for them moves the estimate by this factor. A judgement.
_NOTABLE = 1.03


class Estimates(NamedTuple):
    efron: float
    exact: float


def are_close(one: float, other: float) -> bool:
    """Whether the estimates by two rules differ too little to mention."""
    return other / _NOTABLE < one < other * _NOTABLE


def differing_estimates(tables: Kinds, sums: TableSum | None = None) -> Estimates | None:
    """Efron's and the exact estimate from these risk sets, or None if they are close.

    `sums` is the sum over the informative tables, if the caller has it.
    """
    if tables.events.max(initial=1) == 1:
        return None
    # Each of a table's tied events in turn removes an equal part of all of them from risk. These
    # arrays have an entry per event.
    table, earlier = ragged_range(tables.events)
    treated_share = (tables.treated_events / tables.events)[table]
    treated_at_risk = tables.treated[table] - earlier * treated_share
    all_at_risk = tables.size[table] - earlier
    odds_of_control = all_at_risk / treated_at_risk - 1

    def score(log_ratio: float) -> float:
        expected = 1 / (1 + odds_of_control * math.exp(-log_ratio))
        return float(tables.treated_events.sum() - expected.sum())

    # Without a change of sign, Efron's estimate is 0 or infinite.
    if score(-30) * score(30) >= 0:
        return None
    efron = math.exp(brentq(score, -30, 30, xtol=1e-5))
    sums = sums or TableSum.of(tables[tables.is_informative])
    exact = {sums.least: 0, sums.most: math.inf}.get(sums.observed, math.exp(sums.centre))
    if sums.least == sums.most or are_close(efron, exact):
        return None
    return Estimates(efron, exact)
