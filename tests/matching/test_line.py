"""Matching on one score, against scipy's assignment solver and against the general solvers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, logit

from pandas_attrib import DataError
from pandas_attrib.matching import solvers
from pandas_attrib.matching.solvers.chains import cheapest_subset

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.errors.DataWarning")

ON_SCORE = {"distance": "propensity", "propensity": "ps", "exact": "block"}


def random_study(rng, most):
    """Scores that are smooth, tied or clustered by group, with either group the larger."""
    size = rng.integers(4, most)
    z = np.r_[True, False, rng.random(size - 2) < rng.uniform(0.1, 0.7)]
    score = rng.normal(rng.choice([0, 0.5, 2]) * z, np.where(z, rng.choice([0.3, 1, 2]), 1))
    if rng.random() < 0.3:
        score = (2 * rng.integers(3, size=size) + z + rng.random(size)) / 2
    score = score.round(rng.choice([0, 1, 9]))
    blocks = rng.integers(rng.choice([1, 1, 4]), size=size)
    return pd.DataFrame({"z": z, "ps": expit(score), "block": blocks})


def distances(frame, caliper):
    score, z, block = logit(frame.ps.to_numpy()), frame.z.to_numpy(), frame.block.to_numpy()
    table = np.abs(score[z, None] - score[~z])
    too_far = table > caliper * score.std(ddof=1) if caliper else False
    return np.where(too_far | (block[z, None] != block[~z]), np.inf, table)


def size_and_total(frame, table, **options):
    try:
        ids = frame.attrib.match("z ~ 1", **options).fillna(0).to_numpy(dtype=int)
    except DataError:
        return 0, 0, 0
    z = frame.z.to_numpy()
    together = (ids[z, None] == ids[~z]) & (ids[~z] > 0)
    treated, controls = (np.bincount(ids[side], minlength=ids.max() + 1)[1:] for side in (z, ~z))
    assert (np.minimum(treated, controls) == 1).all()
    assert controls.max() <= options.get("controls", np.inf)
    return treated.sum(), controls.sum(), table[together].sum()


@pytest.mark.parametrize("caliper", [None, 0.11, 0.53])
@pytest.mark.parametrize("controls", [1, 2, 4])
def test_sets_equal_the_dense_assignment(controls, caliper, monkeypatch, cases=15):
    monkeypatch.setattr(solvers, "MAX_LINKS", 0)
    rng = np.random.default_rng([controls, int(100 * (caliper or 0))])
    for case in range(cases):
        frame = random_study(rng, 300 if case % 3 else 20)
        table = distances(frame, caliper)
        # A row for each place in a set, with a larger reward for filling the first.
        places = np.tile(table, (controls, 1))
        rewards = np.where(np.arange(len(places)) < len(table), 2e4, 1e4)[:, None]
        rows, columns = linear_sum_assignment(np.minimum(places - rewards, 0))
        is_link = np.isfinite(lengths := places[rows, columns])
        expected = (rows[is_link] < len(table)).sum(), is_link.sum(), lengths[is_link].sum()
        found = size_and_total(frame, table, controls=controls, caliper=caliper, **ON_SCORE)
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("caliper", [None, 0.11, 0.53, 0.97])
def test_a_full_match_equals_the_general_edge_cover(caliper, cases=15):
    rng = np.random.default_rng(int(100 * (caliper or 0)))
    for case in range(cases):
        frame = random_study(rng, 300 if case % 3 else 20)
        table = distances(frame, caliper)
        expected = size_and_total(frame, table, kind="full", distance=table)
        found = size_and_total(frame, table, kind="full", caliper=caliper, **ON_SCORE)
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_the_cheapest_subset_is_the_smallest_of_the_cheapest():
    rng = np.random.default_rng(0)
    for size in np.tile(np.arange(1, 8), 20):
        costs, allowed = rng.integers(-3, 4, size).astype(float), rng.random(size) < 0.85
        ending, starting = rng.choice([0, 1, 2, np.inf], (2, size - 1))
        subsets = np.array(list(itertools.product([0, 1], repeat=size)))
        subsets = subsets[(subsets <= allowed).all(axis=1)]
        changes = np.diff(subsets, axis=1)
        totals = subsets @ costs + np.select([changes < 0, changes > 0], [ending, starting]).sum(1)
        best = subsets[np.lexsort([subsets.sum(axis=1), totals])[0]]
        assert list(cheapest_subset(costs, ending, starting, allowed)) == list(best)


def test_ties_favour_no_rows_and_give_sets_of_equal_size():
    frame = pd.DataFrame({"z": np.arange(2200) < 200, "ps": 0.1, "block": 1})
    picked = np.flatnonzero(frame.attrib.match("z ~ 1", **ON_SCORE)[200:].notna())
    assert abs(picked.mean() - 999.5) < 3 * 2000 / np.sqrt(12 * 200)
    for options in ({"kind": "full"}, {"controls": 30}):
        assert set(frame.attrib.match("z ~ 1", **ON_SCORE, **options).value_counts()) == {11}
