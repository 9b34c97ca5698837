"""Design sensitivity and power, against theory, replicated frames and plain tests of each draw."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pandas_attrib import DataWarning, MatchedSets, attributable_effect, odds_ratio, progress
from tests.support import random_frame

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

Y, EVENT, LOW = "y ~ z | set", "event ~ z | set", "low ~ z | set"
# The design, the analysis, its formula and its options.
CASES = {
    "effect": ("controls", "effect", EVENT, {}),
    "effect, strata": ("strata", "effect", EVENT, {}),
    "prevent": ("pairs", "effect", "I(1 - event) ~ z | set", {"direction": "prevent"}),
    "average bias": ("pairs", "effect", EVENT, {"calibration": "average"}),
    "unbounded": ("pairs", "effect", EVENT, {"unbounded": 0.13}),
    "net": ("controls", "effect", EVENT, {"monotone": False}),
    "net, all": ("pairs", "effect", EVENT, {"monotone": False, "target": "all"}),
    "displacement": ("controls", "displacement", Y, {"quantile": 0.6}),
    "signed ranks": ("pairs", "rank_effect", Y, {}),
    "mann-whitney": ("strata", "rank_effect", Y, {}),
    "huber": ("full", "additive", Y, {}),
    "signed-rank": ("pairs", "additive", LOW, {"statistic": "signed-rank"}),
    "u": ("pairs", "additive", Y, {"statistic": "u(8,7,8)"}),
    "aligned-rank": ("strata", "additive", LOW, {"statistic": "aligned-rank"}),
    "covariates": ("controls", "additive", Y, {"statistic": "mean", "covariates": "x"}),
    "versions": ("controls", "versions", Y, {"version": "kind", "statistic": "mean"}),
    "odds_ratio": ("strata", "odds_ratio", "I(1 - event) ~ z | set", {}),
    "hazard_ratio": ("controls", "hazard_ratio", "Surv(time, seen) ~ z | set", {}),
    "average_effect": ("full", "average_effect", LOW, {"covariates": "x"}),
    "risk difference": ("controls", "average_effect", EVENT, {}),
    "risk_ratio": ("controls", "risk_ratio", EVENT, {}),
    "risk by a time": ("controls", "risk_ratio", "Surv(time, seen) ~ z | set", {"at": 1}),
    "marginal hazards": (
        "controls",
        "hazard_ratio",
        "Surv(time, seen) ~ z | set",
        {"marginal": True},
    ),
    "rate_ratio": ("controls", "rate_ratio", "Surv(time, seen) ~ z | set", {}),
    "restricted_mean": ("controls", "restricted_mean", "Surv(time, seen) ~ z | set", {"at": 1.5}),
    "effect_ratio": ("pairs", "effect_ratio", Y, {"dose": "dose"}),
    "adjusted odds": ("strata", "odds_ratio", EVENT, {"covariates": "x"}),
    "adjusted hazards": (
        "controls",
        "hazard_ratio",
        "Surv(time, seen) ~ z | set",
        {"covariates": "x"},
    ),
    "competing, late entry": (
        "controls",
        "hazard_ratio",
        "Surv(entry, time, status) ~ z | set",
        {"event": 1, "competing": 2},
    ),
}


def pilot_frame(design, sets=40):
    rng = np.random.default_rng(3)
    frame = random_frame(rng, design, sets, effect=0.7)
    y, rows = frame["y"], len(frame)
    kind = np.where(frame["z"], None, rng.choice(["a", "b"], rows))
    frame = frame.assign(event=(y > 0.4).astype(int), low=-y, time=np.exp(y), kind=kind)
    frame = frame.assign(seen=rng.random(rows) < 0.8, x=rng.normal(size=rows))
    status, entry = rng.choice(3, rows, p=[0.1, 0.8, 0.1]), rng.random(rows) / 10
    return frame.assign(
        status=status, entry=entry * frame["time"], dose=frame["z"] + frame["x"] / 2
    )


def analysed(case, frame=None, **more):
    design, analysis, formula, options = CASES[case]
    frame = pilot_frame(design) if frame is None else frame
    return getattr(frame.attrib, analysis)(formula, **options, **more)


def with_sets(frame, chosen):
    picked = pd.DataFrame({"old": chosen, "set": range(len(chosen))})
    return picked.merge(frame.rename(columns={"set": "old"}), on="old")


def pairs_of(differences):
    y = np.column_stack([differences, np.zeros(len(differences))]).ravel()
    return pd.DataFrame({"y": y, "z": 1 - np.arange(len(y)) % 2, "set": np.arange(len(y)) // 2})


def test_design_sensitivity_of_normal_differences():
    frame = pairs_of(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 0.5))
    found = {
        statistic: frame.attrib.additive(Y, statistic=statistic).design_sensitivity()
        for statistic in ("signed-rank", "rank-sum", "mean")
    }
    odds = [p / (1 - p) for p in stats.norm.cdf([0.5 * np.sqrt(2), 0.5])]
    gain = stats.norm.pdf(0.5) + 0.5 * stats.norm.cdf(0.5)
    assert list(found.values()) == pytest.approx([*odds, gain / (gain - 0.5)], rel=1e-3)


def test_ranks_are_those_of_the_limit_of_many_copies():
    """Among many copies, the ranks 1 to 4 become 1/2 to 7/2."""
    frame = pairs_of([-1.0, 2, 3, 4])
    assert frame.attrib.additive(Y, statistic="signed-rank").design_sensitivity() == (
        pytest.approx(7.5 / 0.5, rel=1e-5)
    )
    assert frame.attrib.rank_effect(Y).design_sensitivity() == pytest.approx(15, rel=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_design_sensitivity_is_the_limit_of_the_sensitivity_value(case):
    """The gap shrinks as one over the root of the number of copies."""
    frame = pilot_frame(CASES[case][0])
    few, many = (
        analysed(
            case, with_sets(frame, np.tile(range(40), copies)), method="normal"
        ).sensitivity_value()
        for copies in (100, 400)
    )
    found = analysed(case).design_sensitivity()
    assert 1 < few < many < found
    assert found == pytest.approx(many**2 / few, rel=0.004)


def test_design_sensitivity_follows_the_alternative():
    protective = MatchedSets.from_pairs(both=4, first=3, second=18, neither=7)
    sides = ("two-sided", "less", "greater")
    assert [odds_ratio(protective, alternative=x).design_sensitivity() for x in sides] == [6, 6, 1]
    unopposed = MatchedSets.from_pairs(both=400, first=3, second=0, neither=7)
    assert odds_ratio(unopposed).design_sensitivity() == np.inf
    assert attributable_effect(unopposed).design_sensitivity() == np.inf
    assert pairs_of([1.0, 2, 4]).attrib.average_effect(Y).design_sensitivity() == np.inf
    assert pairs_of([0.0, 0, 0]).attrib.additive(Y).design_sensitivity() == 1


def test_an_order_statistic_keeps_its_share():
    frame = pilot_frame("pairs")
    by_rank, by_share = (frame.attrib.displacement(Y, **x) for x in ({"k": 60}, {"quantile": 0.75}))
    assert by_rank.design_sensitivity() == by_share.design_sensitivity()
    assert by_rank.power(10, 1, draws=30, rng=0).equals(by_share.power(10, 1, draws=30, rng=0))


@pytest.mark.parametrize("case", CASES)
def test_power_is_the_share_of_draws_that_the_test_rejects(case, monkeypatch):
    result = analysed(case)
    record = type(result._inputs["data"])
    drawn, draw = [], record.draw
    monkeypatch.setattr(record, "draw", lambda *x: drawn.append(draw(*x)) or drawn[-1])
    gammas = [result.design_sensitivity() ** 0.4, 1]
    power = result.power(45, gammas, draws=15, rng=1).loc[45]
    frame, pvalues = pilot_frame(CASES[case][0]), []
    if hasattr(tally := result._inputs["data"], "kinds"):
        tables = frame.assign(event=frame["event"] ^ (CASES[case][2] != EVENT))
        tables = tables.assign(size=1, both=tables["z"] * tables["event"])
        tables = tables.groupby("set")[["size", "z", "event", "both"]].sum().to_numpy().tolist()
        examples = [tables.index(kind) for kind in tally.kinds.rows[:, :4].tolist()]
        drawn = [np.repeat(examples, counts) for counts in drawn]
    for sets in drawn:
        again = analysed(case, with_sets(frame, sets))
        pvalues.append([again.test(again._estimand.no_effect, gamma).pvalue for gamma in gammas])
    assert power.tolist() == (np.array(pvalues) <= 0.05).mean(axis=0).tolist()
    assert 0 < power.mean() < 1


@pytest.mark.parametrize("n_sets", [30, 600])
def test_power_for_pairs_is_that_of_the_exact_binomial_test(n_sets):
    result = odds_ratio(MatchedSets.from_pairs(both=20, first=30, second=15, neither=35))
    power = result.power(n_sets, [1, 1.5], alpha=0.1, draws=1000, rng=0)
    discordant = np.arange(n_sets + 1)
    for gamma in power:
        critical = stats.binom.isf(0.05, discordant, gamma / (1 + gamma))
        either = sum(stats.binom.sf(critical, discordant, p) for p in (1 / 3, 2 / 3))
        expected = stats.binom.pmf(discordant, n_sets, 0.45) @ either
        assert power.loc[n_sets, gamma] == pytest.approx(expected, abs=0.04)


def test_one_outlier_does_not_pass_for_a_clear_case():
    """It keeps the deviate near 1, though the exact test rejects."""
    result = pairs_of([1000.0, *np.linspace(1, 2, 9)]).attrib.additive(Y, statistic="mean")
    assert result.power(20, 2, draws=30, rng=0).iloc[0, 0] == 1


def test_power_is_seeded_and_laid_out_as_asked():
    result = analysed("prevent")
    power = result.power([60, 20], [2, 1], draws=50, rng=5)
    assert (power.index.name, power.columns.name) == ("n_sets", "gamma")
    assert (power.index.tolist(), power.columns.tolist()) == ([60, 20], [2, 1])
    opened = pickle.loads(pickle.dumps(result))
    assert opened.power(20, [2, 1], draws=50, rng=np.random.default_rng(5)).equals(power.loc[[20]])
    assert not result.power([60, 20], [2, 1], draws=50, rng=6).equals(power)
    assert result.power(5, draws=1).columns.tolist() == result.sensitivity().index.tolist()


@pytest.mark.parametrize("case", CASES)
def test_tiny_studies_can_be_drawn(case):
    assert (analysed(case).power([1, 2], 3, alpha=0.001, draws=15, rng=0) == 0).all(axis=None)


def test_sets_are_counted_as_the_result_counts_them():
    frame = pilot_frame("pairs")
    alone = frame.assign(set=100 + np.arange(len(frame)))
    plain, padded = (analysed("u", each) for each in (frame, pd.concat([frame, alone])))
    assert plain.power(30, 1, draws=20, rng=0).equals(padded.power(30, 1, draws=20, rng=0))


def test_only_a_long_run_reports_progress(monkeypatch, capsys):
    result = analysed("prevent")
    for tick, is_long in ((0, False), (2, True)):
        monkeypatch.setattr(progress, "monotonic", itertools.count(0, tick).__next__)
        result.power(20, 1, draws=10)
        out, err = capsys.readouterr()
        assert not out
        assert (
            ("1 of 10 draws of 20 sets" in err and err.endswith("done\n")) if is_long else not err
        )


def test_a_draw_that_cannot_be_analysed_is_counted():
    with pytest.warns(DataWarning, match="5 of the 5 studies drawn could not be analysed"):
        analysed("average_effect").power(1, 1, draws=5)


def test_a_draw_is_limited_by_its_people_unless_it_is_only_counts():
    frame = pd.DataFrame({"set": np.arange(400) // 100, "z": np.arange(400) % 2})
    frame["y"] = np.random.default_rng(0).normal(frame["z"])
    with pytest.raises(ValueError, match="at most 100,000, which is 10,000,000 people"):
        frame.attrib.additive(Y).power([10, 100_001])
    assert analysed("prevent").power(10**7, 1, draws=1, rng=0).iloc[0, 0] == 1


def test_studies_without_sets_to_draw_are_refused():
    result = pilot_frame("pairs").attrib.odds_ratio("event ~ z")
    for ask in (result.design_sensitivity, lambda: result.power(10)):
        with pytest.raises(ValueError, match="single set or unmatched"):
            ask()
    frame = pilot_frame("controls")
    for kind in "ab":
        frame[kind] = frame["set"].where((frame["kind"] == kind) | (frame["z"] == 1))
    matches = frame.attrib.versions(Y, version_sets=["a", "b"])
    with pytest.raises(ValueError, match="no whole sets to draw"):
        matches.power(10)
    parts = [matches.constant, *matches.by_version.values()]
    least = min(part.design_sensitivity() for part in parts)
    assert matches.design_sensitivity() == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"n_sets": 0},
        {"n_sets": [10, 2.5]},
        {"n_sets": []},
        {"n_sets": "100"},
        {"n_sets": 10**30},
        {"draws": 0},
        {"gammas": [0.5]},
        {"alpha": 1},
        {"rng": "seed"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options)).removesuffix("s")):
        analysed("effect").power(**{"n_sets": 10} | options)
