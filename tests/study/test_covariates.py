"""One reader of covariates serves matching and covariance adjustment."""

import numpy as np
import pandas as pd
import patsy
import pytest
from pandas.testing import assert_frame_equal

from pandas_attrib import DataError
from pandas_attrib.matching.sample import read_sample, read_terms


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {"y": rng.normal(size=60), "z": np.arange(60) % 2, "s": np.arange(60) // 2}
    return pd.DataFrame(columns).assign(
        age=rng.uniform(20, 70, 60), site=rng.choice(list("cab"), 60), sex=rng.random(60) < 0.5
    )


def sample(frame, right, **options):
    return read_sample(frame, read_terms(f"z ~ {right}", None, None), None, None, **options)


def marked(frame, right):
    read = sample(frame, right, missing="indicator")
    return pd.DataFrame(read.covariates, columns=read.covariate_names)


@pytest.mark.parametrize("kind", [" + ".join, tuple, set, pd.Index, np.array, dict.fromkeys])
def test_every_method_takes_every_way_of_naming_covariates(frame, kind):
    names = ["age", "site"]
    table = frame.attrib.balance(treatment="z", covariates=kind(names), sets="s").table
    assert_frame_equal(table, frame.attrib.balance("z ~ age + site | s").table)
    found, expected = (frame.attrib.additive("y ~ z", covariates=x) for x in (kind(names), names))
    assert found.pvalue == expected.pvalue


@pytest.mark.parametrize("kind", [list, tuple, set, pd.Index])
def test_every_method_takes_every_way_of_naming_sets(frame, kind):
    frame = frame.assign(high=frame.s // 5, low=frame.s % 5)
    sets = kind(["high", "low"])
    assert frame.attrib.sets("y ~ z", sets=sets).n_sets == 30
    assert "30 in high + low" in repr(frame.attrib.balance("z ~ age", sets=sets))


def test_a_missing_number_gets_the_mean_and_a_mark(frame):
    frame.loc[[3, 8], "age"] = np.nan
    with pytest.raises(DataError, match=r"'age' is missing in 2 .*missing=\"indicator\""):
        sample(frame, "age")
    log = np.log(frame.age)
    expected = {
        "age": frame.age.fillna(frame.age.mean()),
        "age (missing)": frame.age.isna() * 1.0,
        "np.log(age)": log.fillna(log.mean()),
    }
    assert_frame_equal(marked(frame, "age + np.log(age)"), pd.DataFrame(expected))


def test_a_spline_is_fitted_to_the_values_that_are_known(frame):
    frame.loc[3, "age"] = np.nan
    spline = patsy.dmatrix("bs(age, df=4) - 1", frame.dropna())
    found = marked(frame, "bs(age, df=4)")
    np.testing.assert_allclose(found.drop(index=3, columns="age (missing)"), spline)
    np.testing.assert_allclose(found.loc[3], [*spline.mean(axis=0), 1])


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
def test_a_missing_label_is_a_category(frame, dtype):
    frame["site"] = frame.site.mask(frame.site == "c").astype(dtype)
    found = marked(frame, "site")
    assert list(found) == ["site[a]", "site[b]", "site (missing)"]
    np.testing.assert_array_equal(found, pd.get_dummies(frame.site, dummy_na=True))


def test_only_rows_with_a_treatment_are_marked_or_averaged(frame):
    frame.loc[3, ["z", "age"]] = np.nan
    assert list(marked(frame, "age")) == ["age"]
    with pytest.raises(DataError, match="missing in every row"):
        marked(frame.assign(age=np.nan), "age")


def test_which_columns_are_indicators(frame):
    read = sample(frame.assign(coded=frame.sex + 1), "age + sex + coded + site")
    assert dict(zip(read.covariate_names, read.is_indicator, strict=True)) == {
        "age": False,
        "sex": True,
        "coded": False,
    } | {f"site[{level}]": True for level in "abc"}
