"""Frames as people bring them give the clean frame's answer."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_study, read_tally

pytestmark = pytest.mark.filterwarnings("error")

FORMULA = "y ~ z | s"


def clean_frame(seed=0, n_sets=40):
    rng = np.random.default_rng(seed)
    sets = rng.permutation(np.repeat(np.arange(n_sets), rng.integers(2, 7, n_sets)))
    return pd.DataFrame(
        {"s": sets, **dict(zip("zy", rng.integers(0, 2, (2, len(sets))), strict=True))}
    )


def by_groupby(frame):
    cells = frame.assign(n=1, both=frame.z * frame.y).groupby("s")[["n", "z", "y", "both"]].sum()
    return cells.value_counts().sort_index().reset_index().to_numpy().tolist()


def tally(frame, formula=FORMULA, **options):
    return read_tally(frame, Columns(formula, **options))


def assert_reads_as(frame, clean, **options):
    before = frame.copy(deep=True)
    assert tally(frame, **options).kinds.rows.tolist() == by_groupby(clean)
    if frame.y.dtype.kind in "biuf" and "event" not in options:
        study = read_study(frame, Columns(FORMULA, **options), scale="number")
        read = pd.DataFrame({"s": study.sets, "z": study.treated * 1, "y": study.outcome})
        assert by_groupby(read) == by_groupby(clean)
        assert np.unique(study.sets).tolist() == list(range(study.n_sets))
    pd.testing.assert_frame_equal(frame, before)


WITH_GAPS = [
    *("float64", "float32", "object", "category", "Int8", "UInt64", "Float32", "Sparse[float]"),
    *("int16[pyarrow]", "double[pyarrow]"),
]


@pytest.mark.parametrize("dtype", [*WITH_GAPS, "int8", "uint8", "uint64", "Sparse[int]", "str"])
def test_column_types(dtype):
    clean = clean_frame()
    assert_reads_as(clean.astype(dtype), clean)


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "Sparse[bool]"])
def test_booleans(dtype):
    clean = clean_frame()
    assert_reads_as(clean.astype({"z": bool, "y": bool}).astype({"z": dtype, "y": dtype}), clean)


@pytest.mark.parametrize("dtype", [*WITH_GAPS, "string", "string[pyarrow]"])
def test_missing_values_are_counted_by_reason(dtype):
    frame = clean_frame().astype(float)
    frame.loc[:1], frame.loc[2:4, ["s", "y"]] = np.nan, np.nan
    frame.loc[5:8, "y"], frame.loc[8:13, "z"] = np.nan, np.nan
    assert_reads_as(frame.astype(dtype), frame.dropna())
    assert dict(tally(frame.astype(dtype)).source.left_out) == {
        "blank row": 2,
        "no set": 3,
        "missing outcome": 4,
        "missing treatment": 5,
    }


def test_missing_raise_spares_blank_and_unmatched_rows():
    frame = clean_frame().astype(float).assign(unrelated=np.nan)
    frame.loc[0], frame.loc[1, ["s", "y"]] = np.nan, np.nan
    assert_reads_as(frame, frame[2:], missing="raise")
    frame.loc[7, "z"] = np.nan
    with pytest.raises(DataError, match=r"treatment 'z' is missing in 1 row \(index 7\)"):
        tally(frame, missing="raise")


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
@pytest.mark.parametrize(
    ("zeros", "ones"),
    [
        (["no", " No", "N"], ["YES ", "y", "Yes"]),
        (["FALSE", "false"], ["True"]),
        (["F"], ["T"]),
        (["Control"], ["treated\t"]),
        (["control\xa0"], ["CASE"]),
        (["unexposed"], ["Exposed"]),
        (["0", "0,0"], ["1.0", " 1"]),
    ],
)
def test_words(zeros, ones, dtype):
    clean, rng = clean_frame(), np.random.default_rng(1)
    frame = clean.copy()
    for name in "zy":
        words = np.where(clean[name], rng.choice(ones, len(clean)), rng.choice(zeros, len(clean)))
        frame[name] = pd.Series(words).astype(dtype)
    assert_reads_as(frame, clean)


def test_categories_are_read_by_label_not_position():
    clean = clean_frame()
    frame = clean.assign(
        z=pd.Categorical(clean.z, [7, 1, 0]),
        y=pd.Categorical(np.where(clean.y, "yes", "no"), ["yes", "maybe", "no"], ordered=True),
        s=pd.Categorical(clean.s, range(60, -3, -1)),
    )
    assert_reads_as(frame, clean)
    assert tally(frame).source.event_value == "yes"


def test_named_values():
    clean = clean_frame()
    frame = clean.assign(z=clean.z + 1, y=np.where(clean.y, "Dead ", "alive"))
    assert_reads_as(frame, clean, treated=2, event="dead")
    assert_reads_as(frame, clean, treated="2", event="dead")
    assert_reads_as(clean, 1 - clean, treated=0, event=False)
    source = tally(frame, treated=2, event="dead").source
    assert (source.treated_value, source.event_value) == ("2", "Dead")
    assert tally(clean, treated=0).source.treated_value == "0"


def test_a_constant_outcome_is_no_error():
    clean = clean_frame()
    assert_reads_as(clean.assign(y=1), clean.assign(y=1))
    assert_reads_as(clean.assign(y="alive"), clean.assign(y=0), event="dead")


@pytest.mark.parametrize(
    "relabel",
    [
        lambda s: s - 20,
        lambda s: (s * 6 - 120).astype("int8"),
        lambda s: s + 2**62,
        lambda s: s * 2**56 - 2**62,
        lambda s: s.astype("uint64") + np.uint64(2**63),
        lambda s: s.astype(object) + 2**70,
        lambda s: s / 4,
        lambda s: s * 1e9,
        lambda s: s.map(lambda i: "1.1" + "0" * i),
        lambda s: s.astype(str) + np.where(s.index % 2, " ", ""),
        lambda s: s.map(lambda i: i if i % 2 else f"set {i}"),
        lambda s: s.map(lambda i: (i // 5, str(i % 5))),
        lambda s: pd.to_datetime(s, unit="D"),
        lambda s: pd.to_datetime(s, unit="D", utc=True),
        lambda s: pd.to_datetime(s, unit="D").dt.date,
        lambda s: pd.to_datetime(s, unit="D").dt.to_period("D"),
        lambda s: pd.cut(s, np.arange(-1, 41)),
    ],
)
def test_set_ids_of_any_type(relabel):
    clean = clean_frame()
    assert_reads_as(clean.assign(s=relabel(clean.s)), clean)


def test_long_ids_beside_missing_ones():
    clean = clean_frame()
    ids = (clean.s + 2**62).astype("Int64").mask(clean.index < 3)
    assert_reads_as(clean.assign(s=ids), clean[3:])
    with pytest.raises(DataError, match=r"round to the same number.*Int64"):
        tally(clean.assign(s=ids.astype(float)))


def test_arrow_dictionaries():
    arrow = pytest.importorskip("pyarrow")
    clean = clean_frame()
    dtype = pd.ArrowDtype(arrow.dictionary(arrow.int32(), arrow.string()))
    assert_reads_as(clean.astype(str).astype(dtype), clean)
    assert_reads_as(clean.astype(str).astype(pd.ArrowDtype(arrow.string())), clean)


def test_many_key_columns_do_not_overflow():
    clean = clean_frame()
    keys = {f"k{i}": clean.s * 100 for i in range(8)} | {"last": np.where(clean.index, "a", None)}
    read = tally(clean.assign(**keys), "y ~ z", sets=list(keys))
    assert read.kinds.rows.tolist() == by_groupby(clean[1:])


def test_repeated_and_multilevel_indexes():
    clean = clean_frame()
    for frame in (clean.set_axis([0] * len(clean)), clean.set_index(["s", "z"], drop=False)):
        assert_reads_as(frame, clean)
        assert tally(frame, "I(y > 0) ~ z | s").kinds.rows.tolist() == by_groupby(clean)


def test_a_large_set_among_small_ones_across_chunks():
    clean = clean_frame(n_sets=20_000)
    clean.loc[clean.index % 20 == 0, "s"] = 5
    assert_reads_as(clean, clean)


def test_a_file_with_spaces_and_blank_rows():
    text = "\ufeffs , z, y\n1, yes, 1\n1, no, 0\n , , \n2, no, NA\n2, yes, 1\n2, no, 1\n"
    read = tally(pd.read_csv(io.StringIO(text)))
    assert read.kinds.rows.tolist() == [[2, 1, 1, 1, 1], [2, 1, 2, 1, 1]]
    assert read.source.left_out == (("blank row", 1), ("missing outcome", 1))


def test_frequencies_equal_repeated_rows():
    frame = clean_frame()
    frame["n"] = np.random.default_rng(2).integers(0, 400, len(frame)) * (frame.s != 3)
    frame["y"] = frame.y.mask(frame.index < 5)
    weighted, repeated = tally(frame, freq="n"), tally(frame.loc[frame.index.repeat(frame.n)])
    assert weighted.kinds.rows.tolist() == repeated.kinds.rows.tolist()
    assert weighted.source == repeated.source
    assert tally(frame.assign(n=frame.n * 10**9), freq="n").nobs == repeated.nobs * 10**9


@pytest.mark.parametrize("marker", [-1, 0, 999, -1.0, "-1", "0", "none", "NA"])
def test_markers_for_unmatched_rows_are_warned_of(marker):
    frame = clean_frame()
    ids = (frame.s + 1).astype(type(marker))
    frame["s"] = ids.mask(frame.index < 20, marker)
    with pytest.warns(DataWarning, match=r"size 20\) looks like a marker"):
        assert tally(frame).nobs == len(frame)
    with pytest.warns(DataWarning, match="looks like a marker"):
        read_study(frame.assign(site=1), Columns("y ~ z | site + s"), scale="order")


def test_blank_ids_are_no_set():
    frame = clean_frame()
    frame["s"] = frame.s.astype(str).mask(frame.index < 4, "")
    with pytest.warns(DataWarning, match="looks like a marker"):
        assert tally(frame).source.left_out == (("no set", 4),)


def test_zero_as_an_ordinary_id_is_not_warned_of():
    frame = clean_frame()
    with warnings.catch_warnings(action="error"):
        tally(frame.assign(s=(frame.s > 35).astype(int)))
        tally(frame.assign(s=frame.s.sub(5).abs().clip(upper=30)))


@pytest.mark.parametrize("n_sets", [10, 120])
def test_ids_that_lost_a_trailing_zero_are_warned_of(n_sets):
    ids = [f"1.{number}" for number in np.repeat(np.arange(1, n_sets + 1), 2)]
    frame = pd.DataFrame({"s": ids, "z": [0, 1] * n_sets, "y": 1})
    assert tally(frame).n_sets == n_sets
    with pytest.warns(DataWarning, match=r"1\.1 and 1\.10 would have become one"):
        tally(frame.astype({"s": float}))
    assert tally(frame.assign(s=1 + frame.index // 2 / 100)).n_sets == n_sets
