"""Counts made by another engine are those that the accessor makes."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataError, DataWarning, MatchedSets, datasets, odds_ratio

ROLES = {"outcome": "y", "treatment": "z", "sets": "s"}


@pytest.fixture(scope="module")
def cluster():
    """Two Dask workers that talk over TCP on the loopback address, with no dashboard."""
    pytest.importorskip("dask.dataframe", exc_type=ImportError)
    distributed = pytest.importorskip("distributed")
    local = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        # Dask serves health checks even without a dashboard. This gives them a free local port.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with local, distributed.Client(local) as client:
        for node in (local.scheduler, *local.workers.values()):
            assert node.address.startswith("tcp://127.0.0.1:")
            assert node.http_server.address == "127.0.0.1"
        yield client


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """Spark in local mode, on the loopback address, with no web interface."""
    sql = pytest.importorskip("pyspark.sql")
    settings = {
        "spark.master": "local[1]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        with sql.SparkSession.builder.config(map=settings).getOrCreate() as session:
            yield session


SPARK = pytest.param("spark", marks=pytest.mark.spark)
EVERY_ENGINE = pytest.mark.parametrize(
    "lazy", ["duckdb", "polars", "arrow", "dask", SPARK], indirect=True
)


@pytest.fixture(params=["duckdb", "polars", SPARK])
def lazy(request, tmp_path):
    """A function that writes a pandas frame to Parquet, and opens that file in one engine."""
    path = str(tmp_path / "people.parquet")
    if request.param == "dask":
        request.getfixturevalue("cluster")
    if request.param == "spark":
        engine = request.getfixturevalue("spark")
    else:
        modules = {"dask": "dask.dataframe", "arrow": "pyarrow.parquet"}
        engine = pytest.importorskip(modules.get(request.param, request.param))

    def opened(frame):
        frame.to_parquet(path, index=False, row_group_size=max(len(frame) // 3, 1))
        if request.param == "spark":
            return engine.read.parquet(path)
        if request.param == "arrow":
            return engine.read_table(path)
        if request.param == "dask":
            return engine.read_parquet(path, split_row_groups=True)
        return engine.read_parquet(path) if request.param == "duckdb" else engine.scan_parquet(path)

    return opened


def people(rows=600):
    """Strata in no order, so that each spans several partitions, with gaps in every column."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, [60, 2, 2, 2], (rows, 4)), columns=["s", "site", "z", "y"])
    return frame.mask(rng.random(frame.shape) < 0.05)


def as_text(frame):
    padding = np.where(np.arange(len(frame)) % 2, " ", "")
    return frame.assign(s=(frame.s.astype("string") + padding).mask(frame.s == 3, " "))


@pytest.mark.filterwarnings("ignore:Some set ids")
@pytest.mark.parametrize(
    ("stored", "sets"),
    [
        (lambda frame: frame, "s"),
        (lambda frame: frame, None),
        (lambda frame: frame.astype({"s": "Int64", "z": "boolean", "y": "Int8"}), ["site", "s"]),
        (as_text, "s"),
        (lambda frame: as_text(frame).astype({"s": "category"}), "s"),
        (lambda frame: frame.rename(columns={"s": "size"}), "size"),
    ],
)
def test_counts_and_rows_left_out_are_the_accessors(lazy, stored, sets):
    frame, roles = stored(people()), ROLES | {"sets": sets}
    found, expected = MatchedSets.from_lazy(lazy(frame), **roles), frame.attrib.sets(**roles)
    pd.testing.assert_frame_equal(found.counts, expected.counts)
    assert "(missing outcome)" in found.summary().as_text()
    assert pickle.loads(pickle.dumps(found)).summary().as_text() == expected.summary().as_text()


@pytest.mark.filterwarnings("ignore:Some set ids")
@pytest.mark.parametrize("lazy", ["dask"], indirect=True)
def test_a_distributed_engine(lazy):
    frame = as_text(people()).astype({"z": "boolean"})
    roles = ROLES | {"sets": ["site", "s"]}
    found, expected = MatchedSets.from_lazy(lazy(frame), **roles), frame.attrib.sets(**roles)
    pd.testing.assert_frame_equal(found.counts, expected.counts)
    assert found.summary().as_text() == expected.summary().as_text()
    with pytest.raises(DataError, match="outcome 'y' is neither 0 nor 1"):
        MatchedSets.from_lazy(lazy(frame.assign(y=frame.y + 1)), **roles)


