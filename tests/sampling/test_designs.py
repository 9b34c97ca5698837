"""What the three designs return, count and refuse, and how their frames go on to an analysis."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from pandas_attrib import DataError, DataWarning
from pandas_attrib.sampling import frames
from tests.benchmarks.validity.registers import COHORT, FOLLOW_UP, World, simulate

FORMULA = "Surv(entry, exit, died)"
TIMES = ["entry", "exit", "drug"]
quietly = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
strictly = pytest.mark.filterwarnings("error")


def three_people(**changes):
    columns = {"entry": [0, 0, 3], "exit": [8, 7, 9], "died": [1, 1, 0], "drug": [2, 5, np.nan]}
    return pd.DataFrame(columns | changes)


def converted(df, convert):
    return df.assign(**{name: convert(pd.to_timedelta(df[name], unit="D")) for name in TIMES})


def cohort(df, **options):
    return df.attrib.matched_cohort(FORMULA, start="drug", **options)


def as_dates(days):
    # The clocks change on the 28th, in Copenhagen.
    return pd.Timestamp("2021-03-24") + days


@strictly
@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        lambda x: x.dt.days.astype("Int64"),
        lambda x: x.dt.days - 100,
        as_dates,
        lambda x: as_dates(x).dt.as_unit("s" if x.name == "exit" else "ns"),
        lambda x: as_dates(x).dt.date,
        lambda x: as_dates(x).astype("category"),
        lambda x: as_dates(x).astype("date32[pyarrow]"),
        lambda x: as_dates(x).dt.tz_localize("Europe/Copenhagen"),
        lambda x: (
            (as_dates(x) + pd.Timedelta(hours=9))
            .dt.tz_localize("UTC")
            .dt.tz_convert("Europe/Copenhagen" if x.name == "exit" else "Asia/Tokyo")
        ),
    ],
)
def test_every_kind_of_time_gives_the_same_sets(convert):
    pytest.importorskip("pyarrow")
    df = converted(three_people(), convert)
    sets = cohort(df)
    assert list(sets["person"]) == [0, 1, 1, 2]
    assert list(sets["time"]) == pytest.approx([3, 3, 2, 4])
    assert list(sets["status"]) == [0, 0, 1, 0]
    assert sets["index_time"].notna().all()


def test_a_time_of_day_counts():
    df = converted(three_people(exit=[8, 5.25, 9]), as_dates)
    assert list(cohort(df)["time"]) == [3, 3, 0.25, 4]


@quietly
@pytest.mark.parametrize(
    "changes, times, statuses",
    [
        # An event on the day of a crossover counts.
        ({"exit": [5, 7, 9]}, [3, 3, 2, 4], [1, 0, 1, 0]),
        # A start at or after a control's exit is no crossover.
        ({"exit": [8, 5, 9]}, [6, 3], [1, 1]),
        ({"exit": [8, 4, 9]}, [6, 2], [1, 1]),
        # A start at entry counts.
        ({"entry": [2, 2, 5]}, [3, 3, 2, 4], [0, 0, 1, 0]),
    ],
)
def test_ties(changes, times, statuses):
    sets = cohort(three_people(**changes))
    assert list(sets["time"]) == times
    assert list(sets["status"]) == statuses


def test_competing_events_have_status_two_and_the_callers_columns_are_kept():
    df = three_people(status=["relapse", "death", "alive"], time=1).set_axis(list("abc"))
    formula = "Surv(entry, exit, status)"
    sets = df.attrib.matched_cohort(formula, start="drug", event="relapse", competing="death")
    assert list(sets["status"]) == [0, 0, 2, 0]
    assert list(sets["status_original"]) == list(df["status"][sets["person"]])
    assert list(sets["time_original"]) == [1] * 4


def test_an_index_of_several_levels_gives_tuples():
    df = three_people(site=[1, 1, 2], number=[1, 2, 1]).set_index(["site", "number"])
    assert list(cohort(df)["person"]) == [(1, 1), (1, 2), (1, 2), (2, 1)]


def test_everyone_is_accounted_for():
    df = pd.DataFrame(
        [
            (0, 9, 0, 1),
            (0, 9, 0, np.nan),
            (0, 9, 0, 2),
            (5, 9, 1, 4),
            (0, np.nan, 0, 1),
            (3, 3, 1, np.nan),
            (7, 8, 1, 8),
        ],
        columns=["entry", "exit", "died", "drug"],
    )
    with pytest.warns(DataWarning) as caught:
        cohort(df, controls=3)
    said = " ".join(str(each.message) for each in caught)
    assert "missing for 1 of the 7 people" in said
    assert "1 of the 7 people exit as they enter, 1 of them with the event" in said
    assert "1 of the people were already treated at entry" in said
    assert "For 1 of the people, 'drug' is at or after their exit" in said
    assert "1 had the event just as they started" in said
    assert "1 of the 2 starters have no eligible control" in said
    assert "1 of the 1 sets have fewer than 3 controls" in said


@strictly
def test_a_starter_who_stays_a_control_is_not_counted_as_lost():
    assert list(cohort(three_people(), crossover="ignore")["person"]) == [0, 1]


DATED = converted(three_people(), as_dates)


@quietly
@pytest.mark.parametrize(
    "df, options, message",
    [
        (three_people(exit=[8, 7, 1]), {}, "'exit' is before the entry 'entry' in 1 of"),
        (three_people(exit=[8, 7, np.inf]), {}, "infinite"),
        (three_people(exit=[0, 0, 3]), {}, "Nobody has any time at risk"),
        (three_people().set_axis([1, 1, 2]), {}, "reset_index"),
        (three_people().head(0), {}, "no rows"),
        (three_people(drug=[1, 1, 0]), {}, "only yes and no"),
        (three_people(stroke=[True, False, True]), {"prior": "stroke"}, "only yes and no"),
        (three_people(drug=np.nan), {}, "Nobody starts treatment"),
        (three_people(sex=[0, 1, 2]), {"exact": "sex"}, "None of the 2 starters"),
        (three_people(sex=[0, 1, None]), {"exact": "sex"}, "'sex' is missing in 1"),
        (three_people(time=1, time_original=2), {}, "Rename or drop"),
        (three_people(entry=20200101, exit=20210101), {}, "yyyymmdd"),
        (DATED.assign(drug=[2, 5, None]), {}, "holds dates and 'drug' holds numbers"),
        (DATED.assign(exit=DATED["exit"].dt.tz_localize("UTC")), {}, "with a time zone"),
        (DATED.astype({"exit": str}), {}, "'exit' holds dates as text"),
        (DATED.assign(exit=pd.Timestamp("2261-12-31")), {}, "over 150 years"),
    ],
)
def test_refusals(df, options, message):
    with pytest.raises(DataError, match=message):
        cohort(df, **options)


@pytest.mark.parametrize(
    "formula, message", [("Surv(exit, died)", "began is needed"), (f"{FORMULA} ~ drug", 'no "~"')]
)
def test_refused_formulas(formula, message):
    with pytest.raises(DataError, match=message):
        DATED.attrib.nested_case_control(formula)


def test_a_column_of_no_dates_is_never():
    assert len(cohort(DATED.assign(stroke=np.nan), prior="stroke")) == 4
    assert len(cohort(three_people(stroke=pd.NaT), prior="stroke")) == 4


def test_a_result_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(frames, "has_room", lambda n_bytes: n_bytes < 1e9)
    df = pd.DataFrame({"days": np.arange(1, 100_001), "died": 1})
    with pytest.raises(DataError, match=r"GB.*fewer controls"):
        df.attrib.nested_case_control("Surv(days, died)", controls=10**6)
    with pytest.raises(DataError, match=r"GB.*Poisson"):
        DATED.assign(deaths=10**9).attrib.case_crossover("exit", freq="deaths")


@pytest.fixture(scope="module")
def register():
    df = simulate(World(ratio=2), 4000, np.random.default_rng(0))
    return df.assign(age=np.random.default_rng(1).normal(60, 9, len(df)))


@strictly
def test_nested_sets_go_straight_into_the_analyses(register):
    sets = register.attrib.nested_case_control(FOLLOW_UP, exact="group", controls=2)
    sets["exposed"] = sets["started"] < sets["index_time"]
    formula = "case ~ exposed | set"
    odds = sets.attrib.odds_ratio(formula, unit="person")
    assert odds.lower < 2 < odds.upper
    assert sets.attrib.effect(formula, unit="person").lower > 0
    table = sets.attrib.ratio_table("case ~ exposed + age | set", unit="person")
    assert table.params.iloc[0] == pytest.approx(odds.estimate, rel=0.05)
    assert "Before" not in str(sets.attrib.balance("case ~ age | set").describe())


@strictly
def test_a_matched_cohort_goes_straight_into_the_analyses(register):
    sets = register.attrib.matched_cohort(FOLLOW_UP, start="started", exact="group")
    assert not sets["person"].is_unique
    hazard = sets.attrib.hazard_ratio(COHORT, unit="person")
    assert hazard.lower < 2 < hazard.upper
    table = sets.attrib.ratio_table("Surv(time, status) ~ treated + age | set", unit="person")
    assert table.params.iloc[0] == pytest.approx(hazard.estimate, rel=0.05)
    assert sets.attrib.risk_ratio(COHORT, at=365, unit="person").lower > 1
    assert sets.attrib.average_effect(COHORT, at=365, unit="person").lower > 0
    assert "Before" not in str(sets.attrib.balance("treated ~ age | set").describe())


@strictly
@pytest.mark.parametrize("method", ["odds_ratio", "effect"])
def test_a_status_without_its_time_is_cautioned_only_after_censoring(register, method):
    def analyse(crossover):
        sets = register.attrib.matched_cohort(FOLLOW_UP, start="started", crossover=crossover)
        return getattr(sets.attrib, method)("status ~ treated | set", unit="person")

    analyse("ignore")
    with pytest.warns(DataWarning, match="without its time"):
        analyse("censor")


def test_risks_of_a_censored_status_need_its_time(register):
    sets = register.attrib.matched_cohort(FOLLOW_UP, start="started")
    with pytest.warns(DataWarning, match="without its time"):
        sets.attrib.risk_ratio("status ~ treated | set")


def says_crossover(result):
    return "acts twice" in " ".join(str(result.summary()).split())


def through_csv(sets):
    return pd.read_csv(io.StringIO(sets.to_csv(index=False)))


@pytest.fixture(scope="module")
def crossing():
    return simulate(World(start_rate=0.15), 1500, np.random.default_rng(0))


@quietly
@pytest.mark.parametrize(
    "method, options",
    [
        ("hazard_ratio", {}),
        ("hazard_ratio", {"marginal": True}),
        ("rate_ratio", {}),
        ("risk_ratio", {"at": 365}),
        ("restricted_mean", {"at": 365}),
        ("ratio_table", {}),
    ],
)
def test_summaries_give_the_price_of_much_crossover_also_when_stored(crossing, method, options):
    sets = crossing.attrib.matched_cohort(FOLLOW_UP, start="started")
    result = getattr(sets.attrib, method)(COHORT, **options)
    assert says_crossover(pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize(
    "method, options",
    [
        ("hazard_ratio", {"marginal": True}),
        ("rate_ratio", {}),
        ("average_effect", {"at": 365}),
        ("risk_ratio", {"at": 365}),
        ("restricted_mean", {"at": 365}),
    ],
)
@quietly
def test_comparing_whole_groups_after_much_crossover_is_warned_of(crossing, method, options):
    censored = crossing.attrib.matched_cohort(FOLLOW_UP, start="started")
    ignored = crossing.attrib.matched_cohort(FOLLOW_UP, start="started", crossover="ignore")
    with pytest.warns(DataWarning, match="censored unequally"):
        getattr(censored.attrib, method)(COHORT, **options)
    for sound in censored.attrib.hazard_ratio(COHORT), ignored.attrib.rate_ratio(COHORT):
        assert "unequally" not in str(sound.summary())


@quietly
@pytest.mark.parametrize("has_dates", [True, False])
def test_a_cohort_from_dates_knows_that_its_time_is_in_days(register, has_dates):
    times = {name: register[name] for name in ("entry", "exit", "started")}
    if has_dates:
        origin = pd.Timestamp("2000-01-01")
        times = {name: origin + pd.to_timedelta(days, unit="D") for name, days in times.items()}
    sets = register.assign(**times).attrib.matched_cohort(FOLLOW_UP, start="started")
    for result in (
        sets.attrib.hazard_ratio(COHORT),
        sets.attrib.rate_ratio("status ~ treated | set", time="time", event=1),
    ):
        assert ("person-years" in str(result.summary())) == has_dates


@quietly
def test_little_or_no_censoring_at_crossover_gets_no_note(crossing):
    ignored = crossing.attrib.matched_cohort(FOLLOW_UP, start="started", crossover="ignore")
    assert not says_crossover(ignored.attrib.hazard_ratio(COHORT))
    assert not says_crossover(through_csv(ignored).attrib.hazard_ratio(COHORT))
    rare = simulate(World(start_rate=0.02), 3000, np.random.default_rng(0))
    sets = rare.attrib.matched_cohort(FOLLOW_UP, start="started")
    assert 0 < sets.attrs["sampled"]["crossover_share"] < 0.1
    assert not says_crossover(sets.attrib.hazard_ratio(COHORT))


@quietly
def test_a_cohort_is_still_known_after_a_merge_or_concat(crossing):
    def draw(df):
        return df.attrib.matched_cohort(FOLLOW_UP, start="started")

    merged = draw(crossing).merge(crossing["entry"].rename("x"), left_on="person", right_index=True)
    assert says_crossover(merged.attrib.hazard_ratio(COHORT, unit="person"))
    assert "Before" not in str(merged.attrib.balance("treated ~ x | set").describe())
    stacked = pd.concat([draw(df) for _, df in crossing.groupby("group")], ignore_index=True)
    assert says_crossover(stacked.attrib.hazard_ratio(f"{COHORT} + group", unit="person"))
    with pytest.warns(DataWarning, match="without its time"):
        merged.attrib.odds_ratio("I(status == 1) ~ treated | set")


@strictly
def test_control_days_are_still_known_after_a_merge():
    days = daily_counts()
    sets = days[["day", "deaths"]].attrib.case_crossover("day", freq="deaths")
    sets = sets.merge(days[["day", "hot"]].rename(columns={"day": "index_time"}))
    by_person = sets.attrib.odds_ratio("case ~ hot | set", unit="person")
    assert by_person.estimate == sets.attrib.odds_ratio("case ~ hot | set").estimate


@strictly
def test_the_registers_own_status_is_cautioned(register):
    sets = register.attrib.matched_cohort(FOLLOW_UP, start="started")
    with pytest.warns(DataWarning, match="'cause' also counts events after"):
        sets.attrib.hazard_ratio("Surv(time, cause) ~ treated | set")
    sets.assign(cause=sets["status"]).attrib.hazard_ratio("Surv(time, cause) ~ treated | set")
    renamed = register.rename(columns={"cause": "case"})
    nested = renamed.attrib.nested_case_control("Surv(entry, exit, case)", controls=2)
    with pytest.warns(DataWarning, match="'case_original' also counts the controls' later"):
        nested.attrib.odds_ratio("case_original ~ I(age > 60) | set")


def test_periods_are_refused_with_the_fix():
    with pytest.raises(DataError, match="to_timestamp"):
        cohort(DATED.assign(drug=DATED["drug"].dt.to_period("D")))


def test_control_days_are_the_same_weekdays_of_the_month():
    days = pd.date_range("2023-12-01", "2024-03-31")
    sets = pd.DataFrame({"day": days}).attrib.case_crossover("day")
    for day, (_, rows) in zip(days, sets.groupby("set"), strict=True):
        alike = days[(days.month == day.month) & (days.day_of_week == day.day_of_week)]
        assert list(rows["index_time"]) == list(alike)
        assert list(rows["case"]) == list(alike == day)


def test_an_events_day_is_that_of_its_own_clock():
    # In Sao Paulo, 4 November 2018 had no midnight.
    late = pd.Timestamp("2018-11-25 23:30", tz="America/Sao_Paulo")
    with pytest.warns(DataWarning, match="'when' is missing in 1 of"):
        sets = pd.DataFrame({"when": [late, pd.NaT]}).attrib.case_crossover("when")
    assert list(sets["index_time"].dt.day) == [4, 11, 18, 25]
    assert str(sets["index_time"].dt.tz) == "America/Sao_Paulo"


def daily_counts(noise=0.0):
    rng = np.random.default_rng(0)
    days = pd.DataFrame({"day": pd.date_range("2020-01-01", "2020-12-31")})
    days["hot"] = (rng.random(len(days)) < 0.2) * 1
    return days.assign(deaths=rng.poisson(8 * np.exp(noise * rng.normal(size=len(days)))))


@strictly
def test_daily_counts_give_the_poisson_estimate():
    days = daily_counts()
    sets = days.attrib.case_crossover("day", freq="deaths")
    sets["hot"] = sets["index_time"].map(days.set_index("day")["hot"])
    days["stratum"] = days["day"].dt.strftime("%m %w")
    poisson = smf.poisson("deaths ~ hot + stratum", days).fit(disp=False)
    odds = sets.attrib.odds_ratio("case ~ hot | set", unit="person")
    assert odds.estimate == pytest.approx(np.exp(poisson.params["hot"]), rel=1e-6)


def test_the_dispersion_is_that_of_a_poisson_model():
    days = daily_counts(noise=0.4).assign(stratum=lambda d: d["day"].dt.strftime("%m %w"))
    fit = smf.poisson("deaths ~ stratum", days).fit(disp=False)
    dispersion = (fit.resid_pearson**2).sum() / fit.df_resid
    with pytest.warns(
        DataWarning, match=f"{dispersion:.2f} times.*factor of {dispersion**0.5:.2f}"
    ):
        days.attrib.case_crossover("day", freq="deaths")


def test_control_days_outside_the_series_are_counted():
    with pytest.warns(DataWarning, match="10 of the control days, such as 2020-01-01"):
        daily_counts().iloc[10:].attrib.case_crossover("day", freq="deaths")
