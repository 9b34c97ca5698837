"""Outcomes without treatment, and each statistic's scores straight from its definition."""

from math import comb

import numpy as np
from scipy.stats import rankdata

OUTCOMES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy-tailed": lambda rng, size: rng.lognormal(0, 1.5, size),
    "left-skewed": lambda rng, size: -rng.lognormal(0, 1.5, size),
    "count": lambda rng, size: 1.0 * rng.poisson(1.5, size),
    "mostly zero": lambda rng, size: _one_in(6, rng, size) * rng.lognormal(0, 1, size),
    "rare count": lambda rng, size: _one_in(6, rng, size) * (1.0 + rng.poisson(0.5, size)),
}


def _one_in(every, rng, size):
    return rng.permutation(size) < max(size / every, 4)


def scores_of(statistic, y, design):
    sets = [y[people] for people in design.members]
    centred = np.round(np.concatenate([each - each.mean() for each in sets]), 10)
    if statistic in ("mean", "aligned-rank"):
        return centred if statistic == "mean" else rankdata(centred)
    if statistic == "huber":
        differences = [np.subtract.outer(each, each) for each in sets]
        sizes = np.abs(np.concatenate([d[~np.eye(len(d), dtype=bool)] for d in differences]))
        scale = np.median(sizes) or np.median(sizes[sizes > 0] if sizes.any() else 1)
        return np.concatenate([np.clip(d / (3 * scale), -1, 1).mean(axis=1) for d in differences])
    ranks = np.concatenate([rankdata(each) for each in sets])
    share = rankdata(np.round([np.ptp(each) for each in sets], 10))[design.sets] / len(sets)
    if statistic == "u(8,7,8)":
        return ranks * sum(
            n * comb(8, n) * share ** (n - 1) * (1 - share) ** (8 - n) for n in (7, 8)
        )
    return ranks if statistic == "rank-sum" else ranks * share
