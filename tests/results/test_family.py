"""`compare`, against its members' own answers."""

import datetime
import pickle
import pickletools
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from pandas_attrib import DataWarning, MatchedSets, attributable_effect, compare, odds_ratio
from pandas_attrib.inference.closed_testing import RULES
from tests.support import random_frame

Y, EVENT = "y ~ z | set", "event ~ z | set"


def pairs(first, second):
    return MatchedSets.from_pairs(both=4, first=first, second=second, neither=7)


def ratios(*counts):
    return {f"m{place}": odds_ratio(pairs(*each)) for place, each in enumerate(counts)}


def text_of(family):
    return " ".join(str(family.summary()).split())


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(0)
    frame = random_frame(rng, "pairs", 120, effect=0.8)
    kind = np.where(frame["z"], None, rng.choice(["a", "b"], len(frame)))
    study = frame.assign(event=frame["y"] > 0.4, time=np.exp(frame["y"]), seen=1, kind=kind).attrib
    return {
        "count": study.effect(EVENT, gamma=1.2),
        "net": study.effect(EVENT, monotone=False, alternative="two-sided"),
        "odds": study.odds_ratio(EVENT, alpha=0.2),
        "empty cell": odds_ratio(pairs(0, 12)),
        "hazard": study.hazard_ratio("Surv(time, seen) ~ z | set"),
        "mean": study.average_effect(Y, method="saddlepoint"),
        "shift": study.additive(Y, statistic="signed-rank", alternative="greater"),
        "wrong way": study.additive(Y, statistic="signed-rank", alternative="less"),
        "ranks": study.rank_effect(Y),
        "displaced": study.displacement(Y),
        "versions": study.versions(Y, version="kind", statistic="signed-rank"),
    }


@pytest.mark.parametrize("gamma", [None, 1.5, {"odds": 2}, pd.Series({"count": 1})])
def test_each_row_has_its_members_answers(mixed, gamma):
    table = compare(mixed, gamma=gamma, alpha=0.1).table
    for name, result in mixed.items():
        at = gamma if gamma is None or np.isscalar(gamma) else gamma.get(name)
        limits = result.conf_int(0.1 / len(mixed), at).iloc[-(name == "versions")]
        own = result.sensitivity(at or result.gamma).iloc[0]
        none = result._estimand.no_effect
        assert table.loc[name, ["lower", "upper"]].tolist() == pytest.approx(limits.tolist())
        assert table.loc[name, "pvalue"] == own["pvalue_max"]
        assert table.loc[name, "estimate"] == np.clip(none, own.estimate_low, own.estimate_high)


def assert_sensitivity_values_are_roots(family, tolerance):
    for name, value in family.table["sensitivity_value"].items():
        around = family.sensitivity([max(value * (1 - tolerance), 1), value * (1 + tolerance)])
        below, above = around[name]
        assert above > 0.05
        assert below <= 0.05 or value == 1


@pytest.mark.parametrize("combine", RULES)
def test_sensitivity_values_are_where_adjusted_pvalues_cross(mixed, combine):
    family = compare(mixed, combine=combine)
    assert_sensitivity_values_are_roots(family, 1e-4)
    few = compare(dict(list(mixed.items())[:4]), combine=combine)
    assert_sensitivity_values_are_roots(few, 1e-8)
    # The truncated product jumps as a p-value passes the truncation point.
    around = family.sensitivity_value() * np.array([1 - 1e-8, 1 + 1e-8])
    below, above = (compare(mixed, gamma=at, combine=combine).pvalue for at in around)
    assert below <= 0.05 < above
    assert family.sensitivity().index[-1] > family.table["sensitivity_value"].max()


@pytest.mark.parametrize("combine", RULES)
@pytest.mark.parametrize("scales", [[10], [1, 30, 3000, 300_000]])
def test_sensitivity_values_of_many_members_of_unlike_sizes(combine, scales):
    rng = np.random.default_rng(1)
    counts = rng.integers([5, 0], [60, 12], (40, 2)) * rng.choice(scales, (40, 1))
    members = {place: attributable_effect(pairs(*each)) for place, each in enumerate(counts)}
    assert_sensitivity_values_are_roots(compare(members, combine=combine), 1e-4)


