"""Differences keep the ties that exact arithmetic would give."""

import datetime

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataWarning
from pandas_attrib.study.columns.dates import as_days
from pandas_attrib.study.columns.numbers import warn_of_lost_ties
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Term

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")

START, LENGTH = np.random.default_rng(0).integers([0, 1], [3000, 200], (500, 2)).T


def value_of(code, **columns):
    return read_term(pd.DataFrame(columns), Term(code, in_formula=True), None).series


def dates(days, zone=None):
    return pd.Series(pd.Timestamp("2010") + pd.to_timedelta(days, "D")).dt.tz_localize(zone)


@pytest.mark.parametrize("stored", ["float32", "float64", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize(("origin", "per_unit"), [(0, 10), (40, 365.25), (2010, 365.25), (-9, 12)])
def test_single_precision_differences_have_the_ranks_of_the_exact_ones(stored, origin, per_unit):
    a, b = (
        pd.Series(origin + steps / per_unit).astype("float32").astype(stored)
        for steps in (START, START + LENGTH)
    )
    assert (b - a).nunique() > len(set(LENGTH))
    found = value_of("I(b - a)", a=a, b=b)
    np.testing.assert_array_equal(found.rank(), pd.Series(LENGTH).rank())
    np.testing.assert_allclose(found, LENGTH / per_unit, atol=3e-4)


def test_decimals_compare_as_written_and_gaps_stay_missing():
    a, b = (START / 10).astype("float32"), ((START + LENGTH) / 10).astype("float32")
    np.testing.assert_array_equal(value_of("I(b - a >= 7.3)", a=a, b=b), LENGTH >= 73)
    np.testing.assert_array_equal(value_of("I(b - a.sort_values())", a=a, b=b), LENGTH / 10)
    a[:3], b[3] = np.nan, np.inf
    found = value_of("I(b - a)", a=a, b=b)
    np.testing.assert_array_equal(found, [np.nan] * 3 + [np.inf, *LENGTH[4:] / 10])


def test_continuous_values_move_only_by_their_rounding_error():
    a, b = np.random.default_rng(1).uniform(40, 41, (2, 200_000)).astype("float32")
    assert np.abs(value_of("I(b - a)", a=a, b=b) - (b - a)).max() <= 2 * np.spacing(a[0])
    a, b = np.random.default_rng(1).normal(size=(2, 100))
    np.testing.assert_array_equal(value_of("I(b - a)", a=a, b=b), b - a)


def test_a_column_whose_ties_were_already_lost_is_warned_of():
    a, b = (40 + START / 10).astype("float32"), (40 + (START + LENGTH) / 10).astype("float32")
    with pytest.warns(DataWarning, match="ties that were lost"):
        warn_of_lost_ties((b - a).astype(float), "t")
    rng = np.random.default_rng(2)
    continuous = [rng.lognormal(0, 2, size) for size in (2, 10, 30, 1000, 100_000)]
    for sound in (LENGTH / 10, LENGTH / 365.25, np.append(LENGTH / 10, 9999), *continuous):
        warn_of_lost_ties(sound.astype("float32").astype(float), "t")


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Australia/Sydney"])
def test_calendar_dates_are_whole_days_apart(zone):
    a, b = dates(START, zone), dates(START + LENGTH, zone)
    assert ((b - a).dt.days != LENGTH).any()
    np.testing.assert_array_equal(value_of("I((b - a).dt.days)", a=a, b=b), LENGTH)
    np.testing.assert_array_equal(as_days(b - a, "t"), LENGTH)
    for stored in (a, a.astype(str), a.dt.tz_convert("UTC")):
        days = as_days(stored, "a")
        np.testing.assert_allclose(days - days[0], START - START[0], atol=1e-9)


@pytest.mark.parametrize("hours", [[23, 24, 25], [1, 96, 97], [95, 96, 98]])
def test_times_in_hours_are_left_alone(hours):
    spans = pd.Series(pd.to_timedelta(hours, "h"))
    np.testing.assert_allclose(24 * as_days(spans, "t"), hours)
    start = dates([0, 0, 0], "UTC")
    assert value_of("I(b - a)", a=start, b=start + spans).tolist() == spans.tolist()


def test_subtracting_yyyymmdd_integers_is_warned_of():
    a, b = (dates(x).dt.strftime("%Y%m%d").astype(int) for x in (START, START + LENGTH))
    for code in ("I(b - a)", "I((b - 20100101) / 365)"):
        with pytest.warns(DataWarning, match="yyyymmdd"):
            value_of(code, a=a, b=b.mask(LENGTH < 9).mask(LENGTH > 190, 99999999))
    value_of("I(b - a)", a=20_000_000 + 997 * START, b=20_000_000 + 997 * LENGTH)
    value_of("I(b // 10000 - a // 10000)", a=a, b=b)


@pytest.mark.parametrize("stored", ["date32[pyarrow]", "timestamp[us][pyarrow]", object])
def test_the_last_day_of_the_year_9999(stored):
    days = [datetime.date(1970, 1, 3), datetime.date.max, None]
    column = pd.Series(days, dtype="date32[pyarrow]").astype(stored)
    np.testing.assert_array_equal(as_days(column, "end"), [2, 2_932_896, np.nan])
