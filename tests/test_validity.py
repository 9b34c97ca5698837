"""A slice of the validity study of the default method."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.validity import agreement, binary, coverage, ordered, sharp_nulls, true_tails
from tests.benchmarks.validity.assignments import Design, chances
from tests.benchmarks.validity.coverage import ALPHA, is_too_high, seeded
from tests.benchmarks.validity.scores import OUTCOMES

# For each family, words in the labels of the cases to run: quick ones that come near to alpha.
EFFECTS = {
    "displacement": "unmatched, common",
    "effect: average bias": "one certain",
    "effect: case-case": "pairs, absent, population 1",
    "effect: case-referent": "pairs, absent",
    "effect: cohort": "full, rare",
    "effect: net": "unmatched, common, population 1, controls",
    "effect: net, case-case": "unmatched, rare, population 1",
    "effect: prevent": "unmatched, common, population 1",
    "effect: unbounded bias": "pairs, rare, population 1",
    "rank_effect": "strata, common",
}


def sharp_rates(analysis, design, outcome, gamma, method="auto"):
    design = Design(sharp_nulls.DESIGNS[design])
    y = OUTCOMES[outcome](seeded(outcome), design.nobs)
    case = sharp_nulls.case_of(analysis, outcome, design, y, gamma)
    return pd.DataFrame(sharp_nulls.rates(case, [method]))


@pytest.mark.parametrize(
    "case",
    [
        ("huber", "16 pairs", "heavy-tailed", 2),
        ("huber", "30 sets of 1:10", "mostly zero", 1),
        ("huber", "40 sets of 1:20", "count", 6),
        ("mean", "2 strata", "heavy-tailed", 2),
        ("mean", "200 pairs", "mostly zero", 6),
        ("aligned-rank", "full match", "rare count", 2),
        ("rank-sum", "30 against 120", "count", 6),
        ("versions", "100 sets of 1:4", "heavy-tailed", 2),
        ("rank_effect", "4 strata", "normal", 6),
        ("displacement", "full match", "normal", 2),
        ("effect", "40 sets of 1:20", "mostly zero", 6),
    ],
    ids=str,
)
def test_default_holds_its_level_and_comes_near_it(case):
    rates = sharp_rates(*case)
    is_proven = rates["method"].isin(["exact", "bound"])
    assert not is_too_high(rates, np.where(is_proven, 1, 1.1)).any()
    assert rates["ratio"].between(0.9, 1.25).all()


def test_study_notices_the_normal_method_falling_short():
    assert is_too_high(
        sharp_rates("huber", "30 sets of 1:10", "mostly zero", 1, "normal"), 1.1
    ).all()


@pytest.fixture(scope="module")
def enumerated():
    # The small cases come first, and the large ones are slow even to set up.
    return [
        case
        for module in (binary, ordered)
        for case in itertools.takewhile(lambda case: case.draws is None, module.cases())
    ]


def effect_rates(cases):
    return pd.DataFrame(row for case in cases for row in coverage.rates(case))


@pytest.mark.parametrize("family", EFFECTS)
def test_limits_cover_an_effect(enumerated, family):
    chosen = (case for case in enumerated if case.family == family)
    rates = effect_rates(
        case for case in chosen if EFFECTS[family] in case.label and case.gamma < 6
    )
    # Some assignment must miss, or the case would prove nothing.
    assert rates["missed"].any()
    assert not is_too_high(rates).any()


def test_slice_has_every_family(enumerated):
    assert {case.family for case in enumerated} == set(EFFECTS)


def test_study_notices_a_bias_larger_than_was_allowed_for(enumerated):
    case = next(case for case in enumerated if case.label.startswith("unmatched, absent"))
    assert effect_rates([replace(case, gamma=3 * case.gamma)])["missed"].max() > 2 * ALPHA


def test_limits_tests_and_sensitivity_values_agree():
    studies = [study for study in agreement.studies() if study[1].startswith("7 sets")]
    assert len(studies) == 8
    for analysis, _, frame in studies:
        assert list(agreement.disagreements(analysis, frame)) == []


def test_simulated_assignments_follow_the_enumerated_distribution():
    design, draws = Design(((4, 2), (3, 1))), 40_000
    log_odds = np.array([0, 1, 0.3, 2, 0, 0, 1.5])
    assignments = design.every_assignment()
    drawn = design.draw(log_odds, draws, np.random.default_rng(1))
    shares = (drawn[:, None] == assignments).all(axis=2).mean(axis=0)
    distribution = chances(assignments, log_odds)[0]
    assert shares.sum() == pytest.approx(1)
    assert (np.abs(shares - distribution) < 4 * np.sqrt(distribution / draws)).all()


def test_importance_sampling_gives_the_enumerated_tail(monkeypatch):
    design, rng = Design(((14, 6), (4, 1), (3, 2))), np.random.default_rng(2)
    scores = rng.normal(size=design.nobs)
    (exact,) = true_tails.distributions_of(design, scores, 2, rng)
    monkeypatch.setattr(true_tails, "_MOST_ENUMERATED", 0)
    least = np.quantile(exact.sums, 0.995)
    tail, error = max(
        distribution.tail(least)
        for distribution in true_tails.distributions_of(design, scores, 2, rng)
    )
    assert 0 < error < 0.03 * tail
    assert tail == pytest.approx(exact.tail(least)[0], abs=4 * error)


def test_conditioning_on_outliers_does_not_undercut_the_induction():
    """Conditioning alone rejects 2.8% of the time here at the 2.5% level."""
    label = "stratum and pairs, left-skewed, huber"
    case = next(x for x in sharp_nulls.cases() if (x.label, x.gamma) == (label, 6))
    assert not is_too_high(pd.DataFrame(sharp_nulls.rates(case, ["auto"])), 1.05).any()
