"""A slice of the validity study: with every assignment enumerated, exact limits cover."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest

from tests.benchmarks.validity import additive, binary, ordered
from tests.benchmarks.validity.assignments import Design, chances
from tests.benchmarks.validity.coverage import ALPHA, miss_rates

# For each family, words in the labels of the cases to run: quick ones that come near to alpha.
SLICE = {
    "additive: rank-sum": "unmatched, mostly zero",
    "additive: signed-rank": "14 pairs, tied",
    "displacement: conservative ties": "unmatched, common",
    "displacement: random ties": "unmatched, common",
    "displacement: untied": "strata, common",
    "effect: average bias": "one certain",
    "effect: case-case": "pairs, absent, population 1",
    "effect: case-referent": "pairs, absent",
    "effect: cohort": "full, rare",
    "effect: net": "unmatched, common, population 1, controls",
    "effect: net, case-case": "unmatched, rare, population 1",
    "effect: prevent": "unmatched, common, population 1",
    "effect: unbounded bias": "pairs, rare, population 1",
    "rank effect: Mann-Whitney": "strata, common",
    "rank effect: signed-rank": "pairs, common",
    "versions: proposition 1": "alike",
}


@pytest.fixture(scope="module")
def enumerated():
    cases = list(additive.version_cases())
    for module in additive, binary, ordered:
        # The small cases come first, and the large ones are slow even to set up.
        cases += takewhile(lambda case: case.draws is None, module.cases())
    return [case for case in cases if case.draws is None and "exact" in case.methods]


def exact_rates(cases):
    return [rate.missed for case in cases for rate in miss_rates(case, ["exact"])]


@pytest.mark.parametrize("family", SLICE)
def test_exact_limits_cover(enumerated, family):
    chosen = [case for case in enumerated if case.family == family and SLICE[family] in case.label]
    # Where a population meets both gammas and both limits, the larger gamma is the harder test.
    if len(chosen) == 4:
        chosen = [case for case in chosen if case.gamma > 1]
    # Some assignment must miss, or the case would prove nothing.
    assert 0 < max(exact_rates(chosen)) <= ALPHA * (1 + 1e-12)


def test_slice_has_every_family_with_an_exact_method(enumerated):
    # Proposition 2 follows from proposition 1, and its limits are too slow to enumerate here.
    assert {case.family for case in enumerated} == {*SLICE, "versions: proposition 2"}


def test_study_notices_a_bias_larger_than_was_allowed_for(enumerated):
    case = next(case for case in enumerated if case.label.startswith("unmatched, absent"))
    assert exact_rates([replace(case, gamma=3 * case.gamma)])[0] > 2 * ALPHA


def test_simulated_assignments_follow_the_enumerated_law():
    design, draws = Design(((4, 2), (3, 1))), 40_000
    log_odds = np.array([0, 1, 0.3, 2, 0, 0, 1.5])
    assignments = design.every_assignment()
    drawn = design.draw(log_odds, draws, np.random.default_rng(1))
    shares = (drawn[:, None] == assignments).all(axis=2).mean(axis=0)
    law = chances(assignments, log_odds)[0]
    assert shares.sum() == pytest.approx(1)
    assert (np.abs(shares - law) < 4 * np.sqrt(law / draws)).all()
