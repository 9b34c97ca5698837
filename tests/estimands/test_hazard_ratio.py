"""Late entry, risks, the survival figure and the test of proportional hazards."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from pandas_attrib import DataError, DataWarning, datasets
from tests.benchmarks.validity.survival import coverage
from tests.support import design_frame, random_shapes, shared_csv

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")
SURV, LATE = "Surv(t, y) ~ z | set", "Surv(entry, exit, y) ~ z | set"
DESIGNS = ["pairs", "controls", "full", "strata", "unmatched"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def cohort(design, sets=80, seed=0, rate=1.0):
    rng = np.random.default_rng(seed)
    frame = design_frame(random_shapes(rng, design, sets))
    n = len(frame)
    event, loss = rng.exponential(size=n) / rate / 2.0 ** frame["z"], rng.uniform(0, 3, n)
    entry = np.maximum(rng.uniform(-0.5, 0.5, n), 0)
    frame = frame.assign(t=np.minimum(event, loss), y=(event < loss) * 1, x=rng.normal(size=n))
    return frame.assign(entry=entry, exit=entry + frame.t, cause=frame.y * rng.integers(1, 3, n))


def text(result):
    return " ".join(result.summary().as_text().split())


@pytest.mark.parametrize("design", DESIGNS)
def test_late_entry_agrees_with_statsmodels(design):
    df = cohort(design)
    result = df.attrib.hazard_ratio(LATE)
    fit = PHReg(df.exit, df[["z"]], df.y, entry=df.entry, strata=df.set).fit()
    assert result.estimate == pytest.approx(np.exp(fit.params[0]), rel=1e-6)
    assert pickle.loads(pickle.dumps(result)).lower == result.lower


def test_nobody_is_at_risk_at_their_time_of_entry():
    df = cohort("strata").assign(entry=lambda d: np.ceil(4 * d.entry))
    df["exit"] = df.entry + np.ceil(4 * df.t)
    periods = [
        df[(df.entry < time) & (time <= df.exit)].assign(time=time) for time in df.exit.unique()
    ]
    tables = pd.concat(periods).eval("y = y * (exit == time)")
    expected = tables.attrib.odds_ratio("y ~ z | set + time").estimate
    assert df.attrib.hazard_ratio(LATE).estimate == pytest.approx(expected)


def test_unmatched_risks_have_greenwoods_intervals():
    df = cohort("unmatched", 200)
    risks = df.attrib.hazard_ratio("Surv(t, y) ~ z", alpha=0.1).risks([0.5, 0.2])
    for name, own in ("treated", df[df.z == 1]), ("controls", df[df.z == 0]):
        peer = SurvfuncRight(own.t, own.y)
        place = np.searchsorted(peer.surv_times, risks.index) - 1
        survival, error = peer.surv_prob[place], peer.surv_prob_se[place]
        power = np.exp(stats.norm.isf(0.05) * error / survival / np.log(survival))
        expected = 1 - survival ** np.array([power**0, power, 1 / power])
        assert (
            pytest.approx(expected) == risks[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T
        )
        assert list(risks[f"{name}_at_risk"]) == [(own.t >= x).sum() for x in risks.index]


def test_cumulative_incidence_is_weighted_by_set():
    df = cohort("full")
    treated = df.groupby("set").z.transform("sum")
    weights = (treated / (df.groupby("set").z.transform("size") - treated))[df.z == 0]
    own = df[df.z == 0]
    peer = CumIncidenceRight(own.t, own.cause, freq_weights=weights)
    result = df.attrib.hazard_ratio("Surv(t, cause) ~ z | set", competing=2)
    assert list(result.risks(peer.times[:60]).controls) == pytest.approx(peer.cinc[0][:60])
    assert result.plot_survival().get_ylabel() == "Cumulative incidence"
    assert "Survival" not in result.plot_survival(cumulative=False).get_ylabel()


def test_copies_of_a_control_do_not_narrow_the_interval():
    df = cohort("pairs")
    copied = pd.concat([df, df[df.z == 0], df[df.z == 0]])
    once, thrice = (x.attrib.hazard_ratio(SURV).risks(0.5).iloc[0, :-1] for x in (df, copied))
    assert list(thrice) == pytest.approx(list(once))


def test_a_few_identical_sets_do_not_give_an_interval_of_no_width():
    df = design_frame([(4, 1)] * 3).assign(t=[3, 1, 3, 3] * 3, y=1)
    risks = df.attrib.hazard_ratio(SURV).risks(2)
    assert (risks.controls_upper - risks.controls_lower).item() > 0.5


def test_intervals_cover_when_a_few_controls_carry_the_weight():
    """Without the allowance for unequal weights, the coverage is about 72%."""
    covered = coverage(np.random.default_rng(0), 300, "full", 25, "frailty", rate=0.1)
    assert covered.min() > 92


def test_intervals_at_risks_of_0_and_1():
    result = datasets.load("leukemia").attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")
    with pytest.warns(DataWarning, match="at risk at time 23: 6 of the treated"):
        risks = result.risks([23, 22, 5])
    exact = stats.binomtest(0, 21).proportion_ci().high
    assert list(risks.loc[5].iloc[:4]) == pytest.approx([0, 0, exact, 21])
    assert risks.controls[23] == risks.controls_upper[23] == 1
    assert 0.5 < risks.controls_lower[23] == risks.controls_lower[22] < 1
    assert "Person-time: 359 (treated), 182 (controls)" in text(result)
    assert "Median survival: 23 (treated), 8 (controls)" in text(result)
    with pytest.raises(DataError, match=r"at=36 is past .* treated.* last usable time is 35"):
        result.risks([5, 36])
    for at, error in [("5", TypeError), (pd.Timedelta(days=5), TypeError), (np.nan, ValueError)]:
        with pytest.raises(error, match="at= must"):
            result.risks(at)


def test_times_may_be_durations():
    df = cohort("pairs").assign(span=lambda d: pd.to_timedelta(100 * d.t, "D"))
    risks = df.attrib.hazard_ratio("Surv(span, y) ~ z | set").risks([pd.Timedelta(days=50), 50])
    assert list(risks.treated) == [df.attrib.hazard_ratio(SURV).risks(0.5).treated.item()] * 2


def test_curves_with_late_entry():
    df = cohort("pairs")
    result, own = df.attrib.hazard_ratio(LATE), df[df.z == 1]
    peer = SurvfuncRight(own.exit, own.y, entry=own.entry)
    risks = result.risks(peer.surv_times[:30])
    assert list(1 - risks.treated) == pytest.approx(peer.surv_prob[:30])
    assert list(risks.treated_at_risk) == list(peer.n_risk[:30])
    assert f"Person-time: {own.t.sum():.4g} (treated)" in text(result)
    # The treated all enter after some controls' events, so the two risks cover different times.
    later = df.assign(entry=df.entry + 0.3 * df.z, exit=df.exit + 0.3 * df.z)
    with pytest.warns(DataWarning, match="late entry, fewer than 10 of the treated"):
        later.attrib.hazard_ratio(LATE).risks(0.8)


def test_a_case_control_study_has_no_risks():
    df = datasets.load("pylori").assign(t=1)
    with pytest.warns(DataWarning, match="case-control"):
        result = df.attrib.hazard_ratio("Surv(t, mi) ~ seropositive | pair")
    assert "Median" not in text(result)
    with pytest.raises(DataError, match="odds_ratio"):
        result.risks(1)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_numbers_at_risk_follow_the_ticks_and_fit_the_figure(layout):
    df = cohort("controls")
    figure, ax = pyplot.subplots(layout=layout)
    assert df.attrib.hazard_ratio(SURV).plot_survival(ax) is ax
    ax.set(xticks=[0, 0.25, 1], xlim=(0, 1.2))
    figure.canvas.draw()
    for row, z in zip(ax.child_axes, (1, 0), strict=True):
        expected = [str(((df.z == z) & (df.t >= x)).sum()) for x in (0, 0.25, 1)]
        assert [label.get_text() for label in row.get_xticklabels()] == expected
    assert figure.axes == [ax]
    assert min(ax.get_tightbbox().min) >= 0


def test_the_axis_fits_a_rare_event():
    result = cohort("pairs", 2000, rate=0.005).attrib.hazard_ratio(SURV)
    ax = result.plot_survival(cumulative=True)
    assert max(line.get_ydata().max() for line in ax.lines) < ax.get_ylim()[1] < 0.08
    assert len(ax.collections) == 2
    bare = result.plot_survival(bands=False, at_risk=False)
    assert not bare.collections
    assert not bare.child_axes


def split_at_events(df):
    """A row for each person at risk of each event, with the rank of its time."""
    events = df.assign(rank=df.t.rank())[df.y == 1][["set", "t", "rank"]]
    rows = events.merge(df, on="set", suffixes=("_event", "")).query("t >= t_event")
    return rows.assign(y=rows.y * (rows.t == rows.t_event), trend=rows.z * rows["rank"])


def score_test(df, terms):
    """Statsmodels' score and information for the trend, at the fit without it."""
    rows = split_at_events(df)
    fit = PHReg(df.t, df[terms], df.y, strata=df.set).fit()
    model = PHReg(rows.t_event, rows[[*terms, "trend"]], rows.y, strata=rows["rank"])
    score = model.score(at := np.append(fit.params, 0))
    return score @ np.linalg.solve(-model.hessian(at), score)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_test_of_proportional_hazards_is_the_score_test(design):
    df = cohort(design, 40)
    test = df.attrib.hazard_ratio(SURV, gamma=2).test_proportional_hazards()
    assert (test.statistic, test.df) == (pytest.approx(score_test(df, ["z"]), rel=1e-5), 1)