def test_a_family_of_one_is_the_result():
    result = odds_ratio(pairs(30, 8))
    own = [result.estimate, result.lower, result.upper, result.pvalue, result.pvalue]
    row = compare({"only": result}).table.loc["only"]
    assert row.tolist() == pytest.approx([*own, result.sensitivity_value()], rel=1e-7)


def test_refused_limits_are_missing_with_a_warning():
    members = ratios((30, 8)) | {"a": attributable_effect(pairs(30, 8), calibration="average")}
    family = compare(members)
    with pytest.warns(DataWarning, match="a: For cohort pairs"):
        row = family.table.loc["a"]
    assert np.isnan(row["lower"])
    assert row["sensitivity_value"] > 1
    assert "Not shown, for a: For cohort pairs" in text_of(family)
    assert "not available" in [x.get_text() for x in family.plot().figure.axes[1].texts]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("counts", "combine", "said", "unsaid"),
    [
        ([(30, 8), (40, 8)], "bonferroni", "rejected for every result", "indep"),
        ([(30, 8), (8, 8)], "bonferroni", "rejected for 1 of the 2 results: m0.", "disagree"),
        ([(9, 8), (8, 8)], "bonferroni", "Even without hidden bias", "rejects up to"),
        ([(9, 8), (8, 8)], "fisher", "results are independent", "depend on each other"),
        ([(17, 7)] * 4, "fisher", "none can be singled out", "no null"),
        ([(30, 8), (18, 7)], "bonferroni", "disagree about the null hypothesis for m1.", "indep"),
    ],
)
def test_the_summary_says_what_was_found(counts, combine, said, unsaid):
    text = text_of(compare(ratios(*counts), combine=combine))
    assert said in text
    assert unsaid not in text


