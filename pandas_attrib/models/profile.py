"""The test of one regression coefficient, allowing for the others.

The exact test conditions on the other coefficients' sufficient statistics. Skovgaard's (1987)
double saddlepoint approximates it from two fits. One has all the coefficients, and gives the
estimate b, the log-likelihood l and the information J. The other holds the coefficient at the
hypothesised psi, and gives l0 and J0. Then r* is computed from

    r = sign(b - psi) sqrt(2 (l - l0)),    u = (b - psi) sqrt(det J / det J0).

If the statistic moves in steps of h, as a count does, it is first moved h / 2 against the
alternative, and b - psi becomes (2 / h) sinh(h (b - psi) / 2).

All of these are smooth functions of psi. They are therefore interpolated between fits on a grid,
so that a few fits serve every confidence limit and every gamma.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from pandas_attrib.arrays import Floats
from pandas_attrib.models.logistic import Factor
from pandas_attrib.models.newton import Fit, maximise
from pandas_attrib.nulls.methods import GREATER, LESS, Method, Null, Support, Tail
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.r_star import r_star

# r* is 0/0 at the estimate, so it is linear within this many standard errors of it. A judgement.
_NEAR_ESTIMATE = 0.1
# Where r* exceeds r by more than this, the excess is phased out, which only raises the p-value.
# Such corrections proved spurious with near separation or a gross outlier. The size is a judgement.
_LARGEST_CORRECTION = 0.5
# Gives the last three coefficients of the quintic on [0, 1] whose first two derivatives are known.
_QUINTIC = np.linalg.inv([[1, 1, 1], [3, 4, 5], [6, 12, 20]])


class Profile:
    """The profile log-likelihood of the coefficient `row`, maximised over `others`.

    `anchor` is the maximum likelihood fit or, if `supremum` is given, the fit with the coefficient
    at 0. `supremum` is then the log-likelihood's limit as the coefficient diverges. `span` is the
    step of its statistic, or 0. The covariate must have been scaled to a range of 1.
    """

    def __init__(
        self,
        factors: list[Factor],
        row: int,
        others: Floats,
        anchor: Fit,
        span: float,
        supremum: float | None = None,
    ) -> None:
        self._factors, self._row, self._others, self._anchor = factors, row, others, anchor
        self._span, self._supremum = span, supremum
        self._node, self._cell = cache(self._find_node), cache(self._find_cell)
        self._saddlepoint = cache(self._find_saddlepoint)
        self.centre = float(anchor.coefficients[row])
        _, (_, score, variance, _), _ = self._node(0)
        # The sides on which the confidence interval is unbounded, whatever its level.
        self.open_sides: tuple[int, ...] = ()
        if supremum is not None:
            is_level = variance < 1e-7 or supremum - anchor.at.log_likelihood < 1e-7
            self.open_sides = (GREATER, LESS) if is_level else (LESS if score > 0 else GREATER,)
        self.standard_error = 1.0 if len(self.open_sides) == 2 else 1 / math.sqrt(variance)
        # A large study's fits are slow, and its confidence limits lie close to the first one.
        self._spacing = min(max(0.02 / self.standard_error, self.standard_error / 5), 0.5)
        # Beyond this distance from the centre, the p-value is bounded rather than computed.
        self.reach = 20 + 20 * self.standard_error

    def at(self, psi: float) -> tuple[float, float, float, float]:
        """The profile log-likelihood, its score and its information, and log det J0."""
        if len(self.open_sides) == 2:
            return 0.0, 0.0, 0.0, 0.0
        place = min(max(psi - self.centre, -self.reach), self.reach) / self._spacing
        near, way = int(place), 1 if place >= 0 else -1
        if (t := abs(place - near)) == 0:
            return self._node(near)[1]
        a, b, c, d, e, f, log_det, rise = self._cell(near, way)
        return (
            a + t * (b + t * (c + t * (d + t * (e + t * f)))),
            (b + t * (2 * c + t * (3 * d + t * (4 * e + t * 5 * f)))) / (way * self._spacing),
            max(-(2 * c + t * (6 * d + t * (12 * e + t * 20 * f))) / self._spacing**2, 1e-12),
            log_det + t * rise,
        )

    def saddlepoint_tail(self, psi: float, side: int) -> float:
        if side in self.open_sides or side * (psi - self.centre) > self.reach:
            return 1.0
        psi = min(max(psi, self.centre - self.reach), self.centre + self.reach)
        if (estimate := self._saddlepoint(side)) is not None:
            gap = _NEAR_ESTIMATE / math.sqrt(self.at(estimate)[2])
            if abs(psi - estimate) >= gap:
                return self._tail(psi, estimate, side)
            ends = [estimate - gap, estimate + gap]
            return float(np.interp(psi, ends, [self._tail(x, estimate, side) for x in ends]))
        if self._supremum is None:
            return 1.0
        # The statistic is at its largest possible value, whose probability is the likelihood ratio.
        gain = self._supremum - self._anchor.at.log_likelihood
        return math.exp(min(self.at(psi)[0] - gain, 0))

    def _tail(self, psi: float, estimate: float, side: int) -> float:
        (best, _, variance, log_det), (there, *_, log_det0) = self.at(estimate), self.at(psi)
        distance, span = estimate - psi, self._span
        deviance = max(2 * (best - there) - side * span * distance, 1e-12)
        u = 2 * math.sinh(min(span * abs(distance) / 2, 300)) / span if span else abs(distance)
        u *= math.sqrt(variance * math.exp(min(max(log_det - log_det0, -600), 600)))
        r, u = (math.copysign(each, side * distance) for each in (math.sqrt(deviance), u))
        correction = r_star(r, u) - r
        return float(ndtr(-r - min(correction, max(2 * _LARGEST_CORRECTION - correction, 0))))

    def _find_saddlepoint(self, side: int) -> float | None:
        """The estimate after the continuity correction, or None if that is infinite."""
        if not self._span:
            return None if self.open_sides else self.centre

        def excess(psi: float) -> float:
            return self.at(psi)[1] - side * self._span / 2

        way, distance = math.copysign(1, excess(self.centre)), self._spacing / 2
        while way * excess(self.centre + way * distance) > -1e-6 * self._span:
            if distance > self.reach:
                return None
            distance *= 2
        return float(brentq(excess, self.centre, self.centre + way * distance, xtol=1e-13))

    def _find_node(self, node: int) -> tuple[Floats, tuple[float, float, float, float], Floats]:
        """At a point of the grid: the coefficients, what `at` gives, and their slopes in psi."""
        fit, row, others = self._anchor, self._row, self._others
        if node:
            # Each fit has a fixed start, so no answer depends on what was asked before.
            coefficients, _, slopes = self._node(nearer := int(node / 8))
            start = coefficients + slopes * (node - nearer) * self._spacing
            fit = maximise(self._factors, start, others)
        log_likelihood, score, information, log_det = fit.at
        nuisance = others.T @ information @ others + 1e-13 * np.eye(others.shape[1])
        slopes = -others @ np.linalg.solve(nuisance, information[row] @ others)
        slopes[row] = 1
        log_det += np.linalg.slogdet(nuisance)[1]
        fall = log_likelihood - self._anchor.at.log_likelihood
        variance = max(information[row] @ slopes, 1e-12)
        return fit.coefficients, (fall, score[row], variance, log_det), slopes

    def _find_cell(self, near: int, way: int) -> list[float]:
        """The log-likelihood's Hermite polynomial, then the start and the rise of log det J0."""
        width = way * self._spacing
        ends = np.array([self._node(node)[1] for node in (near, near + way)])
        (a, b, c, log_det), (*far, far_log_det) = ends * [1, width, -(width**2), 1]
        rest = _QUINTIC @ (np.array(far) - [a + b + c / 2, b + c, c])
        return np.array([a, b, c / 2, *rest, log_det, far_log_det - log_det]).tolist()


@dataclass(frozen=True)
class ProfileNull(Null):
    """The distribution of a coefficient's sufficient `statistic`, if the coefficient is `psi`."""

    profile: Profile
    psi: float
    side: int
    statistic: float = 0.0
    exact_limits = "A ratio from a regression has only the saddlepoint approximation to it."

    def moments(self) -> Moments:
        _, score, variance, _ = self.profile.at(self.psi)
        # Far toward an infinite estimate, rounding error must not carry the score past 0.
        score = 0.0 if any(side * score > 0 for side in self.profile.open_sides) else score
        return Moments.of_excess(self.statistic, score, variance)

    def supports(self, method: Method) -> Support:
        if method is Method.WALD and not self.profile.open_sides:
            return Support.ON_REQUEST
        return Support.BY_DEFAULT if method is Method.SADDLEPOINT else super().supports(method)

    def saddlepoint_tail(self) -> Tail:
        return Tail(self.profile.saddlepoint_tail(self.psi, self.side), Method.SADDLEPOINT)

    def wald_tail(self) -> Tail:
        deviate = (self.profile.centre - self.psi) / self.profile.standard_error
        return Tail(float(ndtr(-self.side * deviate)), Method.WALD)
