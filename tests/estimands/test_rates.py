"""Rate ratios, rates, medians and numbers needed to treat, against statsmodels and closed forms."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api
from scipy import stats

from pandas_attrib import DataError, DataWarning, datasets
from tests.benchmarks.validity import rates as simulation
from tests.support import design_frame, random_shapes, shared_csv

pytestmark = pytest.mark.filterwarnings("ignore:cov_type not fully supported")

COUNTS = "y ~ z | set"
SURV = "Surv(t, d) ~ z | set"
ROWS = "Surv(start, stop, d) ~ z | set"


def followed(design="pairs", sets=150):
    """`y` is an overdispersed count in the time `t`, and `d` says whether it is above 0."""
    rng = np.random.default_rng(0)
    frame = design_frame(random_shapes(rng, design, sets))
    n = len(frame)
    frame["t"] = rng.uniform(1, 9, n)
    frame["y"] = rng.poisson(frame.t * (1 + frame.z) * rng.gamma(1, 0.2, n))
    return frame.assign(d=1 * (frame.y > 0), x=rng.normal(size=n))


def in_rows(frame):
    """A row for each event and one after the last, shuffled."""
    rows = frame.loc[frame.index.repeat(frame.y + 1)].reset_index(names="id")
    piece = rows.groupby("id").cumcount()
    length = rows.t / (rows.y + 1)
    rows = rows.assign(start=piece * length, stop=(piece + 1) * length, d=1 * (piece < rows.y))
    return rows.sample(frac=1, random_state=0)


def weights(frame, target="treated"):
    in_target = {"treated": frame.z, "controls": 1 - frame.z, "all": frame.z * 0 + 1}[target]
    own_group = frame.groupby(["set", "z"]).z.transform("size")
    return in_target.groupby(frame.set).transform("sum") / own_group


def poisson_fit(frame, target="treated"):
    model = sm.GLM.from_formula(
        "y ~ z",
        frame,
        family=sm.families.Poisson(),
        exposure=frame.t,
        var_weights=weights(frame, target),
    )
    return model.fit(cov_type="cluster", cov_kwds={"groups": frame.set, "use_correction": False})


def text(result, **options):
    return " ".join(str(result.summary(**options)).split())


def answers(result):
    return result.estimate, result.lower, result.upper, result.pvalue, result.nobs


@pytest.mark.parametrize(
    ("design", "target"),
    [("pairs", "treated"), ("controls", "treated"), ("full", "controls"), ("full", "all")],
)
def test_the_estimate_is_that_of_a_weighted_poisson_regression(design, target):
    frame = followed(design, 1500)
    result = frame.attrib.rate_ratio(COUNTS, time="t", target=target)
    fit = poisson_fit(frame, target)
    assert result.params["rate_ratio"] == pytest.approx(np.exp(fit.params["z"]))
    assert result.rates(1).rate["controls"] == pytest.approx(np.exp(fit.params["Intercept"]))
    limits = np.exp(fit.conf_int().loc["z"]).tolist()
    assert [result.lower, result.upper] == pytest.approx(limits, rel=0.02)
    if target == "treated":
        log_ratio_and_error = simulation.wald(result._inputs["data"])
        assert log_ratio_and_error == pytest.approx((fit.params["z"], fit.bse["z"]), rel=1e-5)


@pytest.mark.parametrize("design", ["pairs", "full"])
def test_with_equal_times_and_single_events_it_is_the_risk_ratio(design):
    frame = followed(design).assign(t=3)
    rate = frame.attrib.rate_ratio("d ~ z | set", time="t", gamma=1.2)
    risk = frame.attrib.risk_ratio("d ~ z | set", gamma=1.2)
    assert answers(rate)[1:] == pytest.approx(answers(risk)[1:])


def test_every_way_to_give_the_same_events_agrees():
    frame = followed("full")
    expected = pytest.approx(answers(frame.attrib.rate_ratio(COUNTS, time="t")))
    summed = in_rows(frame).attrib.rate_ratio(ROWS, unit="id")
    assert answers(summed) == expected
    assert answers(pickle.loads(pickle.dumps(summed))) == expected
    for times in (frame.t * 1e-9, frame.t * 1e9, pd.to_timedelta(frame.t, unit="D")):
        assert answers(frame.assign(t=times).attrib.rate_ratio(COUNTS, time="t")) == expected

    first = pytest.approx(answers(frame.attrib.rate_ratio("d ~ z | set", time="t")))
    late = frame.assign(start=frame.x + 9, stop=frame.x + 9 + frame.t)
    assert answers(late.attrib.rate_ratio(ROWS)) == first
    causes = frame.assign(d=frame.d.mask((frame.d == 0) & (frame.x > 0), 2))
    assert answers(causes.attrib.rate_ratio(SURV, event=1, competing=2)) == first


def test_swapping_the_groups_inverts_the_ratio():
    frame = followed("full")
    options = {"time": "t", "target": "all", "gamma": 1.3}
    result = frame.attrib.rate_ratio(COUNTS, **options)
    swapped = frame.attrib.rate_ratio(COUNTS, treated=0, **options)
    assert (1 / swapped.upper, 1 / swapped.lower) == pytest.approx((result.lower, result.upper))


def test_a_gap_between_rows_is_no_time_at_risk():
    frame = followed()
    rows = in_rows(frame)
    gap = (rows.start > 0) & (rows.d == 1)
    rates = rows[~gap].attrib.rate_ratio(ROWS, unit="id").rates()
    kept = rows[~gap & (rows.z == 1)]
    assert rates.events["treated"] == kept.d.sum()
    assert rates.person_time["treated"] == pytest.approx((kept.stop - kept.start).sum())


def test_recurrent_infections():
    rows = shared_csv("infections.csv")
    people = rows.drop_duplicates("id").set_index("id")
    rows["set"] = rows.id.map(people.attrib.match("interferon ~ age + sex", kind="full"))
    formula = "Surv(start, stop, infection) ~ interferon | set"
    result = rows.attrib.rate_ratio(formula, unit="id")
    assert result.nobs == 128 and result.rates().events.tolist()[:2] == [20, 56]
    with pytest.raises(DataError, match="recurrent events, use rate_ratio with unit="):
        rows.attrib.hazard_ratio(formula, unit="id")
    with pytest.raises(DataError, match="several rows, pass unit="):
        rows.attrib.rate_ratio(formula)


def test_times_alone_can_tell_the_groups_apart():
    frame = followed().assign(d=1)
    result = frame.assign(t=frame.t / (1 + frame.z)).attrib.rate_ratio(SURV, method="normal")
    assert 1.5 < result.lower < 2 < result.upper < 2.5
    assert f"the treated were at risk {1 / result.estimate:.3f} times as long" in text(result)


def test_groups_without_events():
    frame = followed()
    result = frame.assign(y=frame.y * frame.z).attrib.rate_ratio(COUNTS, time="t")
    assert result.estimate == result.upper == np.inf and 1 < result.lower < np.inf
    with pytest.warns(DataWarning, match="no events"):
        result = frame.assign(y=0).attrib.rate_ratio(COUNTS, time="t")
    assert (result.lower, result.upper, result.pvalue) == (0, np.inf, 1)
    rates = result.rates(1).loc["treated"]
    assert rates.upper == pytest.approx(-np.log(0.025) / rates.person_time)
    assert "nan" not in text(result)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"time": None}, "Name that column with time="),
        ({}, {"time": "y"}, "Name two columns"),
        ({"y": lambda f: f.y / 2}, {}, "'y' must count events"),
        ({"y": lambda f: f.y - 1}, {}, "'y' must count events"),
        ({"t": lambda f: f.t - 2}, {}, "'t' is negative"),
        ({"t": lambda f: f.t * f.z}, {}, "controls have no time at risk"),
        ({"t": lambda f: f.t.where(f.x < 2)}, {"missing": "raise"}, "'t'"),
        ({"y": lambda f: f.y * f.z}, {"method": "normal"}, "a group has no events"),
        ({"y": lambda f: f.z, "z": lambda f: f.d}, {}, "case-control"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(DataError, match=message):
        followed().assign(**change).attrib.rate_ratio(COUNTS, **{"time": "t"} | options)


def test_rows_that_cannot_be_summed_are_refused():
    rows = in_rows(followed())
    with pytest.raises(DataError, match="overlap"):
        pd.concat([rows, rows[:1]]).attrib.rate_ratio(ROWS, unit="id")
    with pytest.raises(DataError, match="sum each person's counts"):
        rows.attrib.rate_ratio("d ~ z | set", time="t", unit="id")
    dead = rows.assign(d=rows.d.mask((rows.start == 0) & (rows.y > 2), 2))
    with pytest.raises(DataError, match="rows after their event"):
        dead.attrib.rate_ratio(ROWS, unit="id", event=1, competing=2)


@pytest.mark.parametrize("sets", ["", " | stratum"])
@pytest.mark.parametrize("analysis", ["rate_ratio", "risk_ratio", "average_effect"])
def test_the_refusal_of_strata_names_a_call_that_does_the_job(analysis, sets):
    # The strata are alike, so the adjusted answer is the crude one.
    frame = pd.concat([followed().assign(stratum=each) for each in "ab"], ignore_index=True)
    options = {"time": "t"} if analysis == "rate_ratio" else {}
    df = frame if options else frame.assign(y=frame.d)
    with pytest.raises(DataError, match="Match first") as refusal:
        getattr(df.attrib, analysis)(f"y ~ z{sets}", **options)
    call = re.search(r"statsmodels\.formula.*\)", str(refusal.value))[0]
    fit = eval(call, {"statsmodels": statsmodels, "df": df})
    controls, treated = df.groupby("z").y.sum() / (df.groupby("z").t.sum() if options else 300)
    expected = treated - controls if analysis == "average_effect" else np.log(treated / controls)
    assert fit.params["z"] == pytest.approx(expected, rel=1e-5)


def test_the_refusal_of_unmatched_times_names_a_call_that_does_the_job():
    df = followed().assign(y=1)
    with pytest.raises(DataError) as refusal:
        df.attrib.risk_ratio("Surv(t, y) ~ z", at=5)
    call = re.search(r"statsmodels\.duration.*\)", str(refusal.value))[0]
    table = eval(call, {"statsmodels": statsmodels, "df": df})
    assert table["Surv prob"][:5.0].iloc[-1] == pytest.approx((df.t > 5).mean())


def test_unmatched_rates_have_the_exact_poisson_limits():
    frame = followed().assign(t=2.0)
    rates = frame.attrib.hazard_ratio("Surv(t, d) ~ z", alpha=0.1).rates(per=100)
    assert rates.columns.tolist() == ["events", "person_time", "rate", "lower", "upper"]
    for name, z in ("treated", 1), ("controls", 0):
        events = frame.d[frame.z == z].sum()
        limits = stats.chi2.ppf([0.05, 0.95], [2 * events, 2 * events + 2]) / 2
        assert rates.loc[name].tolist() == pytest.approx([events, 300, events / 3, *limits / 3])


def test_the_intervals_of_rates_respect_the_sets():
    frame = followed(sets=2000)
    shared = frame.groupby("set")[["y", "t"]].transform("first")
    frame = frame.assign(y=frame.y + 2 * shared.y, t=shared.t)
    rates = frame.attrib.rate_ratio(COUNTS, time="t").rates(1)
    fit = poisson_fit(frame)
    controls, treated = np.exp(np.cumsum(fit.params))
    gradients = np.array([[treated, treated], [controls, 0], [treated - controls, treated]])
    errors = np.sqrt(np.diag(gradients @ fit.cov_params().to_numpy() @ gradients.T))
    assert (rates.upper - rates.lower).tolist() == pytest.approx(2 * 1.96 * errors, rel=0.05)


@pytest.mark.parametrize("design", ["pairs", "full", "strata", "unmatched"])
def test_each_row_of_the_summary_divides_its_own_events_by_its_own_time(design):
    frame = followed(design, 60)
    frame.loc[frame.set == 0, "z"] = 0 if design != "unmatched" else frame.z
    result = frame.attrib.hazard_ratio(SURV, covariates="x")
    (table,) = (each for each in result.summary().tables if "Rates per" in (each.title or ""))
    assert "unadjusted" in table.title
    assert ("in the sets with both groups" in table.title) == (design != "unmatched")
    for _, *cells in table.data[1:-1]:
        events, time, rate = (float(cell.replace(",", "")) for cell in cells[:3])
        assert rate == pytest.approx(1000 * events / time, rel=0.006)

    rates = result.rates(1)[:2]
    compared = frame[frame.groupby("set").z.transform("nunique") == 2]
    assert rates.events.tolist() == compared.groupby("z").d.sum()[[1, 0]].tolist()
    weighted = compared[["d", "t"]].mul(weights(compared), axis=0).groupby(compared.z).sum()
    assert rates.rate.tolist() == pytest.approx((weighted.d / weighted.t)[[1, 0]].tolist())
    prefix = "weighted_" if design in ("full", "strata") else ""
    quotients = rates[f"{prefix}events"] / rates[f"{prefix}person_time"]
    assert rates.rate.tolist() == pytest.approx(quotients.tolist())


@pytest.mark.parametrize("analysis", ["rate_ratio", "hazard_ratio"])
def test_person_years_are_given_only_for_durations(analysis):
    frame = followed().eval("days = 365.25 * t")
    formula = "Surv(days, d) ~ z | set"
    assert "year" not in text(getattr(frame.attrib, analysis)(formula))
    frame["days"] = pd.to_timedelta(frame.days, unit="D")
    result = getattr(frame.attrib, analysis)(formula)
    treated = frame[frame.z == 1]
    rate = 1000 * treated.d.sum() / treated.t.sum()
    assert result.rates(per=365_250).rate["treated"] == pytest.approx(rate)
    assert "per 1,000 person-years" in text(result)
    assert f"treated {treated.d.sum()} {treated.t.sum():.4g} {rate:.0f} " in text(result)
    with pytest.raises(ValueError, match="per must be a positive number"):
        result.rates(0)


@pytest.mark.filterwarnings("ignore:Few people are at risk")
def test_the_limits_of_a_median_are_where_the_band_reaches_one_half():
    frame = followed("full", 60)
    result = frame.attrib.hazard_ratio(SURV, alpha=0.1)
    for name, (median, lower, upper) in result.medians().iterrows():
        for column, time in (name, median), (f"{name}_upper", lower), (f"{name}_lower", upper):
            before, then = result.risks([time - 1e-6, time])[column]
            assert before < 0.5 <= then + 1e-9


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
def test_medians_of_the_leukemia_trial_and_of_a_rare_event():
    frame = datasets.load("leukemia")
    result = frame.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug")
    for name, drug in ("treated", 1), ("controls", 0):
        group = frame[frame.drug == drug]
        peer = sm.SurvfuncRight(group.weeks, group.relapsed)
        assert result.medians()["median"][name] == peer.quantile(0.5)
        assert result.medians().lower[name] == peer.quantile_ci(0.5)[0]
    assert "Median, 95% CI: 13 to not reached (treated), 4 to 11 (controls)" in text(result)

    frame = followed()
    rare = frame.assign(d=1 * (frame.x > 1) * (frame.t < 3), t=frame.t.clip(upper=5))
    result = rare.attrib.hazard_ratio(SURV)
    assert np.isinf(result.medians()).all(axis=None) and "Median, 95%" not in text(result)


def test_a_case_control_study_has_no_rates_or_medians():
    frame = followed("controls")
    frame = frame.rename(columns={"z": "d", "d": "z"})
    frame["t"] = frame.groupby("set").t.transform("first")
    with pytest.warns(DataWarning, match="case-control"):
        result = frame.attrib.hazard_ratio(SURV)
    assert "Rates" not in text(result)
    for member in (result.rates, result.medians):
        with pytest.raises(DataError, match="case-control"):
            member()


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ({}, "is one more event per 7.4 treated. The 95% CI runs from one more event per 14 "),
        ({"treated": 0}, "is one fewer event per 7.4 treated"),
        ({"gamma": 3}, r"ranges from one more .* runs from one fewer .* to one more .*infinite"),
        ({"alternative": "greater"}, r"has the lower limit one more event per 12 treated\. If"),
        ({"alternative": "less"}, r"has the upper limit one more event per 5.\d treated, and incl"),
    ],
)
def test_the_number_needed_to_treat(options, sentence):
    births = datasets.load("home_birth")
    result = births.attrib.average_effect("induced ~ hospital | pair", **options)
    assert re.search(sentence, text(result))


def test_rare_events_and_long_times_keep_the_level():
    rng = np.random.default_rng(0)
    sets = simulation.Sets("1:4", 50, rng)
    for name in ("rare", "little censoring"):
        draw, _ = simulation.OUTCOMES[name]
        records = (sets.observed(draw(sets, rng, 1), sets.assign(rng)) for _ in range(300))
        assert np.mean([simulation.rejects(each, 1) for each in records], axis=0).max() < 0.0275


@pytest.mark.parametrize("gamma", [1, 2, 6])
def test_a_clean_sweep_is_no_rarer_than_its_assignment(gamma):
    early = np.arange(1, 21)
    frame = pd.DataFrame({"set": np.tile(early, 2), "z": np.repeat([1, 0], 20)})
    frame = frame.assign(t=np.append(early, early + 20), d=frame.z)
    result = frame.attrib.rate_ratio(SURV, gamma=gamma, alternative="greater")
    assert result.pvalue >= (gamma / (1 + gamma)) ** 20


def test_the_time_at_risk_of_rows_is_from_start_to_stop():
    result = in_rows(followed(sets=30)).attrib.rate_ratio(ROWS, unit="id")
    assert re.search("Time at risk: +from start to stop", str(result.summary()))
