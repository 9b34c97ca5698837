"""The warnings about the normal approximation: given where it fails, and only there."""

import warnings

import numpy as np
import pytest

from pandas_attrib import MatchedSets, attributable_effect
from pandas_attrib.nulls.edgeworth import TOLERATED_RATIO
from tests.benchmarks.validity import trials
from tests.support import design_frame, from_kinds, shared_csv


def warning_of(analysis, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


def pairs_warning(first, second, **options):
    sets = MatchedSets.from_pairs(both=0, first=first, second=second, neither=0)
    return warning_of(attributable_effect, sets, **{"method": "normal", **options})


def additive_warning(shapes, y, **options):
    frame = design_frame(shapes).assign(y=y)
    return warning_of(frame.attrib.additive, "y ~ z | set", **{"method": "normal", **options})


def noise(size):
    return np.random.default_rng(1).normal(size=size)


def test_binomial_errors_past_the_tolerance_are_all_warned_of():
    errors = list(trials.errors([*range(4, 60, 3), 90, 140, 300, 700, 2000, 9000]))
    too_high = [each for each in errors if each.rate > TOLERATED_RATIO * each.level]
    assert len(too_high) > 20
    assert all(each.is_warned for each in too_high)
    assert not any(each.is_warned for each in errors if each.variance > 200)


def test_few_events_are_warned_of_with_the_remedy():
    message = pairs_warning(9, 3)
    assert "under no effect (the null variance is 3)" in message
    assert 'Use the default method, method="auto".' in message
    assert pairs_warning(9, 3, method="auto") == ""


def test_a_large_effect_can_leave_little_information_at_the_limit():
    assert "at the confidence limit" in pairs_warning(5000, 2)
    assert pairs_warning(5000, 200) == ""


def test_smaller_alpha_needs_more_events():
    assert pairs_warning(60, 40) == ""
    assert "normal approximation" in pairs_warning(60, 40, alpha=1e-5)


def test_skew_towards_the_tested_tail_needs_more_events():
    rare_events = from_kinds([[21, 1, 1, 1, 10], [21, 1, 1, 0, 200]])
    options = {"method": "normal", "design": "cohort"}
    assert "under no effect" in warning_of(attributable_effect, rare_events, **options)
    # The same variance, without the skew.
    assert pairs_warning(19, 19) == ""


def test_a_test_without_limits_is_still_judged():
    assert "under no effect" in pairs_warning(9, 3, calibration="average")


def test_the_default_needs_no_warning_past_the_exact_budget():
    sets = from_kinds([[40 + size, 20, 3, 3, 1] for size in range(30)])
    assert "normal approximation" in warning_of(attributable_effect, sets, method="normal")
    assert warning_of(attributable_effect, sets, design="cohort") == ""


def test_few_pairs_are_pointed_to_the_default():
    message = additive_warning([(2, 1)] * 5, noise(10))
    assert "A few sets" in message
    assert 'method="auto"' in message
    assert additive_warning([(2, 1)] * 5, noise(10), method="auto") == ""


def test_an_outlier_dominates_the_mean_but_not_huber():
    y = np.append(noise(1499), 500)
    assert "A few sets" in additive_warning([(3, 1)] * 500, y, statistic="mean")
    assert additive_warning([(3, 1)] * 500, y) == ""


def test_skew_is_found_in_either_tail():
    shapes, options = [(2000, 40)], {"statistic": "mean", "alpha": 0.001}
    y = np.random.default_rng(1).exponential(size=2000) ** 0.9 + 50 * (np.arange(2000) < 40)
    assert "skewed" in additive_warning(shapes, y, alternative="greater", **options)
    assert "skewed" in additive_warning(shapes, -y, alternative="less", **options)


@pytest.mark.parametrize("blur", [0, 0.01])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_steps_are_found_even_when_blurred(blur, unit):
    steps = np.tile([1, 0, 0, 1], 8) + blur * noise(32)
    assert "few distinct values" in additive_warning([(2, 1)] * 16, unit * steps, statistic="mean")


def test_as_many_pairs_without_steps_are_quiet():
    gaps = np.linspace(1, 2, 16) * np.tile([1, -1], 8)
    y = np.column_stack([gaps, np.zeros(16)]).ravel()
    assert additive_warning([(2, 1)] * 16, y, statistic="mean") == ""


@pytest.mark.parametrize("gamma", [1, 2])
@pytest.mark.parametrize("analysis", ["additive", "displacement", "rank_effect"])
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("alcohol_blocks.csv", "hdl ~ daily | set"),
        ("football.csv", "score ~ football | set_all"),
        ("smoking_strata.csv", "homocysteine ~ smoker | stratum"),
        ("smoking_triples.csv", "homocysteine ~ smoker | set"),
        ("teeth_pairs.csv", "upper ~ smoker | pair"),
    ],
)
def test_healthy_studies_are_quiet(name, formula, analysis, gamma):
    method = getattr(shared_csv(name).attrib, analysis)
    assert "normal approximation" not in warning_of(method, formula, gamma=gamma, method="normal")
