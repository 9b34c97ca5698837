"""The saddlepoint approximation to the tail of a score sum: Barndorff-Nielsen's r*.

Let K be the cumulant generating function of the sum, and let the *tilt* t solve K'(t) = x. With w =
sign(t) sqrt(2 (t x - K(t))) and u = t sqrt(K''(t)), P(sum >= x) is near the upper normal tail at r*
= w + log(u / w) / w. A set with one treated person or one control has K in closed form. A larger
stratum is treated as independent trials given their total, by the double saddlepoint.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri_exp

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.bracket import Bracket
from pandas_attrib.nulls.hypergeometric import UNDERFLOW
from pandas_attrib.nulls.normal import critical_deviate
from pandas_attrib.nulls.r_star import r_star
from pandas_attrib.nulls.score_sums.induction import Remainder
from pandas_attrib.nulls.score_sums.lattice import half_step
from pandas_attrib.nulls.score_sums.moments import NullFamily, log_odds_below_cut

# The formula is 0/0 at the mean, so it is not used within this many standard deviations of it. This
# and the next two constants are judgements.
_NEAR_MEAN = 0.1
# At this tilt, over the standard deviation, only the largest value has any probability left.
_LARGEST_TILT = 1e7
# The search for worse cuts stops once a step moves r* by less than this. A judgement.
_SMALL_GAIN = 0.01


class _Tilted(NamedTuple):
    """K, K' and K'' at `tilt`, and whose probability of treatment the tilting raised."""

    tilt: float
    cgf: float
    mean: float
    variance: float
    gains: Bools


class _OneDraw:
    """The cumulant generating function of the sets with one treated person or one control."""

    def __init__(self, family: NullFamily, is_favoured: Bools) -> None:
        layout = family.layout
        self._sets = layout.sets
        self._copies = layout.copies
        # Centred scores sum to 0, so drawing a control adds the negative of that score.
        self._is_control = self._sets.spread(layout.treated > 1)
        values = np.where(self._is_control, -family.scores, family.scores)
        self._highest = self._sets.max(values)
        self._lowest = -self._sets.max(-values)
        self._below_highest = values - self._sets.spread(self._highest)
        # A favoured person is gamma times as likely to be the one treated, and so an unfavoured
        # person is gamma times as likely to be the one control.
        weights = np.where(is_favoured != self._is_control, family.gamma, 1.0)
        self._chances = weights / self._sets.spread(self._sets.sum(weights))

    def at(self, tilt: float) -> _Tilted:
        """In each set, K(t) = log(the sum over its people of chance * exp(t * value))."""
        sets = self._sets
        # Values are measured from the end that the tilt favours, so that exp cannot overflow.
        origin = self._highest  # (sets,)
        values = self._below_highest  # (people,)
        if tilt < 0:
            origin = self._lowest
            values = values + sets.spread(self._highest - self._lowest)
        weights = self._chances * np.exp(tilt * values)
        totals = sets.sum(weights)
        weights /= sets.spread(totals)
        means = sets.sum(weights * values)
        variances = sets.sum(weights * values**2) - means**2
        return _Tilted(
            tilt,
            cgf=self._copies @ (np.log(totals) + tilt * origin),
            mean=self._copies @ (means + origin),
            variance=self._copies @ variances,
            gains=(weights > self._chances) != self._is_control,
        )


