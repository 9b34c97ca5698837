"""Ordered outcomes, covariates and versions."""

import gc
import weakref
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pytest

from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_study


def outcome(values, scale="number", term="y"):
    frame = pd.DataFrame({"y": values, "z": np.arange(len(values)) % 2})
    return read_study(frame, Columns(f"{term} ~ z"), scale=scale)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {"y": rng.normal(size=60), "z": np.arange(60) % 2 == 0, "s": np.arange(60) // 2}
    extra = {"age": rng.uniform(20, 70, 60), "site": rng.choice(list("cab"), 60)}
    return pd.DataFrame(columns | extra | {"ward": rng.integers(1, 4, 60)})


def study(frame, missing="drop", **options):
    return read_study(frame, Columns("y ~ z | s", missing=missing), scale="number", **options)


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        (["1.5", " 2 ", "NA", "\u22123e2", "", "1.234"], [1.5, 2, -300, 1.234]),
        (["1,5", "1,234", "7"], [1.5, 1.234, 7]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1\u202f234,5", "2"], [1234.5, 2]),
        (["0.1234567890123456789", "9"], [0.1234567890123456789, 9]),
    ],
)
def test_numbers_as_text(text, numbers, dtype):
    assert outcome(pd.Series(text, dtype=dtype)).outcome.tolist() == numbers


def test_numbers_as_objects():
    assert outcome([Decimal("1.5"), Decimal(2), None]).outcome.tolist() == [1.5, 2]
    assert outcome([1, "2.5", 0.25]).outcome.tolist() == [1, 2.5, 0.25]
    assert outcome([True, False, None]).outcome.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,234", "12"], "'1,234', which is ambiguous.*decimal=.*thousands="),
        (["1,234", "1.5"], "ambiguous"),
        (["1,5", "1.234"], "mixes decimal commas and points"),
        (["<4", "5"], "'<4' among its numbers"),
        (["5%", "6"], "among its numbers"),
        (["low", "high"], "text or unordered categories"),
        (pd.Categorical(["low", "high"]), "ordered=True"),
        (pd.Categorical(["low", "high"], ordered=True), "ordered categories"),
        ([1, np.inf], "infinite in 1 of the rows"),
        ([2**53 + 1, 2**53], r"beyond 2\*\*53"),
        (pd.to_timedelta([1, 2], unit="D"), "dates or durations"),
        (pd.to_datetime([1, 2], unit="D"), "dates or durations"),
    ],
)
def test_what_is_not_a_number(values, message):
    with pytest.raises(DataError, match=message):
        outcome(values)


def test_ordered_categories_keep_their_order():
    levels = ["none", "low", "", "mid", "high"]
    values = pd.Categorical(["high", "low", None, "mid", ""], levels, ordered=True)
    read = outcome(values, "order")
    assert (read.outcome.tolist(), read.levels) == ([2, 0, 1], ("low", "mid", "high"))
    assert outcome(pd.Categorical([5, 20], ordered=True), "order").outcome.tolist() == [5, 20]
    assert outcome(pd.Categorical([5, 20], [20, 5]), "order").outcome.tolist() == [5, 20]
    with pytest.warns(DataWarning, match="that order is used"):
        assert outcome(pd.Categorical([5, 20], [20, 5], True), "order").outcome.tolist() == [1, 0]


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x + 2**62,
        lambda x: pd.to_datetime(x + 1_700_000_000 * 10**9),
        lambda x: pd.to_timedelta(x, unit="D"),
        lambda x: pd.to_datetime(x, unit="D").dt.date,
    ],
)
def test_order_survives_where_floats_would_tie(convert):
    read = outcome(convert(pd.Series([3, 1, 2, 1])), "order")
    assert read.outcome.tolist() == [2, 0, 1, 0]
    assert len(read.levels) == 3


def test_infinite_values_have_an_order():
    assert outcome([np.inf, -np.inf], "order").outcome.tolist() == [np.inf, -np.inf]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "Sparse[float32]"])
@pytest.mark.parametrize("term", ["y", "y.astype(float)"])
def test_single_precision_is_remembered(dtype, term):
    values = pd.Series([0.1, 0.2]).astype(dtype)
    assert outcome(values, term=term).epsilon == np.finfo(np.float32).eps


def test_nothing_of_the_callers_is_kept(frame):
    names = {"shift": np.zeros(60)}
    alive = weakref.ref(names["shift"])
    columns = Columns("y ~ z | s", namespace=patsy.EvalEnvironment([names]))
    read = read_study(frame, columns, scale="number", covariates="I(age + shift)", version="ward")
    for array in (read.outcome, read.treated, read.sets, read.covariates, read.version):
        assert not any(np.shares_memory(array, frame[name].to_numpy()) for name in frame)
    del names, columns
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    "terms",
    [
        "age + C(site)",
        "site * np.log(age) + C(ward)",
        "bs(age, df=4) + I(age > 40):ward",
        "center(age) + C(ward, Sum)",
        "1",
    ],
)
def test_covariates_equal_patsys_on_the_rows_kept(frame, terms):
    frame.loc[3, "y"] = np.nan
    expected = patsy.dmatrix(terms, frame.dropna())
    np.testing.assert_allclose(study(frame, covariates=terms).covariates, expected)


@pytest.mark.parametrize("terms", [["age", "site"], "I(age > 40) + C(site)", "center(age) + site"])
def test_missing_covariates(frame, terms):
    frame.loc[3, "age"], frame.loc[[3, 4], "site"] = np.nan, None
    read = study(frame.convert_dtypes(), covariates=terms)
    assert read.source.left_out == (("missing covariate", 2),)
    np.testing.assert_allclose(read.covariates, study(frame.dropna(), covariates=terms).covariates)
    with pytest.raises(DataError, match=r"covariate .* is missing in"):
        study(frame, "raise", covariates=terms)


def test_covariates_always_have_an_intercept(frame):
    assert (study(frame, covariates="0 + age").covariates[:, 0] == 1).all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age + z", "'z', and so does the treatment"),
        ("age:Q('z')", "treatment"),
        (["y"], "outcome"),
        ("np.abs(y)", "outcome"),
        (["np.log(age)"], "no column"),
        ("agee", "Did you mean 'age'"),
        ("np.log(ward - 1)", "infinite or undefined"),
        ("I(np.sqrt(age - 40) > 1)", "infinite or undefined"),
        ("C(age)", "too many"),
        ("age +", "cannot be read"),
        ("y ~ age", "left-hand side"),
    ],
)
def test_covariates_that_are_refused(frame, terms, message):
    with pytest.raises(DataError, match=message):
        study(frame, covariates=terms)


@pytest.mark.parametrize("dtype", ["object", "string", pd.CategoricalDtype(list("xcba"))])
def test_versions_do_not_depend_on_row_order(frame, dtype):
    frame["site"] = frame.site.mask(frame.z).astype(dtype)
    for rows in (frame, frame[::-1]):
        read = study(rows, version="site")
        assert read.version_labels == ("a", "b", "c")
        labels = np.array([*read.version_labels, "-"])[read.version]
        assert labels.tolist() == rows.site.astype(object).fillna("-").tolist()


def test_versions_in_use_only(frame):
    frame["y"] = frame.y.mask(frame.ward == 1)
    frame["ward"] = frame.ward.map({1: 1, 2: 10, 3: 9}).mask(frame.z)
    assert study(frame, version="ward").version_labels == ("9", "10")
    assert study(frame.assign(ward=None), version="ward").version_labels == ()
