"""Closed testing, against the enumeration of every subset."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pandas_attrib.inference.closed_testing import RULES


def truncated_product(pvalues):
    """Equation 1 of Zaykin et al. (2002), by its finite sums."""
    size, product = len(pvalues), np.prod([p for p in pvalues if p <= 0.2])
    if product == 1:
        return 1.0
    return sum(
        stats.binom.pmf(k, size, 0.2) * stats.poisson.cdf(k - 1, max(np.log(0.2**k / product), 0))
        for k in range(1, size + 1)
    )


PLAIN = {
    "bonferroni": lambda pvalues: min(1, len(pvalues) * min(pvalues)),
    "fisher": lambda pvalues: stats.chi2.sf(-2 * np.log(pvalues).sum(), 2 * len(pvalues)),
    "truncated-product": truncated_product,
}


def families(count, largest):
    rng = np.random.default_rng(0)
    for _ in range(count):
        pool = np.append(rng.random(6) ** rng.choice([1, 4, 30]), [1, 0.2])
        yield rng.choice(pool, rng.integers(1, largest + 1))


@pytest.mark.parametrize("name", RULES)
def test_the_shortcut_equals_the_enumeration_of_subsets(name):
    for pvalues in families(25, 6):
        expected = np.zeros(len(pvalues))
        for size in range(1, len(pvalues) + 1):
            for subset in map(list, combinations(range(len(pvalues)), size)):
                expected[subset] = np.maximum(expected[subset], PLAIN[name](pvalues[subset]))
        assert RULES[name].adjusted(pvalues) == pytest.approx(expected, rel=1e-9, abs=0)
        assert RULES[name].combined(pvalues) == pytest.approx(PLAIN[name](pvalues), rel=1e-9, abs=0)


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.45])
@pytest.mark.parametrize("name", RULES)
def test_critical_values_decide_as_adjusted_pvalues_do(name, alpha):
    for pvalues in families(30, 12):
        size, rule = len(pvalues), RULES[name]
        rejected = rule.rejected(np.tile(pvalues, (size, 1)), np.arange(size), alpha)
        assert rejected.tolist() == (rule.adjusted(pvalues) <= alpha).tolist()


def test_bonferroni_is_holm():
    pvalues = np.random.default_rng(1).random(300) ** 8
    expected = multipletests(pvalues, method="holm")[1]
    assert RULES["bonferroni"].adjusted(pvalues) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", RULES)
def test_a_critical_value_has_its_level_on_independent_uniforms(name):
    rule, pvalues = RULES[name], np.random.default_rng(2).random((200_000, 5))
    statistics = rule._join.reduce(rule._terms(pvalues), axis=1)
    assert (statistics <= rule.critical_value(5, 0.05)).mean() == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("name", RULES)
def test_a_pvalue_that_underflowed_is_still_evidence(name):
    assert RULES[name].adjusted(np.array([0.0, 1.0])) == pytest.approx([0, 1], abs=1e-290)
