"""Limits in a column's own units, and the user's own score."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal

from pandas_attrib import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.errors.DataWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"z": rng.random(150) < 0.3, "x": rng.normal(size=150)})
    frame["day"] = rng.integers(300, size=150)
    return frame.assign(date=pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.day, unit="D"))


@pytest.mark.parametrize(
    "store",
    [
        lambda date: date,
        lambda date: date.astype("datetime64[s]").dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda date: date.dt.date,
        lambda date: date.astype("date32[pyarrow]"),
        lambda date: date.astype("timestamp[us][pyarrow]"),
        lambda date: date.dt.strftime("%Y-%m-%d"),
        lambda date: date.dt.strftime("%d%b%Y").str.encode("ascii"),
        lambda date: date.dt.strftime("%a, %d %b %Y"),
        lambda date: date.dt.strftime("%Y-%b-%d"),
        lambda date: date.dt.strftime("%A %B %dth, %Y"),
        lambda date: date.dt.to_period("D"),
        lambda date: date.astype("category"),
        lambda date: date - date.min(),
    ],
)
def test_dates_take_a_timedelta(frame, store):
    expected = frame.attrib.match("z ~ x", within={"day": 3})
    frame["date"] = store(frame.date)
    assert_series_equal(
        frame.attrib.match("z ~ x", within={"date": pd.Timedelta(days=3)}), expected
    )
    assert frame.groupby(expected).day.agg(np.ptp).max() == 3


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_difference_equal_to_the_limit_is_allowed(dtype):
    frame = pd.DataFrame({"z": [1, 0, 1, 0], "bmi": np.array([25.1, 25, 30.101, 30], dtype)})
    with pytest.warns(DataWarning, match=r"1 of the 2 treated \(1 with every link .* within=\)"):
        assert list(frame.attrib.match("z ~ 1", within={"bmi": 0.1}).fillna(0)) == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "options", [{"caliper": 0.1}, {"distance": "propensity"}, {"max_std_diff": 0.05}]
)
def test_the_fitted_score_handed_back_gives_the_same_match(frame, options):
    frame["ps"] = frame.attrib.propensity("z ~ x + day")
    own = frame.attrib.match("z ~ x + day", propensity="ps", **options)
    assert_series_equal(own, frame.attrib.match("z ~ x + day", **options))


def test_ones_own_score_is_compared_as_a_logit_and_needs_no_covariates():
    frame = pd.DataFrame({"z": [1, 0, 0, 1], "ps": [0.05, 0.01, 0.12, 1]})
    with pytest.warns(DataWarning, match="1 with a propensity of 0 or 1"):
        ids = frame.attrib.match("z ~ 1", distance="propensity", propensity="ps")
    assert list(ids.fillna(0)) == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": ["day"]}, "must map columns to limits"),
        ({"caliper": {"day": 3}}, "use within="),
        ({"within": {"dya": 1}}, "no column"),
        ({"within": {"day": 0}}, "use exact="),
        ({"within": {"day": "3"}}, "positive number"),
        ({"within": {"date": pd.Timedelta(days=-1)}}, "positive number"),
        ({"within": {"date": 3}}, "needs a unit"),
        ({"within": {"day": pd.Timedelta(days=3)}}, "not dates"),
        ({"within": {"gap": 3}}, "'gap' is missing in 1"),
        ({"propensity": "x"}, "would not be used"),
        ({"propensity": "x", "caliper": 1}, "must hold probabilities"),
        ({"propensity": "z", "caliper": 1}, "not just 0 and 1"),
        ({"propensity": "gap", "caliper": 1}, "'gap' is missing in 1"),
        ({"propensity": np.zeros(150), "caliper": 1}, "must name a column"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(ValueError, match=message):
        frame.assign(gap=frame.x.shift()).attrib.match("z ~ x", **options)


@pytest.mark.parametrize("widen", [False, True])
def test_single_precision_keeps_ties_among_large_values(widen):
    steps = np.arange(400)
    frame = pd.DataFrame({"z": steps % 2, "block": steps // 2})
    frame["year"] = (2000 + steps / 10).astype("float32").astype(float if widen else "float32")
    assert frame.attrib.match("z ~ 1", within={"year": 0.1}, exact="block").nunique() == 200
    with pytest.raises(ValueError, match="Nobody can be matched"):
        frame.attrib.match("z ~ 1", within={"year": 0.099}, exact="block")


def test_an_outlier_does_not_widen_a_limit():
    frame = pd.DataFrame({"z": [1, 0, 1, 0, 0], "x": np.float32([1.1, 1, 3.101, 3, 999_999.5])})
    assert list(frame.attrib.match("z ~ 1", within={"x": 0.1}).fillna(0)) == [1, 1, 0, 0, 0]


def test_calendar_dates_keep_ties_across_daylight_saving():
    dates = pd.to_datetime(["2021-10-20", "2021-11-19"]).tz_localize("America/New_York")
    frame = pd.DataFrame({"z": [1, 0], "date": dates})
    assert frame.attrib.match("z ~ 1", within={"date": pd.Timedelta(days=30)}).count() == 2


def test_dates_written_as_integers_are_noticed(frame):
    frame["date"] = frame.date.dt.strftime("%Y%m%d").astype(int)
    with pytest.warns(DataWarning, match="'date' in within= looks like dates"):
        frame.attrib.match("z ~ x", within={"date": 30})
