"""The balance table, its summary and its plot."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.matching.balance import balance
from pandas_attrib.matching.match import match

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
        ("z ~ x", {}, "needs covariates and sets"),
        ("z ~ 1 | s", {}, "needs covariates and sets"),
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
