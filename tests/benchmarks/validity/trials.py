"""The normal method's exact error on sets of one kind, where the null distribution is binomial."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, norm

from tests.benchmarks.validity.binary import effect_of
from tests.benchmarks.validity.coverage import with_warning

LEVELS = (0.05, 0.025, 0.005)


class Error(NamedTuple):
    level: float
    variance: float
    rate: float
    is_warned: bool


def errors(counts=None):
    """Sets with one treated person and one event, under no effect and the largest bias."""
    if counts is None:
        counts = np.unique(np.geomspace(3, 30_000, 150).astype(int)).tolist()
    for level, size, gamma, sets in itertools.product(LEVELS, (2, 5, 21), (1, 3), counts):
        chance = gamma / (gamma + size - 1)
        variance = sets * chance * (1 - chance)
        fewest = int(np.ceil(sets * chance + norm.isf(level) * np.sqrt(variance)))
        if fewest > sets:
            continue
        kinds = (size, 1, 1, 0, sets - fewest), (size, 1, 1, 1, fewest)
        result, is_warned = with_warning(_normal_test, kinds, gamma, level)
        if result.pvalue > level:
            raise AssertionError(f"{kinds} is past the critical value, yet p = {result.pvalue}")
        yield Error(level, variance, binom.sf(fewest - 1, sets, chance), is_warned)


def _normal_test(kinds, gamma, level):
    present = tuple(kind for kind in kinds if kind[-1])
    return effect_of(present, gamma=gamma, alpha=level, method="normal")
