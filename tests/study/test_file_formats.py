"""Columns as Stata, SPSS, SAS and Arrow leave them give the plain column's answers."""

import io
import uuid
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataError, DataWarning

pa = pytest.importorskip("pyarrow")
pytestmark = pytest.mark.filterwarnings(
    "error::pandas_attrib.errors.DataWarning", "ignore:.*normal approximation"
)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    y, x = rng.integers(0, 9, 24), rng.permutation(24) % 9
    return pd.DataFrame({"s": np.arange(24) // 2, "z": np.arange(24) % 2, "y": y, "x": x})


def answers(frame):
    """Every column in every role."""
    table = frame.attrib.balance("z ~ x | s").table
    return [
        frame.attrib.sets("y ~ z | s").nobs,
        frame.attrib.effect("I(y > 0) ~ z | s").pvalue,
        frame.attrib.rank_effect("y ~ z | s").pvalue,
        frame.attrib.additive("y ~ z | s", covariates="x").pvalue,
        *table.std_diff_after,
        len(frame.attrib.balance("z ~ C(x) | s").table),
        *frame.attrib.match("z ~ x + y").fillna(0),
    ]


def through_stata(frame, read=None, **write):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, **write)
    file.seek(0)
    return pd.read_stata(file, **(read or {}))


def arrow(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def as_bytes(values):
    return [b"%-3d" % value for value in values]


def newer(name):
    return pytest.mark.skipif(not hasattr(pa, name), reason=f"this pyarrow has no {name}")


@pytest.mark.parametrize(
    "store",
    [
        as_bytes,
        lambda x: pd.Series(as_bytes(x)).astype("S3"),
        lambda x: x.astype("float16"),
        lambda x: x.astype(np.longdouble),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(">i4"),
        lambda x: np.where(x == 0, 16.0**-65, x),
        lambda x: pd.array(np.where(x == 0, 5.397605e-79, x), dtype="Float64"),
        lambda x: arrow(pa.array(x.astype("float16"))),
        lambda x: arrow(pa.array(as_bytes(x), pa.binary(3))),
        lambda x: arrow(pa.array(as_bytes(x), pa.large_binary())),
        lambda x: arrow(pa.array(x).dictionary_encode()),
        lambda x: arrow(pa.array(x.astype(str)).dictionary_encode()),
        lambda x: arrow(pa.array([Decimal(int(i)) for i in x], pa.decimal128(5, 2))),
        *(
            pytest.param(store, marks=newer("json_"))
            for store in (
                lambda x: arrow(pa.array(list(map(str, x)), pa.string_view())),
                lambda x: arrow(pa.array(as_bytes(x), pa.binary_view())),
                lambda x: arrow(pa.array(list(map(str, x)), pa.string_view()).dictionary_encode()),
                lambda x: arrow(pa.array(list(map(str, x)), pa.json_())),
            )
        ),
    ],
)
def test_storage_changes_no_answer(frame, store):
    stored = pd.DataFrame({name: store(frame[name].to_numpy()) for name in frame})
    assert answers(stored) == pytest.approx(answers(frame))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda s: (s / 2).astype("float16"),
        lambda s: (s / 2).astype(np.longdouble),
        # 9 to 13 are white space as text.
        lambda s: [int(i + 3).to_bytes(4, "little") for i in s],
        lambda s: arrow(pa.array(s.astype("int32"), pa.time32("s"))),
        pytest.param(
            lambda s: arrow(pa.array([uuid.UUID(int=int(i)).bytes for i in s], pa.uuid())),
            marks=newer("uuid"),
        ),
    ],
)
def test_odd_ids(frame, relabel):
    frame["s"] = relabel(frame.s.to_numpy())
    assert frame.attrib.sets("~ z | s").table["size"].tolist() == [2] * 12
    assert frame.attrib.match("z ~ 1", exact="s").nunique() == 12


@pytest.mark.parametrize("dtype", ["object", "category"])
def test_blank_bytes_are_missing(frame, dtype):
    ids = pd.Series([b"", b"  ", *(b"id%d " % i for i in frame.s[2:])], dtype=dtype)
    with pytest.warns(DataWarning, match="blank text"):
        sets = frame.assign(s=ids).attrib.sets("~ z | s")
    assert (sets.n_sets, sets.table.index[0]) == (11, "id1")
    with pytest.raises(DataError, match="'site' is missing in 2"):
        frame.assign(site=ids).attrib.match("z ~ site")


