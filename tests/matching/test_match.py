"""What `match` accepts, refuses and reports."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from pandas_attrib import progress
from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.matching import distances
from pandas_attrib.matching.match import match
from tests.support import shared_csv

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.errors.DataWarning")

FORMULA = "z ~ age + sex + site"
every_distance = pytest.mark.parametrize(
    "distance", ["robust-mahalanobis", "mahalanobis", "propensity"]
)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "z": rng.permutation(np.arange(120) < 25).astype(int),
            "age": rng.normal(50, 10, 120),
            "sex": rng.integers(0, 2, 120),
            "site": rng.choice(["east", "north", "south"], 120),
        }
    )


def test_ids_count_from_one_on_the_frames_index(frame):
    frame.index = pd.MultiIndex.from_arrays([frame.pop("site"), np.arange(120) % 7])
    before = frame.copy()
    ids = match(frame, FORMULA, controls=2)
    assert (ids.name, ids.dtype) == ("set", "Int64")
    assert ids.index.equals(frame.index)
    assert list(ids.dropna().unique()) == list(range(1, 26))
    assert set(ids.value_counts()) == {3}
    assert_frame_equal(frame, before)


def test_a_list_of_names_is_never_evaluated(frame):
    odd = frame.rename(columns={"age": "1 / 0"})
    ids = match(odd, treatment="z", covariates=["1 / 0", "sex", "site"])
    assert_series_equal(ids, match(frame, FORMULA))
    with pytest.raises(DataError, match="no column"):
        match(frame, treatment="z", covariates=["np.log(age)"])


def test_covariates_as_text_are_a_formula_unless_they_name_a_column(frame):
    keywords = {"treatment": "z", "covariates": "np.log(age)"}
    assert_series_equal(match(frame, **keywords), match(frame, "z ~ np.log(age)"))
    named = frame.rename(columns={"sex": "np.log(age)"})
    assert_series_equal(match(named, **keywords), match(frame, "z ~ sex"))


def test_expressions_and_interactions(frame):
    cutoff = 50
    formula = "I(z == 1) ~ I(age > cutoff) + np.log(age) * sex + C(site, Sum) + bs(age, df=3)"
    ids = match(frame, formula, namespace=patsy.EvalEnvironment.capture())
    spline = patsy.dmatrix("bs(age, df=3) - 1", frame, return_type="dataframe")
    log = np.log(frame.age)
    plain = frame.assign(old=frame.age > cutoff, age=log, both=log * frame.sex).join(spline)
    assert_series_equal(ids, match(plain, treatment="z", covariates=list(plain.columns[1:])))


@every_distance
def test_storage_does_not_change_the_match(frame, distance):
    messy = pd.DataFrame(
        {
            "z": frame.z.map({1: " Yes", 0: "no"}),
            "age": frame.age.map(repr).str.replace(".", ","),
            "sex": frame.sex.astype("boolean"),
            "site": pd.Categorical(frame.site, ["south", "unused", "east", "north"]),
            "unrelated": np.nan,
        }
    )
    options = {"distance": distance, "exact": "site", "kind": "full"}
    assert_series_equal(match(messy, FORMULA, **options), match(frame, FORMULA, **options))


@every_distance
def test_redundant_covariates_and_level_names_change_nothing(frame, distance):
    # With age alone people lie on lines, where several matches are equally good.
    frame["bmi"] = np.random.default_rng(1).normal(27, 4, 120)
    more = frame.assign(months=12 * frame.age + 1e6, male=1 - frame.sex, constant=0.1)
    more["site"] = more.site.replace("east", "west")
    ids = match(more, FORMULA + " + bmi + months + male + constant", distance=distance, kind="full")
    expected = match(frame, FORMULA + " + bmi", distance=distance, kind="full")
    assert_series_equal(ids, expected)


def test_ties_are_broken_alike_each_time_but_not_by_position():
    frame = pd.DataFrame({"z": np.arange(2200) < 200, "block": 1})
    ids = match(frame, "z ~ 1", exact="block")
    assert_series_equal(ids, match(frame, "z ~ 1", exact="block"))
    picked = np.flatnonzero(ids[200:].notna())
    # Three standard errors of the mean of 200 positions drawn from 2,000.
    assert abs(picked.mean() - 999.5) < 3 * 2000 / np.sqrt(12 * 200)


def test_tied_controls_are_spread_over_the_sets_of_a_full_match():
    frame = pd.DataFrame({"z": np.arange(1100) < 100, "block": 1})
    sizes = match(frame, "z ~ 1", exact="block", kind="full").value_counts()
    assert len(sizes) == 100
    assert sizes.max() < 30


def test_each_cause_of_a_shortfall_is_counted():
    frame = pd.DataFrame({"z": [1, 1, 1, 1, 0, 0], "site": list("abbbbc")})
    table = np.array([[1, 1], [np.inf, 1], [2, 1], [3, 1]])
    with pytest.warns(DataWarning) as caught:
        ids = match(frame, "z ~ 1", distance=table, exact="site")
    assert list(ids.fillna(0)) == [0, 0, 1, 0, 1, 0]
    (warning,) = caught
    assert warning.filename == __file__
    for part in ("3 of the 4 treated", "1 with nobody", "1 with every link", "1 for lack of"):
        assert part in str(warning.message)


def test_full_match_reports_controls_out_of_reach_or_without_room():
    frame = pd.DataFrame({"z": [1, 1, 0, 0, 0, 0, 0], "x": [0, 1, 0.1, 0.2, 0.9, 1.1, 50]})
    with pytest.warns(DataWarning, match=r"1 of the 5 controls \(1 .* within the caliper\)"):
        assert match(frame, "z ~ x", kind="full", caliper=0.5).isna().sum() == 1
    with pytest.warns(DataWarning, match=r"1 of the 5 controls \(1 .* max_controls"):
        match(frame, "z ~ x", kind="full", max_controls=2)


def test_everyone_gets_a_first_control_before_anyone_a_second():
    table = np.array([[0, 0, 0], [9, 9, 8]])
    with pytest.warns(DataWarning, match="2 of the matched treated have fewer than 3"):
        ids = match(pd.DataFrame({"z": [1, 1, 0, 0, 0]}), "z ~ 1", distance=table, controls=3)
    assert list(ids) == [1, 2, 1, 1, 2]


def test_rows_without_a_treatment_are_counted_and_change_nothing(frame):
    with pytest.warns(DataWarning, match="2 of the rows, where 'z' is missing"):
        ids = match(frame.reindex(range(-1, 121)), FORMULA, exact="sex")
    assert ids[[-1, 120]].isna().all()
    assert_series_equal(ids.iloc[1:-1], match(frame, FORMULA, exact="sex"))


@pytest.mark.parametrize("formula", ["z ~ age", "z ~ I(age > 50)", "z ~ C(age)", "z ~ sex"])
def test_a_missing_covariate_is_named(frame, formula):
    frame.loc[3, "age"] = np.nan
    with pytest.raises(DataError, match=r"'age' is missing in 1 of the rows \(index 3\)"):
        match(frame, formula, exact="age" if formula == "z ~ sex" else None)


def test_complete_separation_is_refused_only_where_the_propensity_is_needed(frame):
    frame["dose"] = frame.z + frame.age / 1000
    for options in ({"caliper": 0.2}, {"distance": "propensity"}):
        with pytest.raises(DataError, match="separate the treated from the controls"):
            match(frame, "z ~ dose + sex", **options)
    with pytest.warns(DataWarning, match="unbalanced.*dose"):
        assert match(frame, "z ~ dose + sex").notna().sum() == 50


def test_a_category_of_controls_alone_does_not_widen_the_caliper(frame):
    island = frame[frame.z == 0].head(10).assign(site="island")
    options = {"kind": "full", "caliper": 1.0}
    with pytest.warns(DataWarning, match="10 with covariates that occur in one group only"):
        ids = match(pd.concat([frame, island]), FORMULA, distance="propensity", **options)
    assert_series_equal(ids.iloc[:120], match(frame, FORMULA, distance="propensity", **options))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"kind": "greedy"}, "kind must be one of"),
        (FORMULA, {"max_controls": 2}, "apply to kind='full'"),
        (FORMULA, {"max_treated": 2}, "apply to kind='full'"),
        (FORMULA, {"kind": "full", "controls": 2}, "applies to kind='pair'"),
        (FORMULA, {"controls": 1.5}, "whole number"),
        (FORMULA, {"kind": "full", "max_treated": 0}, "at least 1"),
        (FORMULA, {"caliper": 0}, "positive"),
        (FORMULA, {"distance": "euclidean"}, "distance must be one of"),
        (FORMULA, {"treatment": "z"}, "not both"),
        (FORMULA, {"distance": np.ones((25, 95))}, "would not be used"),
        (None, {}, "No treatment"),
        ("z ~ age | site", {}, "exact="),
        ("z ~ agee", {}, "Did you mean 'age'"),
        ("z ~ age +", {}, "term is missing"),
        ("z ~ np.log(sex)", {}, "infinite"),
        ("z ~ C(age)", {}, "too many columns"),
        ("I(z > 5) ~ age", {}, "0 treated and 120 controls"),
        ("z ~ 1", {}, "nothing to match on"),
        ("z ~ 1", {"exact": "sex", "caliper": 0.2}, "needs covariates"),
        ("z ~ 1", {"distance": np.ones((95, 25))}, "each of the 25 treated"),
        ("z ~ 1", {"distance": np.full((25, 95), np.nan)}, "missing or negative"),
        ("z ~ 1", {"distance": -np.ones((25, 95))}, "missing or negative"),
        ("z ~ 1", {"distance": np.ma.masked_all((25, 95))}, "missing or negative"),
    ],
)
def test_refusals(frame, formula, options, message):
    with pytest.raises(ValueError, match=message):
        match(frame, formula, **options)


def test_a_labelled_distance_must_be_in_the_frames_order():
    frame = pd.DataFrame({"z": [1, 0, 1, 0]}, index=list("abcd"))
    table = pd.DataFrame([[5, 0], [0, 5]], index=["a", "c"], columns=["b", "d"])
    assert list(match(frame, "z ~ 1", distance=table)) == [1, 2, 2, 1]
    with pytest.raises(DataError, match="labels of distance"):
        match(frame, "z ~ 1", distance=table[["d", "b"]])


def test_only_limited_full_matching_needs_ortools(frame, monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools.graph.python", None)
    for options in ({}, {"controls": 3}, {"kind": "full"}):
        match(frame, FORMULA, **options)
    with pytest.raises(ImportError, match="pip install ortools"):
        match(frame, FORMULA, kind="full", max_controls=5)


def test_too_many_links_are_refused_and_small_blocks_stay_small():
    size = 60_000
    frame = pd.DataFrame({"z": np.arange(size) % 3 == 0, "block": np.arange(size) // 3})
    frame["x"] = np.random.default_rng(1).normal(size=size)
    match(frame.head(6), "z ~ x")  # Imports are not what is measured.
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=r"800,000,000 possible links.*caliper=.*exact="):
            match(frame, "z ~ x")
        ids = match(frame, "z ~ x", exact="block", distance="mahalanobis")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6
    x = frame.x.to_numpy().reshape(-1, 3)
    nearer = np.abs(x[:, 1:] - x[:, :1]).argmin(axis=1)
    assert (ids.notna().to_numpy().reshape(-1, 3)[:, 1:] == np.eye(2, dtype=bool)[nearer]).all()


@pytest.mark.parametrize("seconds", [0, 10])
def test_progress_is_shown_only_on_long_runs(frame, monkeypatch, capsys, seconds):
    clock = iter(np.arange(1000) * seconds)
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    match(frame, FORMULA)
    out, err = capsys.readouterr()
    assert out == ""
    assert ("round 1" in err and err.endswith("done\n")) if seconds else err == ""


def test_three_full_matches_of_a_survey_give_versions():
    df = shared_csv("binge_unmatched.csv")
    df["binge"] = df["group"] == "B"
    model = "binge ~ age + female + education + bmi + waisthip + vigor + smokenow + bpRX"
    for name, groups in {"set_all": "BNP", "set_never": "BN", "set_past": "BP"}.items():
        people = df[df["group"].isin(list(groups))]
        df[name] = people.attrib.match(model, kind="full", distance="propensity")
        assert (df[name].notna() == df.group.isin(list(groups))).all()
        table = df[df[name].notna()].attrib.balance(model, sets=name).table
        assert table.std_diff_after.abs().max() < table.std_diff_before.abs().max() / 2
    result = df.attrib.versions(
        "systolic ~ binge | set_all", version_sets=["set_never", "set_past"]
    )
    intervals = result.conf_int()
    assert intervals.lower["versions"] <= intervals.lower["constant"]
    assert intervals.upper["versions"] >= intervals.upper["constant"]


def confounded(size=1200):
    """Too few controls resemble the treated on `severity`."""
    rng = np.random.default_rng(2)
    z = np.arange(size) < 0.45 * size
    return pd.DataFrame({"z": z, "severity": rng.normal(z), "noise": rng.normal(size=size)})


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, 'Use max_std_diff="auto" for'),
        ({"within": {"noise": 9}}, "without caliper= or within="),
        ({"kind": "full", "max_controls": 2, "max_treated": 1}, 'distance="propensity"'),
    ],
)
def test_a_covariate_left_far_apart_is_named_with_the_remedy(options, remedy):
    frame = confounded()
    with pytest.warns(DataWarning, match=f"1 of the 2 covariates.*{remedy}") as caught:
        frame["s"] = match(frame, "z ~ noise + severity", **options)
    row = frame.attrib.balance("z ~ severity | s").table.loc["severity"]
    changes = f"severity ({row.std_diff_before:.2f} to {row.std_diff_after:.2f})"
    assert changes in str(caught[-1].message)


@pytest.mark.parametrize(
    ("size", "before", "after", "warns"),
    [
        (4000, 0.05, 0.15, True),
        (4000, 0.2, 0.15, False),
        (4000, 0.0, 0.09, False),
        (4000, 0.5, 0.3, True),
        (40, 0.5, 0.3, False),
    ],
)
def test_when_a_difference_is_worth_a_warning(size, before, after, warns, recwarn):
    noise = np.tile([-1.0, 1.0], size // 2)
    x = np.r_[noise, noise - after, noise - (2 * before - after)]
    # Only the first controls share a block with the treated.
    frame = pd.DataFrame({"z": np.arange(3 * size) < size, "x": x})
    frame["block"] = np.r_[np.arange(size), np.arange(2 * size)]
    match(frame, "z ~ x", exact="block")
    assert sum("covariates unbalanced" in str(x.message) for x in recwarn) == warns


def test_missing_covariates_are_filled_in_and_marked(frame):
    frame.loc[::6, "age"] = np.nan
    filled = frame.assign(age=frame.age.fillna(frame.age.mean()), gap=frame.age.isna())
    ids = match(frame, "z ~ age + sex", missing="indicator", distance="propensity")
    assert_series_equal(ids, match(filled, "z ~ age + gap + sex", distance="propensity"))


@every_distance
def test_memory_stays_near_twice_the_covariates(distance, monkeypatch):
    monkeypatch.setattr(distances, "BATCH_CELLS", 2**14)
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"z": np.arange(10_000) % 2, "site": rng.integers(150, size=10_000)})
    frame["block"] = np.arange(10_000) // 2
    tracemalloc.start()
    try:
        match(frame, "z ~ C(site)", distance=distance, exact="block")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.6 * 10_000 * 150 * 8


@every_distance
def test_batches_do_not_change_the_match(frame, distance, monkeypatch):
    frame = frame.join(pd.DataFrame(np.random.default_rng(4).normal(size=(120, 9))).add_prefix("x"))
    options = {"treatment": "z", "covariates": list(frame.columns[1:]), "distance": distance}
    expected = match(frame, kind="full", **options)
    monkeypatch.setattr(distances, "BATCH_CELLS", 1)
    assert_series_equal(match(frame, kind="full", **options), expected)


def test_small_differences_that_add_up_are_reported_only_in_a_large_study():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1500, 3)), columns=list("abc"))
    frame["z"] = rng.logistic(size=1500) < 0.5 * frame.sum(axis=1) - 0.5
    with pytest.warns(DataWarning) as caught:
        frame["s"] = match(frame, "z ~ a + b + c", max_std_diff=0.1)
    error = np.sqrt(2 / frame.s.nunique())
    assert f"more than its standard error of {error:.3f}" in str(caught[-1].message)
    assert '"auto"' in str(caught[-1].message)
    assert "covariates=" in str(caught[-1].message)
    assert "Caution: The propensity logit still" in repr(frame.attrib.balance("z ~ a + b + c | s"))
    with pytest.warns(DataWarning) as caught:
        match(frame.head(200), "z ~ a + b + c", max_std_diff=0.1)
    assert not any("standard error" in str(warning.message) for warning in caught)


def test_groups_that_differ_only_by_chance_seldom_get_a_warning(recwarn):
    rng = np.random.default_rng(0)
    for _ in range(40):
        frame = pd.DataFrame(rng.normal(size=(200, 8))).add_prefix("x").assign(z=[0, 1] * 100)
        match(frame, treatment="z", covariates=list(frame.columns[:8]))
    # Everyone is kept, so the logit differs by about sqrt(8) standard errors every time.
    assert sum("logit" in str(warning.message) for warning in recwarn) <= 5
