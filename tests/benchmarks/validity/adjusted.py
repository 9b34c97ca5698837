"""How often the limits of an adjusted ratio miss: ``python -m tests.benchmarks.validity.adjusted``.

Each study has one coefficient for every ten sets, or for every ten events if it is unmatched. The
last three have just enough events to escape a Cox model's warning of too many terms, for their type
of exposure. That has a log ratio of 0.7, and is correlated with covariates that also have effects.
"""

import sys

import numpy as np

from pandas_attrib.estimands.ratios.regression import CoxRegression, LogisticRegression
from pandas_attrib.models.profile import ProfileNull
from pandas_attrib.nulls.methods import GREATER, LESS, Method, choose
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.records import Source, Study

LOG_RATIO, LEVEL = 0.7, 0.025
# Model, number of sets, their size, cases in each, coefficients, and the type of exposure.
DESIGNS = [
    ("odds", 25, 2, 1, 2, "binary"),
    ("odds", 25, 2, 1, 2, "continuous"),
    ("odds", 25, 5, 1, 2, "rare"),
    ("odds", 50, 5, 2, 5, "continuous"),
    ("odds", 100, 2, 1, 10, "binary"),
    ("odds", 100, 2, 1, 10, "continuous"),
    ("odds", 500, 2, 1, 50, "binary"),
    ("odds", 1, 300, 50, 5, "continuous"),
    ("hazard", 25, 4, None, 2, "continuous"),
    ("hazard", 100, 4, None, 10, "binary"),
    ("hazard", 1, 100, None, 5, "rare"),
    ("hazard", 1, 100, None, 5, "continuous"),
    ("hazard", 100, 4, None, 10, "continuous"),
    ("hazard", 4, 25, None, 5, "continuous"),
    ("hazard", 1, 150, None, 5, "binary"),
    ("hazard", 1, 175, None, 3, "continuous"),
    ("hazard", 1, 460, None, 8, "continuous"),
]


def regression(rng, model, n_sets, size, n_cases, n_terms, exposure):
    rows, sets = n_sets * size, np.repeat(np.arange(n_sets), size)
    x = rng.normal(size=(rows, n_terms))
    x[:, 1::2] = x[:, 1::2] > 0.5
    confounder = x[:, 1:].sum(axis=1) / np.sqrt(n_terms)
    x[:, 0] += (confounder - confounder.mean()) / 2
    if exposure != "continuous":
        x[:, 0] = x[:, 0] > {"binary": 0, "rare": 1.3}[exposure]
    predictor = LOG_RATIO * x[:, 0] + confounder
    labels = tuple((column, str(column), (str(column),)) for column in range(n_terms))

    def study(outcome):
        nobody, source = np.zeros(rows, dtype=bool), Source("y", "")
        return Study(outcome, nobody, sets, n_sets, source, covariates=x, covariate_labels=labels)

    if model == "hazard":
        event = rng.exponential(np.exp(predictor.mean() - predictor))
        loss = rng.uniform(0, 2, rows)
        return CoxRegression(study(np.minimum(event, loss)), event <= loss, None, "efron")
    # Independent outcomes, drawn again until each set has its number of cases.
    predictor = predictor.reshape(n_sets, size)
    odds = np.exp(predictor - predictor.mean(axis=1, keepdims=True)) * n_cases / (size - n_cases)
    cases, again = np.zeros((n_sets, size)), np.ones(n_sets, dtype=bool)
    while again.any():
        cases[again] = rng.random((again.sum(), size)) < odds[again] / (1 + odds[again])
        again = (cases.sum(axis=1) != n_cases) & (n_sets > 1)
    return LogisticRegression(Cases(study(cases.ravel()), np.ones(rows)))


def misses(fitted):
    """Whether the lower and the upper limit exclude the truth, by default and then by Wald."""
    profile, psi = fitted.model.profile(0, fitted.rows), LOG_RATIO * fitted.model.units[0]
    if len(profile.open_sides) == 2:
        return [False] * 4
    nulls = [ProfileNull(profile, psi, side) for side in (GREATER, LESS)]
    ours = [null.tail(Method.SADDLEPOINT).pvalue <= LEVEL for null in nulls]
    # R's Wald interval for an infinite estimate excludes nothing.
    has_wald = choose("wald", nulls[0]) is Method.WALD
    return ours + [has_wald and null.tail(Method.WALD).pvalue <= LEVEL for null in nulls]


def main(draws=4000):
    error = 100 * np.sqrt(LEVEL * (1 - LEVEL) / draws)
    print(f"Misses in percent, where {100 * LEVEL} is right; standard error {error:.2f}")
    print(f"{'':50}lower  upper   Wald: lower  upper")
    for number, design in enumerate(DESIGNS):
        rng = np.random.default_rng(number)
        rates = 100 * np.mean([misses(regression(rng, *design)) for _ in range(draws)], axis=0)
        print("{:48}{:7.1f}{:7.1f}{:14.1f}{:7.1f}".format(str(design), *rates), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
