"""The distribution of the score: how "auto" balances it, and how other matches are checked."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import OptimizeResult, linear_sum_assignment, linprog
from scipy.special import expit

from pandas_attrib import DataError, DataWarning
from pandas_attrib.matching import bundles, highs, solvers, strata
from tests.support import shared_csv

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.errors.DataWarning")

FORMULA = "z ~ x + w"


def study(size, seed=0, intercept=-1.2, sites=3):
    """The likeliest treated have too few controls like them."""
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=(2, size))
    z = rng.random(size) < expit(intercept + x + 0.4 * w)
    return pd.DataFrame({"z": z, "x": x, "w": w, "site": rng.integers(sites, size=size)})


def documented_strata(frame):
    score = frame.attrib.propensity(FORMULA)
    count = round(frame.z.sum() ** (1 / 3))
    cuts = score[frame.z].quantile(np.arange(1, count) / count, interpolation="higher")
    return pd.cut(score, [0, *cuts, 1], right=False, labels=False)


def bias_in_standard_errors(frame, ids, outcome):
    means = outcome.groupby([ids, frame.z]).mean().unstack()
    gaps = means[True] - means[False]
    return abs(gaps.mean()) / np.sqrt((gaps.var() + 2) / len(gaps))


@pytest.mark.parametrize("controls", [1, 3, 7])
@pytest.mark.parametrize("distance", ["mahalanobis", "propensity"])
def test_each_stratum_keeps_all_the_sets_that_it_has_people_for(controls, distance):
    frame = study(1500)
    ids = frame.attrib.match(FORMULA, max_std_diff="auto", controls=controls, distance=distance)
    stratum = documented_strata(frame)
    people = pd.crosstab(stratum, frame.z)
    most = np.minimum(people[True], people[False] // controls).sum()
    assert most - 2 <= ids.nunique() <= most
    assert set(stratum.groupby(ids).nunique()) == {1}
    assert set(ids.value_counts()) == {controls + 1}


@pytest.mark.parametrize("controls", [1, 2])
def test_small_exact_blocks_are_not_split_and_the_strata_are_finely_balanced(controls):
    frame = study(1500, sites=60)
    ids = frame.attrib.match(FORMULA, max_std_diff="auto", controls=controls, exact="site")
    stratum = documented_strata(frame)
    kept = pd.crosstab(stratum[ids.notna()], frame.z)
    people = pd.crosstab([stratum, frame.site], frame.z)
    assert (kept[True] - kept[False] / controls).abs().max() <= 3
    assert ids.nunique() > 1.3 * np.minimum(people[True], people[False] // controls).sum()
    assert set(frame.site.groupby(ids).nunique()) == {1}


@pytest.mark.parametrize("options", [{}, {"controls": 2, "exact": "site"}])
def test_a_curved_outcome_is_not_biased(options):
    frame = study(6000)
    auto = frame.attrib.match(FORMULA, max_std_diff="auto", **options)
    means_only = frame.attrib.match(FORMULA, max_std_diff=0.01, distance="propensity", **options)
    for outcome in frame.x**2, frame.x * frame.w:
        assert bias_in_standard_errors(frame, auto, outcome) < 0.5
    assert bias_in_standard_errors(frame, means_only, frame.x**2) > 2


def test_an_interaction_that_the_score_misses_is_balanced_among_many_covariates():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(3000, 8)), columns=list("abcdefgh"))
    # The means of g and h hardly differ, so nothing but their product points to them.
    log_odds = 0.3 * frame[list("abcdef")].sum(axis=1) + 0.5 * frame.g * frame.h - 1.5
    frame["z"] = rng.random(3000) < expit(log_odds)
    ids = frame.attrib.match(treatment="z", covariates=list("abcdefgh"), max_std_diff="auto")
    assert bias_in_standard_errors(frame, ids, frame.g * frame.h) < 0.5


def test_the_limit_on_links_does_not_change_the_match(monkeypatch):
    frame = study(3000)
    usual = frame.attrib.match(FORMULA, max_std_diff="auto")
    monkeypatch.setattr(solvers, "MAX_LINKS", 30_000)
    assert frame.attrib.match(FORMULA, max_std_diff="auto").equals(usual)


def test_sets_are_optimal_within_runs_of_the_score(monkeypatch):
    monkeypatch.setattr(strata, "MOST_IN_RUN", 20)
    frame = study(1000, intercept=-2)
    distance = np.abs(np.subtract.outer(*(frame.w[x].to_numpy() for x in (frame.z, ~frame.z))))
    ids = frame.attrib.match(FORMULA, max_std_diff="auto", controls=2, distance=distance)
    kept = frame.assign(
        s=ids, stratum=documented_strata(frame), ps=frame.attrib.propensity(FORMULA)
    )
    least = 0
    for _, people in kept.dropna().sort_values("ps").groupby("stratum"):
        treated, controls = np.repeat(people.w[people.z].to_numpy(), 2), people.w[~people.z]
        length = 2 * int(np.ceil(people.z.sum() / np.ceil(people.z.sum() / 20)))
        for start in range(0, len(treated), length):
            run = slice(start, start + length)
            table = np.abs(np.subtract.outer(treated[run], controls.to_numpy()[run]))
            least += table[linear_sum_assignment(table)].sum()
    of_treated = frame.w.where(frame.z).groupby(ids).transform("max")
    assert (frame.w - of_treated).abs().sum() == pytest.approx(least)


@pytest.mark.parametrize("options", [{}, {"controls": 2, "exact": "site"}])
def test_bundles_keep_as_many_as_the_whole_program_and_balance_as_well(options, monkeypatch):
    frame = study(4000, sites=12)
    frame["z"] |= frame.w > 1.8  # The propensity model is wrong, so the program has work to do.
    whole = frame.attrib.match(FORMULA, max_std_diff="auto", **options)
    monkeypatch.setattr(bundles, "FREED", 300)
    sizes = []

    def recording(costs, **program):
        sizes.append(len(costs))
        return linprog(costs, **program)

    monkeypatch.setattr(highs, "linprog", recording)
    bundled = frame.attrib.match(FORMULA, max_std_diff="auto", **options)
    tables = [frame.assign(s=x).attrib.balance(FORMULA, sets="s").table for x in (whole, bundled)]
    worst_whole, worst_bundled = (table.std_diff_after.abs().max() for table in tables)
    assert max(sizes) < 2000
    assert bundled.nunique() >= 0.99 * whole.nunique()
    assert worst_bundled <= worst_whole + 0.01


def test_a_score_with_few_values_is_matched_exactly():
    frame = study(900).assign(x=lambda d: d.x > 0, w=lambda d: d.w > 0)
    ids = frame.attrib.match(FORMULA, max_std_diff="auto")
    assert frame.groupby(ids)[["x", "w"]].nunique().eq(1).all(axis=None)


def test_those_without_a_comparable_control_are_counted():
    with pytest.warns(DataWarning, match=r"\(\d+ for lack of controls like them\)"):
        study(1000).attrib.match(FORMULA, max_std_diff="auto")


@pytest.mark.parametrize("limit", [0.1, "auto"])
def test_one_treated_person_with_a_finite_score(limit):
    frame = study(400)
    first = frame.z.idxmax()
    frame["w"] = frame.w.where(~frame.z | (frame.index == first))
    ids = frame.attrib.match(FORMULA, max_std_diff=limit, missing="indicator")
    assert list(ids[frame.z].dropna().index) == [first]


def test_when_the_solver_fails_another_method_is_tried_and_then_the_match_refused(monkeypatch):
    frame, working = study(300), {"highs-ds"}
    usual = frame.attrib.match(FORMULA, max_std_diff="auto")

    def stumbling(costs, **program):
        return linprog(costs, **program) if program["method"] in working else OptimizeResult(x=None)

    monkeypatch.setattr(highs, "linprog", stumbling)
    assert frame.attrib.match(FORMULA, max_std_diff="auto").nunique() >= usual.nunique() - 2
    working.clear()
    with pytest.raises(DataError, match="could not choose whom to keep"):
        frame.attrib.match(FORMULA, max_std_diff="auto")


def test_blocks_and_strata_that_allow_no_set_are_refused():
    frame = study(400)
    is_high = documented_strata(frame) >= 2
    frame["site"] = np.where(frame.z, is_high, ~is_high | (frame.index % 2 == 0))
    frame["site"] = frame.site.where(frame.z | ~is_high, 2).where(~frame.z | is_high, 3)
    with pytest.raises(DataError, match=r"No match keeps.*In the way: propensity logit"):
        frame.attrib.match(FORMULA, max_std_diff="auto", exact="site")


def test_equal_means_with_unequal_distributions_are_flagged():
    frame = study(4000)
    with pytest.warns(DataWarning, match="distribution of the propensity score") as caught:
        frame["s"] = frame.attrib.match(FORMULA, max_std_diff=0.01)
    balance = frame.attrib.balance(FORMULA, sets="s")
    treated, controls, cut = balance._inputs["propensity"]["flags"]["distribution"]
    above = (frame.attrib.propensity(FORMULA) > cut + 1e-12)[frame.s.notna()]
    assert [controls, treated] == pytest.approx(list(above.groupby(frame.z).mean()))
    figures = f"{treated:.1%} of the treated and {controls:.1%} of the controls"
    assert figures in str(caught[-1].message)
    assert figures in " ".join(balance.summary().as_text().split())


@pytest.mark.parametrize(
    "options",
    [
        {"max_std_diff": "auto"},
        {"distance": "propensity", "caliper": 0.05},
        {"distance": "propensity", "kind": "full"},
    ],
)
def test_good_matches_are_not_flagged(options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed, size in enumerate([100, 400, 400, 3000]):
            study(size, seed).attrib.match(FORMULA, **options)
    assert not [x for x in caught if "distribution of" in str(x.message)]


def test_the_catheter_study():
    frame = shared_csv("catheter.csv")
    names = {"treatment": "rhc", "covariates": list(frame.columns[2:])}
    frame["pair"] = frame.attrib.match(**names, max_std_diff="auto")
    balance = frame.attrib.balance(**names, sets="pair")
    assert frame.pair.nunique() > 1500
    assert balance.table.std_diff_after.abs().max() <= 0.1
    assert "Caution" not in balance.summary().as_text()


def test_a_bundle_that_is_kept_in_part_keeps_a_fair_sample_of_its_members():
    everyone = sparse.csr_matrix(np.ones((1, 2000)))
    found = bundles.solve_bundled(
        linprog,
        np.zeros(2000, dtype=int),
        np.ones(2000),
        A_ub=everyone,
        b_ub=[2000],
        A_eq=everyone,
        b_eq=[500],
        bounds=np.tile([0, 1], (2000, 1)),
    )
    assert found.x.sum() == pytest.approx(500)
    assert abs(np.average(np.arange(2000), weights=found.x) - 999.5) < 3 * 2000 / np.sqrt(12 * 500)
