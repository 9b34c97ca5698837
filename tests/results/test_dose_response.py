"""Dose-response curves, against the same models in statsmodels."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy.special import ndtri
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.tools.numdiff import approx_fprime

from pandas_attrib import DataError, RatioTable
from tests.estimands.test_adjusted import study, text

AT = [21.0, 24.987654, 30.0, 33.3333333]


def hinge(x):
    return np.column_stack([x, np.maximum(x - 26, 0) ** 2])


def from_own_knot(x):
    return np.column_stack([x, np.maximum(x - x.mean(), 0) ** 3])


@pytest.fixture(scope="module")
def df():
    frame = study(1, 900, 300)
    frame["bmi"] = 27 + 3 * frame["x"]
    frame["years"] = frame["bmi"].round()
    frame["day"] = pd.Timestamp("2015-01-01") + pd.to_timedelta((frame["bmi"] * 40).round(), "D")
    return frame.assign(set=np.arange(900) % 150)


def expected(fit, design, column, at, reference, alpha=0.05):
    """The curve from a statsmodels fit, whose parameters end with the columns of `design`."""
    values = pd.DataFrame({column: [*at, reference], "z": 0})
    (rows,) = patsy.build_design_matrices([design.design_info], values)
    contrasts = (rows[:-1] - rows[-1])[:, -len(fit.params) :]
    errors = np.sqrt(np.diag(contrasts @ np.asarray(fit.cov_params()) @ contrasts.T))
    margins = np.outer(errors, [0, 1, -1]) * ndtri(alpha / 2)
    return np.exp((contrasts @ np.asarray(fit.params))[:, None] + margins)


@pytest.mark.parametrize(
    "terms",
    [
        "bmi",
        "bs(bmi, df=5)",
        "cr(bmi, df=4, constraints='center')",
        "np.log(bmi)",
        "bmi + I(bmi**2)",
        "center(bmi) + I(center(bmi)**2)",
        "bs(np.log(bmi), df=3)",
        "hinge(bmi)",
        "bmi + I(bmi >= 30)",
        "C(np.digitize(bmi, [24, 30]))",
    ],
)
def test_any_function_of_one_column_has_the_curve_of_logistic_regression(df, terms):
    stored = pickle.dumps(df.attrib.ratio_table(f"case ~ z + {terms}", alpha=0.1))
    design = patsy.dmatrix(f"z + {terms}", df)
    fit = sm.Logit(df["case"], design).fit(disp=0, tol=1e-12)
    found = pickle.loads(stored).curve("bmi", at=AT)
    assert list(found.index) == AT
    assert found.to_numpy() == pytest.approx(
        expected(fit, design, "bmi", AT, df["bmi"].median(), 0.1), rel=1e-6
    )
    # The only thing that opening it calls is the package's own `restore`.
    assert [x.name for x, *_ in pickletools.genops(stored)].count("STACK_GLOBAL") == 1


@pytest.mark.parametrize("model", ["matched", "cox"])
def test_curves_and_covariances_within_sets(df, model):
    design = patsy.dmatrix("z + bs(bmi, df=4)", df)
    if model == "matched":
        ratios = df.attrib.ratio_table("case ~ z + bs(bmi, df=4) | set")
        both = df.groupby("set")["case"].transform("std").to_numpy() > 0
        peer = ConditionalLogit(df["case"][both], design[both, 1:], groups=df["set"][both])
        fit = peer.fit(method="newton", disp=0)
        # Old releases of statsmodels take a one-sided difference, which is good to 2e-4 only.
        hessian = approx_fprime(np.asarray(fit.params), peer.score, centered=True)
        covariance = np.linalg.inv(-hessian)
    else:
        ratios = df.attrib.ratio_table("Surv(t, e) ~ z + bs(bmi, df=4) | set")
        fit = sm.PHReg(df["t"], design[:, 1:], df["e"], strata=df["set"], ties="efron").fit()
        covariance = np.asarray(fit.cov_params())
    assert ratios.curve("bmi", AT, 25).to_numpy() == pytest.approx(
        expected(fit, design, "bmi", AT, 25), rel=1e-4
    )
    assert list(ratios.cov_params()) == list(ratios.params.index)
    assert ratios.cov_params().to_numpy() == pytest.approx(covariance, rel=1e-4)


def test_a_basis_that_sums_to_one_has_the_curve_of_the_centred_one(df):
    whole, centred = (
        df.attrib.ratio_table(f"case ~ cr(years, {arguments})").curve("years", AT)
        for arguments in ("df=4", "df=3, constraints='center'")
    )
    assert whole.to_numpy() == pytest.approx(centred.to_numpy(), rel=1e-6)


def test_a_function_that_learns_from_the_data_keeps_what_it_learnt(df):
    knot = df["years"].mean()
    learnt = df.attrib.ratio_table("case ~ from_own_knot(years)")
    fixed = df.attrib.ratio_table(f"case ~ years + I(np.maximum(years - {knot}, 0)**3)")
    assert learnt.curve("years").to_numpy() == pytest.approx(fixed.curve("years").to_numpy())
    assert learnt.curve("years", AT).to_numpy() == pytest.approx(
        fixed.curve("years", AT).to_numpy(), rel=1e-3
    )


def test_no_value_is_interpolated_across_a_step(df):
    # In so large a study, a grid would move the mean without passing anyone's value.
    df = pd.concat([df] * 20).assign(years=lambda d: 2 * (d["years"] // 2))
    steps = df.attrib.ratio_table("case ~ I(years > years.mean())")
    with pytest.raises(DataError, match=r"known at 2\d and 2\d, but bends or jumps"):
        steps.curve("years", at=df["years"].mean().round(2))


@pytest.mark.parametrize("term", ["bs(day, df=4)", "day", "np.sqrt(day.dt.day_of_year)"])
def test_a_date_has_a_curve_by_date(df, term):
    days = df.assign(day=(df["day"] - pd.Timestamp(0)).dt.days)
    in_days = term.replace("day.dt", "pd.to_datetime(day, unit='D').dt")
    dates = ["2017-06-01", "2018-03-15"]
    numbers = (pd.to_datetime(dates) - pd.Timestamp(0)).days
    ratios = df.attrib.ratio_table(f"case ~ {term}")
    found = ratios.curve("day", dates, pd.Timestamp(dates[0]))
    same = days.attrib.ratio_table(f"case ~ {in_days}").curve("day", numbers, numbers[0])
    assert list(found.index) == list(pd.to_datetime(dates))
    assert found.to_numpy() == pytest.approx(same.to_numpy())
    ratios.plot_curve("day", ax=Figure().subplots()).figure.draw_without_rendering()
    with pytest.raises(DataError, match="must hold dates"):
        ratios.curve("day", at=2017)


def test_the_median_is_that_of_the_people_analysed(df):
    counted = df.assign(n=np.where(df["bmi"] > 28, 4, 1), z=df["z"].where(df["bmi"] > 23))
    people = counted.loc[counted.index.repeat(counted["n"])].dropna()
    formula = "case ~ z + np.log(bmi)"
    curve = counted.attrib.ratio_table(formula, freq="n").curve("bmi")
    assert list(curve.loc[people["bmi"].median()]) == [1, 1, 1]
    assert (curve.index[0], curve.index[-1]) == (people["bmi"].min(), people["bmi"].max())
    assert curve.to_numpy() == pytest.approx(people.attrib.ratio_table(formula).curve("bmi"))


def test_values_follow_their_rows_when_pieces_are_sorted_and_joined(df):
    whole = df.rename_axis("id").reset_index().assign(start=0.0)
    cut = whole[whole["bmi"] > 27]
    pieces = whole.assign(start=(cut["t"] / 2).reindex(whole.index, fill_value=0))
    pieces = pd.concat([pieces, cut.assign(t=cut["t"] / 2, e=0)])
    formula = "Surv(start, t, e) ~ np.log(bmi)"
    found = pieces.attrib.ratio_table(formula, unit="id").curve("bmi")
    pd.testing.assert_frame_equal(found, whole.attrib.ratio_table(formula).curve("bmi"))


def test_a_term_in_the_covariates_is_part_of_its_columns_curve(df):
    split = df.attrib.ratio_table("case ~ bmi", covariates="I(bmi**2)").curve("bmi")
    pd.testing.assert_frame_equal(
        split, df.attrib.ratio_table("case ~ bmi + I(bmi**2)").curve("bmi")
    )


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
@pytest.mark.parametrize(
    "terms, options, said",
    [
        ("bs(years, df=3) * z", {}, "no one curve.*:z"),
        ("I(years * z)", {}, "no one curve"),
        ("years + I(years / bmi)", {}, "no one curve"),
        ("years.cumsum()", {}, "differ in its terms"),
        ("I(years * df.x)", {}, "outside the frame"),
        ("C(years)", {}, "as categories"),
        ("z", {}, "No term of the formula uses a column 'years'"),
        ("z + bs(years, df=3) | years", {}, "do not determine"),
        ("years + twice", {"at": 28}, "do not determine"),
        ("twice + years", {}, "do not determine"),
        ("years", {"at": [25, 99]}, "99 is outside"),
        ("years", {"reference": 0}, "0 is outside"),
        ("years", {"reference": [25, 26]}, "one value"),
        ("years", {"at": [25, np.nan]}, "none missing"),
        ("years", {"at": "high"}, "must hold numbers"),
    ],
)
def test_what_has_no_one_curve_is_refused(df, terms, options, said):
    ratios = df.assign(twice=2 * df["years"]).attrib.ratio_table(f"case ~ {terms}")
    with pytest.raises(DataError, match=said):
        ratios.curve("years", **options)


def test_a_spline_is_one_row_with_its_joint_test(df):
    ratios = df.attrib.ratio_table("case ~ a + bs(bmi, df=4)")
    cells = ratios.describe()
    assert list(cells.index) == ["a", "bs(bmi, df=4)"] and len(ratios.params) == 5
    assert ratios.terms["pvalue"].iloc[1] < 0.001
    assert list(cells.iloc[1, -2:]) == ["joint test, 4 df", "<0.001"]
    assert "df=4)[" not in text(ratios)
    ax = ratios.plot(Figure().subplots(), rename={"bmi": "BMI"})
    assert [x.get_text() for x in ax.get_yticklabels()] == ["a", "BMI"]


def test_the_plot_draws_the_curve_its_band_and_the_reference(df):
    ratios = df.attrib.ratio_table("case ~ bs(bmi, df=4)")
    ax = ratios.plot_curve("bmi", 25, Figure().subplots(), rename={"bmi": "BMI in $"})
    _, line, reference = ax.lines
    curve = ratios.curve("bmi", line.get_xdata(), 25)
    assert line.get_ydata() == pytest.approx(curve["estimate"].to_numpy())
    assert reference.get_xydata().tolist() == [[25, 1]]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*curve["lower"], *curve["upper"]}
    assert (ax.get_xlabel(), ax.get_yscale()) == (r"BMI in \$", "log")


def test_a_table_stored_without_its_values_says_so():
    contents = pickle.loads((Path(__file__).parents[1] / "stored" / "format_3.pickle").read_bytes())
    table = next(thing for thing, _ in contents if isinstance(thing, RatioTable))
    assert len(table.cov_params()) == len(table.to_frame()) == len(table.params)
    with pytest.raises(DataError, match="Run ratio_table on the data again"):
        table.curve("x")
