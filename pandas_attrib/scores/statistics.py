"""The test statistics of `additive`. Each is the treated people's sum of some score.

A `Statistic` holds the function that scores the sorted outcomes, and the properties that the rest
of the package needs to know. Nothing else depends on a statistic's name.
"""

import math
import re
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from pandas_attrib.arrays import Floats
from pandas_attrib.scores.huber import Huber
from pandas_attrib.scores.sorted_sets import SortedSets, mid_ranks


class Statistic(NamedTuple):
    """A way of scoring outcomes, and its properties."""

    # As a summary prints it.
    label: str
    scorer: Callable[[SortedSets], Floats]
    # Whether the scores are continuous in the hypothesised effect. Ranks jump.
    is_continuous: bool = False
    # Whether the scores are as large as the outcomes, so that their squares could overflow.
    is_in_outcome_units: bool = False
    # Whether differences are divided by a scale that is estimated anew for each hypothesis.
    has_estimated_scale: bool = False
    # Wilcoxon's signed ranks, which need pairs.
    is_signed_rank: bool = False
    # Plain ranks within each set, whose sum never rises with the hypothesised effect.
    is_rank_within_sets: bool = False


def mean(outcomes: SortedSets) -> Floats:
    """The outcome less its set's mean."""
    return outcomes.sets.centred(outcomes.values)


def aligned_rank(outcomes: SortedSets) -> Floats:
    """The mid-rank over the study of the outcome less its set's mean (Hodges and Lehmann 1962)."""
    return _ranks_over_study(mean(outcomes), outcomes.sets.spread(outcomes.tolerance))


def signed_rank(outcomes: SortedSets) -> Floats:
    """The rank of the pair's absolute difference for its higher member, and otherwise 0.

    Tied pairs take part in the ranking, and then both members score 0.
    """
    scores = np.zeros_like(outcomes.values)
    ranks = _ranks_over_study(outcomes.ranges, outcomes.tolerance)  # (pairs,)
    # The pairs are sorted, so every second person is a higher member.
    scores[1::2] = np.where(outcomes.rises[1::2], ranks, 0)
    return scores


def weighted_rank(weight: Callable[[Floats], Floats], outcomes: SortedSets) -> Floats:
    """The mid-rank within the set, times a weight of how its range ranks among the sets."""
    # p = rank / sets. Quade's (1979) weight is p itself.
    shares = _ranks_over_study(outcomes.ranges, outcomes.tolerance) / len(outcomes.sets)
    return outcomes.mid_ranks() * outcomes.sets.spread(weight(shares))


def u_weight(m: int, lowest: int, highest: int, share: Floats) -> Floats:
    """The large-sample weights of Rosenbaum's (2011) U-statistics, Biometrics 67, 1017-1027."""
    weight = np.zeros_like(share)
    for place in range(lowest, highest + 1):
        # The term for l = place is l C(m, l) p^(l - 1) (1 - p)^(m - l), with p the share.
        log_ways = gammaln(m + 1) - gammaln(place) - gammaln(m - place + 1)
        weight += np.exp(log_ways + xlogy(place - 1, share) + xlog1py(m - place, -share))
    return weight


_MEAN = Statistic("mean", mean, is_continuous=True, is_in_outcome_units=True)
_WITHOUT_OPTIONS = {
    each.label: each
    for each in (
        _MEAN,
        Statistic("signed-rank", signed_rank, is_signed_rank=True),
        Statistic("rank-sum", SortedSets.mid_ranks, is_rank_within_sets=True),
        Statistic("aligned-rank", aligned_rank),
        Statistic("quade", partial(weighted_rank, lambda share: share)),
    )
}
_HUBER_DEFAULTS = Huber(inner=0, trim=3, scale_quantile=0.5)


def named(name: str, huber: Huber) -> Statistic:
    """The statistic that the options of `additive` ask for."""
    if not isinstance(name, str) or name != "huber":
        statistic = _without_options(name)
        if huber != _HUBER_DEFAULTS:
            raise ValueError(
                f'inner, trim and scale_quantile belong to statistic="huber", not {name!r}. '
                "Leave them out."
            )
        return statistic
    if huber.inner >= huber.trim or (huber.trim == math.inf and huber.inner):
        raise ValueError(
            "trim must exceed inner, and be finite unless inner is 0; "
            f"got inner={huber.inner:g}, trim={huber.trim:g}."
        )
    if huber.trim == math.inf:
        return _MEAN._replace(label=name, has_estimated_scale=True)
    label = "huber (inner {:g}, trim {:g}, scale quantile {:g})".format(*astuple(huber))
    return Statistic(label, huber, is_continuous=True, has_estimated_scale=True)


def _without_options(name: str) -> Statistic:
    if isinstance(name, str):
        if name in _WITHOUT_OPTIONS:
            return _WITHOUT_OPTIONS[name]
        found = re.fullmatch(r"u\((\d+),(\d+),(\d+)\)", name.replace(" ", ""))
        if found:
            m, lowest, highest = map(int, found.groups())
            if not 1 <= lowest <= highest <= m <= 1000:
                raise ValueError(f"u(m,lo,hi) needs 1 <= lo <= hi <= m <= 1000; got {name!r}.")
            return Statistic(name, partial(weighted_rank, partial(u_weight, m, lowest, highest)))
    allowed = ", ".join(map(repr, ["huber", *_WITHOUT_OPTIONS, "u(m,lo,hi)"]))
    raise ValueError(f"statistic must be one of {allowed}, such as 'u(8,7,8)'; got {name!r}.")


def _ranks_over_study(values: Floats, tolerance: Floats) -> Floats:
    """Mid-ranks, in which values that are within their `tolerance` of each other tie."""
    order = np.argsort(values)
    tolerance = tolerance[order]
    # A value starts a new run of ties if it exceeds the last by more than their mean tolerance.
    rises = np.ones(len(values), dtype=bool)
    rises[1:] = np.diff(values[order]) > (tolerance[1:] + tolerance[:-1]) / 2
    ranks = np.empty_like(values)
    ranks[order] = mid_ranks(rises)
    return ranks
