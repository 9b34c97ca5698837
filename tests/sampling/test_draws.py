"""The draws, against a plain loop over the sets."""

import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from pandas_attrib import progress
from pandas_attrib.sampling.draws import Rules, Sampler
from pandas_attrib.sampling.register import Request, read_register

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
FORMULA = "Surv(entry, exit, died)"
ALIKE = {"exact": "group", "within": {"age": 6, "score": 0.5}, "prior": "stroke"}


def small_register(seed, people=150):
    """Coarse times, so that every kind of tie occurs."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(-3, 8, people)
    return pd.DataFrame(
        {
            "entry": entry,
            "exit": entry + rng.integers(0, 12, people),
            "died": rng.integers(2, size=people),
            "started": np.where(
                rng.random(people) < 0.6, entry + rng.integers(-1, 9, people), None
            ),
            "stroke": np.where(rng.random(people) < 0.3, rng.integers(12, size=people), None),
            "group": rng.choice(["a", "b"], people),
            "age": rng.integers(40, 70, people),
            "score": rng.integers(5, size=people) / 4,
        }
    ).astype({"started": float, "stroke": float})


def is_alike(df, leader, time):
    own = df.loc[leader]
    return (
        (df["group"] == own["group"])
        & ((df["age"] - own["age"]).abs() <= 6)
        & ((df["score"] - own["score"]).abs() <= 0.5)
        & ((df["stroke"] <= time) == (own["stroke"] <= time))
        & (df.index != leader)
    )


def controls_by_leader(sets, role):
    groups = (rows for _, rows in sets.groupby("set"))
    return {x["person"][x[role] == 1].item(): list(x["person"][x[role] == 0]) for x in groups}


@pytest.mark.parametrize("seed, controls", [(0, 1), (1, 3), (2, 10**9)])
def test_a_case_gets_all_the_controls_that_it_can(seed, controls):
    df = small_register(seed)
    sets = df.attrib.nested_case_control(FORMULA, controls=controls, **ALIKE)
    drawn = controls_by_leader(sets, "case")
    cases = df.index[(df["died"] == 1) & (df["exit"] > df["entry"])]
    assert drawn.keys() <= set(cases)
    for case in cases:
        time = df["exit"][case]
        eligible = df.index[is_alike(df, case, time) & (df["entry"] < time) & (time <= df["exit"])]
        own = drawn.get(case, [])
        assert set(own) <= set(eligible)
        assert len(own) == len(set(own)) == min(controls, len(eligible))


@pytest.mark.parametrize("crossover", ["censor", "ignore"])
@pytest.mark.parametrize("seed, controls", [(3, 1), (4, 2), (5, 5)])
def test_a_starter_gets_all_the_controls_that_earlier_sets_left(seed, controls, crossover):
    df = small_register(seed, 300)
    sets = df.attrib.matched_cohort(
        FORMULA, start="started", controls=controls, crossover=crossover, **ALIKE
    )
    drawn = controls_by_leader(sets, "treated")
    starts = df["started"][(df["entry"] <= df["started"]) & (df["started"] < df["exit"])]
    assert drawn.keys() <= set(starts.index)
    assert sets["index_time"].is_monotonic_increasing
    # Among tied starts, one without a set found nobody, and so finds nobody if it goes last.
    order = starts[[*drawn, *starts.index.difference(list(drawn))]].sort_values(kind="stable")
    used = set()
    for leader, time in order.items():
        if crossover == "ignore" and leader in used:
            assert leader not in drawn
            continue
        is_waiting = (df["entry"] <= time) & (time < df["exit"]) & ~(df["started"] <= time)
        left = set(df.index[is_alike(df, leader, time) & is_waiting]) - used
        own = drawn.get(leader, [])
        assert set(own) <= left
        assert len(own) == len(set(own)) == min(controls, len(left))
        used |= set(own)


def copies_of(one, copies):
    df = one.take(np.tile(np.arange(len(one)), copies)).reset_index(drop=True)
    return df.assign(copy=df.index // len(one))


def enumerate_draws(df, leaders, rules, used=frozenset()):
    """The chance of each outcome when the leaders draw one after another."""
    if not leaders:
        return {(): 1.0}
    leader, *later = leaders
    time = df["started"][leader]
    is_waiting = (df["entry"] <= time) & (time < df["exit"]) & ~(df["started"] <= time)
    left = sorted(set(df.index[is_waiting]) - used)
    if leader in used and not rules.controls_may_lead:
        left = []
    choices = list(itertools.combinations(left, min(rules.controls, len(left))))
    chances = {}
    for choice in choices:
        now_used = used if rules.reuse else used | set(choice)
        for rest, chance in enumerate_draws(df, later, rules, now_used).items():
            chances[choice, *rest] = chance / len(choices)
    return chances


@pytest.mark.parametrize("budget", [10**6, 1000])
@pytest.mark.parametrize(
    "rules", [Rules(1, reuse=True), Rules(1, False), Rules(2, False), Rules(2, False, False)]
)
def test_every_outcome_has_the_chance_that_a_loop_gives_it(rules, budget):
    one = pd.DataFrame(
        {
            "entry": [0, 0, 0, 0, 0, 2, 3, 0],
            "exit": [9, 9, 9, 9, 2, 9, 9, 3],
            "started": [1, 2, 3, *[np.nan] * 5],
            "died": 1,
        }
    )
    # Each copy is a stratum, and an independent draw.
    copies = 8000
    df = copies_of(one, copies)
    register = read_register(df, Request(FORMULA, None, None, "copy", None, None, None, "started"))
    leaders = np.flatnonzero(df["started"].notna())
    # Each has a period of its own, so that its three sets compete within one batch.
    times = df["started"].to_numpy() + 10 * df["copy"].to_numpy()
    shift = 10 * df["copy"].to_numpy()
    until = np.fmin(register.exit, register.start) + shift
    sampler = Sampler(register, register.entry + shift, until, leaders, times[leaders], rules)
    sampler._budget = budget
    sets, people = sampler.draw(np.random.default_rng(0))

    drawn = [[[], [], []] for _ in range(copies)]
    for number, person in zip(sets.tolist(), people.tolist(), strict=True):
        drawn[number // 3][number % 3].append(person % len(one))
    counts = Counter(tuple(tuple(sorted(x)) for x in outcome) for outcome in drawn)
    chances = enumerate_draws(one, [0, 1, 2], rules)
    assert counts.keys() <= chances.keys()
    expected = [copies * chance for chance in chances.values()]
    assert chisquare([counts[x] for x in chances], expected).pvalue > 0.001


def test_tied_starters_have_the_same_chance_of_the_last_control():
    one = pd.DataFrame({"exit": 9, "died": 1, "started": [2, 2, np.nan]})
    df = copies_of(one, 2000)
    sets = df.attrib.matched_cohort("Surv(exit, died)", start="started", exact="copy")
    assert (sets["person"][sets["treated"] == 1] % 3).mean() == pytest.approx(0.5, abs=0.04)


def test_one_eligible_person_among_thousands_is_found():
    df = pd.DataFrame({"exit": [1] + [2] * 5000, "died": [1] + [0] * 5000, "stroke": np.nan})
    df.loc[[0, 4321], "stroke"] = 1
    sets = df.attrib.nested_case_control("Surv(exit, died)", prior="stroke")
    assert list(sets["person"]) == [0, 4321]


def test_the_seed_fixes_the_sets_and_the_frame_is_unchanged():
    df = small_register(6)
    before = df.copy()
    first, again, other = (df.attrib.nested_case_control(FORMULA, rng=x) for x in (0, 0, 1))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    first.loc[:, "age"] = 0
    pd.testing.assert_frame_equal(df, before)
    assert not df.attrs


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    small_register(7).attrib.matched_cohort(FORMULA, start="started")
    assert re.match(r"matched_cohort, \d+ s: 0 of \d+ sets", capsys.readouterr().err)
