"""The saddlepoint approximation to the tail of a score sum: Barndorff-Nielsen's r*.

With K the cumulant generating function and K'(t) = x, let w = sign(t) sqrt(2 (t x - K(t))) and
u = t sqrt(K''(t)). Then P(sum >= x) is near the normal tail at r* = w + log(u / w) / w.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri_exp

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.nulls.hypergeometric import UNDERFLOW
from pandas_attrib.nulls.normal import critical_deviate
from pandas_attrib.nulls.score_sums.induction import Remainder
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import Choices, log_odds_below_cut

# The formula is 0/0 at the mean, so within this many standard deviations it is not used.
_NEAR_MEAN = 0.1
# A tilt of this over the standard deviation leaves only the largest value.
_LARGEST_TILT = 1e7
# The search for worse cuts stops once a step moves r* by less than this.
_SMALL_GAIN = 0.01


class _Tilted(NamedTuple):
    """K, K' and K'' at `tilt`, and for whom tilting raised the chance of treatment."""

    tilt: float
    cgf: float
    mean: float
    variance: float
    gains: Bools


class _OneDraw:
    """Sets with one treated person, or one control, whose cumulant generating function is plain."""

    def __init__(self, choices: Choices, is_favoured: Bools) -> None:
        design = choices.design
        self._sets, self._copies = design.sets, design.copies
        # Centred scores sum to 0, so drawing a control adds the negative of that score.
        self._is_control = self._sets.spread(design.treated > 1)
        values = np.where(self._is_control, -choices.scores, choices.scores)
        self._highest, self._lowest = self._sets.max(values), -self._sets.max(-values)
        self._below_highest = values - self._sets.spread(self._highest)
        weights = np.where(is_favoured != self._is_control, choices.gamma, 1.0)
        self._chances = weights / self._sets.spread(self._sets.sum(weights))

    def at(self, tilt: float) -> _Tilted:
        sets, copies, origin, values = self._sets, self._copies, self._highest, self._below_highest
        if tilt < 0:
            origin, values = self._lowest, values + sets.spread(origin - self._lowest)
        weights = self._chances * np.exp(tilt * values)
        totals = sets.sum(weights)
        weights /= sets.spread(totals)
        means = sets.sum(weights * values)
        variances = sets.sum(weights * values**2) - means**2
        return _Tilted(
            tilt,
            copies @ (np.log(totals) + tilt * origin),
            copies @ (means + origin),
            copies @ variances,
            (weights > self._chances) != self._is_control,
        )


class _Strata:
    """Independent trials given their total, by the double saddlepoint.

    Each stratum's law is then shifted and stretched to its exact mean and variance.
    """

    def __init__(
        self, choices: Choices, is_favoured: Bools, means: Floats, variances: Floats
    ) -> None:
        design = choices.design
        sets = self._sets = design.sets
        self._copies, self._treated = design.copies, design.treated
        below = log_odds_below_cut(sets.sizes, design.treated, sets.sum(is_favoured), choices.gamma)
        # Below and above each stratum's cut, and each person's place among those.
        log_odds = np.column_stack([below, below + math.log(choices.gamma)]).ravel()
        part = 2 * sets.owner + is_favoured
        self._log_odds, chances = log_odds[part], expit(log_odds)[part]
        self._log_totals = sets.sum(_softplus(log_odds)[part])
        spread = (expit(log_odds) * expit(-log_odds))[part]
        scores = choices.scores - sets.spread(sets.sum(spread * choices.scores) / sets.sum(spread))
        stretch = np.sqrt(variances / np.maximum(sets.sum(spread * scores**2), 1e-300))
        self._scores = scores * sets.spread(stretch)
        self._shift = float(self._copies @ (means - sets.sum(chances * self._scores)))
        # The intercept that keeps each stratum's total, per unit of the last tilt.
        self._intercepts = np.zeros(len(sets))

    def at(self, tilt: float) -> _Tilted:
        sets, scores, copies = self._sets, self._scores, self._copies
        tilted = self._log_odds + tilt * scores
        low, high = np.sort(-tilt * scores[[sets.starts, sets.lasts],], axis=0)
        intercepts = np.clip(tilt * self._intercepts, low, high)
        for _ in range(100):
            log_odds = tilted + sets.spread(intercepts)
            chances = 1 / (1 + np.exp(np.minimum(-log_odds, 700)))
            spread = chances * (1 - chances)
            gap, slope = self._treated - sets.sum(chances), np.maximum(sets.sum(spread), 1e-300)
            is_open = gap**2 > 1e-6 * slope + 1e-16
            if not is_open.any():
                break
            low, high = np.where(gap > 0, intercepts, low), np.where(gap > 0, high, intercepts)
            newton = intercepts + gap / slope
            is_safe = ((low < newton) & (newton < high)) | ~is_open
            intercepts = np.where(is_safe, newton, (low + high) / 2)
        self._intercepts = intercepts / tilt
        centres = sets.sum(spread * scores) / slope
        cgf = sets.sum(_softplus(log_odds)) - self._log_totals - intercepts * self._treated
        # The terms in `gap` finish Newton's last step.
        return _Tilted(
            tilt,
            copies @ (cgf - gap**2 / (2 * slope)) + tilt * self._shift,
            copies @ (sets.sum(chances * scores) + gap * centres) + self._shift,
            copies @ (sets.sum(spread * scores**2) - slope * centres**2),
            log_odds > self._log_odds,
        )


