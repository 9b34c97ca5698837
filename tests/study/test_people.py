"""Several rows for one person: start-stop rows, and designs that use a person again."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataError, DataWarning
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.survival.follow_up import read_follow_up

pytestmark = pytest.mark.filterwarnings("error::pandas_attrib.DataWarning")
WHOLE, PIECES = "Surv(t, e) ~ z | s", "Surv(start, stop, e) ~ z | s"


def cohort(size=3, n=360, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"id": np.arange(n), "s": np.arange(n) // size, "x": rng.normal(size=n)})
    df["z"] = (df.id % size == 0) * 1
    event, loss = rng.exponential(8 / np.exp(0.3 * df.x)), rng.uniform(2, 14, n)
    return df.assign(t=np.minimum(event, loss), e=(event < loss) * 1)


def cut(df, cuts=(1, 2, 4)):
    """Start-stop rows, with a covariate `v` that changes between them."""
    parts = [
        df[df.t > start].assign(start=start, stop=df.t.clip(upper=stop), e=df.e * (df.t <= stop))
        for start, stop in zip([0, *cuts], [*cuts, np.inf], strict=True)
    ]
    rows = pd.concat([part.dropna() for part in parts]).sort_values(["id", "start"])
    noise = np.random.default_rng(1).normal(size=len(rows))
    return rows.assign(v=rows.x + noise * (rows.start > 0)).reset_index(drop=True)


def test_rows_with_a_unit_are_the_whole_rows_in_any_order():
    whole = cohort().attrib.hazard_ratio(WHOLE)
    rows = cut(cohort()).sample(frac=1, random_state=0)
    result = rows.attrib.hazard_ratio(PIECES, unit="id")
    pd.testing.assert_frame_equal(result.risks([0, 2, 5]), whole.risks([0, 2, 5]))
    assert (result.nobs, result.lower) == pytest.approx((360, whole.lower))


@pytest.mark.parametrize("sets", [" | s", ""])
def test_covariates_may_change_between_rows(sets):
    from statsmodels.duration.hazard_regression import PHReg

    rows = cut(cohort())
    result = rows.attrib.hazard_ratio(f"Surv(start, stop, e) ~ z{sets}", unit="id", covariates="v")
    result = pickle.loads(pickle.dumps(result))
    strata = rows.s if sets else None
    peer = PHReg(rows.stop, rows[["z", "v"]], rows.e, entry=rows.start, strata=strata).fit()
    assert result.estimate == pytest.approx(np.exp(peer.params[0]), rel=1e-4)
    whole = cohort().attrib.hazard_ratio(f"Surv(t, e) ~ z{sets}")
    pd.testing.assert_frame_equal(result.risks([0, 2, 5]), whole.risks([0, 2, 5]))


def test_resampling_keeps_people_whole():
    pieces = read_follow_up(cut(cohort()), Columns(PIECES, unit="id"), None, "v")
    whole = read_follow_up(cohort(), Columns(WHOLE), None)
    draw = np.array([5, 5, 0, 7, 5])
    for change in (lambda x: x.resampled(draw), lambda x: x.replicated(2)):
        found, expected = change(pieces).by_person, change(whole)
        assert found.entry is None
        assert np.array_equal(found.study.outcome, expected.study.outcome)
        assert np.array_equal(found.study.sets, expected.study.sets)
        assert np.array_equal(found.events, expected.events)


@pytest.mark.parametrize("method", ["average_effect", "risk_ratio", "restricted_mean"])
def test_analyses_at_a_time_use_whole_rows_and_first_covariates(method):
    found = getattr(cut(cohort()).attrib, method)(PIECES, at=5, unit="id", covariates="v")
    expected = getattr(cohort().attrib, method)(WHOLE, at=5, covariates="x")
    assert (found.nobs, found.lower) == pytest.approx((360, expected.lower))
    with pytest.raises(DataError, match="unit="):
        getattr(cut(cohort()).attrib, method)(PIECES, at=5)


def test_a_person_is_not_at_risk_in_a_gap():
    rows = cut(cohort())
    rows = rows[(rows.start != 1) | (rows.id % 2 == 0)]
    risks = rows.attrib.hazard_ratio(PIECES, unit="id").risks(1.5)
    at_risk = (rows.start < 1.5) & (rows.stop >= 1.5)
    assert risks.treated_at_risk.item() == (at_risk & (rows.z == 1)).sum()
    with pytest.raises(DataError, match="gaps"):
        rows.attrib.average_effect(PIECES, at=5, unit="id")


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda d: d.assign(start=0), "overlap"),
        (lambda d: pd.concat([d, d[:1]]), "1 of the people have rows that overlap"),
        (lambda d: d.assign(e=d.groupby("id").e.transform("max")), "after their event.*last row"),
        (lambda d: d.assign(z=d.z * (d.start > 0)), "change their treatment 'z'"),
        (lambda d: d.assign(s=d.s + 1000 * d.start), "pieces of one follow-up must be in one set"),
        (lambda d: pd.concat([d, d[d.s < 9].assign(s=d.s + 1000)]), "with replacement"),
    ],
)
def test_rows_that_are_not_one_follow_up_are_refused(spoil, said):
    with pytest.raises(DataError, match=said):
        spoil(cut(cohort())).attrib.hazard_ratio(PIECES, unit="id")


@pytest.mark.parametrize("sets", [" | s", ""])
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d,
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.assign(stop=np.ceil(d.stop)),
        lambda d: d.assign(start=d.start + 40 + d.id % 30, stop=np.ceil(d.stop) + 40 + d.id % 30),
    ],
)
def test_pieces_without_a_unit_are_noticed(change, sets):
    with pytest.warns(DataWarning, match="unit="):
        change(cut(cohort())).attrib.hazard_ratio(f"Surv(start, stop, e) ~ z{sets}")


@pytest.mark.parametrize("sets", [" | s", ""])
@pytest.mark.parametrize("order", ["id", "start", "stop", ["s", "start"]])
@pytest.mark.parametrize(("ages", "years"), [(40, 15), (5, 15), (5, 1), (40, 2)])
def test_whole_years_of_age_are_not_pieces(ages, years, order, sets):
    df = cohort(5, 5000)
    df["start"] = np.random.default_rng(1).integers(40, 40 + ages, len(df))
    df["stop"] = df.start + np.ceil(df.t).clip(upper=years)
    record = read_follow_up(df.sort_values(order), Columns(f"Surv(start, stop, e) ~ z{sets}"), None)
    assert not record.study.source.cautions


def test_a_censored_control_may_go_on_to_be_treated():
    df = cohort(2)
    controls, treated = df.index[(df.z == 0) & (df.e == 0)][:5], df.index[df.z == 1][-5:]
    df.loc[treated, "id"] = controls
    assert df.attrib.hazard_ratio(WHOLE, unit="id").lower == df.attrib.hazard_ratio(WHOLE).lower
    assert df.attrib.average_effect(WHOLE, at=5, unit="id").nobs == 360
    assert len(df.attrib.ratio_table("Surv(t, e) ~ z + x | s", unit="id").params) == 2
    for column, value, row in [("e", 1, controls[0]), ("id", controls[0], 101)]:
        spoilt = df.copy()
        spoilt.loc[row, column] = value
        with pytest.raises(DataError, match="with replacement"):
            spoilt.attrib.hazard_ratio(WHOLE, unit="id")


def cases():
    df = cohort().rename(columns={"z": "case"})
    return df.assign(z=(df.x + 0.7 * df.case > 0.5) * 1)


def test_controls_may_recur_only_in_a_study_of_cases():
    df = cases()
    df.loc[[1, 4, 7], "id"] = [300, 301, 301]
    assert df.attrib.odds_ratio("case ~ z | s", unit="id").nobs == 360
    assert len(df.attrib.ratio_table("case ~ x | s", unit="id").params) == 1
    with pytest.raises(DataError, match="with replacement"):
        df.attrib.odds_ratio("e ~ case | s", unit="id")
    with pytest.raises(DataError, match="the case in two sets"):
        df.assign(id=df.id.replace(3, 0)).attrib.odds_ratio("case ~ z | s", unit="id")
    with pytest.raises(DataError, match="within one set"):
        df.assign(id=df.id.replace(2, 0)).attrib.odds_ratio("case ~ z | s", unit="id")


def test_a_few_tied_cases_do_not_make_a_cohort():
    df = cases().assign(s=lambda d: d.s.replace({1: 0, 3: 2}))
    guessed = df.attrib.effect("case ~ z | s")
    assert guessed.design == df.attrib.odds_ratio("case ~ z | s").design == "case-referent"
    assert guessed.lower == df.attrib.effect("case ~ z | s", design="case-control").lower


def test_a_full_match_with_a_strong_effect_is_still_a_cohort():
    df = cohort(2, 200)
    df = pd.concat([df, df[df.z == 1][:5]])
    assert df.assign(y=df.z).attrib.odds_ratio("y ~ z | s").design == "cohort"


def test_a_column_that_costs_many_rows_is_named():
    df = cohort()
    df.assign(x=df.x.mask(df.id < 36)).attrib.hazard_ratio(WHOLE, covariates="x")
    with pytest.warns(DataWarning, match="covariate 'x' is missing in 120 of 360 rows"):
        df.assign(x=df.x.mask(df.id < 120)).attrib.hazard_ratio(WHOLE, covariates="x")


def test_a_small_cohort_with_mostly_one_event_to_a_set_is_a_cohort():
    y = [1, 0] * 12 + [1, 1] + [0, 0] * 3
    df = pd.DataFrame({"s": np.arange(32) // 2, "y": y, "z": [1, 0, 1, 1, 0, 0, 1, 0] * 4})
    assert df.attrib.effect("y ~ z | s").design == "cohort"


def test_pieces_that_start_on_the_next_day_are_warned_of():
    rng = np.random.default_rng(0)
    cut = rng.integers(10, 300, 100)
    first = pd.DataFrame({"start": 0, "stop": cut, "e": 0, "z": np.arange(100) % 2})
    second = first.assign(start=cut + 1, stop=cut + rng.integers(5, 300, 100), e=cut % 3 == 0)
    df = pd.concat([first, second]).sort_index(kind="stable").astype(int)
    with pytest.warns(DataWarning, match="unit="):
        df.attrib.hazard_ratio("Surv(start, stop, e) ~ z")


def test_people_who_lose_some_of_their_rows_are_warned_of():
    first = cohort().assign(start=0.0, stop=lambda d: d.t / 2, e=0)
    second = cohort().assign(start=first.stop, stop=first.t, x=first.x.mask(first.id < 20))
    df = pd.concat([first, second])
    formula = "Surv(start, stop, e) ~ z | s"
    with pytest.warns(DataWarning, match="For 20 of the people, only some rows"):
        df.attrib.hazard_ratio(formula, covariates="x", unit="id")
    df["x"] = df.groupby("id").x.ffill().to_numpy()
    assert df.attrib.hazard_ratio(formula, covariates="x", unit="id").nobs == len(first)
