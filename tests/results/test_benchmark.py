"""`benchmark`, against statsmodels' regressions and known strengths."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy.stats import norm

import pandas_attrib as pa
from pandas_attrib import DataError, DataWarning

matplotlib.use("Agg")
TERMS = "age + sex + stage"


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(0)
    n = 2000
    age = rng.normal(50, 10, n)
    sex = rng.integers(2, size=n)
    stage = rng.integers(3, size=n)
    z = rng.logistic(size=n) < (age - 50) / 10 - sex + 0.1 * stage
    risk = (age - 50) / 10 + 0.7 * sex + 0.1 * stage + 0.8 * z
    death = rng.exponential(np.exp(-risk))
    end = rng.uniform(0, 2, n)
    columns = {"age": age, "sex": sex, "stage": np.array(list("abc"))[stage], "z": 1 * z}
    columns |= {"y": 1 * (rng.logistic(size=n) < risk), "score": risk + rng.normal(size=n)}
    return pd.DataFrame(columns | {"t": np.minimum(death, end), "died": 1 * (death < end)})


def strengths(df, slopes):
    stage = slopes["stage[T.b]"] * (df.stage == "b") + slopes["stage[T.c]"] * (df.stage == "c")
    spread = 2 * (slopes["age"] * df.age).std(ddof=0)
    return np.array([spread, abs(slopes["sex"]), 2 * stage.std(ddof=0)])


def outcome_odds(df, outcome):
    if outcome == "y":
        return np.exp(strengths(df, smf.logit(f"y ~ z + {TERMS}", df).fit(disp=0).params))
    if outcome == "score":
        fit = smf.ols(f"score ~ z + {TERMS}", df).fit()
        chance = norm.cdf(strengths(df, fit.params) / np.sqrt(2 * fit.scale))
        return chance / (1 - chance)
    model = smf.phreg(f"t ~ z + {TERMS}", df, status=df.died)
    return np.exp(strengths(df, dict(zip(model.exog_names, model.fit().params, strict=True))))


@pytest.mark.parametrize("outcome", ["y", "score", "Surv(t, died)"])
def test_the_strengths_are_those_of_statsmodels(df, outcome):
    table = df.attrib.benchmark(f"{outcome} ~ z", covariates="stage + sex + age").table
    assert list(table.index) == ["age", "sex", "stage"]
    treatment = np.exp(strengths(df, smf.logit(f"z ~ {TERMS}", df).fit(disp=0).params))
    assert np.allclose(table.treatment_odds, treatment, rtol=1e-5)
    assert np.allclose(table.outcome_odds, outcome_odds(df, outcome), rtol=1e-5)
    for row in table.itertuples():
        assert pa.amplify(row.gamma, row.treatment_odds) == pytest.approx(row.outcome_odds)


@pytest.mark.parametrize(
    ("terms", "rows"),
    [
        ("age + sex + I(age**2)", ["age", "sex"]),
        ("bs(age, df=4) + C(sex)", ["bs(age, df=4)", "sex"]),
        ("age + stage + sex + age:sex", ["age & sex", "stage"]),
    ],
)
def test_a_whole_term_does_not_depend_on_its_coding(df, terms, rows):
    table = df.attrib.benchmark("y ~ z", covariates=terms).table
    recoded = df.assign(age=df.age * 12 - 600, sex=1 - df.sex, y=2 - df.y)
    assert list(table.index) == rows
    assert np.allclose(table, recoded.attrib.benchmark("y ~ z", covariates=terms).table)


@pytest.mark.parametrize("outcome", ["y", "score", "Surv(t, died)"])
def test_terms_without_a_finite_coefficient(df, outcome):
    odd = df.assign(one=1, months=12 * df.age, few=(df.index < 40) & (df.z == 1))
    with pytest.warns(DataWarning) as warned:
        benchmark = odd.attrib.benchmark(f"{outcome} ~ z", covariates="age + one + months + few")
    table = benchmark.table
    assert len(warned) == 3 and set(table.index) == {"age", "few"}
    assert table.treatment_odds["few"] == np.inf
    assert table.gamma["few"] == pytest.approx(table.outcome_odds["few"])
    assert "separation" in benchmark.summary().extra_txt
    points = [line.get_xydata() for line in benchmark.plot(ax=Figure().subplots()).lines]
    assert np.isfinite(points).all()


def finding(treated_only):
    """A result with 100 pairs in which only the control had the event."""
    y = [1, 0] * treated_only + [0, 1] * 100
    frame = pd.DataFrame({"y": y, "z": [1, 0] * (len(y) // 2), "pair": np.arange(len(y)) // 2})
    return frame.attrib.odds_ratio("y ~ z | pair")


@pytest.mark.parametrize(
    ("treated_only", "words"),
    [
        (100, "not significant"),
        (140, "as strong as stage would not explain this finding; one as strong as Sex could."),
        (250, "as strong as Sex would not explain this finding; one as strong as age could."),
        (900, "as strong as age, the strongest term, would not"),
    ],
)
def test_the_sentence(df, treated_only, words):
    benchmark = pickle.loads(pickle.dumps(df.attrib.benchmark("y ~ z", covariates=TERMS)))
    said = benchmark.summary(finding(treated_only), rename={"sex": "Sex"}).extra_txt
    assert words in said and "a yardstick and no bound" in said


def test_the_weakest_term_may_be_enough(df):
    summary = df.attrib.benchmark("y ~ z", covariates="age + sex").summary(finding(140))
    assert "as strong as sex, the weakest term, could" in summary.extra_txt


def test_a_long_tail_is_not_called_too_weak():
    rng = np.random.default_rng(0)
    n = 100_000
    u = rng.exponential(size=n)
    z = rng.logistic(size=n) < -2.5 + 0.7 * u
    frame = pd.DataFrame({"u": u, "z": z, "y": rng.logistic(size=n) < -6 + 0.7 * u})
    # The treatment does nothing, yet leaving u out gives a finding that survives u's gamma.
    spurious = frame.attrib.odds_ratio("y ~ z")
    benchmark = frame.attrib.benchmark("y ~ z", covariates="u")
    assert benchmark.table.gamma["u"] < spurious.sensitivity_value()
    bias = np.exp(benchmark._strengths.log_rare_bias[0])
    assert 0.9 < bias / spurious.estimate < 1.5
    said = str(benchmark.summary(spurious))
    assert "u (long tail)" in said and "like u is not ruled out" in said
    assert "would not" not in said
    assert "u, the strongest term, would not" in benchmark.summary(finding(2000)).extra_txt


def test_infinite_odds_are_not_judged(df):
    rare = df.assign(stage=df.stage.mask((df.index < 20) & (df.y == 1), "d"))
    with pytest.warns(DataWarning, match="separation"):
        benchmark = rare.attrib.benchmark("y ~ z", covariates=TERMS)
    said = benchmark.summary(finding(900)).extra_txt
    assert (
        "as strong as age would not explain this finding. Nothing is concluded from stage" in said
    )


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
def test_a_benchmark_of_the_matched_people_says_that_it_may_be_too_low(df):
    df = df.assign(pair=df.attrib.match("z ~ age", caliper=0.05))
    result = df.attrib.odds_ratio("y ~ z | pair")
    before = df.attrib.benchmark("y ~ z", covariates="age")
    after = df.dropna().attrib.benchmark("y ~ z", covariates="age")
    assert after.table.gamma["age"] < 1.1 < 2 < before.table.gamma["age"]
    assert "look weaker" in after.summary(result).extra_txt
    assert "look weaker" not in before.summary(result).extra_txt


def test_the_curve_is_that_of_the_sensitivity_value(df):
    benchmark = df.attrib.benchmark("y ~ z", covariates=TERMS)
    result = finding(250)
    ax = benchmark.plot(result, Figure().subplots(), rename={"age": "Age, $"})
    *points, curve = (line.get_xydata() for line in ax.lines)
    assert np.allclose(np.vstack(points), benchmark.table.iloc[:, :2])
    assert np.allclose((curve.prod(axis=1) + 1) / curve.sum(axis=1), result.sensitivity_value())
    assert ax.get_legend().get_texts()[0].get_text() == r"Age, \$"


def test_missing_rows_are_counted(df):
    lacking = df.assign(age=df.age.mask(df.index < 7))
    summary = lacking.attrib.benchmark(outcome="y", treatment="z", covariates=["age"]).summary()
    assert "1,993" in str(summary) and "7 (missing" in str(summary)


@pytest.mark.parametrize(
    ("formula", "covariates", "message"),
    [
        ("y ~ z | sex", "age", "takes no sets"),
        ("y ~ z", None, "needs the measured covariates"),
        ("y ~ z", "1", "needs the measured covariates"),
        ("y ~ z", "age + z", "so does the treatment"),
        ("y ~ z", "I(0 * age)", "varies"),
        ("I(0 * y) ~ z", "age", "same for everyone"),
        ("Surv(t, I(0 * died)) ~ z", "age", "same for everyone|[Nn]o events"),
    ],
)
def test_refusals(df, formula, covariates, message):
    with pytest.raises(DataError, match=message):
        df.attrib.benchmark(formula, covariates=covariates)


def test_a_result_of_another_kind_or_study(df):
    benchmark = df.attrib.benchmark("score ~ z", covariates="age")
    with pytest.raises(TypeError, match="one analysis"):
        benchmark.summary(1.5)
    with pytest.warns(DataWarning, match="the result is for y ~ z"):
        benchmark.summary(finding(140))
