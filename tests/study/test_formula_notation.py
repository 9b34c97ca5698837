"""Covariates as people from R and Stata write them: each is read as meant, or refused."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pandas_attrib import DataError, DataWarning
from pandas_attrib.study.columns.numbers import as_recorded
from pandas_attrib.study.covariates import Covariates
from pandas_attrib.study.formulas.labels import Label, Part
from pandas_attrib.study.formulas.roles import Term

DOSES = ["none", "low", "high"]
METHODS = {
    "covariates": lambda df, x: df.attrib.odds_ratio("y ~ z | s", covariates=x),
    "ratio_table": lambda df, x: df.attrib.ratio_table(f"y ~ {x} | s"),
    "match": lambda df, x: df.attrib.match(f"z ~ {x}"),
    "propensity": lambda df, x: df.attrib.propensity(f"z ~ {x}"),
    "balance": lambda df, x: df.attrib.balance(f"z ~ {x} | s"),
}


@pytest.fixture
def frame():
    """Sets of a case and two controls, matched on age and sex."""
    rng = np.random.default_rng(0)
    rows = np.arange(300)
    dose = rng.choice(DOSES, 300)
    date = pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 900, 300), "D")
    return pd.DataFrame({"s": rows // 3, "y": rows % 3 == 0, "z": rng.random(300) < 0.4}).assign(
        age=np.repeat(rng.integers(40, 80, 100), 3),
        sex=np.repeat(rng.choice(["F", "M"], 100), 3),
        bmi=rng.normal(27, 4, 300).round(1),
        smoke=rng.random(300) < 0.5,
        text=dose,
        dose=pd.Categorical(dose, DOSES),
        site=rng.choice(["01", "07", "12"], 300),
        date=date,
        day=date.astype(str),
    )


def design(frame, text, sets=None):
    covariates = Covariates(frame, [Term(text, True)], None)
    matrix = covariates.design_matrix(None, 1, sets)
    labels = covariates.labels
    return pd.DataFrame({x.name: matrix[:, x.column] for x in labels}), labels


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("bmi + bmi**2", "I(age**2)"),
        ("bmi*bmi", "I(age**2)"),
        ('bmi:smoke:Q("bmi")', "I(age**2)"),
        ("smoke*(np.log(bmi)**2)", "I(age**2)"),
        ("bmi/age", "I(weight / height**2)"),
        ("smoke + bmi - age", "I(end - start)"),
        ("bmi + (1 | s)", "| set"),
        ("bmi + (1 + bmi || s)", "| set"),
        ("bmi + cluster(s)", "marginal=True"),
        ("bmi + offset(np.log(age))", "use rate_ratio"),
        ("factor(age)", "C(x)"),
        ("as.factor(age)", "C(x)"),
        ("poly(bmi, 2)", "I(x**2)"),
        ("ns(bmi, 3)", "cr(x"),
        ("log(bmi)", "np.log(x)"),
        ("I(age %in% c(50, 60))", "x.isin"),
        ("i.sex", "C(x)"),
        ("c.bmi##c.age", "a*b"),
        ("I(smoke & bmi > 27)", "brackets"),
        ("I(bmi > 27 | smoke)", "brackets"),
        ("site", "C(site)"),
        ("day.dt.year", "pd.to_datetime(df['day']"),
        ("I(day - day)", "pd.to_datetime(df['day']"),
    ],
)
def test_notation_that_would_be_misread_is_refused(frame, method, terms, advice):
    with pytest.raises(DataError) as error:
        METHODS[method](frame, terms)
    assert advice in str(error.value)


@pytest.mark.parametrize("term", ["(1 | s)", "cluster(s)", "frailty(s)", "offset(age)"])
def test_terms_of_other_models_are_not_sent_to_covariates(frame, term):
    with pytest.raises(DataError) as error:
        frame.attrib.odds_ratio(f"y ~ z + bmi + {term}")
    assert term in str(error.value)
    assert "covariates=" not in str(error.value)


def test_strata_among_covariates_are_sent_to_the_sets(frame):
    with pytest.raises(DataError, match=r"y ~ z \| set"):
        frame.attrib.odds_ratio("y ~ z", covariates="bmi + strata(s)")


def test_a_function_of_the_callers_may_have_an_r_name(frame):
    def log(x):
        return np.log(x)

    found = frame.attrib.propensity("z ~ log(bmi)")
    assert_array_equal(found, frame.attrib.propensity("z ~ np.log(bmi)"))


@pytest.mark.parametrize(
    "terms",
    [
        "bmi + age + bmi*age",
        "(bmi + age)**2 + bmi",
        "(bmi + age)*(bmi + age)",
        "bmi + age + smoke - bmi",
        "bmi + age - bmi + smoke + bmi",
        "(bmi + age + smoke)**2 - age:bmi",
        "~ bmi + age",
        "smoke/bmi",
        "text/bmi",
        "text:sex",
        "dose*sex*bmi",
        "C(dose, Poly) + C(text, Sum):bs(bmi, df=4)",
        'C(dose, Treatment("low"))',
        "I((bmi > 27) | smoke) + I((smoke & (age > 50)) > 0)",
    ],
)
def test_the_columns_are_patsys(frame, terms):
    expected = patsy.dmatrix(terms, frame, return_type="dataframe").iloc[:, 1:]
    found, _ = design(frame, terms)
    assert sorted(map(tuple, found.to_numpy().T)) == sorted(map(tuple, expected.to_numpy().T))


def test_a_column_is_one_term_however_it_is_spelled(frame):
    found, _ = design(frame, 'bmi + Q("bmi") + age*Q("bmi") + bmi:age')
    assert list(found) == ["bmi", "age", "age:bmi"]


@pytest.mark.parametrize("terms", ["dose", "C(dose)", "I(dose)", 'C(dose.fillna("none"))'])
@pytest.mark.parametrize("spaces", ["", " "])
def test_unordered_categories_keep_their_declared_order(frame, terms, spaces):
    declared = ["unused", *DOSES]
    frame["dose"] = frame.dose.cat.set_categories(declared).cat.rename_categories(
        lambda x: x + spaces
    )
    _, labels = design(frame, terms)
    assert [(x.reference, x.parts[0].level) for x in labels] == [("none", "low"), ("none", "high")]
    rows = frame.attrib.balance(f"z ~ {terms} | s").table.index
    assert [row.rpartition("[")[2] for row in rows[:3]] == ["none]", "low]", "high]"]


def test_the_codes_of_unordered_categories_can_be_used(frame):
    assert_array_equal(design(frame, "dose.cat.codes")[0].iloc[:, 0], frame.dose.cat.codes)


def test_a_trend_in_alphabetical_order_is_warned_of(frame):
    with pytest.warns(DataWarning, match="'high', 'low', 'none'"):
        design(frame, "C(text, Poly)")
    found, _ = design(frame, f"C(text, Poly, levels={DOSES})")
    assert_array_equal(found, design(frame, "C(dose, Poly)")[0])


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "object"])
@pytest.mark.parametrize("code", ["a + b + (c > 27)", "a - b", "-a + b", "a * b", "2 * a + b"])
def test_conditions_count_as_one_and_zero(frame, dtype, code):
    if "pyarrow" in dtype:
        pytest.importorskip("pyarrow")
    data = pd.DataFrame({"a": frame.smoke, "b": frame.z}).astype(dtype).assign(c=frame.bmi)
    expected = eval(code, {"a": frame.smoke * 1, "b": frame.z * 1, "c": frame.bmi})
    assert_array_equal(design(data, f"I({code})")[0].iloc[:, 0], expected)


def test_the_opposite_of_one_is_zero(frame):
    found, _ = design(frame.assign(smoke=frame.smoke * 1), "I(~smoke * bmi)")
    assert_array_equal(found.iloc[:, 0], frame.bmi.mask(frame.smoke, 0))


@pytest.mark.parametrize("right", ["1 + z", "0 + z", "-1 + z", "z + 1"])
def test_an_intercept_beside_the_treatment_changes_nothing(frame, right):
    found, expected = (frame.attrib.odds_ratio(f"y ~ {x} | s") for x in (right, "z"))
    assert found.estimate == expected.estimate


def test_a_sum_of_conditions_is_missing_where_one_is(frame):
    frame["smoke"] = frame.smoke.astype("boolean").mask(frame.index < 3)
    result = frame.attrib.odds_ratio("y ~ z | s", covariates="I(smoke + (bmi > 27))")
    assert result.nobs == 297


@pytest.mark.parametrize("terms", ["mg", "I(10 * mg)", "center(mg)", "I(mg * (mg > 0.1))", "C(mg)"])
@pytest.mark.parametrize("widened", ["float32", "float64", "Float32"])
def test_a_dose_in_single_precision_is_the_dose_in_double(frame, terms, widened):
    frame["mg"] = frame.text.map({"none": 0, "low": 0.1, "high": 0.3})
    single = frame.astype({"mg": "float32"}).astype({"mg": widened})
    pd.testing.assert_frame_equal(design(single, terms)[0], design(frame, terms)[0], rtol=1e-14)


def test_single_precision_still_equals_the_callers_own(frame):
    frame["mg"] = frame.text.map({"none": 0, "low": 0.1, "high": 0.3}).astype("float32")
    low = np.float32([0.1])  # noqa: F841
    found = frame.attrib.propensity("z ~ mg.isin(low) + bmi")
    assert_allclose(found, frame.attrib.propensity('z ~ I(text == "low") + bmi'))


def test_only_decimals_and_twelfths_are_restored():
    months = np.arange(1, 1200) / 12
    assert_array_equal(as_recorded(months.astype(np.float32)), months)
    for values in (np.random.default_rng(0).random(50), 100 + np.arange(9) / 64):
        assert_array_equal(as_recorded(values.astype(np.float32)), values.astype(np.float32))


@pytest.mark.parametrize(
    ("terms", "spelled_out"),
    [
        ("smoke + smoke:age", "smoke + I(smoke * age)"),
        ("smoke + smoke:sex", 'smoke + I(smoke * (sex == "M"))'),
        ("smoke:sex", 'I(smoke * (sex == "F")) + I(smoke * (sex == "M"))'),
        ("dose + dose:age", 'dose + I((dose == "low") * age) + I((dose == "high") * age)'),
    ],
)
def test_an_interaction_with_what_was_matched_on_has_a_reference(frame, terms, spelled_out):
    found, expected = (frame.attrib.ratio_table(f"y ~ {x} | s") for x in (terms, spelled_out))
    assert_allclose(found.params, expected.params, rtol=1e-6)


def test_an_interaction_with_what_varies_in_sets_keeps_every_slope(frame):
    found, _ = design(frame, "smoke + smoke:bmi", frame.s.to_numpy())
    assert list(found) == ["smoke", "smoke[False]:bmi", "smoke:bmi"]


@pytest.mark.parametrize("terms", ["cr(bmi, df=4)", "smoke*cr(bmi, df=4)", "smoke:cr(bmi, df=4)"])
def test_a_natural_spline_loses_only_what_repeats_the_intercept(frame, terms):
    found = design(frame, terms)[0].assign(intercept=1).to_numpy()
    rank = np.linalg.matrix_rank
    assert rank(found) == rank(np.hstack([found, patsy.dmatrix(terms, frame)]))
    assert rank(found) == found.shape[1] or terms.startswith("smoke:")


@pytest.mark.parametrize("terms", ["bs(date, df=3)", "cr(date, df=3)", "cr(day, df=3)"])
def test_a_spline_of_a_date_is_a_spline_of_days(frame, terms):
    days = (frame.date - frame.date.min()).dt.days
    expected, _ = design(frame.assign(date=days, day=days), terms)
    assert_allclose(design(frame, terms)[0], expected, atol=1e-9)


def test_labels_say_what_each_column_is(frame):
    frame["said"] = frame.text.map({"none": "False", "low": "True", "high": "Unknown"})
    terms = "smoke + said + C(z, Sum) + np.log(bmi) + bs(age, df=3) + smoke:np.log(bmi)"
    _, labels = design(frame, terms)
    assert [(x.name, x.kind, x.reference) for x in labels] == [
        ("smoke", "truth", "False"),
        ("said[True]", "level", "False"),
        ("said[Unknown]", "level", "False"),
        ("z[S.False]", "contrast", None),
        ("np.log(bmi)", "number", None),
        *((f"bs(age, df=3)[{number}]", "basis", None) for number in range(3)),
        ("smoke:np.log(bmi)", "interaction", None),
    ]
    assert labels[1].reference_name == "said[False]"
    assert labels[-1].parts == (
        Part("smoke", ("smoke",), "truth", "True", "False"),
        Part("np.log(bmi)", ("bmi",)),
    )


def test_each_column_of_an_interaction_is_the_product_that_its_label_names(frame):
    found, labels = design(frame, "dose*text.str.len()*C(site) + dose:sex")
    for label in labels:
        product = 1
        for part in label.parts:
            column = frame[part.columns[0]]
            product = product * (column == part.level if part.level else column.str.len())
        assert_array_equal(found[label.name], product)


def test_a_column_as_a_number_and_as_categories_makes_two_terms(frame):
    _, labels = design(frame.assign(k=frame.dose.cat.codes), "k + C(k)")
    assert [x.term for x in labels] == [("k",), ("C(k)",), ("C(k)",)]


def test_labels_stored_without_parts_are_read_as_before(frame):
    for label in design(frame, "smoke + dose + bmi + smoke:bmi")[1]:
        old = Label.restored(tuple(label)[:4])
        assert (old.name, old.kind) == (label.name, label.kind)
        assert not label.reference or old.reference_name == label.reference_name
    table = frame.attrib.ratio_table("y ~ smoke*bmi + dose | s", method="wald")
    assert pickle.loads(pickle.dumps(table)).describe().equals(table.describe())


def test_a_category_with_a_level_for_every_few_rows_is_refused():
    rows = np.arange(4000)
    frame = pd.DataFrame({"s": rows // 2, "y": rows % 2, "z": rows % 3 == 0, "zip": rows % 1500})
    for method in METHODS.values():
        with pytest.raises(DataError, match=r"too many columns.*zip"):
            method(frame, "C(zip)")


def test_long_formulas_do_not_exhaust_the_stack():
    values = np.random.default_rng(0).normal(size=(620, 600))
    frame = pd.DataFrame(values).add_prefix("x")
    assert_array_equal(design(frame, " + ".join(frame) + " - x0")[0], values[:, 1:])
    score = design(frame, f"I({' + '.join(frame.columns[:120])})")[0]
    assert_allclose(score.iloc[:, 0], values[:, :120].sum(axis=1))
    for text in ("I({})", "x0:({})"):
        with pytest.raises(DataError, match=r"too long|too many terms"):
            design(frame, text.format(" + ".join(frame.columns[1:])))


@pytest.mark.parametrize(
    ("terms", "meant"),
    [
        ("I(a & b == 1)", "I(a * b)"),
        ("I((bmi > 27) | ~smoke & b > 0)", "I((bmi > 27) | (~smoke & (b > 0)))"),
        ("I(age & 4 > 0)", "I(age // 4 % 2)"),
        ("smoke | b", "I(smoke + b > 0)"),
        ("smoke*(smoke + bmi)", "smoke*bmi"),
        ("a**2 + text*text", "a + text"),
        ("bmi/text", "bmi + bmi:text"),
        ("bmi/a", "bmi + bmi:a"),
        ("bmi - text", "bmi"),
        ("I(-smoke)", "I(1 - smoke)"),
        ("I(-smoke & z)", "I(z * (1 - smoke))"),
        ("I((smoke + z + (bmi > 27)) & (age > 50))", "I((smoke | z | (bmi > 27)) & (age > 50))"),
        ("I(~(smoke + z))", "I(~smoke & ~z)"),
        ("bmi.where(smoke + z, 0)", "I(bmi * (smoke | z))"),
        ("I(~real)", "I(1 - a)"),
        ("padded", "I(a + 1)"),
    ],
)
def test_notation_that_has_one_meaning_is_read(frame, terms, meant):
    frame = frame.assign(a=frame.smoke * 1, b=frame.z * 1, real=frame.smoke * 1.0)
    frame["padded"] = np.where(frame.smoke, "02", "01")
    assert_array_equal(design(frame, terms)[0], design(frame, meant)[0])


@pytest.mark.parametrize(
    "terms",
    [
        "I(a & b == 0)",
        "I(a & age == 1)",
        "I(age | a == 1)",
        "I(a == 1 & b == 1)",
        "a | s",
        "a | text",
        "1/bmi",
        "(bmi + age)/s",
        "bmi/I(age**2)",
        "written/age",
        "written**2",
        "bmi.where(bmi > 20, 20)**2",
        "a - b",
        "date - day",
    ],
)
def test_notation_that_has_two_meanings_is_refused(frame, terms):
    frame = frame.assign(a=frame.smoke * 1, b=frame.z * 1, written=frame.bmi.astype(str))
    with pytest.raises(DataError, match=r"brackets|not arithmetic|Random effects"):
        design(frame, terms)


def test_balance_follows_the_levels_that_are_named(frame):
    found = frame.attrib.balance(f"z ~ C(text, levels={[*DOSES, 'unused']}) | s").table
    assert [row.rpartition("[")[2] for row in found.index] == ["none]", "low]", "high]"]
    assert_array_equal(found, frame.attrib.balance("z ~ dose | s").table)
    with pytest.raises(DataError, match="leave out 'high'"):
        frame.attrib.balance(f"z ~ C(text, levels={DOSES[:2]}) | s")


def test_old_labels_keep_their_splines_and_the_levels_of_their_interactions(frame):
    labels = design(frame, "bs(age, df=3) + dose * bmi")[1]
    old = [Label.restored(tuple(label)[:4]) for label in labels]
    assert [label.kind for label in old] == [label.kind for label in labels]
    assert [":".join(part.name for part in x.parts) for x in old] == [x.name for x in labels]
