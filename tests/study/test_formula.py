"""Naming columns: formulas, keywords and expressions."""

import numpy as np
import pandas as pd
import patsy
import pytest

from pandas_attrib import datasets
from pandas_attrib.errors import DataError
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_study, read_tally

PYLORI = [[2, 0, 1, 0, 179], [2, 1, 1, 0, 67], [2, 1, 1, 1, 91], [2, 2, 1, 1, 173]]


@pytest.fixture
def frame():
    frame = datasets.load("pylori").set_axis(["pair", "y", "z"], axis=1)
    odd = {
        "a | b ~ (c": frame.y,
        "re.78": frame.y,
        "lambda": frame.z,
        "pair id": frame.pair,
        "I": 0,
    }
    return frame.assign(site=frame.pair // 10, within=frame.pair % 10, **odd)


def events(term, y, **names):
    """The term's value in each row, None where the row is left out."""
    frame = pd.DataFrame({"y": y, "z": np.arange(len(y)) % 2})
    frame = pd.concat([frame, frame]).assign(row=np.arange(2 * len(y)), z=np.repeat([0, 1], len(y)))
    namespace = patsy.EvalEnvironment([{"df": frame, **names}])
    study = read_study(
        frame, Columns(f"{term} ~ z", namespace=namespace), scale="number", version="row"
    )
    by_row = dict(zip(map(int, study.version_labels), study.outcome, strict=True))
    return [by_row.get(row) for row in range(len(y))]


@pytest.mark.parametrize(
    "columns",
    [
        Columns("y ~ z | pair"),
        Columns(" y~z|pair\n"),
        Columns("y ~ z + strata(pair)"),
        Columns("y ~ strata(site, within) + z"),
        Columns("y ~ z + strata(site) | within"),
        Columns("y ~ C(z) | C(site) + within"),
        Columns('Q("a | b ~ (c") ~ z | Q("pair id")'),
        Columns("re.78 ~ lambda | pair id"),
        Columns("I((y > 0) | (I > 0)) ~ I(z + 0) | I(site * 10 + within)"),
        Columns("y > 0 ~ z | pair"),
        Columns("y ~ z", sets="pair"),
        Columns("y ~ z", sets=("site", "within")),
        Columns("y ~ z | site").with_sets("pair"),
        Columns(outcome="a | b ~ (c", treatment="z", sets=["site", "within"]),
    ],
    ids=repr,
)
def test_ways_to_name_the_same_study(frame, columns):
    assert read_tally(frame, columns).kinds.rows.tolist() == PYLORI


def test_no_sets_is_one_stratum(frame):
    tally = read_tally(frame, Columns("y ~ z"))
    assert tally.kinds.rows.tolist() == [[1020, 504, 510, 264, 1]]
    assert tally.source.sets is None


def test_index_levels_and_labels_that_are_not_text(frame):
    indexed = frame.set_index(["pair", "z"])
    assert read_tally(indexed, Columns("y ~ I(z == 1) | pair")).kinds.rows.tolist() == PYLORI
    numbered = frame.set_axis(range(frame.shape[1]), axis=1)
    assert (
        read_tally(numbered, Columns(outcome=1, treatment=2, sets=0)).kinds.rows.tolist() == PYLORI
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (Columns("y ~ z + site | pair"), r"extra terms \(site\)"),
        (Columns("y ~ z * site | pair"), "interactions"),
        (Columns("y ~ z:site"), "interactions"),
        (Columns("y ~ z - 1"), "Extra terms"),
        (Columns("y ~ z | site:within"), "with '\\+'"),
        (Columns("y + site ~ z"), "more than one outcome"),
        (Columns("y ~ z | site | within"), "more than one '\\|'"),
        (Columns("y ~ z ~ pair"), "exactly one '~'"),
        (Columns("y"), "exactly one '~'"),
        (Columns("y ~ z |"), "term is missing"),
        (Columns("y ~ 1"), "no column '1'"),
        (Columns("I(y ~ z"), "brackets"),
        (Columns("~ z | pair"), "No outcome"),
        (Columns("y ~ y"), "both the outcome and the treatment"),
        (Columns("y ~ z | pair", sets="site"), "both in the formula"),
        (Columns("y ~ z", outcome="y"), "not both"),
        (Columns(outcome="y"), "No treatment"),
        (Columns(outcome="I(y > 0)", treatment="z"), "no column"),
        (Columns(outcome=np.zeros(3), treatment="z"), "name of a column"),
        (Columns("y ~ z | pairs"), "Did you mean 'pair'"),
        (Columns("re.79 ~ z"), "Did you mean 're.78'"),
        (Columns("I(Y > 0) ~ z"), "Did you mean 'y'"),
        (Columns("I(y > cutoff) ~ z"), "no column 'cutoff'"),
        (Columns("nonsense(y) ~ z"), "cannot be evaluated"),
        (Columns("y.mean() ~ z"), "one value for each"),
        (Columns("y.sort_values() ~ z"), "frame's index"),
        (Columns("y ~ C(z, Treatment(1))"), "treated="),
    ],
)
def test_refusals(frame, columns, message):
    with pytest.raises(DataError, match=message):
        read_tally(frame, columns)