def test_those_without_a_set_are_counted_as_in_memory(lazy):
    frame = pairs_with([1, 2, 3, 4, 5, 6, 7, np.nan])
    summary = odds_ratio(MatchedSets.from_lazy(lazy(frame), **ROLES)).summary().as_text()
    assert "7 of 8" in summary
    assert summary == frame.attrib.odds_ratio("y ~ z | s").summary().as_text()


def test_a_large_set_does_not_overflow_a_small_integer(lazy):
    frame = pd.DataFrame({"s": 1, "z": [1] * 300 + [0], "y": 1}).astype("int8")
    counts = MatchedSets.from_lazy(lazy(frame), **ROLES).counts
    assert counts.to_numpy().tolist() == [[301, 300, 301, 300, 1]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": [1, 2, 1, 2]}, "treatment 'z' is neither 0 nor 1 in 2 of the rows"),
        ({"y": [0.5, 0, 1, np.inf]}, "outcome 'y' is neither 0 nor 1 in 2 of the rows"),
        ({"y": list("YNYN")}, "outcome 'y' has the type String"),
        ({"z": 1}, "no controls"),
        ({"s": np.nan}, r"No rows are left to analyse \(no set: 4\)"),
    ],
)
def test_bad_coding_is_refused(lazy, change, message):
    frame = pd.DataFrame({"s": [1, 1, 2, 2], "z": [1, 0, 1, 0], "y": [1, 0, 0, 0]})
    with pytest.raises(DataError, match=message):
        MatchedSets.from_lazy(lazy(frame.assign(**change)), **ROLES)


def test_nan_is_missing_where_it_is_not_null():
    polars, duckdb = pytest.importorskip("polars"), pytest.importorskip("duckdb")
    frame = people()
    expected = frame.attrib.sets(**ROLES).summary().as_text()
    with_nan = polars.DataFrame({name: frame[name].to_numpy() for name in frame})
    assert with_nan["y"].is_nan().any()
    columns = ", ".join(f"coalesce({name}, 'nan'::double) AS {name}" for name in frame)
    for native in (with_nan, duckdb.from_df(frame).project(columns)):
        assert MatchedSets.from_lazy(native, **ROLES).summary().as_text() == expected


def test_the_design_is_kept_and_odd_sets_are_warned_of():
    polars = pytest.importorskip("polars")
    pairs = datasets.load("pylori").set_axis(["s", "y", "z"], axis=1)

    def analysed(frame, **options):
        native = polars.DataFrame({name: frame[name].to_numpy() for name in frame})
        return odds_ratio(MatchedSets.from_lazy(native, **ROLES, **options))

    assert analysed(pairs, design="case-case").design == "case-case"
    with pytest.warns(DataWarning, match="One set of 's' has 100 people"):
        analysed(pairs.assign(s=pairs.s.mask(pairs.index < 100, 0)))
    with pytest.warns(DataWarning, match="exact="):
        analysed(pairs.sample(frac=0.6, random_state=0))
    gaps = pairs.assign(z=pairs.z.mask(pairs.index % 3 == 0))
    assert "Warning" not in analysed(gaps).summary().as_text()


def test_wrong_arguments_say_what_is_wanted(monkeypatch):
    frame = people()
    with pytest.raises(TypeError, match=r"DuckDB relation.*got str"):
        MatchedSets.from_lazy("people.parquet", **ROLES)
    with pytest.raises(DataError, match=r"no column 'pair'\. The columns are 's', 'site'"):
        MatchedSets.from_lazy(frame, **ROLES | {"sets": "pair"})
    with pytest.raises(DataError, match="'z' is named twice"):
        MatchedSets.from_lazy(frame, **ROLES | {"outcome": "z"})
    with pytest.raises(ValueError, match="design must be one of"):
        MatchedSets.from_lazy(frame, **ROLES, design="nested")
    monkeypatch.setitem(sys.modules, "narwhals.stable.v2", None)
    with pytest.raises(ImportError, match="needs narwhals, from the optional extra 'lazy'"):
        MatchedSets.from_lazy(frame, **ROLES)


def pairs_with(ids):
    return pd.DataFrame({"s": np.repeat(ids, 2), "z": [0, 1] * len(ids), "y": [0, 1] * len(ids)})


