"""Adjusted odds and hazard ratios, against statsmodels and exact conditional regression."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.duration.hazard_regression import PHReg

import pandas_attrib
from pandas_attrib import DataError, DataWarning, datasets
from tests.exact_regression import conditional_counts, exact_interval
from tests.support import shared_csv

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")
FORMULA = "case ~ z | set"


def study(n_sets=60, size=4, n_cases=1, seed=0):
    """The cases are the first to have the event in their set."""
    rng, rows = np.random.default_rng(seed), n_sets * size
    df = pd.DataFrame({"set": np.arange(rows) // size, "x": rng.normal(size=rows)})
    df["a"] = rng.integers(0, 2, rows)
    df["z"] = (df["x"] / 2 + df["a"] + rng.normal(size=rows) > 0.7).astype(int)
    time = rng.exponential(np.exp(-df[["z", "a", "x"]] @ [0.8, 0.5, 0.4]))
    df["case"] = (pd.Series(time).groupby(df["set"]).rank() <= n_cases).astype(int)
    df["t"], df["e"] = np.ceil(20 * time), (rng.random(rows) < 0.8).astype(int)
    return df.assign(entry=np.floor(df["t"] * rng.random(rows) / 2))


def answers(result):
    return result.estimate, result.lower, result.upper, result.pvalue


def wald(fit, row=0):
    b, se = np.asarray(fit.params)[row], np.asarray(fit.bse)[row]
    return *np.exp(b + stats.norm.ppf([0.5, 0.025, 0.975]) * se), 2 * stats.norm.sf(abs(b / se))


def text(result):
    return " ".join(result.summary().as_text().split())


@pytest.mark.parametrize("size, n_cases", [(2, 1), (4, 1), (4, 3), (7, 3)])
def test_wald_is_statsmodels_conditional_logit(size, n_cases):
    df = study(45, size, n_cases)
    fit = ConditionalLogit(df["case"], df[["z", "a", "x"]], groups=df["set"]).fit(method="newton")
    result = df.attrib.odds_ratio(FORMULA, covariates="a + x", method="wald")
    assert answers(result) == pytest.approx(wald(fit), rel=1e-4)
    assert result.method == "wald"


@pytest.mark.parametrize("n_sets", [1, 3])
def test_large_strata_have_intercepts(n_sets):
    df = study(n_sets, 250, 80)
    fit = smf.logit("case ~ z + a + x + C(set)", df).fit(disp=0)
    result = df.attrib.odds_ratio(FORMULA, covariates=["a", "x"], method="wald")
    assert answers(result) == pytest.approx(wald(fit, n_sets), rel=1e-4)
    assert "conditional logistic" not in text(result)


@pytest.mark.parametrize("n_sets, size", [(60, 4), (1, 400), (3, 250)])
@pytest.mark.parametrize("times", ["t", "entry, t"])
@pytest.mark.parametrize("ties", ["auto", "breslow"])
def test_wald_is_statsmodels_cox_model(n_sets, size, times, ties):
    df = study(n_sets, size)
    # In statsmodels, someone who enters at the time of an event is at risk of it.
    entry = df["entry"] + 0.5 if "entry" in times else None
    rule = "efron" if ties == "auto" else ties
    fit = PHReg(df["t"], df[["z", "a", "x"]], df["e"], entry, df["set"], ties=rule).fit()
    options = {"covariates": "a+x", "method": "wald", "ties": ties}
    result = df.attrib.hazard_ratio(f"Surv({times}, e) ~ z | set", **options)
    assert f"with {rule.title()}'s rule" in text(result)
    assert answers(result) == pytest.approx(wald(fit), rel=1e-4)


def test_breslows_rule_without_covariates_and_in_a_table():
    df = study(60, 4)
    crude, adjusted = (
        PHReg(df["t"], df[terms], df["e"], strata=df["set"], ties="breslow").fit()
        for terms in (["z"], ["z", "x"])
    )
    options = {"ties": "breslow", "method": "wald"}
    result = df.attrib.hazard_ratio("Surv(t, e) ~ z | set", **options)
    assert answers(result) == pytest.approx(wald(crude), rel=1e-4)
    table = df.attrib.ratio_table("Surv(t, e) ~ z + x | set", **options)
    assert list(table.params) == pytest.approx(np.exp(adjusted.params), rel=1e-4)


def test_wald_without_covariates():
    df = datasets.load("alcohol_injury")
    result = df.attrib.odds_ratio("injured ~ drinking | patient", method="wald", gamma=2)
    half_width = stats.norm.isf(0.025) * np.sqrt(1 / 15 + 1 / 3)
    assert (result.lower, result.upper) == pytest.approx(
        5 * np.exp([-half_width, half_width]) * [0.5, 2]
    )


@pytest.mark.parametrize("analysis", ["effect", "additive", "average_effect", "rank_effect"])
def test_other_analyses_refuse_wald(analysis):
    with pytest.raises(ValueError, match=r"method must be one of.*got 'wald'"):
        getattr(datasets.load("cadmium").attrib, analysis)("microglobulin ~ exposed", method="wald")


@pytest.mark.parametrize("shape", [(40, 2, 1), (25, 5, 1), (20, 5, 2), (1, 0, 0)])
def test_the_interval_is_that_of_exact_conditional_regression(shape):
    df, exposure, covariates = study(*shape) if shape[1] else None, "z", ["a"]
    if df is None:
        df, exposure, covariates = shared_csv("infertility.csv"), "z", ["induced"]
        df["z"] = np.minimum(df["spontaneous"], 1)
    result = df.attrib.odds_ratio(FORMULA, covariates=covariates)
    exact = exact_interval(conditional_counts(df, exposure, covariates))
    assert (result.lower, result.upper) == pytest.approx(exact, rel=0.02)
    assert result.method == "saddlepoint"


def test_bias_divides_and_multiplies_the_adjusted_ratio():
    df = study(150)
    plain, biased = (df.attrib.odds_ratio(FORMULA, covariates="a + x", gamma=g) for g in (1, 1.3))
    assert (biased.lower, biased.upper) == pytest.approx((plain.lower / 1.3, plain.upper * 1.3))
    assert biased.pvalue == pytest.approx(plain.test(1.3).pvalue)
    assert plain.sensitivity_value() == pytest.approx(plain.lower)
    assert plain.test(plain.upper).pvalue == pytest.approx(0.05)
    assert plain.design_sensitivity() == pytest.approx(plain.estimate)
    assert "with the same covariates, hidden differences" in text(plain)


@pytest.mark.parametrize("analysis, left", [("odds_ratio", "case"), ("hazard_ratio", "Surv(t, e)")])
def test_order_units_and_pickling_change_nothing(analysis, left):
    def run(frame):
        return getattr(frame.attrib, analysis)(f"{left} ~ z | set", covariates="C(a) + x")

    result = run(df := study(n_cases=2))
    moved = df.sample(frac=1, random_state=0).assign(x=1e9 + 1e4 * df["x"], set=-3 * df["set"] - 7)
    assert answers(run(moved)) == pytest.approx(answers(result), rel=1e-7)
    assert text(pickle.loads(pickle.dumps(result))) == text(result)
    family = pandas_attrib.compare({"one": result, "other": run(study(seed=1))})
    assert family.table["pvalue"].iloc[0] == result.pvalue
    assert 0 < result.power(40, 1, draws=20, rng=0).iloc[0, 0] < 1


@pytest.mark.parametrize("n_sets, size, n_cases", [(30, 6, 1), (4, 40, 15), (1, 900, 200)])
def test_frequencies_stand_for_rows(n_sets, size, n_cases):
    df = study(n_sets, size, n_cases)
    counted = df.groupby(["set", "case", "z", "a"]).size().rename("n").reset_index()
    result = counted.attrib.odds_ratio(FORMULA, covariates="a", freq="n")
    assert text(result) == text(expected := df.attrib.odds_ratio(FORMULA, covariates="a"))
    assert answers(result) == pytest.approx(answers(expected), rel=1e-7)


def test_the_score_test_without_other_terms_is_the_crude_one():
    df = study()
    with pytest.warns(DataWarning, match="not varying within sets.*'set'"):
        result = df.attrib.odds_ratio(FORMULA, covariates="set", alpha=0.2)
    crude = df.attrib.odds_ratio(FORMULA).test(1.5)
    assert (result.test(1.5).deviate, result.test(1.5).statistic) == pytest.approx(
        (crude.deviate, crude.statistic), rel=1e-7
    )


@pytest.mark.parametrize("analysis, left", [("odds_ratio", "case"), ("hazard_ratio", "Surv(t, e)")])
@pytest.mark.parametrize(
    "more, said",
    [
        ("I(set ** 2)", "not varying within sets.*'I\\(set \\*\\* 2\\)'"),
        ("site", "not varying within sets.*'site'"),
        ("I(2 * x - a + set)", "collinear within sets.*2 \\* x"),
    ],
)
def test_a_redundant_covariate_is_dropped_and_named(analysis, left, more, said):
    run, formula = getattr(study().assign(site="one").attrib, analysis), f"{left} ~ z | set"
    with pytest.warns(DataWarning, match=said):
        result = run(formula, covariates=f"a + x + {more}")
    assert answers(result) == pytest.approx(answers(run(formula, covariates="a + x")), rel=1e-7)


@pytest.mark.parametrize("shape", [(60, 4, 1), (40, 6, 3), (1, 600, 150)])
@pytest.mark.parametrize("analysis, left", [("odds_ratio", "case"), ("hazard_ratio", "Surv(t, e)")])
def test_a_separating_covariate_is_named_and_its_people_do_not_count(shape, analysis, left):
    df, formula = study(*shape), f"{left} ~ z | set"
    df["rare"] = (df["case"] == 0) & (df["e"] == 0) & (df.index % 2 == 0)
    with pytest.warns(DataWarning, match=r"\(separation\).*for 'rare'\."):
        result = getattr(df.attrib, analysis)(formula, covariates="x + rare")
    without = getattr(df[~df["rare"]].attrib, analysis)(formula, covariates="x")
    assert answers(result) == pytest.approx(answers(without), rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "wald"])
def test_an_infinite_estimate_keeps_its_finite_limit(method):
    df = study(40).assign(z=lambda d: d["case"] * (d["set"] < 9))
    result = df.attrib.odds_ratio(FORMULA, covariates="a", method=method)
    assert result.estimate == result.upper == result.design_sensitivity() == np.inf
    assert result.lower == pytest.approx(
        exact_interval(conditional_counts(df, "z", "a"))[0], rel=0.1
    )
    assert "the upper limit are infinite" in text(result)
    assert ("no Wald interval" in text(result)) == (method == "wald")
    mirrored = df.attrib.odds_ratio(FORMULA, covariates="a", treated=0)
    assert answers(mirrored) == pytest.approx((0, 0, 1 / result.lower, result.pvalue))


@pytest.mark.parametrize("covariate", ["1 - z", "case", "case + x / 100"])
def test_covariates_that_leave_nothing_to_learn_give_no_answer(covariate):
    df = study().eval(f"other = {covariate}")
    with pytest.warns(DataWarning) as caught:
        result = df.attrib.odds_ratio(FORMULA, covariates="other")
    assert any("0 to infinity" in str(each.message) for each in caught)
    assert answers(result) == (1, 0, np.inf, 1)
    assert " nan" not in text(result)


@pytest.mark.parametrize("seed, error", [(1, 1e-5), (0, 0.1)])
def test_an_outlier_gives_neither_separation_nor_a_false_finding(seed, error):
    # With seed 0 the other people favour a negative coefficient, so the outlier holds it at 0.
    df = study(seed=seed)
    outlier = df.index[df["case"] == 0][0]
    df.loc[outlier, "x"] = -99999
    result, without = (d.attrib.odds_ratio(FORMULA, covariates="x") for d in (df, df.drop(outlier)))
    assert answers(result) == pytest.approx(answers(without), rel=error)


def test_a_fit_that_cannot_converge_says_so():
    df = study(1, 3000).assign(t=np.arange(3000.0) + 1, copy=np.arange(3000.0))
    with pytest.raises(DataError, match="did not converge, as 'copy'"):
        df.attrib.hazard_ratio("Surv(t, e) ~ z", covariates="copy")


def test_rows_without_a_covariate_are_counted():
    df = study().assign(x=lambda d: d["x"].mask(d.index % 40 == 0))
    result = df.attrib.odds_ratio(FORMULA, covariates="x")
    assert result.nobs == 234 and "6 (missing covariate)" in text(result)
    with pytest.raises(DataError, match="covariate 'x' is missing in 6 rows"):
        df.attrib.odds_ratio(FORMULA, covariates="x", missing="raise")


def test_too_many_terms():
    with pytest.warns(DataWarning, match="3 coefficients for 29 informative sets"):
        study(29).attrib.odds_ratio(FORMULA, covariates="a + x")
    study(30).attrib.odds_ratio(FORMULA, covariates="a + x")


def unmatched(n_events):
    """200 people, of whom so many have the event, at distinct times."""
    df = study(1, 200)
    return df.assign(t=df["t"] + df.index / 1000, e=(df.index < n_events).astype(int))


@pytest.mark.parametrize(
    "call, needed",
    [
        (lambda df: df.attrib.hazard_ratio("Surv(t, e) ~ z", covariates="a + x"), 15),
        (lambda df: df.attrib.ratio_table("Surv(t, e) ~ z + a + I(x > 0)"), 15),
        (lambda df: df.attrib.ratio_table("Surv(t, e) ~ z + a + x"), 30),
    ],
)
def test_an_unmatched_cox_model_needs_more_events_for_its_terms(call, needed):
    with pytest.warns(DataWarning, match=f"3 coefficients .* should be {needed} for each"):
        call(unmatched(3 * needed - 1))
    with warnings.catch_warnings(action="error"):
        call(unmatched(3 * needed))


def test_a_matched_cox_model_and_a_single_term_do_not():
    with warnings.catch_warnings(action="error"):
        unmatched(12).attrib.ratio_table("Surv(t, e) ~ x")
        unmatched(40).assign(s=np.arange(200) % 50).attrib.ratio_table("Surv(t, e) ~ z + a + x | s")


@pytest.mark.parametrize("left", ["Surv(t, e)", "Surv(entry, t, e)"])
def test_an_adjusted_hazard_ratio_has_the_crude_statistic_without_its_tables(left, monkeypatch):
    df = study()
    crude = df.attrib.hazard_ratio(f"{left} ~ z | set").test(1)
    monkeypatch.delattr("pandas_attrib.estimands.ratios.hazard_ratio.risk_sets")
    adjusted = df.attrib.hazard_ratio(f"{left} ~ z | set", covariates="x").test(1)
    assert adjusted.statistic == crude.statistic


def test_exact_methods_are_refused_where_they_cannot_be_had():
    with pytest.raises(ValueError, match="only the saddlepoint"):
        study().attrib.odds_ratio(FORMULA, covariates="x", method="exact")
    df = study(1, 6000).assign(t=np.arange(6000) // 2 + 1)
    with pytest.raises(DataError, match='Use ties="efron"'):
        df.attrib.hazard_ratio("Surv(t, e) ~ z", covariates="x", ties="exact")


def test_exact_ties_with_a_dropped_covariate_give_the_crude_estimate():
    df, formula = study(20, 8), "Surv(t, e) ~ z | set"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        result = df.attrib.hazard_ratio(formula, covariates="set", ties="exact")
    assert result.estimate == pytest.approx(df.attrib.hazard_ratio(formula).estimate, rel=1e-7)


@pytest.mark.parametrize("n_sets, size", [(40, 4), (1, 400)])
def test_the_time_trend_is_the_score_test_of_a_time_varying_term(n_sets, size, monkeypatch):
    monkeypatch.setattr("pandas_attrib.models.logistic._BLOCK", 50)
    df = study(n_sets, size).assign(t=lambda d: d["t"] + d.index / 1000)
    result = df.attrib.hazard_ratio("Surv(t, e) ~ z | set", covariates="x")
    b = PHReg(df["t"], df[["z", "x"]], df["e"], strata=df["set"]).fit().params
    score, information = np.zeros(3), np.zeros((3, 3))
    for case in df[df["e"] == 1].itertuples():
        members = df[(df["set"] == case.set) & (df["t"] >= case.t)]
        x = np.c_[members["z"], members["x"], members["z"] * np.log(case.t)]
        weights = np.exp(x[:, :2] @ b)
        score += [case.z, case.x, case.z * np.log(case.t)] - np.average(x, 0, weights)
        information += np.cov(x, rowvar=False, aweights=weights, ddof=0) if len(x) > 1 else 0
    found = result._estimand.regression.time_trend(np.log(df["t"].to_numpy()))
    assert found == pytest.approx(score @ np.linalg.solve(information, score), rel=1e-4)


def test_a_dose_beside_ever_exposed_gets_no_ratios_against_a_false_reference():
    df = study(300).assign(
        dose=lambda d: pd.cut(d["x"], [-9, 0, 0.5, 1, 9]), ever=lambda d: d.x > 0
    )
    with pytest.warns(DataWarning) as said:
        ratios = df.attrib.ratio_table("case ~ ever + dose + a | set")
    assert "determine one another" in str(said[-1].message)
    plain = df.attrib.ratio_table("case ~ dose + a | set")
    assert ratios.params.to_dict() == pytest.approx({"a": plain.params["a"]})
    cells, doses = ratios.describe(), plain.describe().iloc[:4]
    assert list(doses.index[:2]) == ["dose[(-9.0, 0.0]]", "dose[(0.0, 0.5]]"]
    assert cells.loc[doses.index].iloc[:, 2].equals(doses.iloc[:, 2])
    assert set(cells.drop("a").iloc[:, 3]) == {"not estimable"}


def test_a_table_says_when_coarse_times_move_its_ratios():
    df = study(300, size=2).assign(t=lambda d: np.ceil(d["t"] / 10))
    formula = "Surv(t, e) ~ z | set"
    text = " ".join(str(df.attrib.ratio_table(formula).summary()).split())
    for ties in ("efron", "exact"):
        assert (
            f"{df.attrib.hazard_ratio(formula, ties=ties).estimate:#.3g} " in text.split("Tied")[1]
        )
    untied = df.assign(t=df["t"] + df.index / 1000)
    assert "Tied" not in str(untied.attrib.ratio_table(formula).summary())


def test_a_subgroup_without_information_adds_no_degree_of_freedom():
    parts = {seed: study(seed=seed) for seed in (0, 1)} | {
        2: study(3).assign(z=lambda d: d.set % 2)
    }
    with warnings.catch_warnings(action="ignore"):
        results = {name: part.attrib.odds_ratio(FORMULA) for name, part in parts.items()}
        with_empty = pandas_attrib.compare(results).test_equal_effects()
    assert with_empty == pandas_attrib.compare({x: results[x] for x in (0, 1)}).test_equal_effects()
