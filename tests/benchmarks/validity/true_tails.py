"""The true tail of a sum of scores under the worst of several biases, without the package."""

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tests.benchmarks.validity.assignments import Design, chances

DRAWS = 20_000
# Draws are tilted to centre on a tail of about exp(-this), among the levels studied.
_DEPTH = 2.3
_MOST_ENUMERATED, _MOST_LISTED = 70_000, 2000


class Distribution(NamedTuple):
    """Assignments with their sums, and their chances under each bias (rows)."""

    sums: np.ndarray
    chances: np.ndarray
    assignment: Callable
    is_simulated: bool

    def tail(self, least):
        """The largest chance of a sum of at least that, and its standard error."""
        terms = self.chances * (self.sums >= least)
        worst = terms[terms.sum(axis=1).argmax()]
        return worst.sum(), self.is_simulated * worst.std() * math.sqrt(len(worst))


def distributions_of(design, scores, gamma, rng):
    """Enumerated under up to 200 biases in a small study, and otherwise simulated under a few."""
    bias, sets = math.log(gamma), zip(design.members, design.shapes, strict=True)
    listed = [_Set(scores[people], *shape, bias) for people, shape in sets]
    tilt = _tilt(listed)
    cuts = {tuple(each.worst_cut(tilt * share) for each in listed) for share in (0.01, 0.6, 1, 1.6)}
    if gamma > 1:
        cuts.add(tuple(design.totals(design.aimed_at(scores)).tolist()))
    if math.prod(math.comb(*shape) for shape in design.shapes) > _MOST_ENUMERATED:
        return [_simulated(listed, each, tilt, rng) for each in sorted(cuts)]
    if gamma > 1:
        every = list(itertools.product(*(range(1, size) for size, _ in design.shapes)))
        cuts.update(every[each] for each in rng.permutation(len(every))[:200])
    rows = _every_assignment(design)
    places = np.concatenate([each.places for each in listed])
    hidden = places < np.array(sorted(cuts))[:, design.sets]
    return [Distribution(rows @ scores, chances(rows, bias * hidden), rows.__getitem__, False)]


@cache
def _every_assignment(design):
    return design.every_assignment()


class _Set:
    """A cut h gives the h highest scores gamma times the odds of treatment."""

    def __init__(self, scores, size, treated, bias):
        self.scores, self.design, self.bias = scores, Design(((size, treated),)), bias
        self.treated = treated
        self.places = np.argsort(np.argsort(-scores))
        self.cuts = np.arange(1, size if bias else 2)[:: 1 + size // 160]
        self._log_odds = bias * (self.places < self.cuts[:, None])
        self._untilted = self.log_total(self._log_odds)

    def log_total(self, log_odds):
        """The log of the sum over assignments of the product of the treated's odds."""
        if self.treated == 1:
            return np.logaddexp.reduce(log_odds, axis=-1)
        ways = np.logaddexp.accumulate(log_odds, axis=-1)
        for taken in range(1, self.treated):
            ways = np.logaddexp.accumulate(ways[..., :-1] + log_odds[..., taken:], axis=-1)
        return ways[..., -1]

    def cgf(self, tilt):
        return self.log_total(self._log_odds + tilt * self.scores) - self._untilted

    def worst_cut(self, tilt):
        return int(self.cuts[self.cgf(tilt).argmax()])

    def draw(self, cut, tilt, rng):
        """Rows of assignments, the row of each draw, and the cumulant generating function."""
        untilted = self.bias * (self.places < cut)
        log_odds = untilted + tilt * self.scores
        cgf = self.log_total(log_odds) - self.log_total(untilted)
        if math.comb(len(log_odds), self.treated) > _MOST_LISTED:
            return self.design.draw(log_odds, DRAWS, rng), np.arange(DRAWS), cgf
        rows = _every_assignment(self.design)
        counts = rng.multinomial(DRAWS, softmax(rows @ log_odds))
        return rows, rng.permutation(np.repeat(np.arange(len(rows), dtype=np.int16), counts)), cgf


def _tilt(sets):
    """About where Chernoff's exponent reaches `_DEPTH`, or nears its own largest value."""
    spread = math.sqrt(sum(each.treated * each.scores.var() for each in sets))
    for tilt in 0.7 / spread * 1.25 ** np.arange(28):
        here, beyond = (sum(each.cgf(at).max() for each in sets) for at in (tilt, 1.01 * tilt))
        if 100 * (beyond - here) - here > _DEPTH:
            break
    return tilt


def _simulated(sets, cuts, tilt, rng):
    """By importance sampling: draws tilted toward the tail, and weighted back."""
    drawn = [each.draw(cut, tilt, rng) for each, cut in zip(sets, cuts, strict=True)]
    sums = sum((rows @ each.scores)[at] for each, (rows, at, _) in zip(sets, drawn, strict=True))
    weights = np.exp(sum(cgf for _, _, cgf in drawn) - tilt * sums) / DRAWS

    def assignment(draw):
        return np.concatenate([rows[at[draw]] for rows, at, _ in drawn])

    return Distribution(sums, weights[None], assignment, True)