@pytest.mark.parametrize("design", ["controls", "unmatched"])
def test_an_adjusted_result_has_curves_and_its_own_test_of_proportional_hazards(design):
    df = cohort(design, 80).assign(x=lambda d: d.x - d.t)
    # A set without a treated person informs the regression, and is no part of the curves.
    df = pd.concat([df, df[df.z == 0][:3].assign(set=80, t=lambda d: d.t * 0.9)], ignore_index=True)
    crude, result = df.attrib.hazard_ratio(SURV), df.attrib.hazard_ratio(SURV, covariates="x")
    fit = PHReg(df.t, df[["z", "x"]], df.y, strata=df.set).fit()
    assert (result.estimate, result.nobs) == (pytest.approx(np.exp(fit.params[0])), len(df))
    statistic = result.test_proportional_hazards().statistic
    assert statistic == pytest.approx(score_test(df, ["z", "x"]), rel=1e-4)
    pd.testing.assert_frame_equal(result.risks(0.3), crude.risks(0.3))
    assert "; unadjusted" in text(result)
    assert "Not adjusted" in result.plot_survival().get_legend().get_title().get_text()


def test_covariates_with_late_entry_ties_and_competing_events():
    df = cohort("strata").assign(exit=lambda d: np.ceil(4 * d.exit) / 4)
    options = {"covariates": "x + entry", "competing": 2, "method": "wald"}
    result = df.attrib.hazard_ratio("Surv(entry, exit, cause) ~ z | set", **options)
    terms, events = df[["z", "x", "entry"]], df.cause == 1
    fit = PHReg(df.exit, terms, events, entry=df.entry, strata=df.set, ties="efron").fit()
    assert [result.lower, result.upper] == pytest.approx(np.exp(fit.conf_int()[0]), rel=1e-5)
    assert "adjusted cause-specific hazard ratio" in text(result)
    assert pickle.loads(pickle.dumps(result)).lower == result.lower
    with pytest.raises(DataError, match="so does the time"):
        df.attrib.hazard_ratio(SURV, covariates="x + np.log(t)")


