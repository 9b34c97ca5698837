"""One reader of covariates serves matching and covariance adjustment."""

import io
import mmap
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from pandas.testing import assert_frame_equal

from pandas_attrib import DataError, DataWarning
from pandas_attrib.matching.sample import read_sample
from pandas_attrib.study.formulas.roles import Columns, read_terms
from pandas_attrib.study.reading import read_study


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


def test_values_are_not_taken_for_names(frame):
    for values in (frame.age, [frame.age], [frame.age.to_numpy()]):
        with pytest.raises(DataError, match="Expected the name of a column"):
            frame.attrib.additive("y ~ z", covariates=values)
        with pytest.raises(DataError, match="Expected the name of a column"):
            frame.attrib.match(treatment="z", covariates=values)


def test_a_series_of_the_callers_is_read_as_a_column_is(frame):
    text = frame.age.map(repr)  # noqa: F841
    table = frame.attrib.balance("z ~ age + text | s").table
    np.testing.assert_array_equal(table.loc["text"], table.loc["age"])


@pytest.mark.parametrize("other", ["\u00c9vry", "e\u0301vry", "\u00e9vry."])
def test_two_spellings_of_a_label_are_warned_of(frame, other):
    frame["site"] = frame.site.replace({"a": "\u00e9vry", "b": other})
    with pytest.warns(DataWarning, match="count as different categories"):
        assert len(sample(frame, "site").covariate_names) == 3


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


def with_sites(n_rows, n_sites):
    rows = np.arange(n_rows)
    return pd.DataFrame({"y": rows / 7, "z": rows % 2, "s": rows // 2, "site": rows % n_sites})


def peak_memory(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_reading_takes_little_more_memory_than_the_matrix():
    frame = with_sites(20_000, 100)
    for read in (
        lambda: sample(frame, "C(site)"),
        lambda: read_study(frame, Columns("y ~ z"), scale="number", covariates="C(site)"),
    ):
        assert peak_memory(read) < 1.25 * 8 * 20_000 * 100


METHODS = [
    lambda df: df.attrib.additive("y ~ z | s", covariates="C(site)"),
    lambda df: df.attrib.balance("z ~ C(site) | s"),
    lambda df: df.attrib.match("z ~ C(site)"),
]


@pytest.mark.parametrize("method", METHODS)
def test_a_matrix_past_the_limit_is_refused_before_it_is_made(method):
    frame = with_sites(510_000, 999)

    def refused():
        with pytest.raises(DataError, match=r"999 for 510,000 rows.*limit is 500,000,000"):
            method(frame)

    assert peak_memory(refused) < 100e6


@pytest.mark.parametrize("method", METHODS)
def test_a_matrix_that_memory_cannot_hold_is_refused(method, monkeypatch):
    def capped(*arguments):
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(mmap, "mmap", capped)
    with pytest.raises(DataError, match="more than is available"):
        method(with_sites(100, 5))


def test_balance_needs_memory_for_a_second_copy_only_for_a_dense_propensity_model(monkeypatch):
    frame, real = with_sites(2000, 49), mmap.mmap
    grants = []

    def capped(file, length):
        if length > 8 * 2000 * 50 * grants.pop(0):
            raise OSError("Cannot allocate memory")
        return real(file, length)

    monkeypatch.setattr(mmap, "mmap", capped)
    grants[:] = 1.2, 0.2
    assert "logit is fitted" in str(frame.attrib.balance("z ~ C(site) | s"))
    dense = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 50))).assign(z=frame.z)
    grants[:] = 1.2, 0.2
    result = dense.attrib.balance(treatment="z", covariates=range(50))
    assert len(result.table) == 50
    assert "No propensity logit is shown" in str(result)


def test_a_tuple_that_labels_a_column_is_one_name():
    flat = with_sites(100, 5)
    frame = pd.concat({"a": flat}, axis=1)
    z, y, s, site = (("a", name) for name in ("z", "y", "s", "site"))
    np.testing.assert_array_equal(
        frame.attrib.balance(treatment=z, covariates=y, sets=s).table,
        flat.attrib.balance("z ~ y | s").table,
    )
    ids = frame.attrib.match(treatment=z, covariates=(y, site), exact=s)
    assert ids.equals(flat.attrib.match("z ~ y + site", exact="s"))
    adjusted = frame.attrib.additive(outcome=y, treatment=z, covariates=site)
    assert adjusted.pvalue == flat.attrib.additive("y ~ z", covariates="site").pvalue


@pytest.mark.filterwarnings("ignore::pandas_attrib.errors.DataWarning")
def test_an_average_effect_uses_no_more_memory_than_it_asked_for(monkeypatch):
    frame, asked = with_sites(40_000, 99), []
    frame["site"] = np.random.default_rng(0).permutation(frame["site"])
    monkeypatch.setattr(mmap, "mmap", lambda file, length: asked.append(length) or io.BytesIO())
    analyse = frame.attrib.average_effect
    assert peak_memory(lambda: analyse("y ~ z | s", covariates="C(site)")) < asked[0]
