"""The searches for the worst pattern, against trying every one."""

import itertools

import numpy as np
import pytest

from pandas_attrib.arrays import count_rows, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import normal
from pandas_attrib.nulls.methods import Method
from pandas_attrib.nulls.patterns import PatternNull, Patterns, knapsack
from pandas_attrib.nulls.patterns.moment_cache import MomentCache
from pandas_attrib.nulls.patterns.strata import StrataPatterns
from pandas_attrib.nulls.patterns.trials import MostlySimplePatterns
from tests import brute_force
from tests.benchmarks import pattern_search
from tests.support import random_shapes


def with_events(rng, shapes):
    hits = [int(rng.binomial(treated, 0.7)) for _, treated in shapes]
    return [
        (n, m, t + int(rng.binomial(n - m, 0.3)), t) for (n, m), t in zip(shapes, hits, strict=True)
    ]


def kinds_of(sets):
    return Kinds.of_sets(*np.array(sets).T)


def random_items(rng):
    """Groups of identical sets with objectives of any shape, and the optimum for each total."""
    count, points = rng.integers(1, 4, 3), rng.integers(2, 6, 3)
    group, amount = ragged_range(points)
    objective, best = rng.normal(size=len(group)), {0: 0.0}
    for each in np.repeat(np.arange(3), count):
        options, before, best = enumerate(objective[group == each]), best, {}
        for (more, gain), total in itertools.product(options, before):
            best[total + more] = max(best.get(total + more, -np.inf), before[total] + gain)
    return knapsack.Items(group, count[group], amount, objective, np.arange(len(group))), best


@pytest.mark.parametrize("budget", [1, 1000])
def test_the_knapsack_finds_the_best_feasible_choice_or_brackets_it(budget, monkeypatch):
    monkeypatch.setattr(knapsack, "MOST_BRANCHES", budget)
    rng = np.random.default_rng(0)
    for _ in range(30):
        items, best = random_items(rng)
        for total, objective in best.items():
            feasible, bound = knapsack.branch_and_bound(
                knapsack.solve_relaxation(items, total), total, 0.0
            )
            assert (feasible.sets % 1 == 0).all() and feasible.sets @ items.amount[
                feasible.places
            ] == total
            low, high = (each.sets @ items.objective[each.places] for each in (feasible, bound))
            assert low - 1e-12 <= objective <= high + 1e-12
            assert budget == 1 or low == high


def test_the_saddlepoint_search_nearly_always_finds_the_worst_pattern():
    ratios = np.array([each.ratio for each in pattern_search.comparisons(40)])
    assert len(ratios) > 150
    assert ratios.min() > 0.97 and ratios.max() < 1 + 1e-9
    assert np.mean(ratios > 1 - 1e-9) > 0.98


@pytest.mark.parametrize("removes", [False, True])
def test_the_saddlepoint_search_refines_its_candidates_in_large_strata(removes, monkeypatch):
    patterns = Patterns(kinds_of([(400, 200, 230, 150), (300, 120, 130, 90)]), removes=removes)
    monkeypatch.setattr("pandas_attrib.nulls.patterns.allocation._FEWEST_GAPS", 8)
    monkeypatch.setattr("pandas_attrib.nulls.patterns.allocation._FIRST_POINTS", 8)
    for value, side in itertools.product((37, 81, 133, 170, 211), (1, -1)):
        null = PatternNull(patterns, value, 1.3, side)
        assert null.saddlepoint_tail().pvalue == pytest.approx(null.exact_tail().pvalue, rel=2e-3)


def test_a_knapsack_that_stops_early_raises_the_pvalue(monkeypatch):
    monkeypatch.setattr(knapsack, "MOST_BRANCHES", 0)
    sets = [(40, 30, 28, 25), (44, 31, 30, 26), (38, 29, 26, 23), (41, 33, 30, 27)]
    patterns = Patterns(kinds_of(sets), removes=True)
    nulls = [PatternNull(patterns, value, 1.0, 1) for value in range(1, 90, 2)]
    ratios = [null.saddlepoint_tail().pvalue / null.exact_tail().pvalue for null in nulls]
    assert min(ratios) > 0.999 and max(ratios) > 1.01