class _Strata:
    """The cumulant generating function of larger strata, by the double saddlepoint.

    Each stratum is a set of independent trials given their total. Its approximate distribution is
    then shifted and rescaled to have the exact mean and variance.
    """

    def __init__(
        self, family: NullFamily, is_favoured: Bools, means: Floats, variances: Floats
    ) -> None:
        layout = family.layout
        sets = self._sets = layout.sets
        self._copies = layout.copies
        self._treated = layout.treated
        below = log_odds_below_cut(sets.sizes, layout.treated, sets.sum(is_favoured), family.gamma)
        # Each stratum has two log odds, below and above its cut. `part` indexes them by person.
        log_odds = np.column_stack([below, below + math.log(family.gamma)]).ravel()
        part = 2 * sets.owner + is_favoured
        self._log_odds = log_odds[part]  # (people,)
        chances = expit(log_odds)[part]
        self._log_totals = sets.sum(_softplus(log_odds)[part])
        spread = (expit(log_odds) * expit(-log_odds))[part]
        # Given their total, the trials' sum of scores q has a variance of about the sum of
        # p (1 - p) (q - c)^2, where c is the mean of q with those weights p (1 - p).
        scores = family.scores - sets.spread(sets.sum(spread * family.scores) / sets.sum(spread))
        stretch = np.sqrt(variances / np.maximum(sets.sum(spread * scores**2), 1e-300))
        self._scores = scores * sets.spread(stretch)
        self._shift = float(self._copies @ (means - sets.sum(chances * self._scores)))
        # The intercepts that kept each stratum's expected total at the last tilt, per unit of tilt.
        # They start Newton's method at the next.
        self._intercepts = np.zeros(len(sets))

    def at(self, tilt: float) -> _Tilted:
        """In each stratum of m treated, with log odds l and scores q,

            K(t) = the minimum over s of sum(log(1 + exp(l + t q + s))) - s m,

        less its value at t = 0. At the minimum, the intercept s makes the expected total m.
        """
        sets = self._sets
        scores = self._scores
        tilted = self._log_odds + tilt * scores  # (people,)
        # At the lower end nobody's log odds have risen, and at the upper end nobody's have fallen.
        low, high = np.sort(-tilt * scores[[sets.starts, sets.lasts],], axis=0)  # (sets,)
        bracket = Bracket(low, high)
        intercepts = np.clip(tilt * self._intercepts, low, high)
        for _ in range(100):
            log_odds = tilted + sets.spread(intercepts)
            chances = 1 / (1 + np.exp(np.minimum(-log_odds, 700)))
            spread = chances * (1 - chances)
            gap = self._treated - sets.sum(chances)
            slope = np.maximum(sets.sum(spread), 1e-300)
            # A stratum is done once its total is within 0.001 standard deviations.
            is_open = gap**2 > 1e-6 * slope + 1e-16
            if not is_open.any():
                break
            step = gap / slope
            intercepts = np.where(is_open, bracket.advance(intercepts, step), intercepts + step)
        self._intercepts = intercepts / tilt
        centres = sets.sum(spread * scores) / slope
        cgf = sets.sum(_softplus(log_odds)) - self._log_totals - intercepts * self._treated
        # The terms in `gap` finish Newton's last step. K'' is the variance of the sum of scores
        # less the part that the total explains.
        return _Tilted(
            tilt,
            cgf=self._copies @ (cgf - gap**2 / (2 * slope)) + tilt * self._shift,
            mean=self._copies @ (sets.sum(chances * scores) + gap * centres) + self._shift,
            variance=self._copies @ (sets.sum(spread * scores**2) - slope * centres**2),
            gains=log_odds > self._log_odds,
        )


