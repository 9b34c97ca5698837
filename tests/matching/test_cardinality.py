"""Balance by construction, against enumeration and against a relaxation written apart."""

import _thread
import itertools
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment, linprog
from scipy.special import logit
from statsmodels.datasets import anes96

from pandas_attrib import DataError, DataWarning
from pandas_attrib.matching import balance_program, cardinality, highs, solvers
from pandas_attrib.matching.solvers import dense
from tests.support import shared_csv

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.errors.DataWarning")

FORMULA = "z ~ a + b + c"


def study(seed, size=400, share=0.35, shift=0.8):
    rng = np.random.default_rng(seed)
    z = rng.permutation(np.arange(size) < share * size)
    a, b, c = rng.normal(size=(3, size)) + shift * z
    return pd.DataFrame(
        {
            "z": z,
            "a": a,
            "b": np.exp(b / 2),
            "c": 1.0 * (c > 0.5),
            "site": rng.integers(4, size=size),
        }
    )


def standardised(frame, formula=FORMULA):
    columns = frame[formula[4:].split(" + ")].assign(logit=logit(frame.attrib.propensity(formula)))
    return (columns / np.sqrt(columns.groupby(frame.z).var().mean())).to_numpy()


def largest_difference(frame, ids, formula=FORMULA):
    x, kept = standardised(frame, formula), ids.notna()
    return np.abs(x[kept & frame.z].mean(axis=0) - x[kept & ~frame.z].mean(axis=0)).max()


