"""Sensitivity values after adjustment for multiple testing, for each member of a family.

A member's is the gamma at which its adjusted p-value reaches alpha. That p-value depends on all the
unadjusted ones, so a root search for each member takes a number of tests that grows as the square
of the family's size. In a large family, each member's p-value is therefore tabulated against log
gamma first, and interpolated as a z-score, which is nearly linear on that scale.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

from pandas_attrib.arrays import Floats
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.closed_testing import Rule
from pandas_attrib.inference.sensitivity_value import LARGEST_GAMMA, sensitivity_value

# Iterates over the members, and may report progress under the name given.
Tracked = Callable[[Sequence[Inference], str], Iterable[Inference]]

# Up to this many members get an exact root search each. The number is a judgement of cost.
MOST_SEARCHED = 6
_FARTHEST = math.log(LARGEST_GAMMA)
# In log gamma: an interval is halved until interpolation predicts its midpoint this closely. It is
# chosen so that sensitivity values are right to four digits, one more than a summary shows.
_TOLERANCE = 5e-5
# Caps on each member's tests, and on the points interpolated between two. Both are judgements.
_MOST_TESTS = 80
_STEPS_BETWEEN = 128
# Beyond these z-scores, a tail probability is too close to 0 or 1 for double precision.
_LOWEST = -37.5
_HIGHEST = 6.0


def adjusted_sensitivity_values(
    members: Sequence[Inference], rule: Rule, alpha: float, tracked: Tracked
) -> Floats:
    """For each member, the gamma common to all at which its adjusted p-value reaches `alpha`."""

    @cache
    def adjusted(gamma: float) -> Floats:
        each = tracked(members, f"p-values at gamma {gamma:.3g}")
        return rule.adjusted(np.array([member.no_effect_pvalue(gamma) for member in each]))

    def of_member(place: int, gamma: float) -> float:
        return float(adjusted(gamma)[place])

    size = len(members)
    if size <= MOST_SEARCHED:
        return np.array([sensitivity_value(partial(of_member, x), alpha) for x in range(size)])
    values = np.ones(size)
    rejected = np.flatnonzero(adjusted(1.0) < alpha)
    if len(rejected) == 0:
        return values
    least, most = rule.decisive_range(size, alpha)
    tables = [_tabulated(x, least, most) for x in tracked(members, "sensitivity values")]
    pvalues_at = _interpolated(members, tables)
    # Bisect for all of them at once. Each is still rejected at its entry in `log_gammas`.
    log_gammas = np.zeros(len(rejected))
    step = _FARTHEST
    while step > _TOLERANCE / 100:
        step /= 2
        is_rejected = rule.rejected(pvalues_at(log_gammas + step), rejected, alpha)
        log_gammas[is_rejected] += step
    is_infinite = log_gammas + 2 * step > _FARTHEST
    values[rejected] = np.where(is_infinite, math.inf, np.exp(log_gammas))
    return values


def _interpolated(
    members: Sequence[Inference], tables: list[tuple[Floats, Floats]]
) -> Callable[[Floats], Floats]:
    """A function that gives a row of the members' p-values for each log gamma."""
    # The tables lie end to end, so that one search serves them all.
    starts = 2 * _FARTHEST * np.arange(len(members))
    keys = np.concatenate([start + x for start, (x, _) in zip(starts, tables, strict=True)])
    deviates = np.concatenate([values for _, values in tables])
    n_sides = np.array([len(member.sides) for member in members])

    def pvalues_at(log_gammas: Floats) -> Floats:
        tails = ndtr(np.interp(log_gammas[:, None] + starts, keys, deviates))  # (gammas, members)
        return np.minimum(n_sides * tails, 1)

    return pvalues_at


def _tabulated(member: Inference, least: float, most: float) -> tuple[Floats, Floats]:
    """Log gammas, and the normal quantile of the stronger side's tail probability at each.

    The table is accurate where the p-value lies between `least` and `most`.
    """
    no_effect = member.estimand.no_effect
    side = member.stronger_side(no_effect, 1.0)
    floor = max(ndtri(least / len(member.sides)), _LOWEST + 2)
    ceiling = min(ndtri(most / len(member.sides)), _HIGHEST - 1.5)

    def deviate(log_gamma: float) -> float:
        tail = member.tail(no_effect, math.exp(log_gamma), side).pvalue
        return min(max(float(ndtri(tail)), _LOWEST), _HIGHEST)

    # Double log gamma until the p-value is above `most`. Start just above 0, since the method may
    # change as gamma leaves 1.
    last = 1e-9
    known = {last: deviate(last)}
    while known[last] <= ceiling and last < _FARTHEST:
        last = min(max(2 * last, 0.5), _FARTHEST)
        known[last] = deviate(last)
    # Halve each interval that matters, until interpolation predicts its midpoint.
    doubtful = list(pairwise(known))
    while len(known) < _MOST_TESTS:
        doubtful = [(a, b) for a, b in doubtful if known[a] <= ceiling and known[b] >= floor]
        if not doubtful:
            break
        middles = np.mean(doubtful, axis=1)
        halves = []
        for (a, b), middle, guess in zip(doubtful, middles, _between(known, middles), strict=True):
            known[middle] = deviate(middle)
            is_clipped = known[a] == _LOWEST or known[b] == _HIGHEST
            # The error in log gamma is that in the z-score, over the slope rise / (b - a).
            rise = abs(known[b] - known[a])
            error = abs(known[middle] - guess) * (b - a)
            # A tail near 1 hardly enters a product.
            error *= min(2 * ndtr(-known[a]), 1)
            if b - a > _TOLERANCE and (is_clipped or error > _TOLERANCE * rise):
                halves += [(a, middle), (middle, b)]
        doubtful = halves
    # Fill in so many points between the tests that linear interpolation will do from here on.
    places = np.arange((len(known) - 1) * _STEPS_BETWEEN + 1) / _STEPS_BETWEEN
    log_gammas = np.interp(places, range(len(known)), sorted(known))
    # A last point keeps the table flat beyond the largest gamma.
    log_gammas = np.append(log_gammas, 1.5 * _FARTHEST)
    return log_gammas, _between(known, log_gammas)


def _between(known: dict[float, float], at: Floats) -> Floats:
    """Interpolate: by a cubic spline where the z-scores are not clipped, else linearly."""
    nodes, deviates = np.array(sorted(known.items())).T
    found = np.interp(at, nodes, deviates)
    is_smooth = (deviates > _LOWEST) & (deviates < _HIGHEST)
    if is_smooth.sum() > 2:
        curved = CubicSpline(nodes[is_smooth], deviates[is_smooth], extrapolate=False)(at)
        # A p-value rises with gamma, so the tests on either side bound it.
        above = np.clip(np.searchsorted(nodes, at), 1, len(nodes) - 1)
        curved = np.clip(curved, deviates[above - 1], deviates[above])
        found = np.where(np.isnan(curved), found, curved)
    return found
