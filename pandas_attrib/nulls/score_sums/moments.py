"""Bounds on the null moments of the sum of the treated people's scores.

In each set the worst bias favours the h highest scores, for some h (Rosenbaum and Krieger 1990).
The number K of treated among those is extended hypergeometric, and given K the treated are a simple
random sample of each part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats, Ints, running_sum
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.normal import Moments, smallest_deviate


class Layout(NamedTuple):
    """Sets of one size, as the columns of an array: each one's treated, and its copies."""

    size: int
    treated: Ints
    copies: Floats


class _Weights(NamedTuple):
    """For each h (rows) and set, what turns sums of centred scores into a mean and a variance."""

    top_sum: Floats
    top_sum_squared: Floats
    top_squares: Floats
    all_squares: Floats


class ScoreSums:
    """The null laws of a design at one gamma, ready for any scores."""

    def __init__(self, layouts: Sequence[Layout], gamma: float) -> None:
        self.layouts = layouts
        self._weights = [_weights(layout, gamma) for layout in layouts]
        self.is_one_stratum = sum(layout.copies.sum() for layout in layouts) == 1
        self.is_separable = all(
            ((layout.treated == 1) | (layout.treated == layout.size - 1)).all()
            for layout in layouts
        )

    def choices(self, scores: Sequence[Floats]) -> "Choices":
        """`scores` has an array per layout, with each column centred and in falling order."""
        means, variances = [], []
        for weights, falling in zip(self._weights, scores, strict=True):
            cuts = len(weights.top_sum)
            top_sum, squares = running_sum(falling[:cuts]), running_sum(falling**2)
            means.append(weights.top_sum * top_sum)
            variance = weights.top_sum_squared * top_sum**2
            variance += weights.top_squares * squares[:cuts]
            variance += weights.all_squares * squares[-1]
            variances.append(np.maximum(variance, 0, out=variance))
        return Choices(self, means, variances, [falling[0] for falling in scores])


class Choices(NamedTuple):
    """The mean and variance of each set's centred score sum, for each h."""

    law: ScoreSums
    means: list[Floats]
    variances: list[Floats]
    top_scores: list[Floats]

    def worst(self, statistic: float) -> Moments:
        """The moments that give a centred `statistic` the largest upper tail."""
        if self.law.is_one_stratum:
            mean, variance = self.means[0].ravel(), self.variances[0].ravel()
            cut = ((statistic - mean) / np.sqrt(np.maximum(variance, 1e-300))).argmin()
            return Moments(statistic, float(mean[cut]), float(variance[cut]))
        if self.law.is_separable:
            return self._best(statistic, 0.0)
        return smallest_deviate(lambda price: self._best(statistic, price))

    def _best(self, statistic: float, price: float) -> Moments:
        """Each set's h with the largest mean + price * variance."""
        expectation = total_variance = 0.0
        blocks = zip(self.law.layouts, self.means, self.variances, self.top_scores, strict=True)
        for layout, mean, variance, top in blocks:
            # At price 0, a small one lets the variance decide between means equal up to rounding.
            prices = price or 1e-8 / np.maximum(top, 1e-200)
            worth = mean + prices * variance
            best = worth.max(axis=0)
            chosen = (variance * (worth == best)).max(axis=0)
            expectation += float((layout.copies * (best - prices * chosen)).sum())
            total_variance += float((layout.copies * chosen).sum())
        return Moments(statistic, expectation, total_variance)


def _weights(layout: Layout, gamma: float) -> _Weights:
    size = layout.size
    treated, column = np.unique(layout.treated, return_inverse=True)
    # Without bias, every h gives the same law.
    top = np.arange(1, 2 if gamma == 1 else size)[:, None]
    bottom = size - top
    mean, variance = hypergeometric.moments(np.asarray(size), treated, top, gamma)
    rest = treated - mean
    # The chance that one given person is treated and another is not, within each part.
    in_top = np.maximum(mean * (top - mean) - variance, 0) * (top > 1)
    in_top /= np.maximum(top * (top - 1.0), 1)
    in_bottom = np.maximum(rest * (bottom - rest) - variance, 0) * (bottom > 1)
    in_bottom /= np.maximum(bottom * (bottom - 1.0), 1)
    weights = _Weights(
        top_sum=(mean / top - rest / bottom) * (gamma != 1),
        top_sum_squared=variance * (1 / top + 1 / bottom) ** 2 - in_top / top - in_bottom / bottom,
        top_squares=in_top - in_bottom,
        all_squares=in_bottom,
    )
    return weights if len(treated) == 1 else _Weights(*(each[:, column] for each in weights))