@pytest.mark.parametrize(
    "term",
    [
        "I(y == 'décès')",
        r"I(y == b'd\xc3\xa9c\xc3\xa8s')",
        "I(y.str.decode('utf-8') == 'décès')",
        "y.str.startswith('d')",
        "y.isin(codes)",
        "I(y == codes[0].lower())",
        "I(y == 'décès'.encode())",
        "y.isin(array)",
        "y.map(meaning)",
    ],
)
def test_bytes_compare_as_text(frame, term):
    codes = ["décès".encode()]
    array, meaning = np.array(codes), {codes[0]: 1, b"alive": 0}  # noqa: F841
    expected = frame.assign(y=(frame.y > 3).mask(frame.index == 0)).attrib.sets("y ~ z | s")
    frame["y"] = [b"", *(codes[0] if y > 3 else b"alive" for y in frame.y[1:])]
    assert frame.attrib.sets(f"{term} ~ z | s").counts.equals(expected.counts)
    for event in ("décès", codes[0]):
        assert frame.attrib.sets("y ~ z | s", event=event).counts.equals(expected.counts)


def test_an_unknown_encoding_is_warned_of(frame):
    frame["y"] = ["décès".encode("latin-1") if y > 3 else b"alive" for y in frame.y]
    with pytest.warns(DataWarning, match="not UTF-8.*encoding="):
        events = frame.attrib.sets("I(y == 'décès') ~ z").table.events.item()
    assert events == (frame.y != b"alive").sum()


@pytest.mark.parametrize("name", ["s", "z", "y", "x"])
def test_statas_missing_values_are_missing(frame, name):
    frame[name] = frame[name].mask(frame.index == 5)
    stata = through_stata(frame, {"convert_missing": True})
    found, expected = (x.attrib.additive("y ~ z | s", covariates="x") for x in (stata, frame))
    assert (found.nobs, found.pvalue) == (expected.nobs, expected.pvalue)
    with pytest.raises(DataError, match=f"'{name}' is missing in 1"):
        stata.assign(arm=frame.index % 2).attrib.match(f"arm ~ {name}")


@pytest.mark.parametrize("dtype", ["float64", "Float64", "object", "double[pyarrow]"])
def test_widened_floats_keep_their_ties(frame, dtype):
    tenths = frame.assign(y=frame.y + 362)
    wide = frame.assign(y=(tenths.y / 10).astype("float32").astype("float64").astype(dtype))
    assert (
        wide.attrib.rank_effect("y ~ z | s").pvalue == tenths.attrib.rank_effect("y ~ z | s").pvalue
    )
    for cut in range(363, 370):
        found = wide.attrib.sets(f"I(y >= {cut / 10}) ~ z").table.events.item()
        assert found == (tenths.y >= cut).sum()


def test_doubles_that_happen_to_fit_in_single_precision_are_not_blurred(frame):
    far = frame.assign(y=frame.y / 4 + 4_000_000)
    assert (
        far.attrib.rank_effect("y ~ z | s").pvalue == frame.attrib.rank_effect("y ~ z | s").pvalue
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda df: df.attrib.match("z ~ x"),
        lambda df: df.attrib.balance("z ~ np.log1p(x) | s"),
        lambda df: df.attrib.additive("y ~ z | s", covariates=["x"]),
        lambda df: df.attrib.additive("x ~ z | s"),
        lambda df: df.attrib.effect("I(x > 3) ~ z | s"),
    ],
)
def test_a_labelled_value_among_numbers_is_named(frame, call):
    with pytest.raises(DataError, match=r"'8 or more'.*convert_categoricals=False"):
        call(through_stata(frame, value_labels={"x": {8: "8 or more"}}))


def test_categories_that_are_meant_stay_categories(frame):
    stata = through_stata(frame, value_labels={"x": {8: "8 or more"}})
    assert len(stata.attrib.balance("z ~ C(x) | s").table) == frame.x.nunique()
    frame["x"] = pd.Categorical(["0", "1", "2", "3+"] * 6)
    assert len(frame.attrib.balance("z ~ x | s").table) == 4


def test_numbers_whose_label_does_not_occur_are_warned_of(frame):
    stata = through_stata(frame.assign(x=frame.index + 20), value_labels={"x": {99: "unknown"}})
    with pytest.warns(DataWarning, match="unrelated labels"):
        stata.assign(x=stata.x.clip(upper=40)).attrib.match("z ~ x")


FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d-%b-%Y"]
FORMATS += ["%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%d%b%Y:%H:%M:%S", "%m/%d/%Y %H:%M"]