def test_proportional_hazards_agrees_with_cox_zph():
    df = shared_csv("rotterdam.csv")
    result = df.attrib.hazard_ratio("Surv(days_to_first, first != 'none') ~ I(grade == 3)")
    assert result.test_proportional_hazards().pvalue == pytest.approx(0.023, abs=5e-4)


def test_the_summary_says_when_hazards_are_not_proportional():
    df = cohort("pairs", 300)
    assert "restricted_mean" not in text(df.attrib.hazard_ratio(SURV))
    crossing = df.assign(t=df.t ** (1 + df.z)).attrib.hazard_ratio(SURV)
    assert "Proportional hazards: p < 0.001" in text(crossing)
    assert "restricted_mean" in text(crossing)


@pytest.mark.parametrize("change", [{"t": 1}, {"y": lambda d: d.y * d.z}])
def test_proportional_hazards_may_be_untestable(change):
    result = cohort("controls").assign(**change).attrib.hazard_ratio(SURV)
    assert "Proportional hazards: cannot be tested" in text(result)
    with pytest.warns(DataWarning, match="cannot be tested"):
        assert result.test_proportional_hazards().pvalue == 1


@pytest.mark.parametrize("design", ["pairs", "controls", "unmatched"])
def test_ties_are_mentioned_only_if_they_matter(design):
    df = cohort(design, 200)
    coarse, fine = (df.assign(t=np.ceil(df.t * steps)) for steps in (2, 100))
    efron = PHReg(coarse.t, df[["z"]], df.y, strata=df.set, ties="efron").fit().params[0]
    assert f"gives {np.exp(efron):#.3g} without" in text(coarse.attrib.hazard_ratio(SURV))
    assert "Tied" not in text(fine.attrib.hazard_ratio(SURV))


def test_one_censored_row_does_not_hide_that_the_others_are_blank():
    df = datasets.load("leukemia")
    kept = (df["relapsed"] == 1) | (df.index == df["relapsed"].idxmin())
    df = df.assign(relapsed=df["relapsed"].where(kept))
    with (
        pytest.warns(DataWarning, match="missing in 11"),
        pytest.warns(DataWarning, match="blank in 11 .* only 1 as censored"),
    ):
        df.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")


def test_one_early_entrant_does_not_widen_the_band_before_the_first_event():
    df = design_frame([(2, 1)] * 200).assign(entry=lambda d: 5.0 * (d["set"] > 0), y=1)
    df["exit"] = 10 + df.index / 10
    risks = df.attrib.hazard_ratio(LATE).risks([8, 11])
    assert risks["treated"].iloc[0] == 0
    assert 0 < risks["treated_upper"].iloc[0] <= risks["treated_upper"].iloc[1] < 0.1


def test_a_summary_checks_for_a_case_control_study_once(monkeypatch):
    checks = []
    monkeypatch.setattr("pandas_attrib.estimands.case_control.looks_case_control", checks.append)
    datasets.load("leukemia").attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair").summary()
    assert len(checks) == 1
