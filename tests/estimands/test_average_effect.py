"""Average effects, against t tests, least squares and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from pandas_attrib import DataError, DataWarning, datasets
from tests.support import design_frame, random_frame

FORMULA = "y ~ z | set"
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def differences(frame, columns):
    return (
        frame[frame.z == 1].set_index("set")[columns]
        - frame[frame.z == 0].set_index("set")[columns]
    )


@pytest.mark.parametrize("sets", [2, 5, 200])
def test_pairs_give_the_paired_t_test(sets):
    frame = random_frame(np.random.default_rng(sets), "pairs", sets)
    result, peer = (
        frame.attrib.average_effect(FORMULA),
        stats.ttest_1samp(differences(frame, "y"), 0),
    )
    assert (result.lower, result.upper) == pytest.approx(peer.confidence_interval(), rel=1e-8)
    assert (result.pvalue, result.test(0).deviate) == pytest.approx((peer.pvalue, peer.statistic))
    assert result.method == "normal"
    assert "Student's t" in str(result.summary()) and "normal approx" not in str(result.summary())


def test_covariates_give_the_intercept_of_a_regression_of_differences():
    rng = np.random.default_rng(0)
    frame = random_frame(rng, "pairs", 30)
    frame = frame.assign(
        a=rng.normal(size=60) + frame.z, b=1e9 * rng.random(60), c=frame["set"] / 7
    )
    frame["y"] += frame["a"]
    result = frame.attrib.average_effect(FORMULA, covariates="a + b + c + I(2 * a)")
    peer = sm.OLS(differences(frame, "y"), sm.add_constant(differences(frame, ["a", "b"]))).fit()
    expected = [peer.params["const"], *peer.conf_int().loc["const"]]
    assert [result.estimate, result.lower, result.upper] == pytest.approx(expected, rel=1e-6)
    assert frame.attrib.average_effect(FORMULA, covariates="c").lower == pytest.approx(
        frame.attrib.average_effect(FORMULA).lower
    )
    with pytest.raises(DataError, match="determine the treatment"):
        frame.assign(a=frame.z + frame.c).attrib.average_effect(FORMULA, covariates="a")


@pytest.mark.parametrize("target", ["treated", "controls", "all"])
def test_no_bias_gives_the_statistic_a_positive_mean_at_the_true_average(target):
    rng, frame = np.random.default_rng(0), design_frame([(3, 1), (3, 2), (2, 1)])
    without, with_ = rng.normal(size=(2, 8)) * [[1], [3]]
    share = frame.groupby("set")["z"].transform("mean")
    weights = {"treated": share, "controls": 1 - share, "all": None}[target]
    truth = np.average(with_ - without, weights=weights)
    rows = np.array([np.isin(range(8), x) for x in itertools.product([0, 1, 2], [3, 4, 5], [6, 7])])
    rows[:, 3:6] ^= True
    options = {"target": target, "alternative": "greater"}
    results = [
        frame.assign(z=z, y=np.where(z, with_, without)).attrib.average_effect(FORMULA, **options)
        for z in rows
    ]
    assert np.mean([result.estimate for result in results]) == pytest.approx(truth)
    statistics = [result.test(truth, gamma=3).statistic for result in results]
    odds = 3.0 ** (np.array(list(itertools.product([0, 1], repeat=8))) @ rows.T)
    assert (odds @ statistics).max() < 0


def test_a_binary_outcome_in_any_coding_gives_the_risk_difference():
    frame = datasets.load("home_birth")
    frame = frame.assign(word=frame.induced.map({0: "No", 1: "Yes"}), code=2 - frame.induced)
    for outcome, event in (("induced", None), ("word", None), ("code", 1)):
        result = frame.attrib.average_effect(f"{outcome} ~ hospital | pair", event=event)
        assert result.estimate == pytest.approx(28 / 207)
        assert "35 of 207" in str(result.summary()) and "risk difference" in str(result.summary())
    assert result.conf_int(gamma=1e6).iloc[0].tolist() == [-1, 1]


def test_differences_of_one_sign_do_not_survive_any_bias():
    frame = random_frame(np.random.default_rng(0), "pairs", 12, effect=20)
    result = frame.attrib.average_effect(FORMULA)
    chance = 0.025 ** (1 / 12)
    assert result.sensitivity_value() == pytest.approx(chance / (1 - chance))
    assert result.conf_int(gamma=3).iloc[0].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize(("effect", "limit"), [(0, 1), (1, 1), (0.3, np.inf)])
def test_equal_differences_give_no_limits(effect, limit):
    frame = design_frame([(2, 1), (4, 1)] * 10).assign(y=lambda x: effect * x.z)
    with pytest.warns(DataWarning, match="no standard error"):
        result = frame.attrib.average_effect(FORMULA)
    assert (result.lower, result.upper, result.pvalue) == (-limit, limit, 1)
    assert result.estimate == pytest.approx(effect) and "nan" not in str(result.summary())


def test_outliers_and_skewness_are_warned_of():
    frame = random_frame(np.random.default_rng(0), "pairs", 300)
    assert "Warning" not in str(frame.attrib.average_effect(FORMULA).summary())
    with pytest.warns(DataWarning, match="few sets"):
        frame.assign(y=np.exp(2 * frame.y)).attrib.average_effect(FORMULA)
    with pytest.warns(DataWarning, match="skewed"):
        frame.attrib.average_effect(FORMULA, gamma=6)


@pytest.mark.parametrize(
    ("shapes", "options", "error", "message"),
    [
        ([(4, 2), (2, 1)], {}, DataError, "1 of the sets in 'set' have several of both"),
        ([(4, 1), (2, 0)], {}, DataError, "only one set"),
        ([(2, 2), (2, 0)], {}, DataError, "nothing to compare"),
        ([(2, 1)] * 4, {"method": "exact"}, ValueError, "large-sample"),
        ([(2, 1)] * 4, {"target": "everyone"}, ValueError, "'treated', 'controls', 'all'"),
    ],
)
def test_refusals(shapes, options, error, message):
    frame = design_frame(shapes).assign(y=lambda x: pd.Series(range(len(x))) ** 2)
    with pytest.raises(error, match=message):
        frame.attrib.average_effect(FORMULA, **options)


@pytest.mark.parametrize("effect", [0.5, 2])
def test_under_bias_the_deviate_is_the_least_that_the_formula_gives(effect):
    frame = random_frame(np.random.default_rng(7), "full", 50, effect=effect)
    means = frame.pivot_table("y", "set", "z")
    gap, n = means[1] - means[0], frame.groupby("set").size()
    gammas, deviates = np.linspace(1, 3, 201), []
    for gamma in gammas:
        chance = np.where(gap > 0, gamma / (n - 1 + gamma), 1 / (gamma * (n - 1) + 1))
        deviates.append((gap / chance).mean() / (gap / chance).sem())
    result = frame.attrib.average_effect(FORMULA, target="all", alternative="greater")
    found = [result.test(0, gamma).deviate for gamma in gammas]
    assert found == pytest.approx(np.minimum.accumulate(deviates), rel=1e-5)


def test_a_higher_mean_is_not_said_to_make_a_higher_outcome_likelier():
    """The treated person is the lower in three pairs of four."""
    gaps = np.tile([30.0, -1, -1, -1], 50)
    frame = pd.DataFrame({"set": np.arange(400) // 2, "z": np.arange(400) % 2})
    frame["y"] = frame["z"] * gaps[frame["set"]]
    text = " ".join(str(frame.attrib.average_effect(FORMULA, alternative="less").summary()).split())
    assert "associates the treatment with a higher outcome" in text
    assert "odds of a higher outcome" not in text
