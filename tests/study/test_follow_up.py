"""Survival data as people keep them."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataError, DataWarning
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.records import Source
from pandas_attrib.study.survival.follow_up import FollowUp, read_follow_up

pytestmark = pytest.mark.filterwarnings(
    "error::pandas_attrib.DataWarning", "ignore:.*is missing in", "ignore:Few people"
)
SURV = "Surv(t, e) ~ z | s"


@pytest.fixture
def df():
    rng, z = np.random.default_rng(1), np.arange(400) % 2
    event, loss = rng.exponential(500 * (1 + z)), rng.uniform(200, 1200, 400)
    frame = pd.DataFrame({"s": np.arange(400) // 2, "z": z, "e": (event <= loss) * 1})
    frame["t"] = np.ceil(np.minimum(event, loss))
    frame["start"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(400), "D")
    frame["end"] = frame["start"] + pd.to_timedelta(frame["t"], "D")
    return frame.assign(cause=frame["e"] * rng.choice([1, 1, 2, 3], 400))


def text(result):
    return " ".join(result.summary().as_text().split())


@pytest.mark.parametrize(
    ("formula", "spoil", "fix"),
    [
        (SURV, lambda d: d.assign(t=d.t.where(d.e == 1)), "last contact"),
        (SURV, lambda d: d.assign(t=d.t * d.e), "last contact"),
        (SURV, lambda d: d.assign(t=d.t.where((d.e == 1) | (d.s % 3 > 0))), "last contact"),
        (SURV, lambda d: d.assign(t=d.t.astype(str).where(d.e == 1, "")), "last contact"),
        ("Surv(I(end - start), e) ~ z", lambda d: d.assign(end=d.end.where(d.e == 1)), "fillna"),
        ("Surv(s, I(s + t * e), e) ~ z", lambda d: d, "equal to the entry"),
        (SURV, lambda d: d.assign(e=d.e.where(d.e == 1)), "blank means censored"),
        (SURV, lambda d: d.assign(e=np.where(d.e, "Yes", " ")), "blank means censored"),
        (SURV, lambda d: d.assign(e=d.e.where(d.e == 1), t=d.t.where(d.e == 1)), "blank"),
    ],
)
def test_lost_censored_people_are_noticed(df, formula, spoil, fix):
    with pytest.warns(DataWarning) as caught:
        result = spoil(df).attrib.hazard_ratio(formula)
    assert any("censored" in str(x.message) and fix in str(x.message) for x in caught)
    assert fix in text(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize(
    ("status", "spoil", "said"),
    [
        ("e", lambda d: d.assign(t=d.t * d.e), "last contact"),
        ("e", lambda d: d.assign(t=d.t.where(d.e == 1)), "Nobody is censored"),
        ("CNSR", lambda d: d.assign(CNSR=1 - d.e), "event=0"),
    ],
)
def test_a_record_in_an_earlier_format_is_checked_on_opening(df, status, spoil, said):
    record = read_follow_up(spoil(df), Columns(f"Surv(t, {status}) ~ z"), None)
    opened = FollowUp.from_stored(study=record.study, events=record.events, time_label="t")
    (caution,) = opened.study.source.cautions
    assert said in caution


def test_ordinary_gaps_are_not_taken_for_lost_censoring(df):
    rng = np.random.default_rng(0)
    gaps = df.assign(t=df.t.mask(rng.random(400) < 0.08), e=df.e.mask(rng.random(400) < 0.05))
    assert gaps.attrib.hazard_ratio(SURV).nobs < 400
    unmatched = df.assign(s=df.s.where(df.s < 100), t=df.t.where((df.s < 100) | (df.e == 1)))
    assert unmatched.attrib.hazard_ratio(SURV).nobs == 200


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_cens", "isAlive", "Censor1", "alive"])
def test_a_status_named_for_censoring(df, name):
    frame, formula = df.assign(**{name: 1 - df.e}), f"Surv(t, {name}) ~ z | s"
    with pytest.warns(DataWarning, match=f"'{name}'.*event=0"):
        frame.attrib.hazard_ratio(formula)
    expected = df.attrib.hazard_ratio(SURV).estimate
    assert frame.attrib.hazard_ratio(formula, event=0).estimate == expected
    assert frame.attrib.hazard_ratio(f"Surv(t, {name} == 0) ~ z | s").estimate == expected
    assert f"{name} = 1" in text(frame.attrib.hazard_ratio(formula, event=1))


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census", "license", "died"])
def test_other_names_pass(df, name):
    assert df.assign(**{name: df.e}).attrib.hazard_ratio(f"Surv(t, {name}) ~ z").nobs == 400


def test_dates_keep_their_ties_across_daylight_saving(df):
    days = np.ceil(df.t / 100) * 100
    start = df.start.dt.tz_localize("Europe/London")
    end = (df.start + pd.to_timedelta(days, "D")).dt.tz_localize("Europe/London")
    frame = df.assign(t=days, start=start, end=end, span=end - start)
    times = ["t", "I(end - start)", "span", "I((end - start).dt.days)"]
    assert len({frame.attrib.hazard_ratio(f"Surv({x}, e) ~ z").estimate for x in times}) == 1


def test_single_precision_differences_keep_their_ties(df):
    a, span = np.arange(400) / 10 + 40, np.ceil(df.t / 200) / 10
    frame = df.assign(a=a.astype("f4"), b=(a + span).astype("f4"), t=span)
    expected = frame.attrib.hazard_ratio("Surv(t, e) ~ z").estimate
    assert frame.attrib.hazard_ratio("Surv(I(b - a), e) ~ z").estimate == expected
    with pytest.warns(DataWarning, match="single precision"):
        frame.assign(t=frame.b - frame.a).attrib.hazard_ratio("Surv(t, e) ~ z")


def test_dates_that_are_not_dates(df):
    numbers = df.assign(**{x: df[x].dt.strftime("%Y%m%d").astype(int) for x in ("start", "end")})
    with pytest.warns(DataWarning, match="yyyymmdd"):
        numbers.attrib.hazard_ratio("Surv(I(end - start), e) ~ z")
    endless = df.assign(end=df.end.where(df.e == 1, pd.Timestamp("2262-01-01")))
    with pytest.raises(DataError, match="no end date"):
        endless.attrib.hazard_ratio("Surv(I(end - start), e) ~ z")


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        ([0, 1, 2, 3], {"competing": [2, 3]}),
        ([0.0, 1.0, 2.0, 2.0], {"competing": 2}),
        (["0", "1", "2", " 2"], {"competing": 2}),
        ([0, 2, 1, 1], {"event": 2, "competing": 1}),
        (["none", "relapse", "Death", "death "], {"event": "relapse", "competing": "death"}),
    ],
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_ways_to_name_competing_events(df, labels, options, dtype):
    status = pd.Series(np.array(labels)[df.cause], dtype=dtype).mask(df.s == 0)
    result = df.assign(e=status).attrib.hazard_ratio(SURV, **options)
    kept = df[df.s > 0]
    expected = kept.assign(e=kept.cause.clip(upper=2)).attrib.hazard_ratio(SURV, competing=2)
    pd.testing.assert_frame_equal(result.risks(500), expected.risks(500))
    assert result.estimate == kept.attrib.hazard_ratio("Surv(t, cause == 1) ~ z | s").estimate
    assert "2 (missing outcome)" in text(result)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(t, cause) ~ z", {}, "0, 1, 2, 3.*competing="),
        ("Surv(t, cause) ~ z", {"competing": 2}, "competing="),
        ("Surv(t, cause) ~ z", {"competing": 7}, "names 7, but"),
        ("Surv(t, cause) ~ z", {"competing": []}, "names nothing"),
        ("Surv(t, cause) ~ z", {"competing": [1, 2]}, "event="),
        ("Surv(t, cause) ~ z", {"event": 2, "competing": [2, 3]}, "both event= and competing="),
        ("Surv(s, t, e) ~ z", {}, r"before the entry 's' in .* I\(s \+ t\)"),
        ("Surv(t, t, e) ~ z", {}, "equal to the entry"),
        ("Surv(s, I(end - start), e) ~ z", {}, "units may differ"),
        ("Surv(start, end, e) ~ z", {}, "holds dates"),
        ("Surv(t, e, type='left') ~ z", {}, "cannot be read"),
    ],
)
def test_refusals(df, formula, options, message):
    with pytest.raises(DataError, match=message):
        df.attrib.hazard_ratio(formula, **options)


def test_a_subgroup_may_have_no_competing_event(df):
    with pytest.warns(DataWarning, match="names 2, but"):
        result = df.attrib.hazard_ratio(SURV, competing=2)
    pd.testing.assert_frame_equal(result.risks(500), df.attrib.hazard_ratio(SURV).risks(500))


def test_several_other_statuses_are_said_to_be_censoring(df):
    with pytest.warns(DataWarning, match="more than two values"):
        result = df.attrib.hazard_ratio("Surv(t, cause) ~ z | s", event=1)
    assert "treat the statuses 0, 2, 3 as censoring" in text(result)
    for options in {"event": 1, "competing": [2, 3]}, {"competing": [2, 3]}:
        assert "as censoring" not in text(df.attrib.hazard_ratio("Surv(t, cause) ~ z", **options))


def test_an_exit_at_entry_is_counted(df):
    formula = "Surv(time=entry, time2=t, event=e) ~ z"
    for status, n_warnings in (0, 0), (1, 1):
        rows = df.index[df.e == status][:2]
        frame = df.assign(entry=df.t.where(df.index.isin(rows), 0) * (1 + 1e-15))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = frame.attrib.hazard_ratio(formula)
        assert len(caught) == n_warnings
        assert "2 (no time at risk)" in text(result)
        assert result.estimate == df.drop(rows).attrib.hazard_ratio("Surv(t, e) ~ z").estimate


def test_dates_as_text_get_the_fix(df):
    with pytest.raises(DataError, match=r"'t' holds dates as text.*pd\.to_datetime"):
        df.assign(t=df.end.astype(str)).attrib.hazard_ratio(SURV)


@pytest.mark.parametrize("name", ["t", "t (days)", "a, b"])
@pytest.mark.parametrize("is_duration", [False, True])
def test_earlier_labels_become_fields(df, name, is_duration):
    df[name] = df.end - df.start if is_duration else df.t
    columns = Columns(f"Surv(Q({name!r}), e) ~ z | s", event=0)
    record = read_follow_up(df.assign(a=df.s, b=df.s % 3), columns, None, "a * C(b)")
    source = record.study.source
    assert (source.time, source.time_unit) == (name, "days" if is_duration else None)
    labels = {x: getattr(source, x) for x in ("outcome", "treatment", "sets", "covariates")}
    study = replace(record.study, source=Source.from_stored(**labels))
    stored = record.stored_fields() | {"study": study, "time_label": record.time_label}
    assert FollowUp.from_stored(**stored).study.source == source


def test_the_risk_is_known_once_a_whole_group_has_had_the_event(df):
    df = df.assign(t=df.t.where(df.z == 0, 2000), e=1 - df.z)
    assert df.attrib.hazard_ratio(SURV).risks(1500).controls.item() == 1
    expected = 1500 - df.t[df.z == 0].mean()
    assert df.attrib.restricted_mean(SURV, at=1500).estimate == pytest.approx(expected)
    few_lost = df.assign(e=df.e.mask(df.s % 10 == 0, 0))
    assert few_lost.attrib.hazard_ratio(SURV).risks(1500).controls.item() == pytest.approx(1)
    # One last event after much censoring also takes the curve to 0, but says little.
    most_lost = df.assign(e=df.e * (df.t == df.t[df.z == 0].max()))
    with pytest.raises(DataError, match="past the follow-up of the controls"):
        most_lost.attrib.hazard_ratio(SURV).risks(1500)


def test_censoring_of_nearly_all_of_a_group_is_a_warning(df):
    df = df.assign(t=df.t.mask((df.z == 1) & (df.s >= 15), 50), e=df.e * (1 - df.z))
    df.loc[(df.z == 1) & (df.s < 15), "t"] = 900
    with pytest.warns(DataWarning, match="185 of the treated were censored and 15 remain"):
        df.attrib.average_effect(SURV, at=300)


def test_keys_do_not_depend_on_spelling(df):
    def keys(covariates, **options):
        frame = df.assign(e=df.e == 1, a=df.s, b=df.s % 3)
        source = read_follow_up(frame, Columns(SURV, **options), None, covariates).study.source
        return source.outcome_key, source.treatment_key, source.adjustment_key

    assert keys("a + b") == keys(["b", "a"], event=True, treated=1)
    assert keys("a + b") not in (keys("a + b", event=False), keys("a + C(b)"))
