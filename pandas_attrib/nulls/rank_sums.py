"""Exact null distributions of the signed-rank, rank-sum and Mann-Whitney statistics.

The first two allow ties, and are built by adding one rank at a time. The third inverts its
generating function. All keep their relative accuracy far into the tail.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.optimize import brentq

from pandas_attrib.arrays import Floats, Ints, ragged_range
from pandas_attrib.nulls.hypergeometric import NEGLIGIBLE

# The limits below are judgements of time. For signed ranks, "auto" is exact up to the first number
# of pairs, and "exact" up to the second.
PAIRS_BY_DEFAULT = 500
MOST_PAIRS = 1000
# Mann-Whitney is exact, without bias, up to this many comparisons.
MOST_COMPARISONS = 250_000
# A rank sum with ties can be exact while the people times the smaller group are at most this.
MOST_RANK_CELLS = 20_000


def signed_rank_tail(ranks: Floats, observed: float, gamma: float) -> float:
    """P(sum >= observed), where each mid-rank joins the sum with odds `gamma`."""
    weights, needed = _whole_weights(ranks[ranks > 0], observed)
    if gamma >= 1:
        # Count the ranks left out, the rarer outcome, so that nothing overflows.
        chances = _subset_sums(tuple(weights.tolist()), 1 / gamma)[::-1]
    else:
        chances = _subset_sums(tuple(weights.tolist()), gamma)
    return 1.0 if needed <= 0 else min(1.0, float(chances[needed:].sum()))


def rank_sum_tail(ranks: Floats, treated: int, observed: float) -> float:
    """P(sum >= observed) for a simple random sample of `treated` of the mid-ranks."""
    if 2 * treated > len(ranks):
        # The controls' sum on the reversed ranks is the same test, with the smaller sample.
        top = len(ranks) + 1
        controls = len(ranks) - treated
        return rank_sum_tail(top - ranks, controls, top * controls - (ranks.sum() - observed))
    weights, needed = _whole_weights(ranks, observed)
    ways = _sample_sums(tuple(weights.tolist()), treated)
    if not ways[:needed].any():
        return 1.0
    return min(1.0, float(ways[max(needed, 0) :].sum() / ways.sum()))


def mann_whitney_tail(shapes: Ints, observed: int) -> float:
    """P(wins >= observed) without ties or bias, for rows of (size, treated, number of sets)."""
    size, treated, count = shapes.T
    comparisons = int(count @ (treated * (size - treated)))
    if observed <= 0 or observed > comparisons:
        return float(observed <= 0)
    # The distribution is symmetric, so the complement is only ever taken of a small tail.
    if 2 * observed <= comparisons:
        return 1 - _mann_whitney_at_most(shapes, observed - 1)
    return _mann_whitney_at_most(shapes, comparisons - observed)


def _whole_weights(ranks: Floats, observed: float) -> tuple[Ints, int]:
    """Mid-ranks as sorted whole numbers, doubled only if they must be, and the sum to reach."""
    factor = 1 if (ranks == np.floor(ranks)).all() else 2
    return np.sort(factor * ranks).astype(np.int64), math.ceil(factor * observed)


@lru_cache(maxsize=8)
def _subset_sums(weights: tuple[int, ...], odds: float) -> Floats:
    """The distribution of the sum when each weight joins it with these `odds`, at most 1."""
    # The coefficients of the product over the weights w of (1 + odds q^w), a factor at a time.
    chances = np.zeros(sum(weights) + 1)
    chances[0] = 1
    filled = 1
    for weight in weights:
        chances[weight : weight + filled] += odds * chances[:filled]
        filled += weight
    return chances / chances.sum()


@lru_cache(maxsize=8)
def _sample_sums(weights: tuple[int, ...], sample: int) -> Floats:
    """How many samples have each sum."""
    # ways[k, s] counts the samples of k of the weights seen so far whose sum is s.
    ways = np.zeros((sample + 1, sum(weights[-sample:]) + 1))
    ways[0, 0] = 1
    for seen, weight in enumerate(weights):
        # Only samples that can still be completed, and sums that they can have reached.
        fewest = max(0, sample - (len(weights) - seen))
        most = min(seen, sample - 1)
        filled = sum(weights[seen - most : seen]) + 1
        ways[fewest + 1 : most + 2, weight : weight + filled] += ways[fewest : most + 1, :filled]
    return ways[sample].copy()


def _mann_whitney_at_most(shapes: Ints, wins: int) -> float:
    """P(at most `wins`), by inverting the generating function, tilted to have its mean there.

    For groups of m <= n it is the product over i = 1..m of (1 - q^(n + i)) / (1 - q^i). Its
    logarithm is a sparse power series, which one Fourier transform evaluates around a circle.
    """
    size, treated, count = shapes.T
    smaller = np.minimum(treated, size - treated)
    # Over all the sets, the generating function is the product of (1 - q^exponent)^(-power).
    shape, step = ragged_range(smaller)
    exponents = np.concatenate([step + 1, (size - smaller)[shape] + step + 1])
    powers = np.bincount(exponents, np.concatenate([count[shape], -count[shape]]))
    exponent = np.flatnonzero(powers)
    power = powers[exponent]

    def gap(tilt: float) -> float:
        """The mean of the wins at q = exp(-tilt), less their target."""
        return power @ (exponent / np.expm1(np.minimum(tilt * exponent, 700))) - max(wins, 0.25)

    sd = math.sqrt(count @ (treated * (size - treated) * (size + 1.0)) / 12)
    # The series needs some tilt to converge, even at the centre of the distribution.
    tilt = 1 / sd if gap(1 / sd) <= 0 else brentq(gap, 1 / sd, 50)
    # Long enough that neither the series nor the tilted distribution wraps around the circle.
    length = fft.next_fast_len(math.ceil(max(wins, NEGLIGIBLE / tilt) + 10 * sd) + 1, real=True)
    # -log(1 - q^e) is the sum over k >= 1 of q^(e k) / k.
    factor, repeat = ragged_range((length - 1) // exponent)
    degree = exponent[factor] * (repeat + 1)
    series = np.bincount(degree, power[factor] * np.exp(-tilt * degree) / (repeat + 1), length)
    log_values = fft.rfft(series)
    # Dividing by the value at angle 0 makes the coefficients the tilted probabilities.
    tilted = fft.irfft(np.exp(log_values - log_values[0]), length)[: wins + 1]
    # P(W = w) = P_tilt(W = w) exp(tilt w) E[exp(-tilt W)], and this is the log of the last factor.
    log_total = power @ (np.log(exponent) - np.log(-np.expm1(-tilt * exponent)))
    tail = tilted @ np.exp(-tilt * np.arange(wins, -1, -1))
    return math.exp(log_total + tilt * wins + math.log(tail))
