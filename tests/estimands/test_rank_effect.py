"""Rank effects against listed comparisons and enumerated assignments."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pandas_attrib import DataError
from tests import brute_force
from tests.support import design_frame, random_frame

FORMULA = "y ~ z | set"
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def check_against(result, comparisons, pmf, side):
    wins = int((comparisons > 0).sum() if side > 0 else (comparisons >= 0).sum())
    most = int((comparisons >= 0).sum())
    expected = {a: brute_force.tail(pmf, wins - a, side) for a in range(most + 1)}
    assert {a: result.test(a).pvalue for a in expected} == pytest.approx(expected, rel=1e-11)
    limit = brute_force.limit(expected, 0.05, side)
    column = "lower" if side > 0 else "upper"
    assert result.conf_int()[column].tolist() == [limit, limit / len(comparisons)]


@pytest.mark.parametrize("decimals", [None, 1, 0])
@pytest.mark.parametrize(("alternative", "side"), [("greater", 1), ("less", -1)])
def test_walsh_averages(decimals, alternative, side):
    rng = np.random.default_rng(1)
    for gamma in (1, 1.7, 5):
        frame = random_frame(rng, "pairs", 11, decimals=decimals)
        differences = frame["y"].to_numpy()[::2] - frame["y"].to_numpy()[1::2]
        sums = np.round(
            [a + b for a, b in itertools.combinations_with_replacement(differences, 2)], 9
        )
        signs = np.array(list(itertools.product([0, 1], repeat=11)))
        pmf = np.bincount(signs @ np.arange(1, 12), (float(gamma) ** side) ** signs.sum(axis=1))
        result = frame.attrib.rank_effect(FORMULA, gamma=gamma, alternative=alternative)
        check_against(result, sums, pmf / pmf.sum(), side)


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize("design", ["controls", "full", "strata", "unmatched"])
@pytest.mark.parametrize(("alternative", "side"), [("greater", 1), ("less", -1)])
def test_mann_whitney(design, decimals, alternative, side):
    frame = random_frame(np.random.default_rng(2), design, 6, decimals=decimals)
    comparisons, pmf = [], np.ones(1)
    for _, group in frame.groupby("set"):
        treated, controls = (group.loc[group["z"] == z, "y"].to_numpy() for z in (1, 0))
        comparisons += np.subtract.outer(treated, controls).ravel().tolist()
        sums = brute_force.assignments(len(group), len(treated)) @ np.arange(len(group))
        pmf = np.convolve(pmf, np.bincount(sums - sums.min()) / len(sums))
    result = frame.attrib.rank_effect(FORMULA, alternative=alternative)
    check_against(result, np.array(comparisons), pmf, side)


@pytest.mark.parametrize("design", ["pairs", "controls", "strata", "unmatched"])
def test_normal_test_of_no_effect_is_that_of_the_rank_statistic(design):
    frame = random_frame(np.random.default_rng(3), design, 40, effect=0.6)
    statistic = "signed-rank" if design == "pairs" else "rank-sum"
    for alternative in ("greater", "less"):
        options = {"method": "normal", "alternative": alternative}
        counted = frame.attrib.rank_effect(FORMULA, **options).sensitivity([1, 1.5])
        scored = frame.attrib.additive(FORMULA, statistic=statistic, **options).sensitivity(
            [1, 1.5]
        )
        columns = ["pvalue_min", "pvalue_max"]
        pd.testing.assert_frame_equal(counted[columns], scored[columns], rtol=1e-8)


def test_exact_mann_whitney_agrees_with_scipy_and_falls_back_above_gamma_one():
    frame = random_frame(np.random.default_rng(4), "unmatched", 40)
    groups = [frame.loc[frame["z"] == z, "y"] for z in (1, 0)]
    result = frame.attrib.rank_effect("y ~ z")
    expected = stats.mannwhitneyu(*groups, alternative="greater", method="exact").pvalue
    assert result.pvalue == pytest.approx(expected, rel=1e-10)
    assert result.sensitivity([1, 2])["method"].tolist() == ["exact", "saddlepoint"]
    with pytest.raises(ValueError, match='method="normal"'):
        frame.attrib.rank_effect("y ~ z", method="exact", gamma=2)


def test_decrease_infinities_and_categories():
    frame = random_frame(np.random.default_rng(5), "controls", 25, decimals=0)
    expected = frame.attrib.rank_effect(FORMULA).conf_int()
    assert (
        frame.attrib.rank_effect("I(-y) ~ z | set", direction="decrease")
        .conf_int()
        .equals(expected)
    )
    for y in (
        frame["y"].replace(frame["y"].max(), np.inf),
        pd.Categorical(frame["y"], ordered=True),
    ):
        assert frame.assign(y=y).attrib.rank_effect(FORMULA).conf_int().equals(expected)


def test_signed_rank_needs_pairs_of_finite_numbers():
    rng = np.random.default_rng(6)
    with pytest.raises(DataError, match="needs pairs"):
        random_frame(rng, "strata", 5).attrib.rank_effect(FORMULA, statistic="signed-rank")
    frame = random_frame(rng, "pairs", 5)
    frame.loc[0, "y"] = np.inf
    with pytest.raises(DataError, match="mann-whitney"):
        frame.attrib.rank_effect(FORMULA)


@pytest.mark.parametrize("method", ["exact", "normal"])
@pytest.mark.parametrize("shapes", [[(2, 1)] * 9, [(3, 1)] * 9, [(2, 2), (2, 0)]])
def test_nothing_to_compare_gives_p_one(shapes, method):
    frame = design_frame(shapes).assign(y=1.5)
    result = frame.attrib.rank_effect(FORMULA, method=method, alternative="two-sided")
    assert (result.pvalue, result.lower) == (1, 0)
    assert "No set is informative" in str(result.summary())


def test_bias_never_seems_to_add_evidence_where_the_method_changes():
    frame = random_frame(np.random.default_rng(4), "unmatched", 40)
    table = frame.attrib.rank_effect("y ~ z").sensitivity([1, 1 + 1e-9])
    assert table["method"].tolist() == ["exact", "saddlepoint"]
    assert table["pvalue_max"].is_monotonic_increasing
    assert table["lower"].is_monotonic_decreasing
