"""What is ambiguous gets a message that names the cause and the fix."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_tally

FRAME = pd.DataFrame({"pair": [1, 1, 2, 2], "drug": [1, 0, 1, 0], "died": [1, 0, 0, 0]})


def tally(frame, formula="died ~ drug | pair", **options):
    return read_tally(frame, Columns(formula, **options))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"drug": [1, 2, 1, 2]}, {}, "'drug' is coded 1, 2.*treated=1 or treated=2"),
        ({"died": [1, 2, 2, 2]}, {}, "'died' is coded 1, 2.*event="),
        ({"died": 2}, {}, "unclear"),
        ({"drug": [1, -1, 1, -1]}, {}, "unclear"),
        ({"drug": list("FMFM")}, {}, "unclear"),
        ({"drug": list("TNTN")}, {}, "unclear"),
        ({"drug": ["drug", "none"] * 2}, {}, "unclear"),
        ({"drug": ["treated", "exposed", "control", "control"]}, {}, "not binary"),
        ({"died": [0.5, 1, 2, 3]}, {}, r"'died' is not binary.*displacement.*I\(died > c\)"),
        ({"died": [0, 1, 9, np.nan]}, {}, "not binary"),
        ({"died": [0, 1, np.inf, 0]}, {}, "not binary"),
        ({"died": [[1], [0], [0], [0]]}, {}, "lists"),
        ({}, {"treated": 2}, "treated=2 does not occur in column 'drug', which holds 0, 1"),
        ({}, {"event": "dead"}, "event='dead' does not occur"),
        ({}, {"treated": [1]}, "one value"),
        ({"drug": 1}, {}, "no controls: 'drug'"),
        ({"drug": 0}, {}, "no treated"),
        ({"died": [None, 0, None, 1]}, {}, "no treated.*missing outcome: 2"),
        ({"died": None}, {}, "No rows are left.*missing outcome: 4"),
        ({"pair": np.nan}, {}, "No rows are left.*no set: 4"),
        ({"pair": None}, {}, "No rows are left.*no set: 4"),
        ({"pair": [1, "1", 2, 2]}, {}, "both 1 and the text '1'"),
        ({"n": [1, 0.5, 1, 1]}, {"freq": "n"}, "'n' holds 0.5.*whole numbers"),
        ({"n": [1, -1, 1, 1]}, {"freq": "n"}, "holds -1"),
        ({"n": [1, None, 1, 1]}, {"freq": "n"}, "'n' is missing in 1 row"),
        ({"n": 0}, {"freq": "n"}, "every frequency is 0"),
        ({"n": 1e18}, {"freq": "n"}, "adds up"),
        ({"id": list("abcb")}, {"unit": "id"}, "in two sets.*replacement.*'b'"),
        ({"id": list("aabc")}, {"unit": "id"}, "repeated within one set.*'a'"),
    ],
)
def test_values(changes, options, message):
    with pytest.raises(DataError, match=message):
        tally(FRAME.assign(**changes), **options)


def test_no_rows():
    with pytest.raises(DataError, match="no rows"):
        tally(FRAME[:0])


def test_units_may_repeat_among_rows_left_out():
    frame = pd.concat([FRAME, FRAME.assign(pair=np.nan)]).assign(id=[1, 2, None, None] * 2)
    assert tally(frame, unit="id").nobs == 4


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"died": [1, 0, 9, 0]}, {"event": 1}, "all of 0, 9 are read as no event"),
        ({"drug": ["AA", "b", "Aa", "b"]}, {"treated": "AA"}, "only in letter case"),
        ({"n": [30, 30, 7, 7]}, {"freq": "n"}, "from_counts"),
        ({"pair": [1, 2, 3, 4]}, {}, "has one row.*melt"),
        ({"died.1": 1}, {}, "repeated column name"),
    ],
)
def test_warnings(changes, options, message):
    with pytest.warns(DataWarning, match=message):
        tally(FRAME.assign(**changes), **options)


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
def test_wrong_separator(separator):
    frame = pd.read_csv(io.StringIO(FRAME.to_csv(sep=separator, index=False)))
    with pytest.raises(DataError, match=re.escape(f"sep={separator!r}")):
        tally(frame)


@pytest.mark.parametrize("title", ["Trial,,\n", "Trial\n", "Trial,,\n\n,,\nSite 3,,\n"])
def test_the_header_row_that_is_named_works(title):
    text = title + FRAME.to_csv(index=False)
    with pytest.raises(DataError, match="wrong header row") as caught:
        tally(pd.read_csv(io.StringIO(text)))
    header = int(re.search(r"header=(\d+)", str(caught.value))[1])
    assert tally(pd.read_csv(io.StringIO(text), header=header)).nobs == 4


def test_headers():
    with pytest.raises(DataError, match="no header row"):
        tally(pd.read_csv(io.StringIO(FRAME.to_csv(index=False, header=False))))
    with pytest.raises(DataError, match="2 header rows"):
        tally(pd.read_csv(io.StringIO(FRAME.to_csv(index=False)), header=[0, 1]))
    with pytest.raises(DataError, match="'drug' is repeated"):
        tally(pd.concat([FRAME, FRAME.drug], axis=1))


@pytest.mark.parametrize("formula", ["bp ~ treated | pair", "bp_treated ~ bp_control"])
def test_the_melt_that_is_shown_works(formula):
    wide = pd.DataFrame({"pair": [1, 2, 3], "bp_treated": [3, 4, 5], "bp_control": [1, 2, 6]})
    with pytest.raises(DataError, match="look wide") as caught:
        tally(wide, formula)
    long = eval(re.search(r"(df\.melt.*)\.$", str(caught.value))[1], {"df": wide})
    read = tally(long, "I(value > 2) ~ group | set", treated="bp_treated")
    assert read.kinds.rows.tolist() == [[2, 1, 1, 1, 2], [2, 1, 2, 1, 1]]


@pytest.mark.parametrize(
    "method",
    ["sets", "effect", "odds_ratio", "additive", "displacement", "rank_effect"],
)
def test_a_censored_time_is_sent_to_the_analyses_that_take_it(method):
    frame = FRAME.assign(days=[3, 5, 2, 9])
    with pytest.raises(DataError, match=r"Surv \(days, died\) .*hazard_ratio"):
        getattr(frame.attrib, method)("Surv (days, died) ~ drug | pair")


@pytest.mark.parametrize("codes", [(998, 999), (8888, 9999)])
def test_two_codes_for_an_unknown_time_do_not_hide_each_other(codes):
    frame = FRAME.assign(days=[30, 50, *codes])
    with pytest.raises(DataError, match=f"holds {codes[0]} and {codes[1]}, .* above 50"):
        frame.attrib.hazard_ratio("Surv(days, died) ~ drug | pair")


def test_times_that_run_up_to_999_are_real():
    frame = FRAME.assign(days=[900, 997, 998, 999])
    assert frame.attrib.hazard_ratio("Surv(days, died) ~ drug | pair").nobs == 4