def test_unknown_missing_option():
    with pytest.raises(ValueError, match="'drop', 'raise'"):
        Columns("y ~ z", missing="none")


def test_callers_names_are_seen_but_columns_come_first():
    assert events("I(y > cutoff)", [1, 5], cutoff=3) == [0, 1]
    assert events("double(y)", [1, 5], double=lambda x: 2 * x, z="ignored", I=7) == [2, 10]


@pytest.mark.parametrize("dtype", [float, "Float64", "Int8", object, "category", "Sparse[float]"])
@pytest.mark.parametrize(
    "term",
    [
        "I(y > 3)",
        "I(y != 1)",
        "y.isin([5])",
        "np.where(y > 3, 1, 0)",
        "I(y > y.median())",
        "y.map(lambda value: value > 3)",
    ],
)
def test_a_missing_input_is_a_missing_result(term, dtype):
    assert events(term, pd.Series([1, None, 5], dtype=dtype)) == [0, None, 1]


@pytest.mark.filterwarnings("ignore:I.np.log.* is undefined", "error:I.df.y")
def test_missing_values_that_arise_on_the_way():
    assert events("I(np.log(y) > 1)", [1, -1, 5]) == [0, None, 1]
    assert events("I(sum([y > 3, y > 4]) > 0)", [1, None, 5]) == [0, None, 1]
    assert events("I(y.fillna(df.y) > 3)", [1, None, 5]) == [0, None, 1]
    assert events("I(df.y > 3)", [1, None, 5]) == [0, None, 1]
    assert events("I(y > c)", [1, 5, 5], c=np.array([3, np.nan, 3] * 2)) == [0, None, 1]


@pytest.mark.parametrize("term", ["I(y.fillna(0) > 3)", "I(y.notna() & (y > 3))"])
def test_missing_values_that_the_term_handles_are_kept(term):
    assert events(term, [1, None, 5]) == [0, 0, 1]


def test_small_integers_do_not_overflow():
    assert events("I(y - 5)", np.array([1, 200], dtype=np.uint8)) == [-4, 195]
    assert events("np.log(y)", np.array([3, 100], dtype=np.int8)) == list(np.log([3, 100]))


def test_text_in_expressions():
    assert events("I(y > 3)", ["1,5", " ", "10"]) == [0, None, 1]
    assert events("I(y * 2)", ["1", "2"]) == [2, 4]
    assert events("I(y == 'B')", ["A", "", " B "]) == [0, None, 1]
    assert events("y.isin(codes)", ["1.1", "1.10"], codes=["1.10"]) == [0, 1]
    grades = pd.Categorical(["low", None, "high"], ["low", "high"], ordered=True)
    assert events("I(y > 'low')", grades) == [0, None, 1]
    with pytest.raises(DataError, match="'<4' among its numbers"):
        events("I(y == 5)", ["<4", "5", "6"])
