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


def words(result):
    return " ".join(str(result.summary()).split())


def regression(frame, columns, target="treated"):
    """The sets' differences on both groups' covariates, centred on the target's."""
    means = frame.pivot_table([*columns, "y"], "set", "z")
    people = frame[frame.z != {"treated": 0, "controls": 1, "all": 2}[target]]
    centred = pd.concat([means[name] - people[name].mean() for name in columns], axis=1)
    design = sm.add_constant(centred.to_numpy())
    weights = people.groupby("set").size().to_numpy()
    return sm.WLS((means["y", 1] - means["y", 0]).to_numpy(), design, weights).fit()


@pytest.mark.parametrize("target", ["treated", "controls", "all"])
@pytest.mark.parametrize("design", ["pairs", "full"])
def test_covariates_give_the_intercept_of_a_regression_on_both_groups(design, target):
    rng = np.random.default_rng(0)
    frame = random_frame(rng, design, 60)
    frame = frame.assign(a=rng.normal(size=len(frame)) + frame.z, b=rng.random(len(frame)))
    frame["y"] += frame["a"] * (1 + frame.z)
    options = {"covariates": "a + I(1e9 * b) + I(2 * a)", "method": "normal", "target": target}
    result = frame.attrib.average_effect(FORMULA, **options)
    peer = regression(frame, ["a", "b"], target)
    assert result.estimate == pytest.approx(peer.params[0])
    assert "slopes that may differ" in words(result)

    # HC2 for the intercept, with the spread of the fitted effects about their mean.
    model = peer.model
    shares = model.weights / model.weights.sum()
    solver = np.linalg.pinv(model.wexog) * np.sqrt(model.weights)
    leverage = np.einsum("ij,ji->i", model.exog, solver)
    people = frame[frame.z != {"treated": 0, "controls": 1, "all": 2}[target]]
    own = people.groupby("set")[["a", "b"]].mean() - people[["a", "b"]].mean()
    effects = own.to_numpy() @ peer.params[1:].reshape(2, 2).sum(axis=1)
    parts = solver[0] * peer.resid / np.sqrt(1 - leverage) + shares * effects
    half_width = stats.t.isf(0.025, 60 - 5) * np.sqrt(parts @ parts * 60 / 59)
    assert result.test(peer.params[0] - half_width).pvalue == pytest.approx(0.05, abs=0.015)


def test_covariates_that_cannot_be_fitted():
    frame = random_frame(np.random.default_rng(0), "pairs", 30)
    frame = frame.assign(c=frame["set"] / 7)
    assert frame.attrib.average_effect(FORMULA, covariates="c").lower == pytest.approx(
        frame.attrib.average_effect(FORMULA).lower
    )
    with pytest.raises(DataError, match="determine the treatment"):
        frame.assign(a=frame.z + frame.c).attrib.average_effect(FORMULA, covariates="a")
    # Four pairs can fit two slopes, but not four.
    few = frame[frame["set"] < 4].assign(a=np.arange(8) ** 2, b=np.sqrt(np.arange(8)))
    result = few.attrib.average_effect(FORMULA, covariates="a + b")
    peer = sm.OLS(differences(few, "y"), sm.add_constant(differences(few, ["a", "b"]))).fit()
    assert result.estimate == pytest.approx(peer.params["const"])
    assert "the same slopes" in words(result)


def test_a_gap_is_named_if_it_is_wide_and_not_due_to_chance():
    rng = np.random.default_rng(0)
    frame = random_frame(rng, "pairs", 400)
    frame = frame.assign(age=rng.normal(size=800) + 0.6 * frame.z, bmi=rng.normal(size=800))
    with pytest.warns(DataWarning, match=r"deviations: 'age' by 0\.\d+\. Regression"):
        frame.attrib.average_effect(FORMULA, covariates="bmi + age")
    small = frame[frame["set"] < 12]
    assert abs(differences(small, "bmi").mean()) > 0.1 * small.bmi.std()
    assert "groups apart" not in words(small.attrib.average_effect(FORMULA, covariates="bmi"))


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
    peer = regression(frame, ["x"])
    assert result.method == "saddlepoint" and result.estimate == pytest.approx(peer.params[0])
    assert [result.lower, result.upper] == pytest.approx(list(peer.conf_int()[0]), abs=1e-3)
    risk = frame.y[frame.z == 1].mean()
    ratio = frame.attrib.risk_ratio(FORMULA, covariates="x")
    assert ratio.estimate == pytest.approx(risk / (risk - result.estimate))
    assert ratio.pvalue == pytest.approx(result.pvalue, rel=1e-6, abs=0)


