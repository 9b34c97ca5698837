"""Exact tails against mpmath: to 1e-9, down to 1e-300, with counts to 1e9 and gamma to 1e6."""

import math

import mpmath
import numpy as np
import pytest

from pandas_attrib import attributable_effect
from pandas_attrib.nulls import hypergeometric, rank_sums
from tests.support import from_kinds

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

GAMMAS = [1, 1.7, 1e3, 1e6]
DEVIATES = [-3, 0.2, 6, 36]


@pytest.fixture(autouse=True)
def thirty_digits():
    with mpmath.workdps(30):
        yield


def walk(ratio, first, last, step):
    """Weights relative to that of `first`, from there to `last` or until they vanish."""
    weight, value, weights = mpmath.mpf(1), first, []
    while step * (last - value) >= 0 and weight > 1e-16:
        weights.append(weight)
        if value != last:
            weight = weight * ratio(value) if step > 0 else weight / ratio(value - 1)
        value += step
    return weights


def binomial_tail(k, n, odds):
    """By the continued fraction of the incomplete beta function, which is quick at any size."""
    if k <= 0 or k > n:
        return mpmath.mpf(k <= 0)
    p = odds / (1 + odds)
    if k < n * p:
        return 1 - binomial_tail(n - k + 1, n, 1 / odds)
    a, b, fraction = k, n - k + 1, mpmath.mpf(1)
    for j in range(min(b, 100 + int(12 * (n * p * (1 - p)) ** (1 / 3))), 0, -1):
        fraction = 1 + j * (b - j) * p / ((a + 2 * j - 1) * (a + 2 * j)) / fraction
        fraction = (
            1 - (a + j - 1) * (a + b + j - 1) * p / ((a + 2 * j - 2) * (a + 2 * j - 1)) / fraction
        )
    return mpmath.binomial(n, k) * p**k * (1 - p) ** b / fraction


def binomial_tails(run, n, gamma):
    """The tails at a run of neighbouring values, from that of the largest."""
    odds, tails = mpmath.mpf(gamma), {}
    tail = binomial_tail(max(run) + 1, n, odds)
    for k in sorted(run, reverse=True):
        tails[k] = tail = tail + mpmath.binomial(n, k) * odds**k / (1 + odds) ** n
    return np.array([tails[k] for k in run])


def small_distribution(size, treated, events, gamma):
    weights = [
        math.comb(treated, x) * math.comb(size - treated, events - x) * mpmath.mpf(gamma) ** x
        for x in range(min(treated, events) + 1)
    ]
    return np.array(weights, dtype=object) / sum(weights)


def assert_agrees(found, expected):
    assert found == pytest.approx(float(expected), rel=1e-9, abs=1e-309)


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("sets", [900, 10**6, 10**9])
@pytest.mark.parametrize("size", [2, 3])
def test_sets_of_one_kind(size, sets, gamma):
    odds = mpmath.mpf(gamma) / (size - 1)
    p = float(odds / (1 + odds))
    for deviate in DEVIATES:
        k = min(sets, round(sets * p + deviate * math.sqrt(sets * p * (1 - p))))
        kinds = [[size, 1, 1, 1, k], [size, 1, 1, 0, sets - k]]
        found = attributable_effect(from_kinds(kinds), gamma=gamma).pvalue
        assert_agrees(found, binomial_tail(k, sets, odds))


@pytest.mark.parametrize("gamma", GAMMAS)
@pytest.mark.parametrize("others", [[5, 1, 2, 1, 6], [9, 4, 5, 3, 3]])
@pytest.mark.parametrize("pairs", [3000, 10**9])
def test_mixed_kinds_in_both_tails(pairs, others, gamma):
    for alternative, side in [("greater", 1), ("less", -1)]:
        pmf = np.ones(1, dtype=object)
        for _ in range(others[4]):
            pmf = np.convolve(pmf, small_distribution(*others[:3], mpmath.mpf(gamma) ** side))
        p = gamma / (1 + gamma)
        for deviate in (2, 30):
            k = min(pairs, round(pairs * p + deviate * math.sqrt(pairs * p * (1 - p))))
            kinds = [
                [2, 1, 1, hit, n] for hit, n in zip((1, 0)[::side], (k, pairs - k), strict=True)
            ]
            result = attributable_effect(
                from_kinds([*kinds, others]), gamma=gamma, method="exact", alternative=alternative
            )
            needed = k + side * (others[3] * others[4] - np.arange(len(pmf)))
            assert_agrees(result.pvalue, pmf @ binomial_tails(needed.tolist(), pairs, gamma))