class Saddlepoint:
    """The distribution of the sum under one choice of `cuts`, with a continuity `correction`.

    `moments` are the sets' means and variances under those cuts, if they are already known.
    """

    def __init__(
        self,
        family: NullFamily,
        cuts: Ints,
        correction: float,
        moments: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.family = family
        self.cuts = cuts
        self._correction = correction
        layout = family.layout
        sets = layout.sets
        means, self.variances = moments or family.at(cuts)
        self.mean = float(layout.copies @ means)
        self.sd = math.sqrt(layout.copies @ self.variances)
        is_favoured = np.arange(sets.n_people) <= sets.spread(cuts)
        simple = layout.is_one_draw
        self._is_one_draw = sets.spread(simple)
        self._parts: list[_OneDraw | _Strata] = []
        if simple.any():
            self._parts.append(_OneDraw(family.subset(simple), is_favoured[self._is_one_draw]))
        if not simple.all():
            moments = means[~simple], self.variances[~simple]
            strata = _Strata(family.subset(~simple), is_favoured[~self._is_one_draw], *moments)
            self._parts.append(strata)

    def at(self, tilt: float) -> _Tilted:
        """The sets are independent, so K and its derivatives add."""
        if len(self._parts) == 1:
            return self._parts[0].at(tilt)
        draws, strata = (part.at(tilt) for part in self._parts)
        gains = np.empty(len(self._is_one_draw), dtype=bool)
        gains[self._is_one_draw] = draws.gains
        gains[~self._is_one_draw] = strata.gains
        variance = draws.variance + strata.variance
        return _Tilted(tilt, draws.cgf + strata.cgf, draws.mean + strata.mean, variance, gains)

    def solve(self, statistic: float, tilt: float = 0) -> tuple[float, _Tilted]:
        """r* at `statistic`, and the solution of K'(t) = statistic, from a first guess at the tilt.

        Below the mean, r* is continued as a straight line.
        """
        target = max(statistic, self.mean + _NEAR_MEAN * self.sd)
        # Without a guess, start from the tilt that would be right for a normal distribution.
        tilt = tilt or (target - self.mean) / self.sd**2
        low = 0.0
        high = math.inf
        for _ in range(100):
            tilted = self.at(tilt)
            gap = float(target - tilted.mean)
            variance = max(float(tilted.variance), 1e-300)
            if abs(gap) <= 1e-4 * tilt * variance:
                # The last step is small enough to take by Taylor's expansion of K.
                tilted = tilted._replace(
                    tilt=tilt + gap / variance,
                    cgf=tilted.cgf + (tilted.mean + gap / 2) * gap / variance,
                    mean=target,
                )
                break
            # The target is out of reach if the tilted distribution has shrunk to a point below it,
            # or if Chernoff's bound, exp(K(t) - t K'(t)), already underflows.
            is_collapsed = tilt**2 * variance < 1e-9 or tilt * self.sd > _LARGEST_TILT
            if gap > 0 and (is_collapsed or tilt * tilted.mean - tilted.cgf > UNDERFLOW):
                break
            # Unlike `Bracket`, this lets the tilt grow at most fourfold in a step: K' levels off
            # at the largest sum, and a long step would pass for a collapse.
            if gap > 0:
                low = tilt
            else:
                high = tilt
            newton = tilt + gap / variance
            middle = (low + min(high, 7 * tilt)) / 2
            tilt = min(newton, 4 * tilt) if low < newton < high else middle
        return self.deviate(tilted) + min(statistic - target, 0) / self.sd, tilted

    def better_cuts(self, tilted: _Tilted) -> Ints:
        """Cuts that favour just the people whom tilting favours, which moves the tail the most."""
        sets = self.family.layout.sets
        return sets.starts + np.clip(sets.sum(tilted.gains), 1, sets.sizes - 1) - 1

    def as_remainder(self, tilt: float, *further: float) -> Remainder:
        """The tail at any value, by interpolating r* at tilts around this one and any `further`."""
        # One unit of tilt moves the mean by about one tilted standard deviation.
        unit = 1 / max(math.sqrt(max(self.at(tilt).variance, 0)), self.sd / 10)
        tilts = tilt + unit * np.array([-5, -3.5, -2.2, -1.1, 0, 1.1, 2.2, 3.5, 5])
        tilts = np.append(tilts, further)
        tilts[np.abs(tilts) * self.sd < _NEAR_MEAN] = _NEAR_MEAN / self.sd
        nodes = [self.at(each) for each in np.unique(tilts)]
        values = np.array([node.mean for node in nodes])
        # A tail cannot rise, so the deviates must not fall.
        deviates = np.maximum.accumulate([self.deviate(node) for node in nodes])

        def tail(x: Floats) -> Floats:
            # Below the first node, r* is continued as a straight line.
            return ndtr(np.maximum(values[0] - x, 0) / self.sd - np.interp(x, values, deviates))

        return Remainder(tail, values[-1])

    def deviate(self, tilted: _Tilted) -> float:
        """r*, whose upper normal tail approximates that of the sum at the tilted mean."""
        w = math.sqrt(max(2 * (tilted.tilt * tilted.mean - tilted.cgf), 1e-20))
        # On a lattice of span d, u has (1 - exp(-t d)) / d in place of t.
        span = 2 * self._correction
        u = abs(math.expm1(min(-tilted.tilt * span, 50))) / span if span else abs(tilted.tilt)
        u *= math.sqrt(max(tilted.variance, 1e-300))
        # Where the tilted distribution collapses on one value, the formula fails. Chernoff's bound
        # on the tail always holds.
        chernoff = -float(ndtri_exp(-(w**2) / 2))
        return math.copysign(1, tilted.tilt) * max(r_star(w, u), chernoff)


def worst_saddlepoint(
    family: NullFamily, statistic: float, multiplier: float, correction: float
) -> tuple[float, Saddlepoint, float]:
    """r*, the distribution and its tilt at the worst cuts that a local search finds.

    The search starts from the cuts that are worst for the normal approximation.
    """
    current = Saddlepoint(family, family.cuts(multiplier), correction)
    if current.sd == 0:
        # The bias is so large that it makes the most extreme assignment certain.
        return math.copysign(math.inf, 1 - family.gamma), current, 0.0
    deviate, tilted = current.solve(statistic)
    is_in_tail = statistic > current.mean + _NEAR_MEAN * current.sd
    gain = math.inf if family.gamma != 1 and is_in_tail else 0
    while gain > _SMALL_GAIN:
        cuts = current.better_cuts(tilted)
        if (cuts == current.cuts).all():
            break
        other = Saddlepoint(family, cuts, correction)
        if other.sd == 0:
            break
        other_deviate, other_tilted = other.solve(statistic, tilted.tilt)
        # Above gamma 1 the search is for the smallest r*, and below it for the largest.
        gain = (deviate - other_deviate) * (1 if family.gamma > 1 else -1)
        if gain > 0:
            deviate = other_deviate
            current = other
            tilted = other_tilted
    return deviate, current, tilted.tilt


def is_near_normal(family: NullFamily) -> bool:
    """Whether the normal tail is within 2% of this approximation, out to a p-value of 0.001."""
    deviate = critical_deviate(0.001)
    variance = family.layout.copies @ family.unbiased_variances
    if variance <= 0:
        return False
    cuts = family.cuts(deviate / 2 / math.sqrt(variance))
    saddlepoint = Saddlepoint(family, cuts, half_step(family, float(variance)))
    # One wide gap between scores could make the distribution multimodal, which neither
    # approximation would show.
    if saddlepoint.sd < -5 * family.layout.sets.gaps(family.scores).min():
        return False
    # Compare the two tails at the tilted mean, which is about `deviate` standard deviations out.
    tilted = saddlepoint.at(deviate / saddlepoint.sd)
    standard = (tilted.mean - saddlepoint.mean) / saddlepoint.sd
    return bool(abs(ndtr(-standard) / ndtr(-saddlepoint.deviate(tilted)) - 1) <= 0.02)


def _softplus(x: Floats) -> Floats:
    """log(1 + exp(x)), without overflow."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))
