"""The two likelihoods against direct sums, and the saddlepoint against direct fits."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

from pandas_attrib.models import cox, design, logistic
from pandas_attrib.models.logistic import logistic_factors
from pandas_attrib.models.model import Model
from pandas_attrib.models.newton import evaluate
from pandas_attrib.segments import Segments


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, request):
    if "likelihood" in request.node.name:
        monkeypatch.setattr(logistic, "_BLOCK", 2)


@pytest.fixture(params=[design.Design, design.SparseDesign])
def each_design(monkeypatch, request):
    monkeypatch.setattr(logistic, "design", request.param)
    monkeypatch.setattr(cox, "design", request.param)


def choice(observed, options, coefficients, weights=None):
    """The log-likelihood, score and information of choosing `observed` among `options`."""
    log_total = logsumexp(options @ coefficients, b=weights)
    chances = np.exp(options @ coefficients - log_total) * (1 if weights is None else weights)
    centred = options - chances @ options
    information = centred.T @ (centred * chances[:, None])
    return observed @ coefficients - log_total, observed - chances @ options, information


def choice_of_cases(x, cases, coefficients):
    options = np.array([sum(pick, 0 * x[0]) for pick in itertools.combinations(x, cases.sum())])
    return choice(cases @ x, options, coefficients)


def assert_is_sum(evaluation, parts):
    for found, expected in zip(evaluation[:3], map(sum, zip(*parts, strict=True)), strict=True):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.usefixtures("each_design")
@pytest.mark.parametrize("spread", [0, 1, 8, 400])
def test_the_conditional_likelihood_is_the_sum_over_choices_of_cases(spread):
    rng = np.random.default_rng(spread)
    sets, people = rng.integers(0, 12, 60), rng.integers(1, 3, 60)
    x, cases, at = rng.normal(size=(60, 3)), rng.random(60) < 0.4, spread * rng.normal(size=3)
    found = evaluate(logistic_factors(x.T, cases, sets, 1.0 * people), at)
    sets, x, cases = (each.repeat(people, axis=0) for each in (sets, x, cases))
    assert_is_sum(found, [choice_of_cases(x[sets == s], cases[sets == s], at) for s in set(sets)])


def test_sets_of_unlike_sizes_are_each_exact():
    """With one indicator, a set's exposed cases are extended hypergeometric."""
    rng = np.random.default_rng(0)
    sets = rng.permutation(np.repeat(np.arange(8), [9, 12, 16, 33, 60, 130, 131, 200]))
    exposed, cases = rng.random((2, len(sets))) < 0.45
    factors = logistic_factors(1.0 * exposed[None], cases, sets, np.ones(len(sets)))
    parts = []
    for own in (sets == s for s in range(8)):
        margins = own.sum(), exposed[own].sum(), cases[own].sum()
        exact, observed = stats.nchypergeom_fisher(*margins, 2), (exposed & cases)[own].sum()
        parts.append((observed - exact.mean(), exact.var()))
    found = evaluate(factors, np.log([2.0]))
    assert [found.score[0], found.information[0, 0]] == pytest.approx(np.sum(parts, 0), rel=1e-9)


def test_a_category_of_many_levels_is_sparse_and_has_the_same_sums():
    rng, sets = np.random.default_rng(0), Segments(np.array([1, 4, 2, 9, 3] * 10))
    x = np.eye(40)[rng.integers(0, 40, sets.n_people)].T
    x[17] = rng.normal(size=sets.n_people)
    x[:, :5] = 0
    sparse, weights = design.design(x, sets), rng.normal(size=len(sets))
    assert type(sparse) is design.SparseDesign
    assert type(design.design(x + 1, sets)) is design.Design
    shares = rng.random(sets.n_people)
    shares /= sets.spread(sets.sum(shares))
    expected = sum(
        weight * np.cov(x[:, sets.owner == s], aweights=shares[sets.owner == s], bias=True)
        for s, weight in enumerate(weights)
    )
    for each in (sparse, design.Design(x, sets)):
        mean, variance = each.moments(shares, weights)
        assert mean == pytest.approx(x @ (shares * weights[sets.owner]), abs=1e-12)
        assert variance == pytest.approx(expected, abs=1e-12)


