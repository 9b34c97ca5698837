"""The searches, on functions whose answer is known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.sensitivity_value import sensitivity_value
from pandas_attrib.inference.whole_numbers import first_in_scan, first_true, rough_root

SEARCH = RootSearch(start=0.3, step=0.1, tolerance=1e-9, farthest=1e8)


@pytest.mark.parametrize("guess", [-100, -5, 0, 7, 20, 100])
def test_first_true_is_right_from_any_guess(guess):
    for answer in range(-8, 24):
        found = first_true(lambda at, answer=answer: at >= answer, -5, 20, guess)
        assert found == min(max(answer, -5), 20)


def test_a_good_guess_makes_a_short_search():
    asked = []
    assert first_true(lambda at: asked.append(at) or at >= 10**9, 0, 10**12, 10**9 + 1) == 10**9
    assert len(asked) <= 5


@pytest.mark.parametrize(("root", "expected"), [(-3, 0), (512.4, 513), (2000, 1000)])
def test_a_rough_root_is_near_and_in_range(root, expected):
    assert abs(rough_root(lambda at: root - at, 0, 1000) - expected) <= 2


@pytest.mark.parametrize("seed", range(20))
def test_a_scan_finds_the_first_of_scattered_values(seed):
    holds = np.random.default_rng(seed).random(500) < 0.005
    found = first_in_scan(lambda first, last: holds[first : last + 1].any(), 0, 499)
    assert found == (holds.argmax() if holds.any() else 499)


@pytest.mark.parametrize("root", [-1e6, -2.0, 0.3, math.pi, 5e7])
def test_smooth_roots_and_jumps(root):
    for falling in (lambda x: math.atan(root - x), lambda x: 1 if x < root else -1):
        assert SEARCH.first_root(falling) == pytest.approx(root, abs=1e-7)


def test_a_jump_at_a_round_number_is_reported_as_it():
    assert SEARCH.first_root(lambda x: 1 if x < 2 else -1) == 2


@pytest.mark.parametrize("sign", [1, -1])
def test_no_root_is_an_infinite_one(sign):
    assert SEARCH.first_root(lambda x: sign) == sign * math.inf


def test_a_thorough_search_finds_an_earlier_dip():
    def falling(x):
        return -1 if -3 <= x < -1.5 or x >= 1 else 1

    assert SEARCH.first_root(falling) == 1
    assert SEARCH.earliest_root(falling, 1) == -3


def test_the_secant_method_settles_on_a_gentle_curve_and_gives_up_on_a_jump():
    def gentle(x):
        return math.sinh(1 - x)

    assert SEARCH.smooth_root(gentle, lambda x: 1.01 - x, 0.1) == pytest.approx(1, abs=1e-8)
    assert math.isnan(SEARCH.smooth_root(lambda x: gentle(x) + (x < 1) - 0.5, gentle, 0.1))


def test_a_lone_value_at_a_round_guess_is_no_root():
    assert SEARCH.near(2.0).first_root(lambda x: 1 if x == 2 else 1.9 - x) == pytest.approx(1.9)


def test_an_estimate_is_the_middle_of_a_flat_stretch():
    assert SEARCH.middle_root(lambda x: (x < 1) - (x > 4)) == 2.5


@pytest.mark.parametrize("change", [{"start": math.inf}, {"start": math.nan}, {"step": 0.0}])
def test_a_search_that_could_not_end_is_refused(change):
    with pytest.raises(RuntimeError, match="finite start and a positive step"):
        replace(SEARCH, **change)


def test_a_search_with_no_bound_on_its_range_still_ends():
    with pytest.raises(RuntimeError, match="No root was bracketed"):
        replace(SEARCH, farthest=math.inf).first_root(lambda x: 1)


@pytest.mark.parametrize("guess", [1, 2, 500])
def test_the_sensitivity_value_of_a_sign_test(guess):
    edge = 0.05 ** (1 / 20)
    found = sensitivity_value(lambda gamma: binom.sf(19, 20, gamma / (1 + gamma)), 0.05, guess)
    assert found == pytest.approx(edge / (1 - edge), rel=1e-9)


def test_sensitivity_values_at_the_extremes():
    assert sensitivity_value(lambda gamma: 0.2, 0.05) == 1
    assert sensitivity_value(lambda gamma: 0.01, 0.05) == math.inf
