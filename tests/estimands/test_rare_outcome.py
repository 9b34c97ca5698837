"""The coverage of a case-control count, which assumes that the outcome is rare.

A tenth of a large population is exposed, at random. Each of 500 cases is paired with someone who
did not become a case. An exposed case was caused by the exposure with chance 1 - 1 / risk ratio.
"""

from functools import cache

import numpy as np
import pytest

from pandas_attrib import MatchedSets, attributable_effect, odds_ratio

PAIRS, EXPOSED, STUDIES = 500, 0.1, 1000


def simulate(unexposed_risk, exposed_risk):
    """For each study, the four counts of pairs and the number of cases caused."""
    rng, shares = np.random.default_rng(0), np.array([EXPOSED, 1 - EXPOSED])
    risks = np.array([exposed_risk, unexposed_risk])
    cases, controls = (shares * each / (shares @ each) for each in (risks, 1 - risks))
    counts = rng.multinomial(PAIRS, np.outer(cases, controls).ravel(), STUDIES)
    caused = rng.binomial(counts[:, :2].sum(axis=1), 1 - unexposed_risk / exposed_risk)
    return zip(counts.tolist(), caused, strict=True)


def pairs(both, first, second, neither):
    return MatchedSets.from_pairs(
        both=both, first=first, second=second, neither=neither, design="case-referent"
    )


@pytest.mark.parametrize(
    ("risks", "least", "most"), [((0.2, 0.6), 0.55, 0.65), ((0.005, 0.015), 0, 0.05)]
)
def test_the_limit_misses_only_where_the_outcome_is_common(risks, least, most):
    lower = cache(lambda *counts: attributable_effect(pairs(*counts)).lower)
    misses = np.mean([lower(*counts) > caused for counts, caused in simulate(*risks)])
    print(f"Risks {risks}: the limit misses in {misses:.1%} of {STUDIES:,} studies.")
    assert least <= misses <= most


def test_the_odds_ratio_holds_where_the_outcome_is_common():
    pvalues = [odds_ratio(pairs(*counts)).test(6).pvalue for counts, _ in simulate(0.2, 0.6)]
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.05 + 2 * 0.007