def relaxation(frame, controls, limit, blocks):
    z = frame.z.to_numpy()
    weights = np.where(z, 1, -1 / controls)
    sums = standardised(frame).T * weights
    members = blocks.to_numpy() == np.unique(blocks)[:, None]
    rows = np.r_[sums - limit * z, -sums - limit * z, members & z]
    ceilings = np.r_[np.zeros(8), (members & ~z).sum(axis=1) // controls]
    return -linprog(-1.0 * z, rows, ceilings, members * weights, np.zeros(len(members)), (0, 1)).fun


@pytest.mark.parametrize("exact", [None, "site"])
@pytest.mark.parametrize(("controls", "limit"), [(1, 0.1), (1, 0.03), (2, 0.1), (7, 0.2)])
@pytest.mark.parametrize("seed", range(3))
def test_the_limit_holds_and_nearly_the_most_are_kept(seed, controls, limit, exact):
    frame = study(seed)
    with pytest.warns(DataWarning) as caught:
        ids = frame.attrib.match(FORMULA, max_std_diff=limit, controls=controls, exact=exact)
    blocks = frame.site if exact else 0 * frame.site
    assert ids.nunique() >= relaxation(frame, controls, limit, blocks) - 2
    assert largest_difference(frame, ids) <= limit
    assert set(frame.groupby(ids).z.sum()) == set(blocks.groupby(ids).nunique()) == {1}
    assert set(ids.value_counts()) == {controls + 1}
    assert f"Unmatched: {140 - ids.nunique()} of the 140 treated" in str(caught[0].message)


@pytest.mark.parametrize("seed", [0, 2, 3, 5])  # These overlap, but not so well that all are kept.
def test_the_stated_bound_holds_over_every_choice(seed):
    frame = study(seed, size=16, share=0.5)
    x, z = standardised(frame, "z ~ a"), frame.z.to_numpy()

    def is_possible(count):
        means = [np.mean(list(itertools.combinations(x[g], count)), axis=1) for g in (z, ~z)]
        return (np.abs(means[0][:, None] - means[1]).max(axis=2) <= 0.1).any()

    most = max(filter(is_possible, range(1, 9)))
    with pytest.warns(DataWarning) as caught:
        kept = frame.attrib.match("z ~ a", max_std_diff=0.1).nunique()
    bound = int(str(caught[0].message).split("more than ")[1].split(".")[0])
    assert most - 2 <= kept <= most <= bound


def test_branch_and_bound_alone_finds_a_match(monkeypatch):
    monkeypatch.setattr(cardinality, "ROUNDINGS", 0)
    monkeypatch.setattr(balance_program, "MARGINAL_PEOPLE", 40)
    frame = study(0)
    ids = frame.attrib.match(FORMULA, max_std_diff=0.1)
    assert largest_difference(frame, ids) <= 0.1
    assert ids.nunique() >= relaxation(frame, 1, 0.1, 0 * frame.site) - 2


def test_many_small_blocks():
    frame = study(1, size=900).assign(block=np.arange(900) // 6)
    ids = frame.attrib.match(FORMULA, max_std_diff=0.1, controls=2, exact="block")
    assert largest_difference(frame, ids) <= 0.1
    assert set(frame.groupby(ids).block.nunique()) == {1}
    assert set(ids.value_counts()) == {3}


@pytest.mark.parametrize("most_dense", [0, 1000])
@pytest.mark.parametrize("controls", [1, 2, 6])
def test_sets_are_optimal_among_those_kept(controls, most_dense, monkeypatch):
    monkeypatch.setattr(dense, "MOST_CONTROLS", most_dense)
    frame = study(2)
    ids = frame.attrib.match("z ~ a", max_std_diff=0.1, controls=controls, distance="mahalanobis")
    treated, others = (
        frame.a[ids[g].dropna().sort_values().index].to_numpy() for g in (frame.z, ~frame.z)
    )
    table = np.abs(np.repeat(treated, controls)[:, None] - others)
    assert table.trace() == pytest.approx(table[linear_sum_assignment(table)].sum())


@pytest.mark.filterwarnings("error::pandas_attrib.errors.DataWarning")
def test_with_controls_to_spare_the_sets_are_close_and_the_limit_is_not_approached():
    frame = study(3, size=2000, share=0.05, shift=0.5)
    ids = frame.attrib.match(FORMULA, max_std_diff=0.1)
    plain = frame.attrib.match(FORMULA)
    assert ids.nunique() == 100
    assert largest_difference(frame, ids) < 0.03
    assert (ids.notna() & plain.notna())[~frame.z].sum() >= 90
    assert ids.equals(frame.attrib.match(FORMULA, max_std_diff=0.1))


def test_a_mean_is_not_bought_by_dropping_one_tail():
    frame = anes96.load_pandas().data.assign(college=lambda d: d.educ >= 6)
    frame["pair"] = frame.attrib.match("college ~ age + income", max_std_diff=0.1)
    assert frame.attrib.balance("college ~ age + income | pair").table.var_ratio_after.max() < 1.5


def test_tied_controls_are_not_picked_by_position():
    frame = pd.DataFrame({"z": np.arange(2200) < 200, "x": np.arange(2200) % 2})
    picked = np.flatnonzero(frame.attrib.match("z ~ x", max_std_diff=0.1)[200:].notna())
    assert abs(picked.mean() - 999.5) < 3 * 2000 / np.sqrt(12 * 200)


def test_people_without_overlap_are_left_out_and_counted():
    frame = study(4)
    frame["rare"] = frame.z & (frame.index < 20)
    with pytest.warns(DataWarning, match=f"{frame.rare.sum()} with covariates that occur in one"):
        ids = frame.attrib.match(FORMULA + " + rare", max_std_diff=0.1)
    assert ids[frame.rare].isna().all()


def test_ones_own_distance_forms_the_sets():
    frame = study(5)
    table = np.abs(frame.site[frame.z].to_numpy()[:, None] - frame.site[~frame.z].to_numpy())
    ids = frame.attrib.match(FORMULA, max_std_diff=0.1, distance=table)
    assert largest_difference(frame, ids) <= 0.1
    assert frame.groupby(ids).site.agg(np.ptp).mean() < 0.4


def test_an_impossible_limit_names_what_is_in_the_way():
    frame = study(6)
    with pytest.raises(DataError, match=r"cannot be met.* are in dose"):
        frame.assign(dose=frame.z + frame.a / 100).attrib.match("z ~ b + dose", max_std_diff=0.1)
    # The groups overlap on dose, but within no site.
    frame["dose"] = frame.z + frame.site + frame.a / 100
    with pytest.raises(DataError, match=r"No match keeps.*In the way: dose\."):
        frame.attrib.match("z ~ b + dose + c", max_std_diff=0.1, exact="site")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_std_diff": 0}, "positive number"),
        ({"max_std_diff": "tight"}, 'must be "auto"'),
        ({"max_std_diff": True}, "positive number"),
        ({"kind": "full"}, "use distance='propensity'"),
        ({"caliper": 0.2}, "use it alone"),
        ({"within": {"a": 1}}, "exact= on bands"),
        ({"distance": np.full((140, 260), np.inf)}, "exact= for the links to forbid"),
        ({"exact": "z"}, "Nobody can be matched"),
        ({"controls": 300}, "Nobody can be matched"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        study(0).attrib.match(FORMULA, **{"max_std_diff": 0.1} | options)


def test_the_catheter_study():
    frame = shared_csv("catheter.csv")
    names = {"treatment": "rhc", "covariates": list(frame.columns[2:])}
    frame["pair"] = frame.attrib.match(**names, max_std_diff=0.1)
    assert frame.pair.nunique() == 1813  # The relaxation allows 1,813.1.
    assert frame.attrib.balance(**names, sets="pair").table.std_diff_after.abs().max() <= 0.1


@pytest.mark.parametrize(
    "options", [{}, {"controls": 2, "exact": "site"}, {"distance": "propensity"}]
)
@pytest.mark.parametrize("size", [60, 1000])
def test_auto_holds_the_logit_to_its_standard_error(size, options):
    frame = study(1, size=size)
    ids = frame.attrib.match(FORMULA, max_std_diff="auto", **options)
    x, kept = standardised(frame), ids.notna()
    treated, controls = x[kept & frame.z, -1], x[kept & ~frame.z, -1]
    limit = min(0.1, 0.35 / np.sqrt(len(treated)))
    assert largest_difference(frame, ids) <= 0.1
    assert abs(treated.mean() - controls.mean()) <= limit
    assert 0.5 <= treated.var(ddof=1) / controls.var(ddof=1) <= 2


@pytest.mark.parametrize("spread", [3, 1 / 3])
def test_auto_limits_the_variance_ratio_in_both_directions(spread):
    rng, z = np.random.default_rng(0), np.arange(600) < 290
    frame = pd.DataFrame({"z": z, "a": rng.normal(0.3 * z, np.where(z, spread, 1))})
    with pytest.warns(DataWarning, match="variance ratio of the propensity logit"):
        frame.attrib.match("z ~ a", max_std_diff=0.1)
    variances = frame[frame.attrib.match("z ~ a", max_std_diff="auto").notna()].groupby("z").a.var()
    assert variances.max() / variances.min() <= 2


@pytest.mark.parametrize("limit", [0.1, 0.03, "auto"])
@pytest.mark.parametrize("seed", range(2))
def test_the_limit_holds_on_the_observed_values(seed, limit):
    frame = study(seed)
    frame["a"] = frame.a.mask(np.random.default_rng(seed).random(400) < 0.5 + 0.15 * frame.z)
    ids = frame.attrib.match(FORMULA, max_std_diff=limit, missing="indicator")
    gap = frame[ids.notna()].groupby("z").a.mean().diff().iloc[1]
    assert abs(gap) / np.sqrt(frame.groupby("z").a.var().mean()) <= (
        0.1 if limit == "auto" else limit
    )
    assert ids.nunique() > 90


@pytest.mark.parametrize("limit", [5, 1e16])
def test_a_shortage_of_controls_is_not_blamed_on_the_limit(limit):
    frame = pd.DataFrame({"z": np.arange(80) < 60, "x": np.arange(80) % 10})
    with pytest.warns(DataWarning, match=r"40 of the 60 treated \(40 for lack of controls\)"):
        assert frame.attrib.match("z ~ x", max_std_diff=limit).nunique() == 20


def test_with_too_many_links_those_chosen_are_paired_on_the_score(monkeypatch):
    frame, limit = study(2), 0.1
    usual = frame.attrib.match(FORMULA, max_std_diff=limit)
    monkeypatch.setattr(solvers, "MAX_LINKS", 1000)
    monkeypatch.setattr(balance_program, "MOST_FOR_SIMPLEX", 0)
    monkeypatch.setattr(cardinality, "_remoteness", None)
    with pytest.warns(DataWarning, match="formed on the propensity score"):
        ids = frame.attrib.match(FORMULA, max_std_diff=limit)
    assert ids.nunique() >= usual.nunique() - 2
    assert largest_difference(frame, ids) <= 0.1
    kept = frame.assign(s=ids, ps=frame.attrib.propensity(FORMULA)).dropna().sort_values("ps")
    assert list(kept.s[kept.z]) == list(kept.s[~kept.z])


def test_a_running_solver_lets_progress_and_an_interrupt_through(monkeypatch):
    released, waits = threading.Event(), []

    def on_wait():
        waits.append(released.is_set())
        _thread.interrupt_main()

    monkeypatch.setattr(highs, "linprog", lambda: released.wait(30))
    with pytest.raises(KeyboardInterrupt):
        highs.solve_watched(on_wait)
    released.set()
    assert waits == [False]


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
@pytest.mark.parametrize(("limit", "fewest"), [(0.1, 550), ("auto", 500)])
def test_a_match_is_found_when_the_groups_differ_in_what_is_missing(limit, fewest):
    rng = np.random.default_rng(0)
    (x, w), (u, v) = rng.normal(size=(2, 1000)), rng.random((2, 1000))
    z = logit(u) < 2 * x + w - 1
    df = pd.DataFrame({"z": z, "w": w, "x": np.where(logit(v) < 2 * z, np.nan, x)})
    matched = df[df.attrib.match("z ~ x + w", max_std_diff=limit, missing="indicator").notna()]
    gap = matched.groupby("z")["x"].mean().diff().iloc[1]
    assert len(matched) > fewest and abs(gap) <= 0.1 * df.groupby("z")["x"].var().mean() ** 0.5
