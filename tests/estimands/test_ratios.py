"""Odds ratios and hazard ratios, against scipy, statsmodels and risk sets made by hand."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from pandas_attrib import DataError, DataWarning, MatchedSets, datasets, odds_ratio
from tests.benchmarks.validity import effect_sizes
from tests.support import from_kinds, random_frame, shared_csv

matplotlib.use("agg")
SURV = "Surv(t, y) ~ z | set"
DESIGNS = ["pairs", "controls", "full", "strata", "unmatched"]


def text(result):
    return " ".join(result.summary().as_text().split())


def answers(result):
    return [result.estimate, result.lower, result.upper, result.pvalue]


def survival_frame(design, seed=0, *, tied=False, sets=40):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng, design, sets)
    times = rng.exponential(size=len(frame)) / 3.0 ** frame["z"]
    return frame.assign(t=np.floor(5 * times) if tied else times, y=rng.random(len(frame)) < 0.8)


@pytest.mark.parametrize("table", [[[16, 5], [14, 18]], [[1, 40], [9, 3]], [[300, 9000], [7, 800]]])
def test_one_table_is_fishers(table):
    result, peer = odds_ratio(MatchedSets.from_table(table)), stats.contingency.odds_ratio(table)
    assert answers(result)[:3] == pytest.approx(
        [peer.statistic, *peer.confidence_interval()], rel=1e-8
    )
    greater = odds_ratio(MatchedSets.from_table(table), alternative="greater")
    assert greater.pvalue == pytest.approx(stats.fisher_exact(table, "greater").pvalue)
    assert greater.upper == np.inf


@pytest.mark.parametrize(("first", "second"), [(34, 6), (1, 900), (10**6, 10**6 + 5)])
def test_pairs_give_clopper_pearson_limits(first, second):
    result = odds_ratio(MatchedSets.from_pairs(both=3, first=first, second=second, neither=9))
    low, high = stats.beta.ppf([0.025, 0.975], [first, first + 1], [second + 1, second])
    expected = [first / second, low / (1 - low), high / (1 - high)]
    assert answers(result)[:3] == pytest.approx(expected, rel=1e-9)
    assert result.method == "exact"


def test_a_billion_people_and_extreme_hypotheses():
    result = odds_ratio(MatchedSets.from_table([[4 * 10**8, 10**8], [10**8, 4 * 10**8]]))
    error = 1.959964 * (2.5e-8) ** 0.5
    assert np.log([result.lower, result.upper]) == pytest.approx(
        np.log(16) + np.array([-error, error]), abs=1e-7
    )
    assert "between 15.995" in text(result)
    for each in (result, odds_ratio(from_kinds([(9, 4, 5, 3, 7), (2, 1, 1, 1, 5)]))):
        assert each.test(1e300, gamma=1e300).pvalue == 1
        assert each.test(1e300).pvalue < 1e-300 > each.test(1e-300).pvalue


def test_the_odds_ratio_is_the_same_with_roles_swapped_and_with_frequencies():
    frame = datasets.load("salmonella")
    result = frame.attrib.odds_ratio("enteritidis ~ eggs")
    counted = frame.value_counts().reset_index(name="n")
    for other in (
        frame.attrib.odds_ratio("eggs ~ enteritidis"),
        counted.attrib.odds_ratio("enteritidis ~ eggs", freq="n"),
    ):
        assert answers(other) == pytest.approx(answers(result), rel=1e-9)


def test_summaries_show_the_groups_and_the_pairs():
    said = text(datasets.load("home_birth").attrib.odds_ratio("induced ~ hospital | pair"))
    assert "35 of 207" in said and "7 of 207" in said
    assert "treated: event 1 34 treated: no event 6 166" in said
    said = text(datasets.load("pylori").attrib.odds_ratio("mi ~ seropositive | pair"))
    assert "cases: 264 of 510" in said
    assert "case: exposed 173 91 case: unexposed 67 179" in said
    said = text(odds_ratio(from_kinds([(2, 1, 1, 0, 5), (5, 1, 2, 1, 5)])))
    assert "10 of 25 (40.0%); 62.5% weighted by set" in said and "Pairs" not in said


@pytest.mark.parametrize("method", ["auto", "normal"])
@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
@pytest.mark.parametrize(
    ("first", "second", "estimate", "sentence"),
    [
        (9, 0, np.inf, "upper limit are infinite"),
        (0, 9, 0, "lower limit are 0"),
        (0, 0, 1, "no events"),
    ],
)
def test_an_empty_cell(first, second, estimate, sentence, method):
    pairs = MatchedSets.from_pairs(both=0, first=first, second=second, neither=7)
    result = odds_ratio(pairs, method=method)
    assert result.estimate == estimate
    assert (result.lower == 0, result.upper == np.inf) == (first == 0, second == 0)
    assert sentence in text(result) and "nan" not in text(result)
    assert not result.to_frame().isna().any(axis=None)
    for ax in (result.plot_sensitivity(), result.plot_pvalues()):
        ax.figure.canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("design", DESIGNS)
def test_untied_times_give_cox_and_log_rank(design):
    frame = survival_frame(design)
    result = frame.attrib.hazard_ratio(SURV)
    cox = PHReg(frame["t"], frame[["z"]], status=frame["y"], strata=frame["set"]).fit()
    assert result.estimate == pytest.approx(np.exp(cox.params[0]), rel=1e-6)
    chi_square, _ = survdiff(frame["t"], frame["y"], frame["z"])
    assert frame.attrib.hazard_ratio("Surv(t, y) ~ z").test(1).deviate ** 2 == pytest.approx(
        chi_square
    )
    assert result.method == ("exact" if design == "pairs" else "saddlepoint")
    assert ("exact" in text(result)) == (design == "pairs")


@pytest.mark.parametrize("design", DESIGNS)
def test_tied_times_give_the_odds_ratio_of_the_risk_sets(design):
    frame = survival_frame(design, tied=True)
    tables = []
    for _, people in frame.groupby("set"):
        for time in people["t"].unique():
            z, failed = (x[people["t"] >= time] for x in (people.z, people.y & (people.t == time)))
            tables.append((len(z), z.sum(), failed.sum(), z[failed].sum(), 1))
    result = frame.attrib.hazard_ratio(SURV, gamma=1.2)
    assert answers(result) == pytest.approx(answers(odds_ratio(from_kinds(tables), gamma=1.2)))
    # The same times, but for rounding error; as durations; and by keywords.
    offset = 30 + np.random.default_rng(0).random(len(frame))
    for other in (
        frame.assign(t=(frame["t"] / 10 + offset) - offset),
        frame.assign(t=pd.to_timedelta(frame["t"], unit="h")),
        frame.assign(t=pd.to_timedelta(frame["t"], unit="h").astype(object)),
    ):
        again = other.attrib.hazard_ratio(
            time="t", outcome="y", treatment="z", sets="set", gamma=1.2
        )
        assert answers(again) == pytest.approx(answers(result))


def test_the_rat_litters_agree_with_r():
    frame = shared_csv("rat_litters.csv")
    with pytest.warns(DataWarning, match="normal approximation"):
        result = frame.attrib.hazard_ratio("Surv(week, tumour) ~ drug | litter", method="normal")
    assert (result.estimate, result.test(1).deviate) == pytest.approx((2.67705551, 2.64104217))


def test_ways_to_write_the_outcome():
    frame = survival_frame("controls")
    expected = answers(frame.attrib.hazard_ratio(SURV))
    start = pd.Timestamp("2020-01-01")
    frame = frame.assign(status=frame["y"] + 1, end=start + pd.to_timedelta(frame["t"], unit="D"))
    for formula, options in {
        "Surv(t, status) ~ z | set": {"event": 2},
        "Surv(t, status == 2) ~ z + strata(set)": {},
        "Surv(event=y, time=t) ~ z | set": {},
        "Surv(I(end - start), y) ~ z | set": {},
        "y ~ z | set": {"time": "t"},
    }.items():
        assert answers(frame.attrib.hazard_ratio(formula, **options)) == pytest.approx(expected)


def test_missing_times_and_lone_people_are_counted():
    frame = survival_frame("pairs")
    frame.loc[0, "t"] = np.nan
    result = frame.attrib.hazard_ratio(SURV)
    assert "1 (missing time), 1 (set lacks treated or controls)" in text(result)
    assert answers(result) == answers(frame[2:].attrib.hazard_ratio(SURV))
    with pytest.raises(DataError, match="The time 't' is missing"):
        frame.attrib.hazard_ratio(SURV, missing="raise")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(negative, y) ~ z | set", "'negative' is negative"),
        ("Surv(coded, y) ~ z | set", "code for unknown"),
        ("Surv(date, y) ~ z | set", "holds dates"),
        ("Surv(t, status) ~ z | set", "event=2"),
        ("Surv(t, t, t, y) ~ z | set", "cannot be read"),
        ("Surv(t) ~ z | set", "needs a time and an event"),
        ("Surv(y, t) ~ z | set", "time first"),
        ("Surv(y, y) ~ z | set", "both the time and the event"),
        ("y ~ z | set", "No follow-up time"),
    ],
)
def test_bad_follow_up_is_refused(formula, message):
    frame = survival_frame("pairs")
    frame = frame.assign(
        negative=frame["t"] - 1,
        coded=frame["t"].mask(frame.index < 3, 999),
        date=pd.Timestamp("2020-01-01"),
        status=frame["y"] + 1,
    )
    with pytest.raises(DataError, match=message):
        frame.attrib.hazard_ratio(formula)
    assert frame.attrib.hazard_ratio("Surv(I(coded), y) ~ z | set").nobs == 80


def test_larger_sets_are_never_exact():
    with pytest.raises(ValueError, match="exact only for pairs"):
        survival_frame("controls").attrib.hazard_ratio(SURV, method="exact")


def test_no_events():
    with pytest.warns(DataWarning, match="no events"):
        result = survival_frame("strata").assign(y=0).attrib.hazard_ratio(SURV)
    assert answers(result) == [1, 0, np.inf, 1]


def test_survival_curves_are_weighted_kaplan_meier():
    frame = survival_frame("full", tied=True)
    treated = frame.groupby("set")["z"].transform("sum")
    weight = treated / (frame.groupby("set")["z"].transform("size") - treated)
    ax = frame.attrib.hazard_ratio(SURV).plot_survival()
    for line, z in zip(ax.lines, (1, 0), strict=True):
        own = frame["z"] == z
        peer = SurvfuncRight(frame.t[own], frame.y[own], freq_weights=weight[own] ** (1 - z))
        drawn = dict(zip(*line.get_data(), strict=True))
        assert [drawn[time] for time in peer.surv_times] == pytest.approx(peer.surv_prob, abs=1e-9)
    pyplot.close("all")


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("analysis", ["odds_ratio", "hazard_ratio"])
def test_the_protocol_for_a_ratio(analysis, design):
    frame = survival_frame(design, sets=60)
    formula = SURV if analysis == "hazard_ratio" else "I(t < 0.4) ~ z | set"
    result = getattr(frame.attrib, analysis)(formula, gamma=1.1)
    assert result.params.index.tolist() == result.conf_int().index.tolist() == [analysis]
    assert result.pvalue == result.test(1).pvalue < 0.05
    assert [result.test(x).pvalue for x in (result.lower, result.upper)] == pytest.approx(
        [0.05] * 2
    )
    assert result.sensitivity_value() == pytest.approx(1.1 * result.lower)
    assert result.test(result.estimate).deviate == pytest.approx(0, abs=1e-8)
    assert result.sensitivity(1.1)["pvalue_min"].item() < result.pvalue
    assert result.plot_sensitivity().get_yscale() == result.plot_pvalues().get_xscale() == "log"
    pyplot.close("all")
    with pytest.raises(ValueError, match="no effect is 1"):
        result.test(0)
    shuffled = frame.sample(frac=1, random_state=0).assign(set=lambda x: -3 * x["set"] - 5)
    again = getattr(shuffled.attrib, analysis)(formula, gamma=1.1)
    assert answers(again) == pytest.approx(answers(result), rel=1e-10)
    stored = pickle.dumps(result)
    frame.loc[:, "y"] = False
    assert b"numpy" not in stored and stored.count(b"pandas_attrib") == 1
    assert pickle.dumps(result) == stored and text(pickle.loads(stored)) == text(result)


@pytest.mark.parametrize("design", ["1:3", "strata"])
@pytest.mark.parametrize("side", [1, -1])
def test_odds_ratio_limits_hold_their_level_under_the_worst_bias(design, side):
    rates = list(effect_sizes.odds_ratio_rates(design, 100, 0.5, 3, 2, side))
    assert all(0.1 * rate["level"] < rate["missed"] <= rate["level"] for rate in rates)
