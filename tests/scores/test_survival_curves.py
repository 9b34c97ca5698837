"""Curves and influence, against the definition differentiated numerically, and statsmodels."""

import numpy as np
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from pandas_attrib.scores.survival_curves import event_worth, incidence_curve, pseudo_values
from tests.benchmarks.validity.survival import brief_coverage


def plain_risks(entries, exits, status, weights, last):
    """The Aalen-Johansen risk of status 1 at the times 0 to `last`."""
    risks, survival, risk = [], 1.0, 0.0
    for time in range(last + 1):
        if at_risk := weights[(entries < time) & (time <= exits)].sum():
            risk += survival * weights[(exits == time) & (status == 1)].sum() / at_risk
            survival *= 1 - weights[(exits == time) & (status > 0)].sum() / at_risk
        risks.append(risk)
    return np.array(risks)


def influence(estimate, weights):
    nudges = 1e-6 * np.eye(len(weights))
    return np.array([(estimate(weights + x) - estimate(weights - x)) / 2e-6 for x in nudges])


def sample(seed, size=30):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 10, size), rng.integers(0, 3, size), rng.uniform(0.2, 2, size), rng


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("at", [5, 9, 11])
@pytest.mark.parametrize("restricted_mean", [False, True])
def test_pseudo_values_are_the_estimate_plus_the_influence(seed, at, restricted_mean):
    times, status, weights, rng = sample(seed)
    treated = np.arange(len(times)) % 2 == 0
    # Rounding error must not decide who was at risk.
    noisy = times * (1 + 1e-14 * rng.normal(size=len(times)))
    found = pseudo_values(
        noisy, status == 1, status == 0, treated, weights, at, restricted_mean=restricted_mean
    )
    for who in (treated, ~treated):

        def estimate(w, who=who):
            risks = plain_risks(0, times[who], status[who], w, at)
            return (1 - risks[:-1]).sum() if restricted_mean else risks[-1]

        own = weights[who]
        expected = estimate(own) + own.sum() * influence(estimate, own)
        assert found[who] == pytest.approx(expected, abs=1e-6)


def test_without_censoring_pseudo_values_are_the_outcomes():
    times, status, _, _ = sample(0)
    times, nobody = times.astype(float), np.zeros(len(times), dtype=bool)
    arguments = times, status == 1, nobody, times % 2 == 0, None, 6
    assert (pseudo_values(*arguments) == ((status == 1) & (times <= 6))).all()
    expected = np.where(status == 1, np.minimum(times, 6), 6)
    assert (pseudo_values(*arguments, restricted_mean=True) == expected).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_variance_sums_the_influence_within_clusters(seed):
    exits, status, weights, rng = sample(seed)
    entries, clusters = rng.integers(0, exits) * (seed % 2), rng.integers(0, 8, len(exits))
    risk, variance = incidence_curve(entries, exits, status == 1, status == 0, weights, clusters)

    def estimate(w):
        return plain_risks(entries, exits, status, w, exits.max())

    terms = weights[:, None] * influence(estimate, weights)
    assert risk == pytest.approx(estimate(weights))
    expected = sum(terms[clusters == each].sum(axis=0) ** 2 for each in range(8))
    assert variance == pytest.approx(expected, abs=1e-8)


def test_curves_agree_with_statsmodels():
    exits, status, _, rng = sample(0, 300)
    ones, people, entries = np.ones(300), np.arange(300), rng.integers(0, exits)
    # statsmodels counts a person as at risk at the time of entry.
    theirs = SurvfuncRight(exits, status == 1, entry=entries + 0.5)
    risk, variance = incidence_curve(entries, exits, status == 1, status != 1, ones, people)
    times = theirs.surv_times.astype(int)
    assert 1 - risk[times] == pytest.approx(theirs.surv_prob)
    theirs = SurvfuncRight(exits, status == 1)
    risk, variance = incidence_curve(0 * exits, exits, status == 1, status != 1, ones, people)
    assert np.sqrt(variance[times]) == pytest.approx(theirs.surv_prob_se)
    theirs = CumIncidenceRight(exits, status)
    risk, _ = incidence_curve(0 * exits, exits, status == 1, status == 0, ones, people)
    assert risk[theirs.times.astype(int)] == pytest.approx(theirs.cinc[0])


def test_the_worth_of_an_event_is_the_mean_inverse_chance_of_being_seen():
    # Half of the treated are lost at time 2. The pooled risk rises by 1/8 at 1, and by 7/40 at 3.
    times = np.array([2.0, 2, 9, 9, 1, 3, 9, 9])
    events = np.isin(times, [1, 3])
    people = times, events, ~events, np.arange(8) < 4, None
    assert event_worth(*people, 5) == pytest.approx(((5 + 7 * 2) / 12, 1))
    assert event_worth(*people, 5, restricted_mean=True) == pytest.approx(((20 + 14 * 2) / 34, 1))
    assert event_worth(*people, 2) == (1, 1)


@pytest.mark.parametrize("loss", ["steady", "sudden"])
def test_intervals_cover_when_censoring_leaves_few(loss):
    """Greenwood's interval covers under 90% here."""
    assert brief_coverage(np.random.default_rng(0), 300, "pairs", 1000, 0.02, 1, 0.03, loss) > 94
