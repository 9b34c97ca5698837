"""Exact conditional logistic regression by enumeration, sharing no code with the package."""

import itertools
from collections import Counter

import numpy as np
from scipy.optimize import brentq


def conditional_counts(df, exposure, covariates):
    """The observed sum of `exposure` over the cases, its possible values and their counts.

    The counts are of the ways to choose the cases within each `set` that keep the covariates' sums.
    """
    columns, ways = [exposure, *covariates], Counter({(0,) * (len(covariates) + 1): 1.0})
    for _, members in df.groupby("set"):
        picks = itertools.combinations(members[columns].to_numpy(), int(members["case"].sum()))
        own = Counter(tuple(sum(pick, np.zeros(len(columns), int)).tolist()) for pick in picks)
        ways, before = Counter(), ways
        for (total, count), (more, times) in itertools.product(before.items(), own.items()):
            ways[tuple(map(sum, zip(total, more, strict=True)))] += count * times
    observed, *others = (df["case"] @ df[columns]).tolist()
    kept = {total[0]: count for total, count in ways.items() if list(total[1:]) == others}
    return observed, np.array(list(kept)), np.array(list(kept.values()))


def exact_tail(counts, log_ratio, side):
    observed, values, ways = counts
    log_weights = np.log(ways) + log_ratio * values
    weights = np.exp(log_weights - log_weights.max())
    return weights[side * values >= side * observed].sum() / weights.sum()


def exact_interval(counts, alpha=0.05):
    def limit(side):
        if exact_tail(counts, -side * 30, side) > alpha / 2:
            return -side * np.inf
        return brentq(lambda x: exact_tail(counts, x, side) - alpha / 2, -30, 30)

    return tuple(np.exp([limit(1), limit(-1)]))
