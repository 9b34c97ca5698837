"""The mean and variance of a score sum under each cut, and the cuts that are worst for a z-score.

In each set the worst bias favours the h highest scores, for some *cut* h (Rosenbaum and Krieger
1990). The number K of treated people among those h is extended hypergeometric. Given K, the treated
are a simple random sample from above the cut and another from below it, which gives the moments in
closed form. With a gamma below 1, the cuts sought are those with the smallest tail.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, ragged_range
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.normal import Moments, smallest_deviate
from pandas_attrib.segments import Segments


class _Weights(NamedTuple):
    """For each cut, the coefficients of sums of centred scores in the mean and the variance.

    The mean is a multiple of `top_sum`, the sum above the cut. The other three make the variance.
    """

    top_sum: Floats
    top_sum_squared: Floats
    top_squares: Floats
    all_squares: Floats


class Layout:
    """The sizes of the sets, the number treated in each, and how many copies each stands for."""

    def __init__(self, sets: Segments, treated: Ints, copies: Floats | None = None) -> None:
        self.sets = sets
        self.treated = treated
        self.copies = np.ones(len(sets)) if copies is None else copies
        self.n_sets = round(float(self.copies.sum()))
        # In a set with one treated person or one control, an assignment is one draw of a person.
        self.is_one_draw = (treated == 1) | (treated == sets.sizes - 1)
        # Weights have an entry per person, so a large study keeps them for fewer gammas.
        self.weights = lru_cache(maxsize=int(np.clip(10**6 // sets.n_people, 1, 16)))(self._weights)

    @cached_property
    def draws(self) -> Floats:
        """For each set, the number of independent draws whose total has the variance of its sum."""
        # m (n - m) / (n - 1): the sample size m, times the finite population correction.
        return self.treated * (self.sets.sizes - self.treated) / (self.sets.sizes - 1.0)

    def subset(self, keep: Bools) -> "Layout":
        return Layout(Segments(self.sets.sizes[keep]), self.treated[keep], self.copies[keep])

    @cached_property
    def _shapes(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The size, treated and cut for each cut of each distinct shape; each person's index."""
        # The weights depend only on (size, treated, cut), so sets of one shape share them.
        radix = int(self.sets.sizes.max())
        codes, shape = np.unique(self.sets.sizes * radix + self.treated, return_inverse=True)
        size, treated = np.divmod(codes, radix)
        owner, place = ragged_range(size)
        entry = self.sets.spread((np.cumsum(size) - size)[shape]) + self.sets.place
        return size[owner], treated[owner], np.minimum(place + 1, size[owner] - 1), entry

    def _weights(self, gamma: float) -> _Weights:
        """The weights for a cut after each person: four arrays of (people,)."""
        size, treated, top, entry = self._shapes
        weights = _cut_weights(size, treated, top, *_treated_above(size, treated, top, gamma))
        return _Weights(*(each[entry] if len(self.sets) > 1 else each for each in weights))


