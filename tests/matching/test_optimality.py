"""Matches against a linear programme, and against trying every partition."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, stats

from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.matching import network, solvers
from pandas_attrib.matching.match import match
from pandas_attrib.matching.solvers import column_generation, pricing, restricted, transport

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.errors.DataWarning")

KINDS = {
    "pair": {},
    "1:2": {"controls": 2},
    "1:3": {"controls": 3},
    "1:12": {"controls": 12},
    "full": {"kind": "full"},
    "full-1-1": {"kind": "full", "max_controls": 1, "max_treated": 1},
    "full-3-2": {"kind": "full", "max_controls": 3, "max_treated": 2},
    "full-1-3": {"kind": "full", "max_controls": 1, "max_treated": 3},
    "full-2-any": {"kind": "full", "max_controls": 2},
    "full-any-1": {"kind": "full", "max_treated": 1},
}
every_kind = pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)


@pytest.fixture
def tiny_steps(monkeypatch):
    """Make a small problem take the rounds, tiles and batches of a large one."""
    monkeypatch.setattr(pricing, "FIRST_LINKS", 1)
    monkeypatch.setattr(pricing, "MOST_LINKS", 2)
    monkeypatch.setattr(pricing, "NEAR_MISSES", 1)
    monkeypatch.setattr(network, "TILE_CELLS", 40)
    monkeypatch.setattr(restricted, "BATCH_PEOPLE", 6)


def limits(options):
    if options.get("kind") == "full":
        return options.get("max_controls", 10**6), options.get("max_treated", 10**6)
    return options.get("controls", 1), 1


def linear_programme(table, options):
    """The most treated, then the most controls, then the least total, one after another."""
    n_treated, size = len(table), sum(table.shape)
    rows, columns = np.nonzero(np.isfinite(table))
    links = np.arange(len(rows))
    ends = (np.r_[rows, columns + n_treated], np.r_[links, links])
    degree = sparse.csr_matrix((np.ones(2 * len(rows)), ends), shape=(size, len(rows)))
    # The variables are the links, then whether each person is matched.
    lhs = sparse.bmat([[degree, None], [-degree, sparse.identity(size)]])
    rhs = np.r_[np.repeat(limits(options), table.shape), np.zeros(size)]
    is_treated = np.arange(size) < n_treated
    goals = [np.r_[np.zeros(len(rows)), -1.0 * side] for side in (is_treated, ~is_treated)]
    best = []
    for goal in [*goals, np.r_[table[rows, columns], np.zeros(size)]]:
        best.append(optimize.linprog(goal, lhs, rhs, bounds=(0, 1)).fun)
        lhs, rhs = sparse.vstack([lhs, sparse.csr_matrix(goal)]), np.r_[rhs, round(best[-1])]
    return -round(best[0]), -round(best[1]), best[2]


def achieved(ids, z, table, options):
    """The same three numbers from set ids, whose sets must be legal."""
    ids = ids.fillna(0).to_numpy(dtype=int)
    treated, controls = (np.bincount(ids[side], minlength=ids.max() + 1)[1:] for side in (z, ~z))
    assert (np.minimum(treated, controls) == 1).all()
    assert controls.max() <= limits(options)[0]
    assert treated.max() <= limits(options)[1]
    together = (ids[z, None] == ids[~z]) & (ids[~z] > 0)
    return treated.sum(), controls.sum(), table[together].sum()


def match_table(table, options, rng):
    z = rng.permutation(np.arange(sum(table.shape)) < len(table))
    ids = match(pd.DataFrame({"z": z}), "z ~ 1", distance=table, **options)
    return achieved(ids, z, table, options)


def random_table(rng, most):
    shape = rng.integers(1, most + 1, size=2)
    table = [
        rng.exponential(size=shape),
        rng.integers(0, 3, size=shape).astype(float),
        np.zeros(shape),
        np.abs(rng.normal(1, size=(shape[0], 1)) - rng.normal(size=shape[1])),
    ][rng.integers(4)]
    table[rng.random(shape) < rng.choice([0, 0.5, 0.85])] = np.inf
    table[0, 0] = min(table[0, 0], 1)
    return table


@every_kind
def test_equals_the_linear_programme(options, tiny_steps):
    rng = np.random.default_rng(list(KINDS.values()).index(options))
    for _ in range(16):
        table = random_table(rng, 20)
        expected = linear_programme(table, options)
        assert match_table(table, options, rng) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def partitions(people):
    if not people:
        yield []
        return
    for rest in partitions(people[1:]):
        yield [[people[0]], *rest]
        for at, group in enumerate(rest):
            yield [*rest[:at], [people[0], *group], *rest[at + 1 :]]


def test_full_match_is_the_best_of_all_stratifications():
    rng = np.random.default_rng(1)
    for _ in range(5):
        table = rng.exponential(size=(3, 4))
        totals = [
            sum(table[i, j - 3] for g in groups for i, j in itertools.product(g, g) if i < 3 <= j)
            for groups in partitions(list(range(7)))
            if all(min(group) < 3 <= max(group) for group in groups)
        ]
        assert match_table(table, KINDS["full"], rng)[2] == pytest.approx(min(totals), rel=1e-12)


def textbook_logit(x, z):
    design, beta = np.column_stack([np.ones(len(x)), x]), np.zeros(x.shape[1] + 1)
    for _ in range(25):
        p = 1 / (1 + np.exp(-design @ beta))
        beta += np.linalg.solve(design.T * (p * (1 - p)) @ design, design.T @ (z - p))
    return design @ beta


def textbook_distance(name, x, z):
    if name == "propensity":
        logit = textbook_logit(x, z)
        return np.abs(logit[z, None] - logit[~z])
    if name == "mahalanobis":
        covariance = sum((g.sum() - 1) * np.cov(x[g].T) for g in (z, ~z)) / (len(z) - 2)
    else:
        x = stats.rankdata(x, axis=0)
        covariance = np.corrcoef(x.T) * np.var(np.arange(len(z)), ddof=1)
    gaps = x[z, None] - x[~z]
    return np.sqrt(np.einsum("ijk,kl,ijl->ij", gaps, np.linalg.inv(covariance), gaps))


@pytest.mark.parametrize("kind", ["pair", "1:2", "full", "full-3-2"])
@pytest.mark.parametrize("distance", ["robust-mahalanobis", "mahalanobis", "propensity"])
@pytest.mark.parametrize(("caliper", "exact"), [(None, None), (0.3, None), (0.8, ["site", "c"])])
def test_named_distances_calipers_and_blocks(kind, distance, caliper, exact, tiny_steps):
    rng = np.random.default_rng(2)
    x = np.column_stack([rng.normal(size=90), rng.poisson(2, 90), rng.random(90) < 0.3])
    z = rng.random(90) < 1 / (1 + np.exp(0.7 - x[:, 0]))
    frame = pd.DataFrame(x, columns=list("abc")).assign(z=z, site=rng.choice(list("uvw"), 90))
    table = textbook_distance(distance, x, z)
    if caliper:
        spread = textbook_logit(x, z).std(ddof=1)
        table[textbook_distance("propensity", x, z) > caliper * spread] = np.inf
    for name in exact or []:
        table[frame[name].to_numpy()[z, None] != frame[name].to_numpy()[~z]] = np.inf
    options = KINDS[kind]
    ids = match(frame, "z ~ a + b + c", distance=distance, caliper=caliper, exact=exact, **options)
    expected = linear_programme(table, options)
    assert achieved(ids, z, table, options) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("controls", [1, 2])
def test_a_crowded_match_equals_the_dense_assignment(controls):
    rng = np.random.default_rng(3)
    z = np.arange(1100) < 300
    x = rng.normal(size=(1100, 2)) + z[:, None]
    table = textbook_distance("mahalanobis", x, z)
    places = np.repeat(table, controls, axis=0)
    frame = pd.DataFrame({"z": z, "a": x[:, 0], "b": x[:, 1]})
    ids = match(frame, "z ~ a + b", distance="mahalanobis", controls=controls)
    least = places[optimize.linear_sum_assignment(places)].sum()
    assert achieved(ids, z, table, {"controls": controls})[2] == pytest.approx(least, rel=1e-12)


@every_kind
def test_one_more_person_outweighs_a_long_chain_of_costs(options):
    table = np.full((40, 40), np.inf)
    table[np.arange(40), np.arange(40)] = 1
    table[np.arange(1, 40), np.arange(39)] = 0
    assert match_table(table, options, np.random.default_rng(4))[:2] == (40, 40)


@pytest.mark.parametrize("kind", ["pair", "full", "full-3-2"])
@pytest.mark.parametrize(("scale", "penalty"), [(1e-12, np.inf), (1e12, np.inf), (1, 1e30)])
def test_units_and_unused_penalties_do_not_change_the_optimum(kind, scale, penalty):
    rng = np.random.default_rng(5)
    table = np.where(rng.random((15, 25)) < 0.3, np.inf, rng.random((15, 25)))
    given = np.where(np.isinf(table), penalty, table * scale)
    total = match_table(given, KINDS[kind], rng)[2]
    assert total / scale == pytest.approx(linear_programme(table, KINDS[kind])[2], rel=1e-9)


def test_a_huge_distance_that_must_be_used_is_reported():
    table = np.random.default_rng(6).random((5, 5))
    table[0] = 1e30
    with pytest.warns(DataWarning, match="lost in rounding"):
        match_table(table, {}, np.random.default_rng(6))


@every_kind
def test_no_allowed_link_is_an_error(options):
    with pytest.raises(DataError, match=r"Nobody can be matched.*forbidden by inf"):
        match_table(np.full((2, 3), np.inf), options, np.random.default_rng(7))


@pytest.mark.parametrize(
    ("kind", "solve"),
    [
        ("pair", restricted.assignment),
        ("full", restricted.edge_cover),
        ("full-3-2", restricted.flow),
    ],
)
def test_a_wrong_answer_from_a_solver_is_not_returned(kind, solve, monkeypatch):
    def worst(problem, links):
        flipped = network.Links(links.treated, links.controls, links.costs.max() + 1 - links.costs)
        chosen = solve(problem, flipped)
        return network.Links(chosen.treated, chosen.controls, links.costs.max() + 1 - chosen.costs)

    wrong = solvers.Solver(lambda *_: True, partial(column_generation.solve, worst))
    monkeypatch.setattr(solvers, "SOLVERS", {"wrong": wrong})
    rng = np.random.default_rng(8)
    with pytest.raises(RuntimeError, match="proved optimal"):
        match_table(rng.random((4, 6)), KINDS[kind], rng)


@pytest.mark.parametrize("kind", ["pair", "1:2", "full", "full-3-2"])
@pytest.mark.parametrize("caliper", [None, 0.8])
def test_limits_in_own_units(kind, caliper, tiny_steps):
    rng = np.random.default_rng(9)
    x = np.column_stack([rng.normal(size=80), rng.integers(20, size=80)])
    z = rng.random(80) < 1 / (1 + np.exp(0.7 - x[:, 0]))
    table = textbook_distance("mahalanobis", x, z)
    table[(np.abs(x[z, None] - x[~z]) > [0.7, 3]).any(axis=2)] = np.inf
    if caliper:
        spread = textbook_logit(x, z).std(ddof=1)
        table[textbook_distance("propensity", x, z) > caliper * spread] = np.inf
    frame, options = pd.DataFrame(x, columns=list("ab")).assign(z=z), KINDS[kind]
    rules = {"distance": "mahalanobis", "caliper": caliper, "within": {"a": 0.7, "b": 3}}
    ids = match(frame, "z ~ a + b", **rules, **options)
    assert achieved(ids, z, table, options) == pytest.approx(linear_programme(table, options))


@pytest.mark.parametrize(
    ("distance", "width"), [("mahalanobis", 2), ("robust-mahalanobis", 3), ("propensity", 2)]
)
@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize("rule", [None, "caliper", "exact", "within"])
def test_the_transportation_solver_equals_the_dense_assignment(
    distance, width, decimals, rule, monkeypatch
):
    monkeypatch.setattr(transport, "CROWDED_CELLS", -1)
    monkeypatch.setattr(transport, "COARSEST", 5)
    monkeypatch.setattr(transport, "MOST_STRIPS", 8)
    monkeypatch.setattr(solvers, "SOLVERS", {"only": solvers.SOLVERS["transportation"]})
    rng = np.random.default_rng([decimals, len(rule or "")])
    z = rng.random(300) < rng.uniform(0.35, 0.65)
    x = (rng.normal(size=(300, width)) + 0.6 * z[:, None]).round(decimals)
    site = rng.integers(5, size=300)
    table = textbook_distance(distance, x, z)
    gaps = np.abs(site[z, None] - site[~z])
    too_far = textbook_distance("propensity", x, z) > 0.2 * textbook_logit(x, z).std(ddof=1)
    value, forbidden = {
        None: (None, gaps < 0),
        "caliper": (0.2, too_far),
        "exact": ("site", gaps > 0),
        "within": ({"site": 1, "a": 0.45}, (gaps > 1) | (np.abs(x[z, :1] - x[~z, 0]) > 0.45)),
    }[rule]
    table[forbidden] = 1e6
    least = table[optimize.linear_sum_assignment(table)]
    least = least[least < 1e6]
    frame = pd.DataFrame(x, columns=list(names := "abc"[:width])).assign(z=z, site=site)
    ids = match(
        frame, "z ~ " + " + ".join(names), distance=distance, **{rule: value} if rule else {}
    )
    expected = len(least), len(least), least.sum()
    assert achieved(ids, z, table, {}) == pytest.approx(expected, rel=1e-9, abs=1e-8)