def test_the_largest_conditional_set_is_still_exact():
    x, cases = np.array([[1.0, 1, 0, 0]]), np.array([True, False] * 2)
    factors = logistic_factors(x, cases, np.zeros(4, int), np.array([60.0, 40, 45, 55]))
    found, exact = (
        evaluate(factors, np.array([0.3])),
        stats.nchypergeom_fisher(200, 100, 105, np.exp(0.3)),
    )
    assert found.score[0] == pytest.approx(60 - exact.mean(), rel=1e-10)
    assert found.information[0, 0] == pytest.approx(exact.var(), rel=1e-9)


@pytest.mark.usefixtures("each_design")
@pytest.mark.parametrize("ties", ["efron", "breslow", "exact"])
@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize("n_sets", [1, 5])
def test_the_partial_likelihood_with_ties_and_late_entry(ties, is_listed, n_sets, monkeypatch):
    monkeypatch.setattr(cox, "_SPARE_ENTRIES", 10**6 if is_listed else -(10**6))
    rng = np.random.default_rng(n_sets)
    sets, x, at = rng.integers(0, n_sets, 50), rng.normal(size=(50, 2)), np.array([0.8, -1.5])
    end, events = rng.integers(1, 25 // n_sets + 3, 50), rng.random(50) < 0.6
    entry = rng.integers(0, end) * (rng.random(50) < 0.5)
    risk = cox.RiskSets(100 * sets + entry, 100 * sets + end, sets, np.flatnonzero(events))
    parts = []
    for s, time in set(zip(sets[events], end[events], strict=True)):
        at_risk = (sets == s) & (entry < time) & (time <= end)
        members, tied = x[at_risk], (events & (end == time))[at_risk]
        if ties == "exact":
            parts.append(choice_of_cases(members, tied, at))
        elif ties == "breslow":
            parts += [choice(case, members, at, np.ones(len(members))) for case in members[tied]]
        else:
            shares = 1 - np.outer(np.arange(tied.sum()), tied) / tied.sum()
            parts += [choice(a, members, at, b) for a, b in zip(members[tied], shares, strict=True)]
    assert_is_sum(evaluate(getattr(cox, f"{ties}_factors")(x.T, events, risk), at), parts)


@pytest.mark.parametrize("n_pairs", [60, 3000])
@pytest.mark.parametrize("span", [0, 1])
def test_interpolation_gives_the_double_saddlepoint_of_direct_fits(n_pairs, span):
    rng = np.random.default_rng(n_pairs)
    x = rng.normal(size=(2 * n_pairs, 3))
    x[:, 0] = x[:, 0] + x[:, 1] > 0 if span else x[:, 0] + x[:, 1]
    first_is_case = rng.logistic(size=n_pairs) < (x[::2] - x[1::2]) @ [0.6, 0.5, -0.5]
    cases, sets = np.c_[first_is_case, ~first_is_case].ravel(), np.arange(2 * n_pairs) // 2
    gaps, ones = x[cases] - x[~cases], np.ones(2 * n_pairs)
    model = Model(x.T.copy(), sets, ones > 0, lambda x: logistic_factors(x, cases, sets, ones))

    def fit(shift, *fixed):
        free = gaps[:, len(fixed) :]

        def risks(b):
            return stats.logistic.cdf(gaps @ [*fixed, *b])

        start = np.zeros(free.shape[1])
        b = optimize.fsolve(lambda b: (1 - risks(b)) @ free - [shift, 0, 0][len(fixed) :], start)
        information = free.T @ (free * (risks(b) * (1 - risks(b)))[:, None])
        return [*fixed, *b][0], np.log(risks(b)).sum(), np.linalg.det(information)

    for side, distance in itertools.product((1, -1), (-1, 2, 5)):
        b, best, det = fit(shift := side * span / 2)
        psi, there, det0 = fit(shift, b - side * distance * 2.5 / n_pairs**0.5)
        r = np.sign(b - psi) * np.sqrt(2 * (best - there - shift * (b - psi)))
        u = (2 * np.sinh((b - psi) / 2) if span else b - psi) * np.sqrt(det / det0)
        tail = model.profile(0, (0, 1, 2)).saddlepoint_tail(psi * model.units[0], side)
        assert stats.norm.isf(tail) == pytest.approx(side * (r + np.log(u / r) / r), abs=2e-3)
