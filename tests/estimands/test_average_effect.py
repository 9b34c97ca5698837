"""Average effects, against t tests, least squares and enumeration."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from pandas_attrib import DataError, DataWarning, compare, datasets
from pandas_attrib.nulls.gaffke import gaffke_deviate
from tests.support import design_frame, random_frame

FORMULA = "y ~ z | set"
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def differences(frame, columns):
    return (
        frame[frame.z == 1].set_index("set")[columns]
        - frame[frame.z == 0].set_index("set")[columns]
    )


@pytest.mark.parametrize("sets", [15, 200])
def test_pairs_give_the_paired_t_test(sets):
    frame = random_frame(np.random.default_rng(sets), "pairs", sets)
    result = frame.attrib.average_effect(FORMULA, method="auto" if sets == 200 else "normal")
    peer = stats.ttest_1samp(differences(frame, "y"), 0)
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
    result = frame.attrib.average_effect(
        FORMULA, covariates="a + b + c + I(2 * a)", method="normal"
    )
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
    assert result.conf_int(gamma=1e6).iloc[0].tolist() == pytest.approx([-1, 1], abs=1e-4)


def test_differences_of_one_sign_do_not_survive_any_bias():
    frame = random_frame(np.random.default_rng(0), "pairs", 12, effect=20)
    result = frame.attrib.average_effect(FORMULA, method="normal")
    chance = 0.025 ** (1 / 12)
    assert result.sensitivity_value() == pytest.approx(chance / (1 - chance))
    assert result.conf_int(gamma=3).iloc[0].tolist() == [-np.inf, np.inf]
    assert 1 < frame.attrib.average_effect(FORMULA).sensitivity_value() < chance / (1 - chance)


@pytest.mark.parametrize(("effect", "limit"), [(0, 1), (1, 1), (0.3, np.inf)])
def test_equal_differences_give_no_limits(effect, limit):
    frame = design_frame([(2, 1), (4, 1)] * 10).assign(y=lambda x: effect * x.z)
    with pytest.warns(DataWarning, match="no standard error|No set is informative"):
        result = frame.attrib.average_effect(FORMULA, method="normal" if limit == 1 else "auto")
    assert (result.lower, result.upper, result.pvalue) == (-limit, limit, 1)
    assert result.estimate == pytest.approx(effect) and "nan" not in str(result.summary())


def test_students_t_warns_of_outliers_and_skewness_and_is_then_not_the_default():
    frame = random_frame(np.random.default_rng(0), "pairs", 300)
    assert "Warning" not in str(frame.attrib.average_effect(FORMULA).summary())
    triples = design_frame([(5, 1)] * 600).assign(y=np.random.default_rng(0).normal(size=3000))
    triples.loc[1, "y"] = 25
    for flawed, gamma, flaw in [
        (frame.assign(y=np.exp(2 * frame.y)), 1, "few sets"),
        (frame, 6, "skewed"),
        (triples, 1, "extreme"),
    ]:
        with pytest.warns(DataWarning, match=flaw):
            flawed.attrib.average_effect(FORMULA, gamma=gamma, method="normal")
        result = flawed.attrib.average_effect(FORMULA, gamma=gamma)
        assert result.method == "saddlepoint" and "Warning" not in str(result.summary())


@pytest.mark.parametrize(
    ("shapes", "options", "error", "message"),
    [
        ([(4, 2), (2, 1)], {}, DataError, "1 of the sets in 'set' have several of both"),
        ([(4, 1), (2, 0)], {}, DataError, "only one set"),
        ([(2, 2), (2, 0)], {}, DataError, "nothing to compare"),
        ([(2, 1)] * 4, {"method": "exact"}, ValueError, "large-sample"),
        ([(2, 1)] * 4, {"design": "case-control"}, DataError, "Use odds_ratio"),
        ([(2, 1)] * 4, {"at": 3}, DataError, "at= is for a censored time"),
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


@pytest.mark.parametrize("sets", [2, 5, 12])
def test_even_without_bias_students_t_is_held_to_the_chance_of_the_signs(sets):
    frame = random_frame(np.random.default_rng(sets), "pairs", sets, effect=50)
    result = frame.attrib.average_effect(FORMULA, method="normal", alternative="greater")
    assert result.pvalue == pytest.approx(0.5**sets)
    assert (result.lower == -np.inf) == (0.5**sets > 0.05)


def discordant(for_treated, for_controls, concordant, size=1.0):
    rows = [[size, 0]] * for_treated + [[0, size]] * for_controls + [[0, 0]] * concordant
    return design_frame([(2, 1)] * len(rows)).assign(y=np.ravel(rows))


@pytest.mark.parametrize(("first", "second"), [(25, 0), (9, 3), (60, 45), (4, 7)])
@pytest.mark.parametrize("gamma", [1, 2, 20])
def test_binary_pairs_give_mcnemars_exact_bound(first, second, gamma):
    frame = discordant(first, second, 300)
    result = frame.attrib.average_effect(FORMULA, gamma=gamma, alternative="greater")
    exact = stats.binom.sf(first - 1, first + second, gamma / (1 + gamma))
    assert result.method == "saddlepoint" and result.pvalue == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("size", [1, 3.5])
@pytest.mark.parametrize("method", ["auto", "normal"])
def test_no_method_goes_below_the_chance_of_the_observed_signs(size, method):
    options = {"method": method, "alternative": "greater"}
    result = discordant(25, 0, 475, size).attrib.average_effect(FORMULA, gamma=20, **options)
    assert result.pvalue == pytest.approx((20 / 21) ** 25, rel=0.02) and result.lower <= 0
    assert result.sensitivity_value() == pytest.approx(7.86, rel=0.02)
    # Eight events, all among four controls: each had a chance of 4 in 5.
    frame = design_frame([(5, 1)] * 100).assign(y=size * np.isin(np.arange(500), range(1, 41, 5)))
    result = frame.attrib.average_effect(FORMULA, method=method, alternative="less")
    assert result.pvalue == pytest.approx(0.8**8, rel=0.02)


def test_no_events_give_about_the_rule_of_three():
    result = discordant(0, 0, 1000).attrib.average_effect(FORMULA, alternative="less")
    assert (result.estimate, result.pvalue) == (0, 1)
    assert result.upper == pytest.approx(1 - 0.05 ** (1 / 1000), rel=0.01)


@pytest.mark.parametrize(("design", "seed"), [("pairs", 0), ("controls", 1), ("full", 2)])
def test_all_answers_agree_across_the_change_of_method(design, seed):
    frame = random_frame(np.random.default_rng(seed), design, 300, effect=1.5)
    result = frame.attrib.average_effect(FORMULA)
    table = result.sensitivity(np.geomspace(1, 8, 14))
    assert list(table["method"]) == sorted(table["method"]) and table["method"].nunique() == 2
    for column in (table.pvalue_max, -table.pvalue_min, -table.lower, table.upper):
        assert column.is_monotonic_increasing
    for gamma, row in table.iloc[::4].iterrows():
        at_limit = result.test(row.lower, gamma)
        assert (at_limit.pvalue, at_limit.method) == (pytest.approx(0.05, rel=1e-5), row.method)
        assert frame.attrib.average_effect(FORMULA, gamma=gamma).method == row.method
    value = result.sensitivity_value()
    assert result.test(0, value * 0.9999).pvalue < 0.05 < result.test(0, value * 1.0001).pvalue


def test_a_binary_outcome_is_adjusted_as_in_a_linear_regression():
    rng = np.random.default_rng(0)
    frame = design_frame([(2, 1)] * 2000).assign(x=rng.normal(size=4000))
    frame["y"] = 1 * (frame.x + frame.z / 3 + rng.normal(size=4000) / 2 > 0.5)
    result = frame.attrib.average_effect(FORMULA, covariates="x")
    peer = sm.OLS(differences(frame, "y"), sm.add_constant(differences(frame, ["x"]))).fit()
    assert result.method == "saddlepoint" and result.estimate == pytest.approx(peer.params["const"])
    assert [result.lower, result.upper] == pytest.approx(list(peer.conf_int().iloc[0]), abs=1e-3)


def test_a_risk_difference_among_the_treated_is_also_a_number_of_events():
    def text(**options):
        result = datasets.load("home_birth").attrib.average_effect(formula, **options)
        return " ".join(str(result.summary()).split())

    formula = "induced ~ hospital | pair"
    assert "is 28 more events" in text() and "CI: 15 more to 41 more)" in text()
    assert "is 28 fewer events" in text(treated=0)
    # Just below the sensitivity value, the limit is a fraction of an event and is not shown as 0.
    assert re.search(r"lower limit 0\.0*[1-9] more", text(gamma=2.63, alternative="greater"))
    assert "the number treated" not in text(target="controls")


def test_a_case_control_study_is_refused_unless_it_is_declared_a_cohort():
    analyse, formula = datasets.load("pylori").attrib.average_effect, "mi ~ seropositive | pair"
    with pytest.raises(DataError, match=r'odds_ratio.*design="cohort"'):
        analyse(formula)
    result = analyse(formula, design="cohort")
    assert "case-control" not in str(result.summary())
    # Releases before this refusal stored no design.
    old = type(result)(**result._inputs | {"choices": {"target": "treated"}})
    assert "case-control" in str(old.summary())


def test_a_set_with_much_of_the_weight_is_pointed_out():
    frame = design_frame([(2, 1)] * 80 + [(21, 20)]).assign(y=lambda x: 1 * (x.index % 3 == 0))
    assert "One set carries 20%" in str(frame.attrib.average_effect(FORMULA).summary())
    assert "One set" not in str(frame.attrib.average_effect(FORMULA, target="controls").summary())


@pytest.mark.parametrize("gamma", [1, 2, 3])
def test_every_lopsided_table_of_pairs_has_mcnemars_tail(gamma):
    """Newton's first step can land beside the pole, as it does for 36 pairs against 3."""
    for wins in range(5, 80):
        for losses in range(6):
            terms = np.repeat([1 + 1 / gamma, -1 - gamma], [wins, losses + 1]) / 7
            exact = stats.binom.sf(wins - 1, wins + losses, gamma / (1 + gamma))
            assert stats.norm.sf(gaffke_deviate(terms)) == pytest.approx(exact, rel=0.06)
    result = discordant(36, 3, 61).attrib.average_effect(FORMULA)
    assert result.pvalue == pytest.approx(stats.binomtest(3, 39).pvalue, rel=0.02)


@pytest.mark.parametrize("pairs", [(0, 8, 92), (8, 0, 92)])
def test_students_t_is_refused_for_a_risk_ratio_with_an_empty_group(pairs):
    with pytest.raises(DataError, match=r'no events.*method="auto"'):
        discordant(*pairs).attrib.risk_ratio(FORMULA, method="normal")


def test_a_subgroup_with_no_treated_events_is_no_evidence_of_interaction():
    few, many = (discordant(*x).attrib.risk_ratio(FORMULA) for x in [(0, 8, 92), (15, 60, 25)])
    assert few.test(many.estimate).pvalue > 0.3
    assert compare({"few": few, "many": many}).test_equal_effects().pvalue > 0.3
