"""Sums of 2x2 tables, against convolution and against each other."""

import numpy as np
import pytest
from scipy import stats

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import table_sums
from pandas_attrib.nulls.table_sums import TableSum


def random_kinds(rng, count, largest, odds=1.5, risk=0.3):
    size = rng.integers(2, largest + 1, count)
    treated, events = rng.integers(1, size), np.clip(rng.binomial(size, risk), 1, size - 1)
    corner = stats.nchypergeom_fisher.rvs(size, treated, events, odds, random_state=rng)
    return Kinds.of_sets(size, treated, events, np.atleast_1d(corner))


@pytest.mark.parametrize("seed", range(12))
def test_both_tails_match_convolution(seed):
    rng = np.random.default_rng(seed)
    kinds = random_kinds(rng, [1, 3, 25][seed % 3], 12)
    tables, observed = TableSum.of(kinds), kinds.total(kinds.treated_events)
    for odds in (0.01, 1.0, 2.5, 300.0):
        law = np.ones(1)
        for n, m, r, _, count in kinds.rows:
            for _ in range(count):
                law = np.convolve(law, stats.nchypergeom_fisher.pmf(range(n), n, m, r, odds))
        tails = tables.exact_tail(np.log(odds)), tables.mirrored.exact_tail(-np.log(odds))
        expected = law[observed:].sum(), law[: observed + 1].sum()
        assert tails == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("risk", [0.02, 0.4])
def test_the_saddlepoint_is_as_good_as_exact_where_it_is_used(risk):
    kinds = random_kinds(
        np.random.default_rng(0), 6500 if risk < 0.1 else 720, 150 + (risk < 0.1) * 50, risk=risk
    )
    tables = TableSum.of(kinds)
    assert tables.information > table_sums.SADDLEPOINT_VARIANCE
    sd = tables.information**0.5
    for deviate, error in ((-1, 1e-7), (0, 1e-7), (1.96, 2e-9 * sd * 2.3), (25, 1e-5)):
        log_odds = tables.centre - deviate / sd
        exact = tables.exact_tail(log_odds)
        assert tables.saddlepoint_tail(log_odds) == pytest.approx(exact, rel=error, abs=0)
    assert tables.saddlepoint_tail(tables.centre - 1.19) == 0
    assert tables.saddlepoint_tail(tables.centre + 3) == 1


@pytest.mark.parametrize("share", [0.001, 0.5])
def test_pooling_trials_changes_nothing_that_shows(share, monkeypatch):
    rng = np.random.default_rng(1)
    size = np.arange(20_000, 10_000, -1)
    treated, ones = rng.binomial(size - 2, share) + 1, np.ones_like(size)
    kinds = Kinds(size, treated, ones, rng.binomial(1, 1.2 * treated / size), ones)
    pooled = TableSum.of(kinds)
    monkeypatch.setattr(table_sums, "MOST_TRIALS", np.inf)
    whole = TableSum.of(kinds)
    assert pooled.centre == pytest.approx(whole.centre, abs=1e-9)
    assert pooled.exact_tail(0.0) == pytest.approx(whole.exact_tail(0.0), rel=1e-7, abs=0)


def test_leaving_out_rare_values_changes_no_tail(monkeypatch):
    tables = TableSum.of(random_kinds(np.random.default_rng(2), 30, 400))
    points = tables.centre - np.array([-3, 0, 2, 6, 9, 30]) / tables.information**0.5
    whole = [tables.exact_tail(point) for point in points]
    monkeypatch.setattr(table_sums, "VALUES_BY_DEFAULT", 0)
    assert [tables.exact_tail(point) for point in points] == pytest.approx(whole, rel=1e-10, abs=0)