def test_the_summary_gives_each_gamma_and_each_hypothesis(mixed):
    text = text_of(compare(mixed))
    assert "If hidden bias is at most each result's gamma" in text
    assert "count 120 1.2 " in text
    assert "Difference in the mean of the outcome [mean]" in text
    assert "no average effect, two-sided [mean]" in text


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
def test_a_row_that_would_mislead_is_explained():
    y = np.repeat([[1, 0], [0, 0], [0, 1]], [60, 200, 10], axis=0).ravel()
    frame = pd.DataFrame({"y": y, "z": 1 - np.arange(540) % 2, "set": np.arange(540) // 2})
    members = {
        "shift": frame.attrib.additive(Y, statistic="signed-rank"),
        "harm": attributable_effect(pairs(8, 40)),
    }
    text = text_of(family := compare(members))
    assert "none fits none fits" in text
    assert "Note, for shift: No constant effect fits" in text
    assert "Note, for harm: The data point the other way" in text
    ax = family.plot(Figure().subplots())
    assert "no value fits" in [each.get_text() for each in ax.texts]
    assert not ax.collections[0].get_segments()


def test_a_guessed_design_is_named_in_the_family_too():
    table = MatchedSets.from_table([[16, 5], [14, 18]])
    members = {design: attributable_effect(table, design=design) for design in ("auto", "cohort")}
    assert "Note, for auto: The design was guessed to be cohort" in text_of(compare(members))


def test_the_summary_takes_another_alpha():
    members = ratios((20, 8), (30, 5))
    assert str(compare(members).summary(alpha=0.2)) == str(compare(members, alpha=0.2).summary())
    with pytest.raises(ValueError, match="alpha must be"):
        compare(members).summary(alpha=5)


def test_the_wide_table_is_set_small_in_latex():
    facts, table = compare(ratios((20, 8), (30, 5))).summary().tables
    assert r"\small" in table.as_latex_tabular() and r"\small" not in facts.as_latex_tabular()


def test_unlike_scales_never_share_an_axis(mixed):
    figure = compare(mixed, gamma=1).plot().figure
    figure.canvas.draw()
    panels = {tuple(x.get_text() for x in ax.get_yticklabels()): ax for ax in figure.axes}
    assert len(panels) == 8
    assert panels["shift", "wrong way", "versions"].get_xscale() == "linear"
    assert panels["odds", "empty cell"].get_xscale() == panels["hazard",].get_xscale() == "log"
    assert all(np.isfinite(ax.get_xlim()).all() for ax in figure.axes)
    pyplot.close(figure)


def test_the_plot_draws_the_table_on_the_callers_axes(mixed):
    family, ax = compare(ratios((30, 8), (8, 8))), Figure().subplots()
    assert family.plot(ax) is ax
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert drawn == pytest.approx(family.table[["lower", "upper"]].to_numpy())
    with pytest.raises(ValueError, match="unlike scales"):
        compare(mixed).plot(Figure().add_axes((0, 0, 1, 1)))


INDEXES = [
    pd.Index([np.int64(1), "a"]),
    pd.Index([(1, "a"), (2,)], tupleize_cols=False),
    pd.Index([1.5, np.nan], name="dose"),
    pd.Index([True, pd.NA]),
    pd.Index([datetime.date(2020, 1, 1), datetime.time(3)]),
    pd.Index([Decimal("1.10"), None]),
    pd.DatetimeIndex(["2020-01-01 00:00:00.000000001", None], tz="Europe/Paris"),
    pd.to_datetime(["2020-01-01 00:00+02:00", "2021-01-01 00:00+02:00"]).as_unit("s"),
    pd.to_timedelta([1, 2], unit="D"),
    pd.period_range("2020", periods=2, freq="Q"),
    pd.CategoricalIndex(pd.cut([1, 9], [0, 5, 10]), name="age"),
    pd.interval_range(pd.Timestamp("2020"), periods=2),
    pd.MultiIndex.from_product([[np.int32(1)], pd.date_range("2020", periods=2)], names=["a", "b"]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.tolist()))
def test_any_names_are_stored_as_plain_data(index):
    results = list(ratios((30, 8), (8, 8)).values())
    family = compare(pd.Series(results, index), gamma=np.float32(1.5), combine="fisher")
    stored = pickle.dumps(family, protocol=3)
    names = {name for code, name, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    assert names == {"pandas_attrib.stored restore"}
    opened = pickle.loads(stored)
    pd.testing.assert_frame_equal(opened.table, family.table)
    assert list(map(str, opened.table.index)) == list(map(str, index))
    assert opened.table.index.names == index.names
    assert text_of(opened) == text_of(family)


def test_members_of_every_kind_are_stored(mixed):
    family = compare(mixed)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(family)).table, family.table)


def test_a_family_is_immutable():
    members = ratios((30, 8), (8, 8))
    family = compare(members)
    members.clear()
    edited = family.table
    edited.iloc[:], edited.index.name = 0, "edited"
    assert family.table.equals(compare(ratios((30, 8), (8, 8))).table)
    assert family.table.index.name is None


def test_bad_input_is_named():
    members = ratios((30, 8))
    for given, options, message in [
        ({}, {}, "empty"),
        (list(members.values()), {}, "a mapping or a Series"),
        (pd.DataFrame({"a": [1]}), {}, "return the result itself"),
        ({"a": 0.03}, {}, "'a' is a float"),
        (pd.Series([members["m0"]] * 2, ["a", "a"]), {}, "'a' is repeated"),
        (members, {"combine": "sidak"}, "combine must be one of"),
        (members, {"simultaneous": "no"}, "simultaneous must be True or False"),
        (members, {"alpha": 0}, "alpha must"),
        (members, {"gamma": 0.5}, "gamma must"),
        (members, {"gamma": [1, 2]}, "gamma must"),
        (members, {"gamma": {"m0": 0.5}}, "member 'm0': gamma must"),
        (members, {"gamma": {"m1": 2}}, "'m1', which is not a member"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            compare(given, **options)