@dataclass(frozen=True, eq=False)
class NullFamily:
    """All the null distributions that gamma allows the treated people's sum of `scores`.

    The scores are centred within sets, and descend in each. `cuts` always holds, for each set, the
    index in `scores` of the last person favoured, and `tops` holds how many are favoured.
    """

    layout: Layout
    scores: Floats
    gamma: float

    @cached_property
    def unbiased_variances(self) -> Floats:
        """At gamma 1, m (n - m) / (n (n - 1)) times the sum of squares, for m treated of n."""
        sets = self.layout.sets
        return self.layout.draws / sets.sizes * sets.sum(self.scores**2)

    @cached_property
    def largest(self) -> Floats:
        """Each set's sum when its highest scores are the treated."""
        sets = self.layout.sets
        return sets.sum(self.scores * (sets.place < sets.spread(self.layout.treated)))

    @property
    def from_median(self) -> Floats:
        """Each score less its set's median, which is 0 for the zeros of a mostly zero outcome."""
        sets = self.layout.sets
        return self.scores - sets.spread(self.scores[sets.starts + sets.sizes // 2])

    def scores_of(self, number: int) -> Floats:
        """The scores of one set."""
        sets = self.layout.sets
        return self.scores[sets.starts[number] : sets.lasts[number] + 1]

    def subset(self, keep: Bools) -> "NullFamily":
        if keep.all():
            return self
        people = self.layout.sets.spread(keep)
        return NullFamily(self.layout.subset(keep), self.scores[people], self.gamma)

    def at(self, cuts: Ints) -> tuple[Floats, Floats]:
        """The mean and variance of each set's sum under these cuts."""
        if self.gamma == 1:
            return np.zeros(len(cuts)), self.unbiased_variances
        means, variances = self._every_cut
        return means[cuts], variances[cuts]

    def favouring(self, tops: Ints) -> tuple[Floats, Floats]:
        """The same moments as `at`, but directly, which is quicker if other cuts are not needed."""
        layout = self.layout
        sets = layout.sets
        top = self.scores * (sets.place < sets.spread(tops))  # 0 below the cut
        sums = sets.sum(top), sets.sum(top**2), sets.sum(self.scores**2)
        return moments_under_cut(sets.sizes, layout.treated, tops, self.gamma, sums)[1:]

    def cuts(self, multiplier: float) -> Ints:
        """The cuts that maximise mean + multiplier * variance or, below gamma 1, minimise it."""
        sets = self.layout.sets
        if self.gamma == 1 or sets.n_people == 2 * len(sets):
            # Without bias the cut makes no difference, and a pair has only one.
            return sets.starts
        means, variances = self._every_cut
        # In place of 0, a tiny multiplier lets the variance decide between means that are equal up
        # to rounding error.
        weight = multiplier or sets.spread(1e-8 / np.maximum(self.scores[sets.starts], 1e-200))
        objective = weight * variances  # (people,)
        objective += means
        if self.gamma < 1:
            np.negative(objective, out=objective)
        # Favouring everyone in a set is no cut.
        objective[sets.lasts] = -np.inf
        return sets.argmax(objective)

    def worst(self, statistic: float) -> Moments:
        """The moments that give a centred `statistic` the largest upper normal tail.

        Sets of one draw take the separable approximation of Gastwirth, Krieger and Rosenbaum
        (2000), and other strata the smallest z-score.
        """
        layout = self.layout
        if self.gamma == 1:
            return self._at_multiplier(statistic, 0.0)
        if layout.n_sets == 1:
            # One stratum has so few cuts that all are tried.
            means, variances = (each[:-1] for each in self._every_cut)
            deviates = (statistic - means) / np.sqrt(np.maximum(variances, 1e-300))
            cut = deviates.argmin() if self.gamma > 1 else deviates.argmax()
            return Moments(statistic, float(means[cut]), float(variances[cut]))
        if self.gamma < 1:
            return self._largest_deviate(statistic)
        if layout.is_one_draw.all():
            return self._at_multiplier(statistic, 0.0)
        return smallest_deviate(lambda multiplier: self._at_multiplier(statistic, multiplier))

    def _at_multiplier(self, statistic: float, multiplier: float) -> Moments:
        """The moments of the whole sum, under `cuts(multiplier)`."""
        means, variances = self.at(self.cuts(multiplier))
        copies = self.layout.copies
        return Moments(statistic, float(copies @ means), float(copies @ variances))

    def _largest_deviate(self, statistic: float) -> Moments:
        """The moments with the largest z-score, by fixed-point iteration on the multiplier.

        Each step raises the z-score, but can end at a local maximum, so there are two starts.
        """
        found = [self._at_multiplier(statistic, 0.0)]
        if found[0].variance <= 0 or not found[0].excess:
            return found[0]
        for factor in (1, 8):
            multiplier = factor * found[0].excess / (2 * found[0].variance)
            for _ in range(100):
                current = self._at_multiplier(statistic, multiplier)
                found.append(current)
                before = multiplier
                multiplier = current.excess / max(2 * current.variance, 1e-100)
                if math.isclose(multiplier, before, rel_tol=1e-4):
                    break
        return max(found, key=lambda moments: moments.deviate)

    @cached_property
    def _every_cut(self) -> tuple[Floats, Floats]:
        """The mean and variance for a cut after each person. No cut follows a set's last person."""
        sets = self.layout.sets
        weights = self.layout.weights(self.gamma)
        top_sum = sets.cumsum(self.scores)  # (people,)
        squares = sets.cumsum(self.scores**2)
        # The formulas of `moments_under_cut`, in place, as the arrays can be long.
        variances = weights.all_squares * sets.spread(squares[sets.lasts])
        variances += np.multiply(weights.top_squares, squares, out=squares)
        variances += np.multiply(weights.top_sum_squared, top_sum**2, out=squares)
        top_sum *= weights.top_sum
        return top_sum, np.maximum(variances, 0, out=variances)


def moments_under_cut(
    size: Ints, treated: Ints, top: Ints, gamma: float, sums: tuple[Floats, ...]
) -> tuple[Floats, Floats, Floats]:
    """The expected number treated among the `top` highest, and the score sum's mean and variance.

    `sums` are those of the top's centred scores, of their squares, and of all the squares.
    """
    favoured, variance = hypergeometric.moments(size, treated, top, gamma)
    weights = _cut_weights(size, treated, top, favoured, variance)
    top_sum, top_squares, all_squares = sums
    variance = weights.top_sum_squared * top_sum**2 + weights.top_squares * top_squares
    variance += weights.all_squares * all_squares
    return favoured, weights.top_sum * top_sum, np.maximum(variance, 0)


def log_total_weights(
    size: Ints, treated: Ints, top: Ints, gamma: float, favoured: Floats
) -> Floats:
    """The log of the sum over assignments of gamma ** (the number treated among the `top`).

    `treated` rises by 1 along each row, or along each run within it, and the result is right up to
    a constant for each run. Treating one more person multiplies the sum by the expected total odds
    of the untreated, over the new number treated. `favoured` is as from `moments_under_cut`.
    """
    # The untreated above the cut have odds gamma, and those below it 1.
    odds = gamma * (top - favoured) + (size - top - treated + favoured)
    steps = np.log(np.where(treated < size, np.maximum(odds, 1e-300), 1) / (treated + 1))
    # Each entry is the sum of the steps before it.
    return steps.cumsum(axis=1) - steps


def _cut_weights(size: Ints, treated: Ints, top: Ints, mean: Floats, variance: Floats) -> _Weights:
    """The weights, given the mean and variance of the number K treated among the `top` highest.

    Let m be treated, with h people above the cut and b below it. Let the scores of the two parts
    have means q1 and q0, and sample variances v1 and v0. Conditioning on K gives

        mean     = E[K] q1 + (m - E[K]) q0
        variance = Var[K] (q1 - q0)^2 + v1 E[K (h - K)] / h + v0 E[(m - K) (b - m + K)] / b.

    The scores are centred, so with S the sum above the cut, q1 = S / h and q0 = -S / b.
    """
    rest = treated - mean
    # An empty part has a sum of 0, so any divisor will do.
    bottom = np.maximum(size - top, 1)
    top = np.maximum(top, 1)
    # The chance that one given person is treated and another is not, within each part.
    # Above the cut it is E[K (h - K)] / (h (h - 1)), and (h - 1) v1 is the squares less S^2 / h.
    in_top = np.maximum(mean * (top - mean) - variance, 0) * (top > 1)
    in_top /= np.maximum(top * (top - 1.0), 1)
    in_bottom = np.maximum(rest * (bottom - rest) - variance, 0) * (bottom > 1)
    in_bottom /= np.maximum(bottom * (bottom - 1.0), 1)
    # What multiplies S^2: Var[K] (q1 - q0)^2, less the squared means inside v1 and v0.
    between = variance * (1 / top + 1 / bottom) ** 2 - in_top / top - in_bottom / bottom
    return _Weights(mean / top - rest / bottom, between, in_top - in_bottom, in_bottom)


def _treated_above(size: Ints, treated: Ints, top: Ints, gamma: float) -> tuple[Floats, Floats]:
    """The mean and variance of the number treated above each cut."""
    # `size` has an entry per cut, so it is no longer than size[0] only if there is one shape.
    stride = int(size[0] / 1000 / math.sqrt(max(gamma, 1 / gamma)))
    if len(size) > size[0] or stride < 4:
        return hypergeometric.moments(size, treated, top, gamma)
    # In one huge stratum the error of Cornfield's approximation is small and changes slowly with
    # the cut. So it is computed exactly at a thousand cuts or more, and interpolated between them.
    mean, variance = hypergeometric.rough_moments(size[:1], treated[:1], top, gamma)
    some = np.append(np.arange(0, len(top) - 2, stride), len(top) - 2)
    exact_mean, exact_variance = hypergeometric.moments(size[some], treated[some], top[some], gamma)
    mean = mean + np.interp(top, top[some], exact_mean - mean[some])
    variance = variance + np.interp(top, top[some], exact_variance - variance[some])
    return mean, variance


def log_odds_below_cut(size: Ints, treated: Ints, top: Ints, gamma: float) -> Floats:
    """The log odds of treatment below the cut, for independent trials that imitate a stratum.

    The `top` people above the cut have gamma times these odds, and `treated` is the expected total.
    """
    # The odds x solve top gamma x / (1 + gamma x) + (size - top) x / (1 + x) = treated, which is
    # a x^2 + b x - treated = 0. The form of its positive root is chosen to avoid cancellation.
    a = gamma * (size - treated)
    b = gamma * (top - treated) + (size - top - treated)
    root = np.sqrt(b**2 + 4 * a * treated) + np.abs(b)
    return np.log(np.where(b > 0, 2 * treated / root, root / (2 * a)))