def test_large_strata_of_cases_get_no_less_than_a_far_longer_search_finds(monkeypatch):
    size = [400, 403, 409, 411, 420, 421, 424, 427, 429, 432, 436, 438]
    exposed = [353, 356, 361, 363, 371, 372, 375, 377, 379, 382, 385, 387]
    cases = [308, 317, 326, 331, 337, 344, 341, 343, 342, 348, 356, 358]
    both = [284, 292, 302, 301, 308, 314, 313, 316, 316, 326, 329, 325]
    kinds = Kinds.of_sets(*np.array([size, exposed, cases, both]))
    null = PatternNull(Patterns(kinds, removes=True), 1476, 1.0, 1)
    pvalue = null.saddlepoint_tail().pvalue
    monkeypatch.setattr(knapsack, "MOST_BRANCHES", 400)
    monkeypatch.setattr(knapsack, "_MOST_POINTS", 10**7)
    longer, taken = null.pattern(Method.SADDLEPOINT)
    rows = longer.rows[:, :4].tolist()
    chances = brute_force.pattern_distribution(rows, taken.tolist(), 1, True)
    # The best pattern that the usual budget reaches has a tail of 0.0168.
    assert 0.02 < brute_force.tail(chances, sum(both) - 1476, 1) <= pvalue < 0.06


@pytest.mark.parametrize("iterations", [0, 1, 2])
def test_a_search_for_the_smallest_deviate_that_stops_early_errs_downward(iterations, monkeypatch):
    kinds = kinds_of([(24, m, m + 1, m - 2) for m in (8, 11, 14)])
    cases = list(itertools.product(range(1, 16), (1, 1.5), [1]))

    def deviates():
        found = [StrataPatterns(kinds, False).excess(*case) for case in cases]
        return np.array([excess / np.sqrt(variance) for excess, variance in found])

    converged = deviates()
    monkeypatch.setattr(normal, "_MOST_ITERATIONS", iterations)
    assert converged.max() > 2 and (deviates() <= converged + 1e-9).all()


@pytest.mark.parametrize("removes", [False, True])
@pytest.mark.parametrize("gamma", [1e5, 1e18])
def test_the_limits_on_the_tilt_cost_nothing_under_an_enormous_bias(gamma, removes):
    rng = np.random.default_rng(3)
    for layout, side in itertools.product(("controls", "strata"), (1, -1)):
        sets = with_events(rng, random_shapes(rng, layout, 5))
        patterns = Patterns(kinds_of(sets), removes=removes)
        for value, worst in brute_force.worst_tails(sets, gamma, side, removes=removes).items():
            null = PatternNull(patterns, value, gamma, side)
            assert null.exact_tail().pvalue == pytest.approx(worst, rel=1e-9)
            if patterns.searched(value, side):
                assert null.saddlepoint_tail().pvalue == pytest.approx(worst, rel=1e-3)


@pytest.mark.parametrize("removes", [False, True])
def test_a_few_sets_with_one_control_are_searched_exactly(removes):
    rng = np.random.default_rng(1)
    for gamma, side in itertools.product((1, 1.5, 6), (1, -1)):
        sets = with_events(rng, random_shapes(rng, "controls", 7))
        sets = [each for each in sets if 0 < each[2] < each[0] + (not removes)]
        sets += [(3, 2, 2, int(rng.integers(1, 3))), (4, 3, 4 - removes, 3)]
        search = MostlySimplePatterns(kinds_of(sets), removes)
        assert search.is_exact_feasible
        for value, worst in brute_force.worst_tails(sets, gamma, side, removes=removes).items():
            assert search.tail(value, gamma, side).pvalue == pytest.approx(worst, rel=1e-11)
            kinds, taken = search.pattern(value, gamma, side, Method.EXACT)
            rows = np.column_stack([kinds.rows[:, :4], taken]).repeat(kinds.count, axis=0)
            pmf = brute_force.pattern_distribution(
                rows[:, :4].tolist(), rows[:, 4].tolist(), gamma**side, removes
            )
            assert brute_force.tail(pmf, rows[:, 3].sum() - value, side) == pytest.approx(worst)


def test_cached_moments_change_no_answer():
    rng = np.random.default_rng(2)
    kinds = kinds_of(with_events(rng, random_shapes(rng, "strata", 30)))
    moment_cache = MomentCache(count_rows([kinds.size, kinds.treated], kinds.count))
    plain, quick = StrataPatterns(kinds, False), StrataPatterns(kinds, False, moment_cache)
    values = range(0, kinds.total(kinds.treated_events) + 1, 3)
    for case in itertools.product(values, (1, 1.5, 6), (1, -1)):
        assert quick.excess(*case) == pytest.approx(plain.excess(*case))
        assert quick.separable_excess(*case) == pytest.approx(plain.separable_excess(*case))
