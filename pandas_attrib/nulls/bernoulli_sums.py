"""Exact tail probabilities for a sum of independent Bernoulli or extended hypergeometric counts.

Direct convolution is slow for many sets, and a plain Fourier transform loses small probabilities
to rounding error. So the distributions are first exponentially tilted: each value x is reweighted
by exp(tilt x), with the tilt chosen to move the mean of the sum to the observed value. The tilted
probabilities near that value are large, and a short Fourier sum inverts the characteristic function
there to full relative accuracy. Undoing the tilt then gives the tail.

Copies of a distribution only multiply its log characteristic function, so the cost depends on the
number of distinct distributions, and hardly on the number of sets.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from scipy.sparse import csr_array
from scipy.special import betainc, betaincc

from pandas_attrib.arrays import Floats, Ints, run_starts
from pandas_attrib.bracket import Bracket
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.hypergeometric import NEGLIGIBLE, bernstein_radius, tilting_step

# The size of a block of work, which limits memory and changes no answer.
_CELLS_AT_ONCE = 2**20
# The incomplete beta function of scipy 1.12 loses digits past a million trials; 1.17's does not.
_MOST_BETA_TRIALS = math.inf if np.lib.NumpyVersion(scipy.__version__) >= "1.17.0" else 10**6


def binomial_tail(successes: int, trials: int, odds: float) -> float:
    """P(X >= `successes`) for a binomial X. Odds keep a probability near 1 accurate."""
    if successes <= 0:
        return 1.0
    if successes > trials:
        return 0.0
    if trials > _MOST_BETA_TRIALS:
        success, failure = np.array([[odds], [1.0]]) / (1 + odds)
        return Distributions.of_trials(success, failure).upper_tail(np.array([trials]), successes)
    # P(X >= k) = I_p(k, n - k + 1) = 1 - I_q(n - k + 1, k), for the incomplete beta function I.
    # Whichever of p and q = 1 - p is the smaller is the argument.
    if odds <= 1:
        return float(betainc(successes, trials - successes + 1, odds / (1 + odds)))
    return float(betaincc(trials - successes + 1, successes, 1 / (1 + odds)))


@dataclass(frozen=True, eq=False)
class Distributions:
    """Several distributions on consecutive whole numbers, stored end to end.

    Entry i says that distribution `owner[i]` takes `value[i]` with `log_probability[i]`. Each must
    be the distribution of some sum of Bernoulli trials, on which the error bounds rely.
    """

    owner: Ints
    value: Ints
    log_probability: Floats

    @classmethod
    def of_tables(cls, size: Ints, treated: Ints, events: Ints, odds: float) -> Self:
        """The extended hypergeometric distributions of these tables."""
        return cls(*hypergeometric.log_probabilities(size, treated, events, odds))

    @classmethod
    def of_trials(cls, success: Floats, failure: Floats) -> Self:
        """Bernoulli trials. Both probabilities are given, as one may be too near 1 to subtract."""
        probabilities = np.column_stack([failure, success])  # (trials, 2)
        owner, value = np.nonzero(probabilities)
        own = probabilities[owner, value]
        other = probabilities[owner, 1 - value]
        logs = np.where(own < 0.5, np.log(own), np.log1p(-np.minimum(other, 0.5)))
        return cls(owner, value, logs)

    @cached_property
    def starts(self) -> Ints:
        return run_starts(self.owner)

    @cached_property
    def least(self) -> Ints:
        return self.value[self.starts]

    @cached_property
    def most(self) -> Ints:
        return np.maximum.reduceat(self.value, self.starts)

    def upper_tail(self, counts: Ints, observed: int) -> float:
        """P(sum >= observed), with `counts` copies of each distribution."""
        return float(self.upper_tails(counts[None, :], observed)[0])

    def upper_tails(self, counts: Ints, observed: int, typical: int | None = None) -> Floats:
        """P(sum >= observed) for each row of `counts`, which is (sums, distributions).

        All rows use the tilt of row `typical`, by default the middle one, so they should be alike.
        With S the sum, x the observed value, t the tilt and K the cumulant generating function,

            P(S >= x) = exp(K(t) - t x) * (the sum over j >= 0 of exp(-t j) P_t(S - x = j)).
        """
        row = counts[len(counts) // 2 if typical is None else typical]
        certain = observed <= counts @ self.least
        impossible = observed > counts @ self.most
        if (certain | impossible).all():
            return certain.astype(float)
        # No finite tilt moves the mean all the way to the largest value.
        tilted = self._tilted_to(row, min(observed, row @ self.most - 0.5))
        shortfall = observed - counts @ tilted.centre
        means = counts @ tilted.mean - shortfall  # of S - x under the tilt: (sums,)
        variances = counts @ tilted.variance
        radius = float(bernstein_radius(variances.max(), NEGLIGIBLE))
        if tilted.tilt == 0 and means.min() > radius:
            return np.ones(len(counts))

        # S - x is all but surely within `terms` of 0. So with N = 2 terms + 1, P_t(S - x = j) is
        # the mean of characteristic(a) exp(-i a j) over the N multiples a of 2 pi / N.
        terms = math.ceil(radius + np.abs(means).max()) + 1
        angles = _angles(terms, float(variances.min()))
        log_modulus, phase = tilted.log_characteristic(angles)  # (distributions, angles)
        phases = counts @ phase - shortfall[:, None] * angles
        characteristic = np.exp(counts @ log_modulus + 1j * phases)  # (sums, angles)

        # The sum over j < terms of exp(-(tilt + i angle) j), which undoes the tilt along the tail.
        tilt = tilted.tilt
        decay = tilt + 1j * angles
        along_tail = np.expm1(-decay * terms) / np.expm1(-decay)
        at_zero = math.expm1(-tilt * terms) / math.expm1(-tilt) if tilt else terms
        # The negative angles give the complex conjugates of the positive ones.
        tilted_tail = (at_zero + 2 * (characteristic @ along_tail).real) / (2 * terms + 1)
        log_scale = counts @ tilted.log_total - tilt * shortfall  # K(t) - t x
        tails = np.exp(log_scale + np.log(np.maximum(tilted_tail, 1e-300)))
        return np.where(certain | impossible, certain, np.minimum(tails, 1.0))

    def _tilted_to(self, counts: Ints, target: float) -> "_Tilted":
        """Tilt upward until the mean is within about half a standard deviation of `target`."""
        bracket = Bracket(0.0, math.inf)
        tilt = 0.0
        # A handful of steps is usual. The cap only turns a failure into an error.
        for _ in range(200):
            tilted = _Tilted(self, tilt)
            gap = target - float(counts @ tilted.centre) - float(counts @ tilted.mean)
            variance = float(counts @ tilted.variance)
            if abs(gap) <= 0.25 + 0.5 * math.sqrt(variance) or (gap < 0 and tilt == 0):
                return tilted
            tilt = float(bracket.advance(tilt, tilting_step(gap, variance)))
        raise RuntimeError(f"No exponential tilt brings the mean of the sum to {target}.")


class _Tilted:
    """`Distributions` reweighted by exp(tilt * value), each measured from its mode, `centre`.

    Centring keeps the sums small, so that even with a billion copies the rounding error is in
    proportion to the standard deviation and not to the mean.
    """

    def __init__(self, base: Distributions, tilt: float) -> None:
        self.base = base
        self.tilt = tilt
        log_weight = base.log_probability + tilt * (base.value - base.least[base.owner])
        is_mode = log_weight == np.maximum.reduceat(log_weight, base.starts)[base.owner]
        # `offset` and `probability` have an entry per value, and the others one per distribution.
        self.centre = np.maximum.reduceat(np.where(is_mode, base.value, 0), base.starts)
        self.offset = base.value - self.centre[base.owner]
        self.log_centre = base.log_probability[self.offset == 0]
        # Weights are relative to the mode's, so they add up to 1 + `off_centre`.
        weight = np.exp(base.log_probability - self.log_centre[base.owner] + tilt * self.offset)
        self.off_centre = self._sum(weight * (self.offset != 0))
        self.probability = weight / (1 + self.off_centre)[base.owner]
        self.mean = self._sum(self.probability * self.offset)
        self.variance = self._sum(self.probability * self.offset**2) - self.mean**2

    @property
    def log_total(self) -> Floats:
        """The cumulant generating function of each, log E exp(tilt * (value - centre))."""
        total = self.log_centre + np.log1p(self.off_centre)
        # Under a slight tilt those two terms nearly cancel, so sum the change directly.
        exponent = np.minimum(self.tilt * self.offset, 700)
        change = self._sum(np.exp(self.base.log_probability) * np.expm1(exponent))
        is_slight = (np.abs(total) < 0.1) & (self.tilt * (self.base.most - self.centre) < 100)
        return np.where(is_slight, np.log1p(np.maximum(change, -0.5)), total)

    def log_characteristic(self, angles: Floats) -> tuple[Floats, Floats]:
        """The log modulus and the phase of each characteristic function, at each angle."""
        matters = (self.probability > 1e-40) | (self.offset == 0)
        offset = self.offset[matters]
        owner = self.base.owner[matters]
        # The distributions are centred, so one table of sines serves them all.
        offsets = np.arange(offset.min(), offset.max() + 1)
        bounds = np.append(run_starts(owner), len(owner))
        # (distributions, offsets)
        probability = csr_array((self.probability[matters], offset - offsets[0], bounds))
        # The characteristic function is 1 - drop + i rise, where drop = E[1 - cos(angle offset)]
        # and rise = E[sin(angle offset)]. Writing 1 - cos(x) as 2 sin(x / 2)^2 avoids cancellation.
        drop, rise = np.empty((2, len(bounds) - 1, len(angles)))
        width = max(1, _CELLS_AT_ONCE // len(offsets))
        for first in range(0, len(angles), width):
            some = slice(first, first + width)
            turn = offsets[:, None] * angles[some]
            drop[:, some] = probability @ (2 * np.sin(turn / 2) ** 2)
            rise[:, some] = probability @ np.sin(turn)
        # The squared modulus is 1 - loss.
        loss = drop * (2 - drop) - rise**2
        near_zero = np.log(np.maximum((1 - drop) ** 2 + rise**2, 1e-300))
        log_square = np.where(loss < 0.5, np.log1p(-np.minimum(loss, 0.5)), near_zero)
        return log_square / 2, np.arctan2(rise, 1 - drop)

    def _sum(self, terms: Floats) -> Floats:
        return np.add.reduceat(terms, self.base.starts)


def _angles(terms: int, variance: float) -> Floats:
    """The positive Fourier angles at which a sum of Bernoulli trials is not negligible.

    Its characteristic function is at most exp(-variance (1 - cos angle)) in modulus.
    """
    # At `widest` that bound, exp(-2 variance sin(angle / 2)^2), has fallen to exp(-NEGLIGIBLE).
    spacing = 2 * math.pi / (2 * terms + 1)
    widest = 2 * math.asin(math.sqrt(NEGLIGIBLE / max(2 * variance, NEGLIGIBLE)))
    return spacing * np.arange(1, min(terms, math.ceil(widest / spacing)) + 1, dtype=np.float64)