@pytest.mark.parametrize(
    ("size", "gamma"),
    [*((n, g) for n in (2000, 10**6) for g in GAMMAS), (10**9, 1.7), (10**9, 1e6)],
)
def test_one_table(size, gamma):
    m, r = size // 2, size // 2 - size // 100

    def ratio(x):
        return mpmath.mpf(gamma) * ((m - x) * (r - x)) / ((x + 1) * (size - m - r + x + 1))

    def weight(x):
        return mpmath.binomial(m, x) * mpmath.binomial(size - m, r - x) * mpmath.mpf(gamma) ** x

    mean, variance = (
        float(each[0]) for each in hypergeometric.moments(*np.array([[size, m, r]]).T, gamma)
    )
    mode = round(mean)
    above, below = walk(ratio, mode, r, 1), walk(ratio, mode, 0, -1)[1:]
    total = weight(mode) * (mpmath.fsum(above) + mpmath.fsum(below))
    for deviate in (0.5, 35):
        k = min(r, mode + round(deviate * math.sqrt(variance)))
        expected = weight(k) * mpmath.fsum(walk(ratio, k, r, 1)) / total
        assert_agrees(
            attributable_effect(from_kinds([[size, m, r, k, 1]]), gamma=gamma).pvalue, expected
        )


@pytest.mark.parametrize("gamma", [0.2, 1, 1.5, 50, 1e6])
def test_table_moments(gamma):
    rng = np.random.default_rng(1)
    size = rng.integers(1, 120, 60)
    treated, events = rng.integers(0, size + 1), rng.integers(0, size + 1)
    found = np.transpose(hypergeometric.moments(size, treated, events, gamma))
    for table, moments in zip(np.transpose([size, treated, events]).tolist(), found, strict=True):
        pmf = small_distribution(*table, gamma)
        mean = pmf @ np.arange(len(pmf))
        expected = float(mean), float(pmf @ (np.arange(len(pmf)) - mean) ** 2)
        assert tuple(moments) == pytest.approx(expected, rel=1e-11, abs=1e-25)


def test_signed_rank_far_into_the_tail():
    pairs, lost = 990, 300
    for gamma in GAMMAS:
        ways = np.zeros(lost + 1, dtype=object) + mpmath.mpf(0)
        ways[0] += 1
        for rank in range(1, lost + 1):
            ways[rank:] = ways[rank:] + ways[:-rank] / gamma
        expected = sum(ways) / (1 + 1 / mpmath.mpf(gamma)) ** pairs
        ranks = np.arange(1.0, pairs + 1)
        assert_agrees(rank_sums.signed_rank_tail(ranks, ranks.sum() - lost, gamma), expected)


@pytest.mark.parametrize(("treated", "controls"), [(500, 500), (3, 5000), (60, 45)])
def test_mann_whitney_far_into_the_tail(treated, controls):
    most = min(4000, treated * controls)
    ways = np.zeros(most + 1, dtype=object)
    ways[0] = 1
    # The Gaussian binomial coefficient, in whole numbers.
    for i in range(1, treated + 1):
        ways[controls + i :] = ways[controls + i :] - ways[: max(most + 1 - controls - i, 0)]
        for start in range(i, most + 1, i):
            ways[start : start + i] += ways[start - i : min(start, most + 1 - i)]
    shapes = np.array([[treated + controls, treated, 1]])
    for lost in (0, 1, 40, most // 2, most - 1):
        expected = mpmath.mpf(sum(ways[: lost + 1])) / math.comb(treated + controls, treated)
        assert_agrees(rank_sums.mann_whitney_tail(shapes, treated * controls - lost), expected)
