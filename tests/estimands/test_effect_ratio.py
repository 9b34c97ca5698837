"""Instruments, against two-stage least squares and the Anderson-Rubin test."""

import pickle

import numpy as np
import pytest
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS

from pandas_attrib import DataError, DataWarning
from tests.support import design_frame

FORMULA = "y ~ z | set"


def encouraged(strength, sets=300):
    """The effect of a unit of dose is 2, and u confounds it."""
    frame = design_frame([(2, 1)] * sets)
    u, x, noise = np.random.default_rng(0).normal(size=(3, 2 * sets))
    frame = frame.assign(x=x, dose=strength * frame.z + u + x)
    return frame.assign(y=2 * frame.dose + 2 * u + noise - x)


def gaps(frame):
    return frame[frame.z == 1].set_index("set") - frame[frame.z == 0].set_index("set")


@pytest.mark.parametrize("strength", [1, -1])
def test_the_limits_invert_a_paired_t_test(strength):
    frame = encouraged(strength)
    result, by_pair = frame.attrib.effect_ratio(FORMULA, dose="dose"), gaps(frame)
    assert result.lower < 2 < result.upper
    assert result.estimate == pytest.approx(by_pair.y.sum() / by_pair.dose.sum())
    assert result.pvalue == pytest.approx(stats.ttest_1samp(by_pair.y, 0).pvalue)
    for limit in (result.lower, result.upper):
        assert stats.ttest_1samp(by_pair.y - limit * by_pair.dose, 0).pvalue == pytest.approx(0.05)
    text = " ".join(str(result.summary()).split())
    assert f"F = {stats.ttest_1samp(by_pair.dose, 0).statistic ** 2:.1f}" in text
    assert "exclusion restriction" in text
    one_sided = frame.attrib.effect_ratio(FORMULA, dose="dose", alternative="greater", alpha=0.025)
    assert one_sided.lower == pytest.approx(result.lower)


def test_with_covariates_the_estimate_is_that_of_two_stage_least_squares():
    frame = encouraged(1)
    by_pair = gaps(frame)
    level = frame[frame.z == 1].set_index("set").x
    by_pair["level"] = level - level.mean()
    peer = IV2SLS(by_pair.y, by_pair[["dose", "x", "level"]], by_pair[["z", "x", "level"]]).fit()
    result = frame.attrib.effect_ratio(FORMULA, dose="dose", covariates="x")
    assert result.estimate == pytest.approx(peer.params["dose"])


@pytest.mark.parametrize("is_binary", [False, True])
def test_full_compliance_gives_the_average_effect(is_binary):
    frame = encouraged(1).assign(took=lambda each: each.z.map({0: "no", 1: "yes"}))
    frame["y"] = 1 * (frame.y > 1) if is_binary else frame.y
    ratio = frame.attrib.effect_ratio(FORMULA, dose="took", gamma=1.2)
    average = frame.attrib.average_effect(FORMULA, gamma=1.2)
    assert (ratio.lower, ratio.pvalue) == pytest.approx((average.lower, average.pvalue))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(("strength", "gamma"), [(0.05, 1), (1, 6)])
def test_a_weak_instrument_bounds_nothing(strength, gamma, alternative):
    frame = encouraged(strength)
    with pytest.warns(DataWarning, match="is weak"):
        result = frame.attrib.effect_ratio(
            FORMULA, dose="dose", gamma=gamma, alternative=alternative
        )
    assert (result.lower, result.upper) == (-np.inf, np.inf) and "nan" not in str(result.summary())


def test_a_missing_dose_is_counted_and_the_result_is_stored():
    frame = encouraged(1, 100)
    frame.loc[0, "dose"] = np.nan
    result = frame.attrib.effect_ratio(FORMULA, dose="dose")
    assert result.n_sets == 99 and "missing dose" in str(result.summary())
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
    assert result.power(400, 1, draws=10, rng=0).iloc[0, 0] > 0.8


@pytest.mark.parametrize(
    ("formula", "dose", "message"),
    [
        (FORMULA, "y", "both the outcome and the dose"),
        (FORMULA, "endless", "infinite"),
        (FORMULA, "set", "does not differ"),
        (FORMULA, "dos", "dose"),
        ("y ~ z", "dose", "Match first.*IV2SLS"),
    ],
)
def test_refusals(formula, dose, message):
    with pytest.raises(DataError, match=message):
        encouraged(1).assign(endless=np.inf).attrib.effect_ratio(formula, dose=dose)
