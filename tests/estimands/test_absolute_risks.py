"""Risk ratios, risks by a time and restricted means, against statsmodels and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from pandas_attrib import DataError, DataWarning, datasets
from tests.support import design_frame, random_shapes

SURV = "Surv(t, d) ~ z | set"
ANALYSES = ["average_effect", "risk_ratio", "restricted_mean"]


def followed(design="pairs", sets=150):
    """`cause` is 0 for censoring, 1 for the event and 2 for a competing one; `d` is cause 1."""
    rng = np.random.default_rng(0)
    frame = design_frame(random_shapes(rng, design, sets))
    ends = rng.exponential([[20], [10], [25]], (3, len(frame)))
    ends[:2] /= 1 + frame["z"].to_numpy()
    cause = ends.argmin(axis=0)
    frame["x"] = rng.normal(size=len(frame))
    return frame.assign(t=np.ceil(ends.min(axis=0)), cause=cause, d=1 * (cause == 1))


def test_a_risk_ratio_by_students_t_is_fiellers_interval():
    frame = datasets.load("home_birth")
    wide = frame.pivot(index="pair", columns="hospital", values="induced")
    result = frame.attrib.risk_ratio("induced ~ hospital | pair")
    assert result.params["risk_ratio"] == 5 and result.test(1).pvalue == result.pvalue
    with pytest.warns(DataWarning):
        result = frame.attrib.risk_ratio("induced ~ hospital | pair", method="normal")
    for limit in (result.lower, result.upper):
        assert stats.ttest_1samp(wide[1] - limit * wide[0], 0).pvalue == pytest.approx(0.05)


@pytest.mark.parametrize(("first", "second"), [(18, 6), (0, 5), (7, 0)])
def test_a_risk_ratio_of_rare_events_has_the_exact_conditional_limits(first, second):
    rows = [[1, 0]] * first + [[0, 1]] * second + [[0, 0]] * 500
    frame = design_frame([(2, 1)] * len(rows)).assign(y=np.ravel(rows))
    result, exact = frame.attrib.risk_ratio("y ~ z | set"), frame.attrib.odds_ratio("y ~ z | set")
    assert result.estimate == pytest.approx(exact.estimate)
    assert (result.lower, result.upper) == pytest.approx((exact.lower, exact.upper), rel=0.02)
    assert "nan" not in str(result.summary())


def test_covariates_adjust_both_risks():
    frame = followed("full").assign(x=lambda each: each.x + each.d)
    ratio, difference = (
        getattr(frame.attrib, name)("d ~ z | set", covariates="x", gamma=1.2)
        for name in ANALYSES[:2]
    )
    assert ratio.pvalue == pytest.approx(difference.pvalue)
    assert ratio.estimate != pytest.approx(frame.attrib.risk_ratio("d ~ z | set").estimate)


@pytest.mark.parametrize("target", ["treated", "controls", "all"])
def test_estimates_compare_two_weighted_kaplan_meier_curves(target):
    frame, curves = followed("full"), []
    sets = frame.groupby("set")["z"]
    treated, size = sets.transform("sum"), sets.transform("size")
    weight = {"treated": treated, "controls": size - treated, "all": size}[target]
    frame["w"] = weight / np.where(frame.z, treated, size - treated)
    for _, group in frame.groupby("z"):
        fit = SurvfuncRight(group.t, group.d, freq_weights=group.w)
        curves.append(np.append(1, fit.surv_prob)[fit.surv_times.searchsorted(range(7), "right")])
    risks, areas = 1 - np.array(curves)[:, 6], np.sum(curves, axis=1) - np.array(curves)[:, 6]
    found = [getattr(frame.attrib, name)(SURV, at=6, target=target).estimate for name in ANALYSES]
    assert found == pytest.approx([risks[1] - risks[0], risks[1] / risks[0], areas[1] - areas[0]])


def test_with_a_competing_event_risks_are_cumulative_incidences():
    frame, formula = followed(), "Surv(t, cause) ~ z | set"
    with np.errstate(all="ignore"):
        fits = [CumIncidenceRight(group.t, group.cause) for _, group in frame.groupby("z")]
    risks = [fit.cinc[0][fit.times <= 6][-1] for fit in fits]
    result = frame.attrib.risk_ratio(formula, at=6, event=1, competing=2)
    assert result.estimate == pytest.approx(risks[1] / risks[0])
    with pytest.warns(DataWarning):
        assert "competing=" in str(frame.attrib.risk_ratio(formula, at=6, event=1).summary())


@pytest.mark.parametrize("name", ANALYSES[:2])
def test_without_censoring_the_outcome_is_the_event_by_that_time(name):
    analyse = getattr(followed("controls").assign(d=1).attrib, name)
    timed, plain = analyse(SURV, at=4, gamma=1.3), analyse("I(t <= 4) ~ z | set", gamma=1.3)
    pd.testing.assert_frame_equal(timed.conf_int(), plain.conf_int())


@pytest.mark.parametrize("name", ANALYSES)
def test_results_are_stored_and_planned_from(name):
    frame = followed(sets=80).assign(t=lambda each: pd.to_timedelta(each.t, "D"))
    result = getattr(frame.attrib, name)(SURV, at=pd.Timedelta(days=5), covariates="x")
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
    assert result.design_sensitivity() > result.sensitivity_value()
    power = result.power([40, 600], 1, draws=15, rng=0)[1]
    assert power[40] < power[600]


@pytest.mark.parametrize("name", ANALYSES)
def test_refusals_and_warnings(name):
    frame = followed().assign(start=0.5)
    analyse, last = getattr(frame.attrib, name), frame.groupby("z")["t"].max().min()
    for formula, at, message in [
        (SURV, last + 1, f"last usable time is {last:g}"),
        (SURV, None, "give at="),
        (SURV, 0, "positive time"),
        ("Surv(start, t, d) ~ z | set", 5, "late entry"),
        ("Surv(t, d) ~ z", 5, "Match first.*SurvfuncRight"),
    ]:
        with pytest.raises(DataError, match=message):
            analyse(formula, at=at)
    with pytest.warns(DataWarning, match="at risk"):
        analyse(SURV, at=last)
    with pytest.raises(DataError, match="case-control"):
        analyse("Surv(t, z) ~ d | set", at=3)


def test_the_wrong_kind_of_outcome_is_refused():
    frame = followed()
    with pytest.raises(DataError, match="needs a binary outcome"):
        frame.attrib.risk_ratio("t ~ z | set")
    with pytest.raises(DataError, match="Table2x2"):
        frame.attrib.risk_ratio("d ~ z")
    with pytest.raises(DataError, match="Surv"):
        frame.attrib.restricted_mean("t ~ z | set", at=None)
