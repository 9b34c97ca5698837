"""Gaffke's tail probability, against its closed forms and simulation."""

import math

import numpy as np
import pytest
from scipy import stats

from pandas_attrib.nulls.gaffke import gaffke_deviate


def tail(terms):
    return stats.norm.sf(gaffke_deviate(np.asarray(terms, dtype=float)))


@pytest.mark.parametrize(("positive", "negative"), [(3, 1), (8, 8), (40, 5), (5, 40), (3000, 2000)])
@pytest.mark.parametrize("ratio", [1e-3, 0.4, 1, 1e6])
def test_two_values_give_a_beta_tail(positive, negative, ratio):
    exact = stats.beta.cdf(1 / (1 + ratio), positive, negative)
    assert tail([ratio] * positive + [0] * 9 + [-1] * negative) == pytest.approx(
        exact, rel=0.11 if negative == 1 else 0.03, abs=1e-300
    )


def test_skewed_terms_against_simulated_weights():
    rng = np.random.default_rng(0)
    terms = 1.6 - rng.lognormal(size=40)
    simulated = np.mean(rng.exponential(size=(100_000, 40)) @ terms <= 0)
    assert 0.005 < simulated < 0.5 and tail(terms) == pytest.approx(simulated, rel=0.06)


def test_the_deviate_is_continuous_through_the_mean():
    terms = np.random.default_rng(0).exponential(size=50)
    shifts = np.linspace(-1e-4, 1e-4, 201)
    steps = np.diff([gaffke_deviate(terms - terms.mean() + shift) for shift in shifts])
    assert steps == pytest.approx(np.median(steps), abs=1e-5)


def test_terms_of_one_sign():
    assert gaffke_deviate(np.array([0.0, -1])) == gaffke_deviate(np.zeros(3)) == -math.inf
    assert gaffke_deviate(np.array([0.0, 1])) == math.inf
