"""Displacements against a plain scan with enumerated patterns."""

import warnings

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataError, datasets
from tests import brute_force
from tests.benchmarks.validity.assignments import Design, chances
from tests.support import design_frame, random_frame

FORMULA = "y ~ z | set"
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize(
    ("design", "sets"),
    [("pairs", 8), ("controls", 7), ("full", 4), ("strata", 3), ("unmatched", 9)],
)
def test_limits_and_pvalues_equal_a_plain_scan(design, sets, decimals):
    rng = np.random.default_rng(sets)
    for _ in range(6):
        frame = random_frame(rng, design, sets, effect=rng.choice([0, 1.5, 3]), decimals=decimals)
        k, gamma = int(rng.integers(1, len(frame))), rng.choice([1, 1.5])
        for alternative, side in [("greater", 1), ("less", -1)]:
            result = frame.attrib.displacement(
                FORMULA, k=k, gamma=gamma, alternative=alternative, alpha=0.2
            )
            expected = brute_force.displacement_pvalues(frame, k, gamma, side)
            assert {a: result.test(a).pvalue for a in expected} == pytest.approx(
                expected, rel=1e-11
            )
            limit = result.lower if side > 0 else result.upper
            assert limit == brute_force.limit(expected, 0.2, side)


@pytest.mark.parametrize("method", ["exact", "normal"])
@pytest.mark.parametrize("decimals", [None, 1, 0])
def test_the_scan_skips_no_plausible_value(method, decimals):
    rng = np.random.default_rng(1)
    for design in ("pairs", "controls", "unmatched"):
        frame = random_frame(rng, design, 120, effect=1.5, decimals=decimals)
        for alternative, side in [("greater", 1), ("less", -1)]:
            result = frame.attrib.displacement(
                FORMULA, quantile=0.7, gamma=1.2, method=method, alternative=alternative
            )
            scan = {a: result.test(a).pvalue for a in range(frame["z"].sum() + 1)}
            limit = result.lower if side > 0 else result.upper
            assert limit == brute_force.limit(scan, 0.05, side)


@pytest.mark.parametrize("decimals", [None, 1, 0])
@pytest.mark.parametrize(("design", "gamma"), [("full", 1), ("strata", 1.5)])
def test_the_scan_skips_no_plausible_value_past_the_budget(design, gamma, decimals):
    frame = random_frame(np.random.default_rng(1), design, 36, effect=1.5, decimals=decimals)
    for alternative, side in [("greater", 1), ("less", -1)]:
        options = {"quantile": 0.6, "gamma": gamma, "alternative": alternative}
        result = frame.attrib.displacement(FORMULA, **options)
        tests = {a: result.test(a) for a in range(frame["z"].sum() + 1)}
        assert result.method == "saddlepoint"
        assert (result.lower if side > 0 else result.upper) == brute_force.limit(
            {a: test.pvalue for a, test in tests.items()}, 0.05, side
        )
        reached = {a: side * test.deviate <= 0 for a, test in tests.items()}
        assert brute_force.limit(reached, 0.5, side) in result.estimate_range


def test_one_set_with_two_treated_leaves_every_test_exact():
    rng = np.random.default_rng(9)
    frame = design_frame([(int(size), 1) for size in rng.integers(2, 9, 300)] + [(3, 2)])
    frame["y"] = rng.normal(size=len(frame)) + frame["z"] + 3 * (frame["set"] == 300)
    result = frame.attrib.displacement(FORMULA, gamma=1.5)
    assert {result.test(a).method for a in (0, 1, result.lower - 1, result.lower)} == {"exact"}
    assert result.lower == frame.attrib.displacement(FORMULA, gamma=1.5, method="exact").lower
    assert "the limits at gamma = 1.5 are exact" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("ties", ["conservative", "random"])
def test_a_coarse_outcome_with_no_effect_rejects_no_more_often_than_alpha(ties):
    rng, frame = np.random.default_rng(2), design_frame([(2, 1)] * 40)
    rejections = [
        frame.assign(y=rng.integers(0, 3, 80))
        .attrib.displacement(FORMULA, ties=ties, rng=rng)
        .lower
        > 0
        for _ in range(400)
    ]
    assert np.mean(rejections) <= 0.05


def test_conservative_ties_bound_random_ones_which_a_seed_fixes():
    frame = random_frame(np.random.default_rng(3), "controls", 60, effect=2, decimals=0)
    options = {"alternative": "two-sided", "quantile": 0.6}
    safe = frame.attrib.displacement(FORMULA, **options)
    broken = [
        frame.attrib.displacement(FORMULA, ties="random", rng=seed, **options)
        for seed in (0, 0, 1, 2, 3)
    ]
    assert all(safe.lower <= each.lower and each.upper <= safe.upper for each in broken)
    assert broken[0].pvalue == broken[1].pvalue != broken[2].pvalue
    assert 'effect("I(y > c)' in " ".join(str(safe.summary()).split())


