"""Slow, plain versions of the mathematics, which share no code with the package.

A `pmf` is a probability mass function: an array of the probabilities of 0, 1, 2 and so on.
"""

import itertools
from functools import cache
from math import comb

import numpy as np


@cache
def table_distribution(size, treated, events, odds):
    weights = np.array(
        [
            comb(treated, x) * comb(size - treated, events - x) * float(odds) ** x
            for x in range(min(treated, events) + 1)
        ]
    )
    return weights / weights.sum()


def pattern_distribution(sets, pattern, odds, removes):
    pmf = np.ones(1)
    for (size, treated, events, _), taken in zip(sets, pattern, strict=True):
        gone = taken * removes
        pmf = np.convolve(
            pmf, table_distribution(size - gone, treated - gone, events - taken, odds)
        )
    return pmf


def tail(pmf, observed, side):
    return pmf[max(observed, 0) :].sum() if side > 0 else pmf[: observed + 1].sum()


def worst_tails(sets, gamma, side, *, removes=False, net=False):
    """The largest tail for each number attributed, over every pattern on every set."""
    total = sum(each[3] for each in sets)
    ranges = [range(t - m if net else 0, t + 1) for _, m, _, t in sets]
    worst = {}
    for pattern in itertools.product(*ranges):
        pmf = pattern_distribution(sets, pattern, gamma**side, removes)
        number = sum(pattern)
        worst[number] = max(worst.get(number, 0), tail(pmf, total - number, side))
    return worst


def smallest_deviates(sets, gamma, side, *, removes=False):
    total, smallest = sum(each[3] for each in sets), {}
    for pattern in itertools.product(*(range(each[3] + 1) for each in sets)):
        pmf = pattern_distribution(sets, pattern, gamma**side, removes)
        values, number = np.arange(len(pmf)), sum(pattern)
        mean = pmf @ values
        deviate = side * (total - number - mean) / np.sqrt(max(pmf @ (values - mean) ** 2, 1e-20))
        smallest[number] = min(smallest.get(number, np.inf), deviate)
    return smallest


def limit(pvalues, alpha, side):
    """The most extreme value not rejected or, if all are, the nearest to being plausible."""
    plausible = [value for value, p in pvalues.items() if p > alpha * (1 + 1e-12)]
    if side > 0:
        return min(plausible, default=max(pvalues))
    return max(plausible, default=min(pvalues))


def tables_of(frame, events):
    grouped = frame.assign(r=events, t=events & (frame["z"] == 1)).groupby("set")
    return [(len(g), int(g["z"].sum()), int(g["r"].sum()), int(g["t"].sum())) for _, g in grouped]


def displacement_pvalues(frame, k, gamma, side):
    y, is_treated = frame["y"].to_numpy(), frame["z"].to_numpy() == 1
    ordered = np.concatenate([[-np.inf], np.sort(y)])
    pvalues = {}
    for displaced in range(k + 1):
        threshold = ordered[k - displaced]
        events = y > threshold
        if threshold == ordered[k - displaced + 1]:
            events |= (y == threshold) & (is_treated == (side < 0))
        tails = worst_tails(tables_of(frame, events), gamma, side)
        pvalues[displaced] = tails.get(displaced, float(side > 0))
    return pvalues


def assignments(size, treated):
    """Every way to treat `treated` of `size` people, as rows of 0 and 1."""
    chosen = itertools.combinations(range(size), treated)
    return np.array([[int(person in each) for person in range(size)] for each in chosen])


def score_choices(scores, treated, gamma):
    """(mean, variance) of the treated's score sum for every binary hidden covariate."""
    z = assignments(len(scores), treated)
    sums, choices = z @ scores, []
    for hidden in itertools.product([0, 1], repeat=len(scores)):
        chance = float(gamma) ** (z @ hidden)
        chance /= chance.sum()
        choices.append((chance @ sums, chance @ (sums - chance @ sums) ** 2))
    return choices