@pytest.mark.parametrize(
    "store",
    [
        lambda x: x,
        lambda x: x.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda x: x.dt.date,
        lambda x: x.astype(object),
        lambda x: x.dt.to_period("D"),
        lambda x: x - pd.Timestamp("1970"),
        lambda x: (x - pd.Timestamp("1970")).astype(object),
        lambda x: arrow(pa.array(x.dt.date)),
        lambda x: arrow(pa.array(x.dt.tz_localize("UTC"))),
        lambda x: x.dt.strftime("%Y-%m-%d").str.encode("ascii"),
        *(lambda x, form=form: x.dt.strftime(form) for form in FORMATS),
    ],
)
def test_dates_are_days_since_1970(frame, store):
    frame["x"] = (frame.x * 40.0 + 18_000).mask(frame.index == 3)
    dated = frame.assign(x=store(pd.to_datetime(frame.x, unit="D")))
    found, expected = (x.attrib.additive("y ~ z", covariates="x") for x in (dated, frame))
    assert (found.nobs, found.pvalue) == (23, expected.pvalue)
    found, expected = (x.drop(3).attrib.balance("z ~ x | s").table for x in (dated, frame))
    pd.testing.assert_frame_equal(found, expected)


def test_a_difference_of_dates_is_in_days(frame):
    start = date(2020, 1, 1)
    frame["end"] = [start + timedelta(int(x)) for x in frame.x]
    table = frame.attrib.balance("z ~ x + I(end - start) | s").table
    np.testing.assert_allclose(table.iloc[0], table.iloc[1])


@pytest.mark.parametrize(
    ("dates", "named"),
    [
        (["01/02/2020", "03/04/2020", "05/06/2020"], "01/02/2020"),
        (["13/02/2020", "02/14/2020", "05/06/2020"], "13/02/2020"),
        (["13/02/20", "14/02/20", "15/02/20"], "13/02/20"),
        (["2020-01-01", "2020-02-30", "2020-03-01"], "2020-02-30"),
        (["2020-01-01", "unknown", "2020-03-01"], "unknown"),
    ],
)
def test_dates_that_are_unclear_are_named(frame, dates, named):
    frame["x"] = dates * 8
    with pytest.raises(DataError, match=f"'{named}'.*format="):
        frame.attrib.match("z ~ x")
    assert len(frame.attrib.balance("z ~ C(x) | s").table) == 3


def test_dates_as_text_are_compared_only_where_spelling_orders_them(frame):
    iso = frame.assign(x=["2019-12-31", "2020-01-13"] * 12)
    assert iso.attrib.sets("I(x > '2020-01-01') ~ z").table.events.item() == 12
    with pytest.raises(DataError, match=r"needs an order.*to_datetime"):
        frame.assign(x=["31/12/2019", "13/01/2020"] * 12).attrib.sets("I(x > '01/01/2020') ~ z")


def test_months_are_dates_and_spans_of_years_are_labels(frame):
    months = frame.assign(x=["2005-06", "2005-07", "2006-01"] * 8)
    spans = frame.assign(x=["2005-06", "2007-08", "2009-10"] * 8)
    assert [len(x.attrib.balance("z ~ x | s").table) for x in (months, spans)] == [1, 3]


def test_an_ordered_dictionary_keeps_its_order(frame):
    frame["y"] = pd.cut(frame.y, 4, labels=["none", "mild", "bad", "awful"]).mask(frame.index == 2)
    file = io.BytesIO()
    frame.to_parquet(file, row_group_size=10)
    back = pd.read_parquet(file, dtype_backend="pyarrow")
    assert back.attrib.rank_effect("y ~ z").pvalue == frame.attrib.rank_effect("y ~ z").pvalue
    assert back.attrib.sets("I(y >= 'bad') ~ z").table.events.item() == (frame.y >= "bad").sum()


def test_dictionaries_that_disagree_give_no_order(frame):
    chunks = [
        pa.DictionaryArray.from_arrays([0, 1] * 6, labels, ordered=True)
        for labels in (["mild", "bad"], ["none", "bad"])
    ]
    frame["y"] = arrow(pa.chunked_array(chunks))
    assert frame.attrib.sets("I(y == 'none') ~ z").table.events.item() == 6
    with pytest.raises(DataError, match="ordered=True"):
        frame.attrib.rank_effect("y ~ z")


@pytest.mark.parametrize(
    "labels",
    [
        ["2001-04", "2005-08", "2009-12"],
        ["2005-08", "2009-12", "2013-16"],
        ["Decatur 3000", "Marsh 1000", "Mayo 2000"],
        ["1 Junction 12", "2 Mayfair 14", "3 Marsh 15"],
    ],
)
def test_labels_that_only_resemble_dates_stay_categories(frame, labels):
    frame["x"] = np.resize(labels, len(frame))
    assert list(frame.attrib.balance("z ~ x").table.index) == [f"x[{x}]" for x in labels]