@pytest.mark.parametrize(
    ("shapes", "gamma"),
    [([(2, 1)] * 6, 1), ([(2, 1)] * 6, 1.5), ([(3, 1)] * 4, 1.5), ([(8, 4)], 1)],
)
def test_the_limit_for_y_less_c_bounds_the_number_of_effects_above_c(shapes, gamma):
    """Over every assignment and every binary hidden covariate, with effects of both signs."""
    rng, design, c, alpha = np.random.default_rng(10), Design(tuple(shapes)), 5, 0.3
    every = design.every_assignment()
    biases = chances(every, np.log(gamma) * np.array(list(np.ndindex((2,) * design.nobs))))
    misses, largest = [], 0
    for values in ([c - 0.01] * 5 + [c + 4, -1], [c + 4, c + 4, c - 0.01, -3]):
        untreated, effects = rng.normal(size=design.nobs), rng.choice(values, design.nobs)
        frames = (design.frame(z, untreated + (effects - c) * z) for z in every)
        lower = [x.attrib.displacement(FORMULA, gamma=gamma, alpha=alpha).lower for x in frames]
        largest = max(largest, *lower)
        misses.append((biases @ (lower > every @ (effects > c))).max())
    assert largest > 0 and max(misses) <= alpha


def test_only_order_matters():
    frame = random_frame(np.random.default_rng(4), "pairs", 30, effect=2, decimals=0)
    expected = frame.attrib.displacement(FORMULA, alternative="two-sided").sensitivity([1, 2])
    infinite = frame["y"].replace({frame["y"].max(): np.inf, frame["y"].min(): -np.inf})
    levels = pd.Categorical(frame["y"], ordered=True).rename_categories(lambda y: f"grade {y}")
    for y in (infinite, levels):
        result = frame.assign(y=y).attrib.displacement(FORMULA, alternative="two-sided")
        pd.testing.assert_frame_equal(result.sensitivity([1, 2]), expected)
    assert "grade" in str(result.summary())


def test_decrease_mirrors_increase_about_the_same_threshold():
    frame = random_frame(np.random.default_rng(5), "pairs", 30, effect=-2, decimals=1)
    down = frame.attrib.displacement(FORMULA, k=15, direction="decrease")
    up = frame.attrib.displacement("I(-y) ~ z | set", k=45)
    assert down.lower == up.lower > 0
    assert down.pvalue == up.pvalue


def test_quantile_is_safe_from_rounding_error():
    frame = random_frame(np.random.default_rng(6), "pairs", 50)
    assert "statistics 29 and 30" in str(
        frame.attrib.displacement(FORMULA, quantile=0.29).summary()
    )


def test_summary_gives_the_values_between_which_the_threshold_lies():
    result = datasets.load("cadmium").attrib.displacement(
        "microglobulin ~ exposed | pair", quantile=0.8, method="normal"
    )
    text = " ".join(str(result.summary()).split())
    assert (
        "With no effect it lies between 892 and 941; with 10 displaced, between 305 and 311" in text
    )


@pytest.mark.parametrize("ties", ["conservative", "random"])
def test_a_constant_outcome_is_no_evidence(ties):
    frame = design_frame([(2, 1)] * 20).assign(y=3.0)
    result = frame.attrib.displacement(FORMULA, ties=ties, alternative="two-sided")
    assert (result.pvalue, result.lower) == (1, 0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"quantile": 1}, ValueError, "between 0 and 1"),
        ({"quantile": 0.01}, DataError, "nearer to 0.5"),
        ({"k": 0}, ValueError, "at least 1"),
        ({"k": 10}, ValueError, "between 1 and 9"),
        ({"k": 3, "quantile": 0.5}, ValueError, "not both"),
        ({"ties": "skip"}, ValueError, "'conservative', 'random'"),
    ],
)
def test_bad_options(options, error, message):
    frame = random_frame(np.random.default_rng(7), "pairs", 5)
    with pytest.raises(error, match=message):
        frame.attrib.displacement(FORMULA, **options)


def test_sensitivity_value_warns_where_a_smaller_count_is_plausible_sooner():
    frame = random_frame(np.random.default_rng(8), "controls", 150, effect=2, decimals=1)
    result, warned = frame.attrib.displacement(FORMULA, quantile=0.8), []
    for value in range(25):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            gamma = result.sensitivity_value(value)
        lower = result.sensitivity([gamma * (1 - 1e-6)])["lower"].item()
        warned.append(bool(caught))
        assert warned[-1] == (lower <= value)
    assert any(warned) and not all(warned)