class Saddlepoint:
    """The law of the sum under one choice of `cuts`, with a continuity `correction`."""

    def __init__(
        self,
        choices: Choices,
        cuts: Ints,
        correction: float,
        moments: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.choices, self.cuts, self._correction = choices, cuts, correction
        design, sets = choices.design, choices.design.sets
        means, self.variances = moments or choices.at(cuts)
        self.mean = float(design.copies @ means)
        self.sd = math.sqrt(design.copies @ self.variances)
        is_favoured = np.arange(sets.n_people) <= sets.spread(cuts)
        simple = design.is_simple
        self._is_simple = sets.spread(simple)
        self._parts: list[_OneDraw | _Strata] = []
        if simple.any():
            self._parts.append(_OneDraw(choices.subset(simple), is_favoured[self._is_simple]))
        if not simple.all():
            moments = means[~simple], self.variances[~simple]
            strata = _Strata(choices.subset(~simple), is_favoured[~self._is_simple], *moments)
            self._parts.append(strata)

    def at(self, tilt: float) -> _Tilted:
        first, *others = (part.at(tilt) for part in self._parts)
        if not others:
            return first
        gains = np.empty(len(self._is_simple), dtype=bool)
        gains[self._is_simple], gains[~self._is_simple] = first.gains, others[0].gains
        cgf, mean, variance = np.add(first[1:4], others[0][1:4])
        return _Tilted(tilt, cgf, mean, variance, gains)

    def solve(self, statistic: float, tilt: float = 0) -> tuple[float, _Tilted]:
        """r* and the saddlepoint. Below the mean, r* goes on in a straight line."""
        target = max(statistic, self.mean + _NEAR_MEAN * self.sd)
        low, high, tilt = 0.0, math.inf, tilt or (target - self.mean) / self.sd**2
        for _ in range(100):
            tilted = self.at(tilt)
            gap, variance = float(target - tilted.mean), max(float(tilted.variance), 1e-300)
            if abs(gap) <= 1e-4 * tilt * variance:
                tilted = tilted._replace(
                    tilt=tilt + gap / variance,
                    cgf=tilted.cgf + (tilted.mean + gap / 2) * gap / variance,
                    mean=target,
                )
                break
            is_collapsed = tilt**2 * variance < 1e-9 or tilt * self.sd > _LARGEST_TILT
            if gap > 0 and (is_collapsed or tilt * tilted.mean - tilted.cgf > UNDERFLOW):
                break
            low, high = (tilt, high) if gap > 0 else (low, tilt)
            newton = tilt + gap / variance
            tilt = min(newton, 4 * tilt) if low < newton < high else (low + min(high, 7 * tilt)) / 2
        return self.r_star(tilted) + min(statistic - target, 0) / self.sd, tilted

    def better_cuts(self, tilted: _Tilted) -> Ints:
        """The tail moves most if the bias parts those whom tilting favours from the others."""
        sets = self.choices.design.sets
        return sets.starts + np.clip(sets.sum(tilted.gains), 1, sets.sizes - 1) - 1

    def as_remainder(self, tilt: float) -> Remainder:
        """The tail at any value, by interpolating r* around `tilt`."""
        unit = 1 / max(math.sqrt(max(self.at(tilt).variance, 0)), self.sd / 10)
        tilts = tilt + unit * np.array([-5, -3.5, -2.2, -1.1, 0, 1.1, 2.2, 3.5, 5])
        tilts[np.abs(tilts) * self.sd < _NEAR_MEAN] = _NEAR_MEAN / self.sd
        nodes = [self.at(each) for each in np.unique(tilts)]
        values = np.array([node.mean for node in nodes])
        deviates = np.maximum.accumulate([self.r_star(node) for node in nodes])

        def tail(x: Floats) -> Floats:
            return ndtr(np.maximum(values[0] - x, 0) / self.sd - np.interp(x, values, deviates))

        return Remainder(tail, values[-1])

    def r_star(self, tilted: _Tilted) -> float:
        w = math.sqrt(max(2 * (tilted.tilt * tilted.mean - tilted.cgf), 1e-20))
        # On a lattice of span d, u has (1 - exp(-t d)) / d in place of t.
        span = 2 * self._correction
        u = abs(math.expm1(min(-tilted.tilt * span, 50))) / span if span else abs(tilted.tilt)
        u *= math.sqrt(max(tilted.variance, 1e-300))
        # Where the tilted law collapses on one value the formula fails, and Chernoff's bound holds.
        chernoff = -float(ndtri_exp(-(w**2) / 2))
        return math.copysign(1, tilted.tilt) * max(w + math.log(u / w) / w, chernoff)


def worst_law(
    choices: Choices, statistic: float, price: float, correction: float
) -> tuple[float, Saddlepoint, float]:
    """r*, the law and its tilt, starting from the cuts that are worst for a normal tail."""
    law = Saddlepoint(choices, choices.cuts(price), correction)
    if law.sd == 0:
        # The bias is so large that it makes the most extreme assignment certain.
        return math.copysign(math.inf, 1 - choices.gamma), law, 0.0
    r_star, tilted = law.solve(statistic)
    gain = math.inf if choices.gamma != 1 and statistic > law.mean + _NEAR_MEAN * law.sd else 0
    while gain > _SMALL_GAIN and ((cuts := law.better_cuts(tilted)) != law.cuts).any():
        if (other := Saddlepoint(choices, cuts, correction)).sd == 0:
            break
        other_r_star, other_tilted = other.solve(statistic, tilted.tilt)
        gain = (r_star - other_r_star) * (1 if choices.gamma > 1 else -1)
        if gain > 0:
            r_star, law, tilted = other_r_star, other, other_tilted
    return r_star, law, tilted.tilt


def is_near_normal(choices: Choices) -> bool:
    """Whether the normal tail is within 2% of this approximation, out to a p-value of 0.001."""
    deviate, variance = critical_deviate(0.001), choices.design.copies @ choices.unbiased_variances
    if variance <= 0:
        return False
    cuts = choices.cuts(deviate / 2 / math.sqrt(variance))
    law = Saddlepoint(choices, cuts, half_step(choices, float(variance)))
    # One wide gap would make the law lumpy, which neither approximation sees.
    if law.sd < -5 * choices.design.sets.gaps(choices.scores).min():
        return False
    tilted = law.at(deviate / law.sd)
    standard = (tilted.mean - law.mean) / law.sd
    return bool(abs(ndtr(-standard) / ndtr(-law.r_star(tilted)) - 1) <= 0.02)


def _softplus(x: Floats) -> Floats:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
