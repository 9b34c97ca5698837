"""Subgroups: their own intervals, the test of equal effects, and the figure."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats

from pandas_attrib import DataWarning, MatchedSets, attributable_effect, compare, odds_ratio, stored
from pandas_attrib.results.family.equal_effects import _z_score
from tests.support import random_frame

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

Y = "y ~ z | set"


def ratios(*counts, **options):
    return {
        f"m{place}": odds_ratio(
            MatchedSets.from_pairs(both=4, first=first, second=second, neither=7), **options
        )
        for place, (first, second) in enumerate(counts)
    }


def frames(*effects, sets=30, design="pairs"):
    rng = np.random.default_rng(0)
    return [random_frame(rng, design, sets, effect=effect) for effect in effects]


def text_of(family):
    return " ".join(str(family.summary()).split())


def test_intervals_are_each_results_own_and_pvalues_are_still_adjusted():
    results = ratios((30, 8), (18, 7), (17, 7))
    own, together = compare(results, simultaneous=False), compare(results)
    assert own.table[["lower", "upper"]].to_numpy().tolist() == [
        [result.lower, result.upper] for result in results.values()
    ]
    assert own.table.iloc[:, 3:].equals(together.table.iloc[:, 3:])
    assert pickle.loads(pickle.dumps(own)).table.equals(own.table)
    assert "not adjusted for their number" in text_of(own) and "simultaneous" not in text_of(own)
    assert "simultaneous" not in str(own.summary(alpha=0.1))


def test_holm_is_bonferroni_and_an_older_family_is_simultaneous():
    family = compare(ratios((30, 8), (18, 7)), combine="holm")
    assert pickle.dumps(family) == pickle.dumps(compare(ratios((30, 8), (18, 7))))
    inputs = {name: x for name, x in family._inputs.items() if name != "simultaneous"}
    assert stored.restore(2, "FamilyResult", stored.flatten(inputs)).table.equals(family.table)


@pytest.mark.parametrize(
    "counts", [[(40, 10), (28, 22)], [(12, 0), (5, 9), (7, 7)], [(9, 0), (0, 6)]]
)
def test_for_pairs_it_is_the_minimum_of_pearsons_chi_square(counts):
    first, second = np.transpose(counts)
    chance, total = np.linspace(0, 1, 200_001)[1:-1, None], first + second
    least = ((first - total * chance) ** 2 / (total * chance * (1 - chance))).sum(axis=1).min()
    test = compare(ratios(*counts)).test_equal_effects()
    assert (test.statistic, test.df) == (pytest.approx(least, rel=1e-6), len(counts) - 1)
    assert test.pvalue == pytest.approx(stats.chi2.sf(least, test.df), rel=1e-5)
    assert pickle.loads(pickle.dumps(test)) == test
    assert compare(ratios(*counts, alternative="less")).test_equal_effects() == test


def test_for_means_in_large_subgroups_it_is_cochrans_q():
    parts = frames(0.3, 0.36, 0.42, sets=3000)
    differences = [(x["y"] * (2 * x["z"] - 1)).groupby(x["set"]).sum() for x in parts]
    means, variances = np.transpose([(x.mean(), x.var() / len(x)) for x in differences])
    expected = sm.stats.combine_effects(means, variances).test_homogeneity().statistic
    test = compare(dict(enumerate(x.attrib.average_effect(Y) for x in parts))).test_equal_effects()
    assert test.statistic == pytest.approx(expected, rel=0.005) and expected > 3


@pytest.mark.parametrize("statistic", ["signed-rank", "huber"])
def test_no_common_effect_fits_better_than_the_one_found(statistic):
    results = [x.round(0).attrib.additive(Y, statistic=statistic) for x in frames(0, 0.3, 1.2)]
    grid = np.arange(-40, 81) / 40
    least = min(sum(x.test(effect).deviate ** 2 for x in results) for effect in grid)
    found = compare(dict(enumerate(results))).test_equal_effects().statistic
    assert 0.99 * least < found <= least * (1 + 1e-6)


def test_bias_can_explain_a_difference():
    results = ratios((40, 10), (20, 20))
    found = [compare(results, gamma=x).test_equal_effects().statistic for x in (1, 1.5, 2.01)]
    assert found[0] > found[1] > found[2] == 0
    # Bias brings each subgroup's odds nearer to the other's by a factor of gamma.
    odds = np.geomspace(1, 4, 20_001)[:, None] * [1.5, 1 / 1.5]
    excess = [40, 20] - np.array([50, 40]) * odds / (1 + odds)
    squares = np.maximum(excess * [1, -1], 0) ** 2 / ([50, 40] * odds / (1 + odds) ** 2)
    assert found[1] == pytest.approx(squares.sum(axis=1).min(), rel=1e-6)


def test_what_cannot_be_compared_is_refused_and_left_out_of_the_summary():
    a, b = (x.assign(w=2 * x["y"], other=1 - x["z"], x=x.index % 7) for x in frames(0, 1))
    table = MatchedSets.from_pairs(both=4, first=30, second=8, neither=7)
    whole = pd.concat([a, b.assign(set=b["set"] + 100)])
    kinds = a.assign(kind=np.where(a["z"], None, np.where(a["set"] % 2, "p", "q")))
    mean = a.attrib.average_effect(Y)
    for results, message in [
        ([attributable_effect(table)] * 2, "is a count"),
        ([mean, odds_ratio(table)], "the analysis is average_effect for '0' and odds_ratio"),
        ([mean, b.attrib.average_effect("w ~ z | set")], "the outcome is y for '0' and w"),
        ([mean, b.attrib.average_effect("y ~ other | set")], "the treatment is z"),
        ([mean, b.attrib.average_effect(Y, treated=0)], "z = 0 for '1'"),
        ([mean, a.attrib.average_effect(Y, covariates="x")], "the adjustment is none"),
        ([mean, b.attrib.average_effect(Y, target="all")], "target"),
        ([mean], "at least two"),
        (ratios((3, 5), (0, 0)).values(), "at least two"),
        ([mean, *(x.attrib.average_effect(Y) for x in (whole, b))], "'1' .* the whole study"),
        ([kinds.attrib.versions(Y, version="kind", method="normal")] * 2, "several effects"),
    ]:
        family = compare(dict(enumerate(results)))
        with pytest.raises(ValueError, match=message):
            family.test_equal_effects()
        assert "interaction" not in text_of(family)
    assert compare({"a": mean, "b": b.attrib.average_effect(Y, treated=1)}).test_equal_effects()


def test_the_summary_and_the_figure_give_the_pvalue_for_interaction():
    family = compare(ratios((40, 10), (28, 22)), simultaneous=False)
    assert "interaction is 0.010 (test of equal effects: chi-square 6.56, df 1)" in text_of(family)
    assert "bias, the effects differ." in text_of(family)
    assert "do not show that the effects differ" in text_of(compare(ratios((40, 10), (38, 12))))
    ax = family.plot(Figure().subplots())
    assert "P-value for interaction: 0.010" in ax.get_title("left")
    texts = [text.get_text() for text in ax.texts]
    assert texts[:2] == ["122", "58"] and texts[-4:-1] == ["People", "Events", "Estimate (95% CI)"]
    simultaneous = compare(ratios((40, 10), (28, 22))).plot(Figure().subplots())
    assert "(simultaneous 95% CI)" in simultaneous.texts[-2].get_text()
    assert "interaction" not in simultaneous.get_title("left")


def test_subgroups_that_split_sets_are_warned_of_once():
    (frame,) = frames(0.5, sets=300)
    frame["old"] = np.random.default_rng(1).random(len(frame)) < 0.5
    results = {old: part.attrib.average_effect(Y) for old, part in frame.groupby("old")}
    with pytest.warns(DataWarning, match="exact=") as caught:
        family = compare(results)
    assert len(caught) == text_of(family).count("exact=") == 1
    assert "Warning, for all (the details are those of 'False')" in text_of(family)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pickle.loads(pickle.dumps(family))


def test_a_summary_is_no_wordier_for_ten_outcomes_than_for_two():
    (frame,) = frames(-1.5)
    outcomes = {f"y{place}": frame["y"] + np.sin(place * frame.index) for place in range(10)}
    study = frame.assign(**outcomes).attrib
    results = [
        (name, study.additive(f"{name} ~ z | set", statistic="signed-rank", alternative="greater"))
        for name in outcomes
    ]
    two, ten = (compare(dict(results[:size])).summary() for size in (2, 10))
    assert two.extra_txt.count("\n") == ten.extra_txt.count("\n")
    assert ten.extra_txt.count("point the other way") == str(ten).count("Effect on") == 1


@pytest.fixture(scope="module")
def cohort():
    (frame,) = frames(0.5, sets=400)
    rng = np.random.default_rng(3)
    female, old = (rng.random((2, 400)) < [[0.5], [0.3]])[:, frame["set"]]
    return frame.assign(
        female=female,
        old=old,
        event=frame["y"] > 0.3,
        t=np.exp(frame["y"]),
        status=rng.integers(3, size=800),
        x=rng.normal(size=800),
        w=rng.normal(size=800),
        dose=frame["z"] + rng.normal(size=800) / 4,
    )


ANALYSES = {
    "pairs": lambda d: d.attrib.odds_ratio("event ~ z | set"),
    "unmatched": lambda d: d.attrib.odds_ratio("event ~ z"),
    "adjusted": lambda d: d.attrib.odds_ratio("event ~ z | set", covariates="x"),
    "risk": lambda d: d.attrib.average_effect("event ~ z | set"),
    "mean": lambda d: d.attrib.average_effect(Y),
    "hazard": lambda d: d.attrib.hazard_ratio("Surv(t, status) ~ z | set", event=1),
    "risk by then": lambda d: d.attrib.average_effect("Surv(t, status) ~ z | set", event=1, at=1),
}


@pytest.mark.parametrize("analysis", ANALYSES)
def test_overlapping_subgroups_are_refused(cohort, analysis):
    queries = {"F": "female", "M": "~female", "Old": "old", "Young": "~old", "All": "z >= 0"}
    results = {
        name: ANALYSES[analysis](cohort.query(query).sample(frac=1, random_state=0))
        for name, query in queries.items()
    }

    def family(names):
        return compare({name: results[name] for name in names.split()}, simultaneous=False)

    overlapping = ["All F M Old Young", "F M Old Young", "F Old M Young", "Old All F M"]
    if analysis in ("mean", "hazard", "risk by then"):
        overlapping += ["F Old", "All Old"]
    for names in overlapping:
        with pytest.raises(ValueError, match="seem to share people"):
            family(names).test_equal_effects()
    assert family("F M").test_equal_effects().df == family("Old Young").test_equal_effects().df == 1


def test_overlapping_subgroups_get_no_pvalue_in_the_summary_or_figure(cohort):
    parts = {f"{by} {x}": part for by in ("female", "old") for x, part in cohort.groupby(by)}
    family = compare({x: ANALYSES["pairs"](part) for x, part in parts.items()}, simultaneous=False)
    title = family.plot(Figure().subplots()).get_title("left")
    assert "interaction" not in title + text_of(family)
    with pytest.raises(ValueError, match=r"^'female False' \+ 'female True' and 'old False' \+"):
        family.test_equal_effects()


def test_small_subgroups_may_agree_by_chance():
    centres = ratios((3, 1), (2, 2), (4, 2), (1, 1), (3, 1), (5, 0))
    assert compare(centres).test_equal_effects().df == 5


def test_the_spelling_of_an_analysis_does_not_matter_and_its_meaning_does(cohort):
    women, men = (part.attrib for _, part in cohort.groupby("female"))
    times = "Surv(t, status) ~ z | set"

    def pvalue(first, second):
        return compare({"F": first, "M": second}).test_equal_effects().pvalue

    first = women.odds_ratio("event ~ z | set", covariates=["x", "w"])
    assert pvalue(first, men.odds_ratio("event ~ z | set", covariates="w + x", event=True)) == (
        pytest.approx(pvalue(first, men.odds_ratio("event ~ z | set", covariates="x + w")))
    )
    risk = women.average_effect(times, event=1, at=1)
    ratio = women.effect_ratio(Y, dose="dose")
    hazard = women.hazard_ratio(times, event=1)
    in_days = cohort.query("female").assign(t=lambda d: pd.to_timedelta(d["t"], "D")).attrib
    for first, second, message in [
        (risk, men.average_effect(times, event=2, at=1), "the outcome is"),
        (risk, men.average_effect(times, event=1, at=2), "options"),
        (risk, men.average_effect(times, event=1, at=1, competing=2), "competing= is not given"),
        (ratio, men.effect_ratio(Y, dose="x"), "the dose is dose for 'F' and x"),
        (hazard, in_days.hazard_ratio(times, event=1), "the unit of time"),
    ]:
        with pytest.raises(ValueError, match=message):
            pvalue(first, second)


def test_an_adjusted_ratios_z_score_is_at_most_that_of_its_mid_p_value():
    # Only pairs of two controls differ in the covariate, so the exact conditional test is binomial.
    first = np.repeat([1, 0], [14, 6])
    discordant = pd.DataFrame({"z": np.tile([1, 0], 20), "y": np.c_[first, 1 - first].ravel()})
    others = pd.DataFrame({"z": 0, "y": np.tile([1, 0], 30), "x": np.tile([1, 0, 0, 1], 15)})
    frame = pd.concat([discordant.assign(x=0), others]).assign(set=np.arange(100) // 2)
    inference = frame.attrib.odds_ratio(Y, covariates="x")._inference
    for ratio in (0.2, 0.5):
        chance = ratio / (1 + ratio)
        mid_p = stats.binom.sf(14, 20, chance) + stats.binom.pmf(14, 20, chance) / 2
        score = (14 - 20 * chance) / np.sqrt(20 * chance * (1 - chance))
        assert _z_score(inference, ratio) == pytest.approx(stats.norm.isf(mid_p), abs=0.01)
        assert _z_score(inference, ratio) < score - 0.1
