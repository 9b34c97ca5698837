"""The test of proportional hazards (Grambsch and Therneau 1994).

It is the score test of c = 0 in the model log hazard ratio = b + c g(t), where g(t) is the rank of
the time among everyone's exits. Each statistic is a chi-square on one degree of freedom, or None
where there is nothing to test.
"""

import numpy as np
from scipy.special import chdtrc

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.ratios.regression import CoxRegression
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.study.survival.risk_sets import RiskSets
from pandas_attrib.times import with_ties


def from_tables(risk_sets: RiskSets, ratio: float, exits: Floats) -> float | None:
    """The statistic without covariates, where `ratio` is the estimate."""
    tables = risk_sets.tables
    # Each has an entry per table.
    ranks = mid_ranks(risk_sets.times, exits)
    expected, variance = hypergeometric.moments(*tables.margins, ratio)
    if np.ptp(ranks[tables.events < tables.size]) == 0:
        return None
    # Centring g at its mean, weighted by information, allows for the estimation of b.
    ranks -= np.average(ranks, weights=variance)
    score = ranks @ (tables.treated_events - expected)
    return float(score**2 / (ranks**2 @ variance))


def from_regression(regression: CoxRegression, exits: Floats) -> float | None:
    """The statistic for the treatment, allowing for the other coefficients."""
    return regression.time_trend(mid_ranks(regression.study.outcome, exits))


def pvalue(statistic: float) -> float:
    return float(chdtrc(1, statistic))


def is_rejected(statistic: float | None, alpha: float) -> bool:
    return statistic is not None and rejects(pvalue(statistic), alpha)


def mid_ranks(times: Floats, exits: Floats) -> Floats:
    """The mid-ranks of `times` among `exits`, less 1/2. No statistic depends on that shift."""
    exits = np.sort(exits)
    # Searching in order is much faster.
    order = np.argsort(times)
    not_later = np.searchsorted(exits, with_ties(times[order]), "right")
    earlier = np.searchsorted(with_ties(exits), times[order])
    ranks = np.empty(len(times))
    ranks[order] = (earlier + not_later) / 2
    return ranks