def test_a_risk_difference_is_not_said_of_those_who_were_treated():
    """Only 35 of the 207 treated had the event, and the upper limit at gamma 2 is 0.343."""

    def text(analysis="average_effect", **options):
        analyse = getattr(datasets.load("home_birth").attrib, analysis)
        return words(analyse("induced ~ hospital | pair", **options))

    assert "is 135 more events" in text() and "CI: 74 more to 198 more)" in text()
    assert "is 135 fewer events" in text(treated=0)
    # Just below the sensitivity value, the limit is a fraction of an event and is not shown as 0.
    assert re.search(r"lower limit 0\.0*[1-9]\d? more", text(gamma=2.63, alternative="greater"))
    for analysis in ("average_effect", "risk_ratio"):
        said = text(analysis, gamma=2)
        assert "among the treated" not in said and "over everyone in these sets," in said


def test_the_unseen_term_is_the_root_mean_square_of_the_least_terms():
    shapes = [(2, 1), (5, 1), (4, 3), (7, 6)] * 15
    frame = design_frame(shapes)
    frame["y"] = 1 * (np.random.default_rng(0).random(len(frame)) < 0.15 + 0.2 * frame.z)
    events = frame.pivot_table("y", "set", "z", "sum")
    counts = frame.pivot_table("y", "set", "z", "count")
    a, m, c, k = events[1], counts[1], events[0], counts[0]
    for ratio in (1, 1.5):
        least = m * ((a - 1).clip(0) / m - ratio * np.minimum(c + 1, k) / k).clip(upper=0)
        terms = np.append(a - ratio * m * c / k, -np.sqrt(np.average(least**2, weights=m)))
        sums = np.random.default_rng(1).exponential(size=(100_000, 61)) @ terms
        result = frame.attrib.risk_ratio(FORMULA, alternative="greater", design="cohort")
        assert result.test(ratio).pvalue == pytest.approx(np.mean(sums <= 0), rel=0.05, abs=5e-4)


def test_one_treated_event_among_k_controls_has_about_its_exact_chance():
    frame = design_frame([(11, 1)] * 50)
    frame["y"] = 1 * ((frame.z == 1) & (frame["set"] < 3))
    result = frame.attrib.average_effect(FORMULA, alternative="greater")
    assert result.pvalue == pytest.approx(11.0**-3, rel=0.1)


@pytest.mark.parametrize("analysis", ["average_effect", "restricted_mean"])
def test_an_event_that_censoring_would_hide_widens_the_interval(analysis):
    """No treated person has the event, but nine in ten of them leave before any control has it."""
    frame = design_frame([(2, 1)] * 200)
    has_event = (frame.z == 0) & (frame["set"] % 20 == 1)
    frame = frame.assign(t=np.where(has_event, 1.0, 6.0), d=has_event)
    brief = frame.assign(t=frame.t.mask((frame.z == 1) & (frame["set"] % 10 > 0), 0.5))
    whole, censored = (
        getattr(each.attrib, analysis)("Surv(t, d) ~ z | set", at=5) for each in (frame, brief)
    )
    assert whole.estimate == pytest.approx(censored.estimate)
    # Ten controls' events, against an unseen one that is worth ten.
    assert whole.pvalue < 0.01 and censored.pvalue > 0.5


def test_leaving_students_t_is_explained_beside_its_interval():
    frame = random_frame(np.random.default_rng(0), "pairs", 300)
    assert "too confident" not in words(frame.attrib.average_effect(FORMULA))
    frame["y"] = np.exp(2 * frame.y)
    peer = stats.ttest_1samp(differences(frame, "y"), 0)
    said = words(frame.attrib.average_effect(FORMULA))
    stated = re.search(r"few sets.*interval (\S+) to (\S+), and p = (\S+)\.", said).groups()
    expected = [*peer.confidence_interval(), peer.pvalue]
    assert [float(x.replace(",", "")) for x in stated] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("sharp", ["odds_ratio", "additive"])
def test_a_test_of_no_effect_in_anyone_is_named_if_it_withstands_more_bias(sharp):
    frame = design_frame([(11, 1)] * 300)
    frame["y"] = np.random.default_rng(0).normal(size=len(frame)) + 0.8 * frame.z
    if sharp == "odds_ratio":
        frame["y"] = 1 * (frame.y > 1)
    result = frame.attrib.average_effect(FORMULA)
    value = getattr(frame.attrib, sharp)(FORMULA, alternative="two-sided").sensitivity_value()
    stated = re.search(rf"see {sharp}: .*? gamma = (\d+\.\d+)", words(result))
    assert float(stated[1]) == pytest.approx(value - 0.005, abs=0.005)
    assert value > 1.2 * result.sensitivity_value()
    pairs = frame[frame.groupby(["set", "z"]).cumcount() == 0]
    assert "affects anyone" not in words(pairs.attrib.average_effect(FORMULA))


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
