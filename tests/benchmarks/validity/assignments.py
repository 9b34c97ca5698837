"""Treatment assignments under Rosenbaum's model, in code that shares nothing with the package."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

# Log odds that stand for a bias without limit.
CERTAIN = 200.0


@dataclass(frozen=True)
class Design:
    """Sets given as (size, treated). People are numbered set by set."""

    shapes: tuple

    @cached_property
    def sets(self):
        return np.repeat(np.arange(len(self.shapes)), [size for size, _ in self.shapes])

    @cached_property
    def members(self):
        return [np.flatnonzero(self.sets == each) for each in range(len(self.shapes))]

    @property
    def nobs(self):
        return len(self.sets)

    def totals(self, values):
        """Sums by set, along the last axis."""
        return np.add.reduceat(1 * values, [people[0] for people in self.members], axis=-1)

    def frame(self, z, y, **columns):
        return pd.DataFrame({"set": self.sets, "z": z, "y": y, **columns})

    def every_assignment(self):
        rows = np.zeros((1, 0), dtype=bool)
        for size, treated in self.shapes:
            chosen = itertools.combinations(range(size), treated)
            ways = np.array([np.isin(range(size), each) for each in chosen])
            rows = np.hstack([np.repeat(rows, len(ways), axis=0), np.tile(ways, (len(rows), 1))])
        return rows

    def draw(self, log_odds, draws, rng):
        """Person by person, each given how many of the set remain to be treated."""
        rows = np.zeros((draws, self.nobs), dtype=bool)
        for people, (size, treated) in zip(self.members, self.shapes, strict=True):
            # The log weight of treating k - 1 people from each place on.
            ways = np.full((size + 1, treated + 2), -np.inf)
            ways[:, 1] = 0
            for place in range(size - 1, -1, -1):
                with_them = log_odds[people[place]] + ways[place + 1, :-1]
                ways[place, 1:] = np.logaddexp(ways[place + 1, 1:], with_them)
            left = np.full(draws, treated)
            for place, person in enumerate(people):
                chance = np.exp(log_odds[person] + ways[place + 1, left] - ways[place, left + 1])
                rows[:, person] = rng.random(draws) < chance
                left -= rows[:, person]
        return rows

    def aimed_at(self, scores):
        """The 0/1 covariate that marks the scores above their set's mean."""
        means = self.totals(scores) / np.bincount(self.sets)
        return scores > means[self.sets] + 1e-12

    def covariates_around(self, scores, rng):
        """The aimed covariate, cuts at every level within and across sets, and random variants."""
        aimed = self.aimed_at(scores)
        ranks = pd.Series(scores).groupby(self.sets).rank(method="first", ascending=False)
        within = [ranks.to_numpy() <= cut for cut in range(1, int(ranks.max()))]
        across = [scores > cut for cut in np.unique(scores)]
        variants = aimed ^ (rng.random((100, self.nobs)) < 0.15)
        return np.vstack([aimed, *within, *across, variants])


def chances(assignments, log_odds):
    """The distribution of every assignment (columns) under each row of `log_odds`."""
    return softmax(np.atleast_2d(log_odds) @ assignments.T, axis=1)