@EVERY_ENGINE
@pytest.mark.parametrize("ids", [[-1, -1, 1, 2, 3], [-9.0, 1, 2], ["NA", "NA", "a", "b"]])
def test_a_marker_id_is_noticed_whatever_the_size_of_its_set(lazy, ids):
    with pytest.warns(DataWarning, match="In 's', . of the rows .* marker"):
        odds_ratio(MatchedSets.from_lazy(lazy(pairs_with(ids)), **ROLES))


@pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")
def test_ids_that_run_through_minus_one_are_no_markers(lazy):
    assert MatchedSets.from_lazy(lazy(pairs_with(np.arange(-5, 5))), **ROLES).n_sets == 10


@pytest.mark.parametrize(("dtype", "first"), [("float32", 2e7), ("float64", 1e16)])
def test_ids_that_rounding_may_have_merged_are_refused(lazy, dtype, first):
    with pytest.raises(DataError, match="'s' holds ids so large"):
        MatchedSets.from_lazy(lazy(pairs_with((first + np.arange(9)).astype(dtype))), **ROLES)


def assert_as_in_memory(lazy, frame, **roles):
    found = MatchedSets.from_lazy(lazy(frame), **ROLES | roles)
    expected = frame.attrib.sets(**ROLES | roles)
    assert found.summary().as_text() == expected.summary().as_text()


@EVERY_ENGINE
def test_any_kind_of_space_around_an_id_is_ignored(lazy):
    frame = pairs_with(list("abcde"))
    padding = ["", "\u00a0", "\t", "", "\u3000", "\u2009", " ", "\x1f", "", "\r\n"]
    assert_as_in_memory(lazy, frame.assign(s=padding + frame.s + padding))


@EVERY_ENGINE
@pytest.mark.parametrize("first", [2**53, 10**17, -(10**17)])
def test_long_integer_ids_stay_apart(lazy, first):
    assert_as_in_memory(lazy, pairs_with(first + np.arange(9)))


@pytest.mark.parametrize("lazy", ["duckdb", "polars", "arrow"], indirect=True)
def test_unsigned_ids_stay_apart(lazy):
    assert_as_in_memory(lazy, pairs_with(np.arange(9, dtype=np.uint64) + np.uint64(2**63)))


@pytest.mark.parametrize("drops_nulls", [False, True])
def test_long_ids_that_dask_turned_into_floats_are_refused(cluster, tmp_path, drops_nulls):
    dask, arrow = pytest.importorskip("dask.dataframe"), pytest.importorskip("pyarrow")
    columns = pairs_with(10**17 + np.arange(20)).to_dict("list")
    columns["s"][-2:] = None, None
    path = tmp_path / "people.parquet"
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(columns), path)
    frame = dask.read_parquet(path)
    with pytest.raises(DataError, match="numpy_nullable"):
        MatchedSets.from_lazy(frame.dropna() if drops_nulls else frame, **ROLES)
    nullable = dask.read_parquet(path, dtype_backend="numpy_nullable")
    assert MatchedSets.from_lazy(nullable, **ROLES).n_sets == 19


def test_ids_held_as_bytes_are_warned_of(lazy):
    frame = pairs_with([b"a", b"b", b"c"]).astype({"s": object})
    with pytest.warns(DataWarning, match="are bytes"):
        odds_ratio(MatchedSets.from_lazy(lazy(frame), **ROLES))


@pytest.mark.parametrize("marker", [0, 999, "0"])
@pytest.mark.parametrize("sets", ["s", ["site", "s"]])
def test_a_marker_that_could_be_an_id_is_noticed_as_in_memory(lazy, marker, sets):
    ids = [*map(type(marker), range(1, 9))]
    frame = pairs_with([marker] * 2 + ids)
    frame = pd.concat([frame.assign(site=site) for site in ([1] if sets == "s" else [1, 2])])
    with pytest.warns(DataWarning, match="marker"):
        frame.attrib.sets(**ROLES | {"sets": sets})
    with pytest.warns(DataWarning, match="One set of .* has 4 people.* marker"):
        odds_ratio(MatchedSets.from_lazy(lazy(frame), **ROLES | {"sets": sets}))
    assert_as_in_memory(lazy, pairs_with([marker, *ids]))


@EVERY_ENGINE
@pytest.mark.parametrize("name", ["set.id", "*", "set*", "^y$", "set id"])
def test_a_name_is_never_read_as_a_pattern(lazy, name):
    frame = pairs_with([1, 2, 3]).rename(columns={"s": name})[["y", "z", name]]
    try:
        assert_as_in_memory(lazy, frame, sets=name)
    except DataError as refusal:
        assert "Rename the column" in str(refusal)
