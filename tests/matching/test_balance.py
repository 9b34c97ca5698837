"""The balance table, its summary and its plot."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from statsmodels.stats.weightstats import DescrStatsW

from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.matching import BalanceResult, distances
from pandas_attrib.matching.balance import balance
from pandas_attrib.matching.match import match
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.errors.DataWarning")


@pytest.fixture
def frame():
    """Sets of 1:3, 2:1 and 1:1, a set of one control, and two people without a set."""
    return pd.DataFrame(
        {
            "z": [1, 0, 0, 0, 1, 1, 0, 1, 0, 0, 0, 1],
            "x": [52, 48, 55, 60, 31, 38, 35, 70, 66, 20, 25, 90],
            "site": list("aabcbbbacaaa"),
            "s": [1, 1, 1, 1, 2, 2, 2, 3, 3, 4, None, None],
        }
    )


def test_agrees_with_matchit(frame):
    # MatchIt 4.5.1: summary(matchit(z ~ s, method = "exact"), addlvariables = ~x).
    expected = {
        "treated_before": 56.2,
        "control_before": 44.14285714286,
        "var_ratio_before": 1.83401688782,
        "treated_after": 47.75,
        "control_after": 47.583333333333,
        "var_ratio_after": 1.088695785323,
    }
    result = balance(frame, "z ~ x | s")
    assert dict(result.table.loc["x", list(expected)]) == pytest.approx(expected, rel=1e-11)
    assert "5 of 7 (effective number 3.0)" in repr(result)


def test_both_differences_use_the_spread_before_matching(frame):
    row = balance(frame, "z ~ x | s").table.loc["x"]
    groups = frame.groupby("z").x
    spread = np.sqrt(groups.var().mean())
    within_sets = [52 - (48 + 55 + 60) / 3, 31 - 35, 38 - 35, 70 - 66]
    assert row.std_diff_before == pytest.approx(groups.mean().diff()[1] / spread)
    assert row.std_diff_after == pytest.approx(np.mean(within_sets) / spread)


def test_every_category_has_a_row_of_shares(frame):
    table = balance(frame, "z ~ site | s").table
    assert list(table.index) == ["site[a]", "site[b]", "site[c]"]
    np.testing.assert_allclose(table.control_after, [1 / 12, 7 / 12, 4 / 12])
    assert table.var_ratio_after.isna().all()


def test_exact_matching_balances_exactly_whatever_the_set_sizes():
    rng = np.random.default_rng(0)
    dose = rng.integers(0, 5, 300)
    frame = pd.DataFrame({"dose": dose, "z": rng.random(300) < 0.15 + 0.15 * dose})
    frame["set"] = match(frame, "z ~ 1", exact="dose", kind="full")
    row = balance(frame, "z ~ dose | set").table.loc["dose"]
    assert row.std_diff_before > 0.5
    assert row.std_diff_after == pytest.approx(0, abs=1e-12)


def test_ways_of_naming_the_sets_agree(frame):
    expected = balance(frame, "z ~ x + site | s").table
    frame = frame.assign(high=frame.s // 2, low=frame.s % 2)
    for result in (
        balance(frame, "z ~ x + strata(s) + site"),
        balance(frame, "z ~ x + site", sets="s"),
        balance(frame, "z ~ x + site | high + low"),
        balance(frame, treatment="z", covariates=["x", "site"], sets=["high", "low"]),
    ):
        assert_frame_equal(result.to_frame(), expected)


def test_the_summary_accounts_for_every_row(frame):
    frame = frame.reindex(range(13)).assign(z=lambda d: d.z + 1)
    text = " ".join(balance(frame, "z ~ x | s", treated=2).summary().as_text().split())
    for fact in ("z = 2", "3 in s", "4 of 5", "1 (set lacks", "1 (missing treatment)"):
        assert fact in text


def test_covariates_without_spread(frame):
    result = balance(frame.assign(same=0.1, copy=frame.z), "z ~ same + copy | s")
    assert list(result.table.std_diff_after) == [0, np.inf]
    assert "inf (copy)" in repr(result)
    assert ">" in [line.get_marker() for line in result.plot(Figure().subplots()).lines]


def test_a_marker_for_unmatched_rows_is_noticed(frame):
    with pytest.warns(DataWarning, match="marker for unmatched"):
        balance(frame.fillna(-1), "z ~ x | s")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("z ~ 1 | s", {}, "needs covariates"),
        ("z ~ x | s", {"sets": "s"}, "Keep one"),
        ("z ~ site | x", {}, "No set in 'x' has both"),
        ("z ~ s | site", {}, "'s' is missing in 2"),
    ],
)
def test_refusals(frame, formula, options, message):
    with pytest.raises(DataError, match=message):
        balance(frame, formula, **options)


def test_the_result_cannot_be_changed_and_survives_pickling(frame):
    result = balance(frame, "z ~ x + site | s")
    text, table = repr(result), result.table
    table.iloc[:, :] = 0.0
    frame["x"] = 0
    assert repr(result) == repr(pickle.loads(pickle.dumps(result))) == text


def test_the_plot_shows_the_table_and_names_stay_plain(frame):
    name = r"<b>$\nonsense$"
    frame = frame.rename(columns={"x": name})
    result = balance(frame, treatment="z", covariates=[name, "site"], sets="s")
    ax = Figure().subplots()
    assert result.plot(ax) is ax
    ax.figure.draw_without_rendering()
    names = [label.get_text().replace(r"\$", "$") for label in ax.get_yticklabels()]
    points = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert list(points["Before matching"]) == list(result.table.std_diff_before[names])
    assert list(points["After matching"]) == list(result.table.std_diff_after[names])
    assert "<b>" not in result._repr_html_()


def test_table_one(frame):
    table = balance(frame, "z ~ x + site | s").describe()
    before, after = table["Before matching"], table["After matching"]
    assert list(before.loc["n"]) == ["5", "7", ""]
    assert list(before.loc["x"]) == ["56.2 (24.1)", "44.1 (17.8)", "0.570"]
    assert list(before.loc["site[a]"])[:2] == ["3 (60.0%)", "3 (42.9%)"]
    assert list(after.columns) == ["Treated", "Control, weighted", "Std. diff."]
    assert list(after.loc["site[b]"])[:2] == ["2 (50.0%)", "2.9 (58.3%)"]
    pairs = balance(frame.assign(s=frame.s.where(frame.s == 3)), "z ~ x + site | s").describe()
    assert list(pairs["After matching", "Control"]) == [
        "1",
        "66.0",
        "0 (0.0%)",
        "0 (0.0%)",
        "1 (100.0%)",
    ]


def test_balance_before_any_match(frame):
    result, matched = balance(frame, "z ~ x + site"), balance(frame, "z ~ x + site | s")
    assert_frame_equal(result.table, matched.table.filter(like="before"))
    assert_frame_equal(result.describe(), matched.describe()[["Before matching"]])
    assert "after" not in repr(result).lower()
    assert "the number above 0.1 is 4" in " ".join(repr(result).split())
    for draw in (result.plot, result.plot_overlap):
        assert draw(Figure().subplots()).get_legend_handles_labels()[1] == ["Before matching"]


def test_the_summary_shows_the_propensity_logit(frame):
    score = frame.attrib.propensity("z ~ x + I(x**2)")
    row = balance(frame.assign(v=np.log(score / (1 - score))), "z ~ v | s").table.loc["v"]
    lines = repr(balance(frame, "z ~ x + I(x**2) | s")).splitlines()
    shown = [float(line.split()[-2]) for line in lines if line.startswith("propensity logit")]
    assert shown == pytest.approx([row.std_diff_before, row.std_diff_after], abs=5e-4)
    assert "leaves out 2 of the rows" in " ".join(repr(balance(frame, "z ~ site | s")).split())


def test_the_overlap_plot_shows_weighted_shares(frame):
    ax = balance(frame, "z ~ x | s").plot_overlap(Figure().subplots())
    score = frame.attrib.propensity("z ~ x")
    after = np.array([1, 1 / 3, 1 / 3, 1 / 3, 1, 1, 2, 1, 1, 0, 0, 0])
    groups = [frame.z, 1 - frame.z, frame.z * after, (1 - frame.z) * after]
    for patch, weights, sign in zip(ax.patches, groups, [1, -1, 1, -1], strict=True):
        heights, edges, _ = patch.get_data()
        expected = np.histogram(score, edges, weights=weights)[0] / weights.sum()
        np.testing.assert_allclose(heights, 100 * sign * expected)


def test_without_a_propensity_the_rest_stands(frame):
    result = balance(frame.assign(copy=frame.z), "z ~ x + copy | s")
    assert "No propensity logit is shown" in repr(result)
    with pytest.raises(ValueError, match="separate the treated from the controls"):
        result.plot_overlap()


def test_new_members_survive_pickling_and_are_refused_on_a_result_from_format_1(frame):
    result = balance(frame, "z ~ x + site | s")
    stored = pickle.dumps(result)
    assert b"numpy" not in stored
    assert_frame_equal(pickle.loads(stored).describe(), result.describe())
    assert len(pickle.loads(stored).plot_overlap(Figure().subplots()).patches) == 4
    contents = pickle.loads((ROOT / "tests" / "stored" / "format_1.pickle").read_bytes())
    old = next(thing for thing, _ in contents if isinstance(thing, type(result)))
    assert "After matching" in repr(old)
    assert old.plot(Figure().subplots()).lines
    for member in (old.describe, old.plot_overlap):
        with pytest.raises(ValueError, match=r"stored by pandas-attrib 0\.1\.0.*Run df"):
            member()


def test_memory_stays_below_twice_the_covariates(monkeypatch):
    monkeypatch.setattr(distances, "BATCH_CELLS", 2**14)
    rows = np.arange(10_000)
    frame = pd.DataFrame({"z": rows % 2, "s": rows // 2, "site": rows % 151})
    tracemalloc.start()
    try:
        balance(frame, "z ~ C(site) | s")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.6 * 10_000 * 151 * 8


def test_a_number_with_gaps_is_described_among_those_who_have_it(frame):
    frame["x"] = frame.x.mask(frame.index.isin([1, 4, 9]))
    frame["old"] = (frame.x > 50).where(frame.x.notna()).astype("boolean")
    result = balance(frame, "z ~ x + old | s", missing="indicator")
    known, weights = frame.dropna(subset="x"), np.array([1, 1 / 3, 1 / 3, 1, 2, 1, 1, 0, 0])
    spread = np.sqrt(known.groupby("z").x.var().mean())
    means = [np.average(known.x, weights=weights * (known.z == z)) for z in (1, 0)]
    assert result.table.std_diff_after["x"] == pytest.approx((means[0] - means[1]) / spread)
    cells = result.describe()["Before matching", "Treated"]
    assert list(cells) == ["5", "62.5 (22.5)", "1 (20.0%)", "3 (75.0%)", "1 (20.0%)"]


def test_medians_agree_with_pandas_and_with_statsmodels_when_weighted(frame):
    cells = balance(frame, "z ~ x | s").describe(median="x", labels=("A", "B")).loc["x"]
    with pytest.warns(DataWarning, match="1 of the rows, whose set lacks"):
        weights = frame.attrib.weights("~ z | s") * (frame.z == 0)
    weighted = DescrStatsW(1.0 * frame.x[weights > 0], weights[weights > 0])
    text, order = "{:.1f} [{:.1f}, {:.1f}]".format, [0.5, 0.25, 0.75]
    assert cells["Before matching", "B"] == text(*frame.x[frame.z == 0].quantile(order))
    assert cells["After matching", "B, weighted"] == text(*weighted.quantile(order))


def test_dates_years_and_durations_are_printed_as_such():
    days = pd.to_timedelta(np.arange(10), unit="D")
    frame = pd.DataFrame({"z": [0, 1] * 5, "start": pd.Timestamp("2021-01-01") + days})
    frame = frame.assign(end=frame.start + days, wait=days / 24, year=range(2000, 2010))
    frame["text"] = frame.start.dt.strftime("%Y-%m-%d")
    result = balance(frame, "z ~ start + text + I(end - start) + wait + year")
    result = pickle.loads(pickle.dumps(result))
    assert list(result.describe()["Before matching", "Treated"])[1:] == [
        *["2021-01-06 (3.2 days)"] * 2,
        *["5.0 (3.2) days", "5.0 (3.2) hours", "2005.0 (3.2)"],
    ]
    assert "2021-01-06 [2021-01-04, 2021-01-08]" in result.describe(median="start").to_string()
    assert "2021-01-06" in repr(result)


def test_table_one_is_escaped_on_export(frame):
    result = balance(frame.assign(**{"=1+1": frame.x > 50}), treatment="z", covariates=["=1+1"])
    assert r"3 (60.0\%)" in result.describe(output="latex")
    assert "'=1+1" in result.describe(output="csv")
    assert "&lt;b&gt;" in result.describe(output="html", labels=("<b>", "others"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"median": "y"}, "names 'y'.*: x"),
        ({"median": "site[a]"}, "not indicators"),
        ({"labels": "AB"}, "two different headings"),
        ({"labels": ("A", "A")}, "two different headings"),
        ({"output": "word"}, "output must be one of"),
    ],
)
def test_table_one_refusals(frame, options, message):
    with pytest.raises(ValueError, match=message):
        balance(frame, "z ~ x + site | s").describe(**options)


def test_closeness_is_that_of_every_link_within_a_set(frame):
    squares = [np.mean([4**2, 3**2, 8**2]), 4**2, 3**2, 4**2]
    expected = np.sqrt(np.mean(squares) / frame.groupby("z").x.var().mean())
    text = " ".join(repr(balance(frame, "z ~ x | s")).split())
    assert f"{expected:.2f} on the propensity logit and {expected:.2f} on x." in text


def test_a_result_from_format_2_says_what_it_lacks():
    contents = pickle.loads((ROOT / "tests" / "stored" / "format_2.pickle").read_bytes())
    old = next(thing for thing, _ in contents if isinstance(thing, BalanceResult))
    assert "It lacks medians" in " ".join(repr(old).split())
    assert "tabular" in old.describe(output="latex")
    with pytest.raises(ValueError, match=r"stored by pandas-attrib 0\.2\.0.*median="):
        old.describe(median=old.table.var_ratio_before.dropna().index[0])


@pytest.mark.parametrize("target", ["treated", "controls", "all"])
def test_weights_reproduce_the_average_effect(target):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "y"], index=np.arange(400) % 7)
    frame["z"] = rng.logistic(size=400) < frame.x
    frame["s"] = match(frame, "z ~ x", kind="full", distance="propensity")
    weights = frame.attrib.weights("~ z | s", target=target)
    assert weights.index.equals(frame.index)
    means = [np.average(frame.y, weights=weights * (frame.z == z)) for z in (1, 0)]
    with warnings.catch_warnings(action="ignore"):
        estimate = frame.attrib.average_effect("y ~ z | s", target=target).estimate
    assert means[0] - means[1] == pytest.approx(estimate)


@pytest.mark.parametrize("formula", ["z ~ x | s", "~ z"])
def test_weights_takes_no_other_formula(frame, formula):
    with pytest.raises(DataError, match="needs the treatment and the sets"):
        frame.attrib.weights(formula)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver"])
def test_a_calendar_date_prints_as_it_is_in_its_own_zone(zone):
    df = pd.DataFrame({"z": [0, 1] * 2, "day": pd.Timestamp("2021-01-01", tz=zone)})
    assert "2021-01-01" in df.attrib.balance("z ~ day").describe().to_string()


def test_table_one_keeps_the_declared_order_of_categories_and_plain_labels():
    rows = np.arange(60)
    dose = pd.Categorical.from_codes(rows % 3, ["low", "medium", "high"])
    frame = pd.DataFrame({"z": rows % 4 == 0, "dose": dose, "old": pd.Categorical(rows > 30)})
    balance = frame.attrib.balance("z ~ dose + C(old)", treated=np.True_)
    assert list(balance.describe().index[1:4]) == ["dose[low]", "dose[medium]", "dose[high]"]
    assert "np." not in balance.summary().as_text() + balance.describe().to_string()


def cases_and_controls():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"set": np.arange(90) // 3, "case": np.arange(90) % 3 == 0})
    return frame.assign(age=rng.normal(60, 5, 90))


def test_a_case_control_study_has_cases_and_no_stage_before_its_sets():
    frame = cases_and_controls()
    balance = frame.attrib.balance("case ~ age | set", design="case-control")
    balance = pickle.loads(pickle.dumps(balance))
    assert list(balance.describe()["After matching"]) == ["Cases", "Controls", "Std. diff."]
    assert balance.describe().shape[1] == 3
    assert "Treated" in balance.describe(labels=("Treated", "Control"))["After matching"]
    said = str(balance.summary()).lower()
    assert "treated" not in said and "before" not in said
    assert balance.table.equals(frame.attrib.balance("case ~ age | set").table)
    # With people left unmatched, there was a stage before.
    frame["set"] = frame["set"].mask(frame["set"] > 25)
    balance = frame.attrib.balance("case ~ age | set", design="case-control")
    assert "Cases" in balance.describe()["Before matching"]
    assert "Cases matched" in str(balance.summary())


def test_the_design_is_read_from_a_sampled_frame_and_never_from_a_name():
    frame = cases_and_controls()
    assert "Treated" in frame.attrib.balance("case ~ age | set").describe()["Before matching"]
    register = frame[["age"]].assign(time=np.arange(1.0, 91), died=frame["case"])
    sampled = register.attrib.nested_case_control("Surv(time, died)", controls=2)
    table = sampled.attrib.balance("case ~ age | set").describe()
    assert (
        list(table.columns.unique(0)) == ["After matching"] and "Cases" in table["After matching"]
    )
    assert "Treated" in sampled.attrib.balance("I(age > 60) ~ time").describe()["Before matching"]
