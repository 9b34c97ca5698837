"""The table of ratios: its numbers against other fits, and how it is written and drawn."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from matplotlib.text import Text

from pandas_attrib import DataError, DataWarning
from tests.estimands.test_adjusted import answers, study, text
from tests.exact_regression import conditional_counts, exact_interval
from tests.support import shared_csv

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")


@pytest.fixture
def df():
    frame = study(80)
    doses = pd.cut(frame["x"], [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    return frame.assign(dose=doses)


def test_every_number_is_that_of_logistic_regression_in_a_large_unmatched_study():
    df = study(1, 600, 200).assign(g=np.arange(600) % 3)
    terms = "C(g, Treatment(1)) + z * a + bs(x, df=4)"
    ratios = df.attrib.ratio_table(f"case ~ {terms}", method="wald", alpha=0.1)

    def fit(right):
        return smf.logit(f"case ~ {right}", df).fit(disp=0)

    full = fit(terms)
    assert list(ratios.params.index[:5]) == ["g[0]", "g[2]", "z", "a", "z:a"]
    assert ratios.params.to_numpy() == pytest.approx(np.exp(full.params[1:]).to_numpy(), rel=1e-6)
    assert ratios.pvalues.to_numpy() == pytest.approx(full.pvalues[1:].to_numpy(), rel=1e-4)
    assert ratios.conf_int(0.05).to_numpy() == pytest.approx(np.exp(full.conf_int()[1:]), rel=1e-4)
    crude = [fit("z").params["z"], fit("z * a").params["z:a"]]
    assert list(ratios.table["crude"][["z", "z:a"]]) == pytest.approx(np.exp(crude), rel=1e-6)
    statistic, freedom, _ = ratios.terms.loc["bs(x, df=4)"]
    assert (statistic, freedom) == (pytest.approx(2 * (full.llf - fit("C(g) + z * a").llf)), 4)
    assert list(ratios.table["sensitivity_value"].dropna().index) == ["g[0]", "g[2]", "z", "a"]
    assert "in an interaction" in text(ratios) and "spline" in text(ratios)


@pytest.mark.parametrize(
    "analysis, left, options",
    [
        ("odds_ratio", "case", {}),
        ("hazard_ratio", "Surv(entry, t, status)", {"event": 1, "competing": 2}),
    ],
)
def test_a_row_is_the_adjusted_ratio_of_that_exposure(df, analysis, left, options):
    df["status"] = df["e"] * (1 + (df.index % 5 == 0))
    ratios = df.attrib.ratio_table(f"{left} ~ z + dose + strata(set)", **options)
    result = getattr(df.attrib, analysis)(f"{left} ~ z | set", covariates="dose", **options)
    row = ratios.table.loc["z"]
    assert tuple(row["estimate":"pvalue"]) == pytest.approx(answers(result), rel=1e-6)
    assert row["sensitivity_value"] == pytest.approx(result.sensitivity_value(), rel=1e-6)
    assert ("cause-specific" in text(ratios)) == bool(options)
    assert text(pickle.loads(pickle.dumps(ratios))) == text(ratios)


def test_a_trend_has_the_exact_interval_in_any_units(df):
    df["level"] = df["dose"].cat.codes.astype(int)
    exact = exact_interval(conditional_counts(df[:160], "level", ["a"]))
    per_level, per_tenth = (
        df[:160].attrib.ratio_table(f"case ~ {term} + a | set").conf_int().to_numpy()[0]
        for term in ("level", "I(level * 10 + 0.3)")
    )
    assert per_level == pytest.approx(exact, rel=0.005)
    assert per_tenth**10 == pytest.approx(per_level, rel=1e-6)


def test_crude_ratios_use_the_same_people(df):
    df["x"] = df["x"].mask(df.index % 7 == 0)
    crude = df.attrib.ratio_table("case ~ z + x | set").table.loc["z"].iloc[:3]
    expected = df.assign(z=df["z"].where(df["x"].notna())).attrib.odds_ratio("case ~ z | set")
    assert tuple(crude) == pytest.approx(answers(expected)[:3], rel=0.005)


def test_the_cells_have_reference_levels_and_counts(df):
    ratios = df.attrib.ratio_table("case ~ C(dose, Treatment('mid')) + z + x | set")
    cells, counts = ratios.describe(), pd.crosstab(df["dose"], df["case"])
    assert list(cells.index) == ["dose[mid]", "dose[low]", "dose[high]", "z", "x, per unit"]
    n_cases, n_controls = counts.loc["mid", [1, 0]]
    assert cells.loc["dose[mid]"].to_dict() == {
        "Cases (n = 80)": f"{n_cases} ({n_cases / 80:.1%})",
        "Controls (n = 240)": f"{n_controls} ({n_controls / 240:.1%})",
        "Crude OR (95% CI)": "1 (reference)",
        "Adjusted OR (95% CI)": "1 (reference)",
        "P-value": "",
    }
    row = ratios.table.loc["z"]
    assert cells.loc["z"].iloc[3] == f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})"
    assert r"Crude OR (95\% CI)" in ratios.describe("latex")
    events = df.attrib.ratio_table("Surv(t, e) ~ z").describe().iloc[0]
    assert list(events.iloc[:2]) == [str(df["e"] @ df["z"]), str(df["z"].sum())]


def test_the_plot_draws_the_adjusted_intervals(df):
    ratios = df.attrib.ratio_table("case ~ dose + z | set")
    ax = ratios.plot(Figure().subplots())
    assert [x.get_text() for x in ax.get_yticklabels()] == list(ratios.describe().index)
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert drawn == pytest.approx(np.vstack([[1, 1], ratios.conf_int()]))


def test_awkward_terms_are_named_and_leave_no_nan(df):
    df = df.assign(twice=2 * df["x"], rare=df["case"] * (df["set"] < 7))
    with pytest.warns(DataWarning) as caught:
        ratios = df.attrib.ratio_table("case ~ z + x + twice + rare + I(set > 3) | set")
    said = " ".join(str(each.message) for each in caught)
    assert all(f"'{name}'" in said for name in ("twice", "rare", "I(set > 3)"))
    table = ratios.table.drop(columns="sensitivity_value")
    assert list(table.index) == ["z", "x", "rare"] and table.notna().all(axis=None)
    assert 1 < table.loc["rare", "lower"] < table.loc["rare", "estimate"] == np.inf
    assert ratios.describe().loc["twice, per unit"].iloc[3] == "not estimable"
    ratios.plot(Figure().subplots())


def test_a_continuous_term_that_separates_keeps_a_limit():
    gaps = np.sqrt(np.arange(2, 14))
    df = pd.DataFrame({"set": np.arange(24) // 2, "case": [1, 0] * 12})
    df["x"] = np.c_[gaps, 0 * gaps].ravel()
    with pytest.warns(DataWarning, match="separation"):
        row = df.attrib.ratio_table("case ~ x | set").table.loc["x"]
    # The exact p-value is the chance that the case has the higher value in every pair.
    assert row["pvalue"] == pytest.approx(2 * 0.5**12, rel=1e-5)
    assert np.prod(1 / (1 + row["lower"] ** -gaps)) == pytest.approx(0.025, rel=1e-5)


def test_a_unit_far_beyond_the_data_is_warned_of(df):
    with pytest.warns(DataWarning, match="Rescale"):
        df.attrib.ratio_table("case ~ I(x / 1e6) | set")


def test_no_ratio_is_shown_against_a_reference_that_is_never_compared(df):
    df["dose"] = np.where(df["set"] < 5, "absent", df["dose"])
    with pytest.warns(DataWarning) as caught:
        ratios = df.attrib.ratio_table("case ~ dose + z | set")
    assert "No ratios are given for 'dose'" in str(caught[-1].message)
    assert list(ratios.params.index) == ["z"] and ratios.terms.loc["dose", "df"] == 2


@pytest.mark.parametrize(
    "formula, options, said",
    [
        ("case ~ 1 | set", {}, "at least one term"),
        ("case ~ z - z | set", {}, "at least one term"),
        ("case ~ . | set", {}, "each term"),
        ("z + a | set", {}, "an outcome"),
        ("case ~ z + case | set", {}, "take it out of the formula"),
        ("case ~ set | set", {}, "No ratio can be estimated.*'set'"),
        ("case ~ z | case", {}, "No ratio can be estimated. No set has both"),
        ("case ~ z", {"ties": "efron"}, "for a censored time"),
        ("Surv(t, e) ~ z", {"freq": "a"}, "Give each person a row"),
    ],
)
def test_refusals(df, formula, options, said):
    with pytest.raises(DataError, match=said):
        df.attrib.ratio_table(formula, **options)


def test_infertility_as_in_r():
    ratios = shared_csv("infertility.csv").attrib.ratio_table(
        "case ~ spontaneous + induced | set", method="wald"
    )
    assert list(ratios.params) == pytest.approx([7.28542310, 4.09190909], rel=1e-7)
    assert list(ratios.conf_int().iloc[1]) == pytest.approx([2.01784124, 8.29783814], rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "normal", "wald"])
def test_a_protective_term_has_the_sensitivity_value_of_its_opposite(method):
    df = study(400).assign(spared=lambda d: 1 - d["z"])
    harmful = df.attrib.ratio_table("case ~ z + x | set", method=method).table.loc["z"]
    ratios = df.attrib.ratio_table("case ~ spared + x | set", method=method)
    row = ratios.table.loc["spared"]
    gamma = row["sensitivity_value"]
    assert gamma > 1.1
    assert gamma == pytest.approx(1 / row["upper"]) == harmful["sensitivity_value"]
    biased = df.attrib.odds_ratio("case ~ spared | set", covariates="x", gamma=gamma, method=method)
    assert biased.pvalue == pytest.approx(0.05)
    printed = float(ratios.summary().tables[2].data[1][-1])
    assert gamma - 0.01 < printed <= gamma


def test_a_ratio_per_unit_survives_a_range_over_which_it_would_overflow(df):
    without = df.attrib.ratio_table("case ~ x | set", method="wald")
    # This control could hardly have been the case, so the other rows decide the ratio.
    far = -1e4 * np.sign(np.log(without.params["x"]))
    outlier = df[df["case"] == 0].tail(1).assign(x=far)
    ratios = pd.concat([df, outlier]).attrib.ratio_table("case ~ x | set", method="wald")
    assert ratios.conf_int().to_numpy() == pytest.approx(without.conf_int().to_numpy(), rel=1e-5)


def test_people_with_several_rows_are_counted_once():
    whole = study(100).rename_axis("id").reset_index()
    early = whole.assign(start=0.0, stop=whole["t"] / 2, e=0, late=0)
    later = whole.assign(start=whole["t"] / 2, stop=whole["t"], late=whole["a"])
    rows = pd.concat([early, later])
    left = "Surv(start, stop, e)"
    ratios = rows.attrib.ratio_table(f"{left} ~ z + late | set", unit="id")
    people = ratios.describe()["People (n = 400)"]
    assert list(people) == [str(whole["z"].sum()), str(whole["a"].sum())]
    assert "Observations: 400" in text(ratios) and "counted under each" in text(ratios)

    result = rows.attrib.hazard_ratio(f"{left} ~ z | set", covariates="late", unit="id")
    expected = whole.attrib.hazard_ratio("Surv(t, e) ~ z | set", covariates="x")
    assert result.nobs == 400 and "time of entry" not in text(result)
    counts = [
        [line for line in each.summary().tables[0].data if line[0].startswith(("Events", "Person"))]
        for each in (result, expected)
    ]
    assert len(counts[0]) == 3 and counts[0] == counts[1]


def test_a_level_called_true_keeps_its_name_and_a_boolean_is_one_line(df):
    df["smoke"] = df["dose"].astype(str).map({"low": "False", "mid": "True", "high": "Unknown"})
    df["flag"] = df["a"] == 1
    lines = df.attrib.ratio_table("case ~ smoke + flag | set").describe().index
    assert list(lines) == ["smoke[False]", "smoke[True]", "smoke[Unknown]", "flag"]


@pytest.mark.parametrize("covariates", ["dose + Q('odd name') + z", ["dose", "odd name"]])
def test_covariates_are_adjusted_for_and_named_but_get_no_rows(df, covariates):
    df["odd name"] = df["a"]
    whole = df.attrib.ratio_table("case ~ z + dose + a | set")
    ratios = df.attrib.ratio_table("case ~ z | set", covariates=covariates)
    ratios = pickle.loads(pickle.dumps(ratios))
    pd.testing.assert_frame_equal(ratios.table, whole.table[:1])
    pd.testing.assert_frame_equal(ratios.terms, whole.terms[:1])
    pd.testing.assert_frame_equal(ratios.cov_params(), whole.cov_params().iloc[:1, :1])
    note = "Adjusted ratios also allow for dose, odd name."
    assert list(ratios.describe().index) == ["z"] and ratios.describe().attrs["footnote"] == note
    assert note in text(ratios) and all(
        note in ratios.describe(x) for x in ("latex", "html", "csv")
    )
    drawn = ratios.plot(Figure().subplots()).figure.findobj(Text)
    assert note in [" ".join(each.get_text().split()) for each in drawn]


def test_a_term_that_a_covariate_repeats_has_no_adjusted_ratio(df):
    with pytest.warns(DataWarning) as caught:
        ratios = df.attrib.ratio_table("case ~ z + x | set", covariates="I(1 - z)")
    assert list(ratios.params.index) == ["x"] and "No adjusted" in str(caught[-1].message)
    with pytest.raises(DataError, match="at least one term"):
        df.attrib.ratio_table("case ~ 1 | set", covariates="x")


def test_a_term_in_an_interaction_says_where_its_ratio_holds():
    df = study(1, 900, 300).assign(sex=np.resize(["F", "M"], 900), flag=lambda d: d["a"] == 1)
    ratios = df.attrib.ratio_table("case ~ z * C(sex, Treatment('M'))", method="wald")
    assert list(ratios.describe().index) == [
        "z, at sex = M",
        "sex[M]",
        "sex[F], at z = 0",
        "z:sex[F]",
    ]
    men = df[df["sex"] == "M"].attrib.ratio_table("case ~ z")
    assert ratios.params["z"] == pytest.approx(men.params["z"])
    assert list(ratios.to_frame()["at"][:2]) == ["sex = M", "z = 0"]
    hidden = df.attrib.ratio_table("case ~ z", covariates="z * flag + z * x + z * C(sex, Sum)")
    assert list(hidden.describe().index) == [
        "z, at flag = False and x = 0 and 0 in each column of sex"
    ]


def test_tidy_rows_have_the_table_and_what_each_row_compares(df):
    ratios = df.attrib.ratio_table("case ~ dose + x | set")
    rows = ratios.to_frame().set_index("coefficient").rename_axis(None)
    pd.testing.assert_frame_equal(rows[ratios.table.columns], ratios.table)
    assert list(rows.iloc[1, :4]) == ["case", "dose", "high", "low"]


def test_renamed_text_is_everywhere_and_escaped(df):
    ratios = df.attrib.ratio_table("case ~ dose + I(x > 1) | set", covariates="a")
    names = {"dose": "Dose <mg>", "dose[low]": "None", "I(x > 1)": "Over $1", "a": "A & B"}
    assert list(ratios.describe(rename=names).index) == [
        *("None", "Dose <mg>: mid", "Dose <mg>: high", "Over $1")
    ]
    html = ratios.describe("html", rename=names)
    assert "Dose &lt;mg&gt;" in html and "A &amp; B" in html
    assert r"A \& B" in ratios.describe("latex", rename=names)
    summary = str(ratios.summary(rename=names | {"case": "Stroke"}))
    assert "Stroke" in summary and "dose" not in summary and "I(x" not in summary
    assert ratios.plot(Figure().subplots(), rename=names).get_yticklabels()[-1].get_text() == (
        r"Over \$1"
    )
