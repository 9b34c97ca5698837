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
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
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
# The matrix has the height, slope and curvature at t = 1 (rows) of t^3, t^4 and t^5 (columns).
_QUINTIC = np.linalg.inv([[1, 1, 1], [3, 4, 5], [6, 12, 20]])


class Point(NamedTuple):
    """The profile at one value of psi."""

    # l0, less the log-likelihood of the profile's anchor.
    log_likelihood: float
    # The first derivative of l0 in psi, and minus the second.
    score: float
    information: float
    # log det J0, up to a constant.
    log_det: float


class _Node(NamedTuple):
    """The fit at one point of the grid."""

    point: Point
    coefficients: Floats
    # Their derivatives in psi.
    slopes: Floats


class Profile:
    """The profile log-likelihood of the coefficient `row`, maximised along the directions `others`.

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
        self._factors = factors
        self._row = row
        self._others = others
        self._anchor = anchor
        self._span = span
        self._supremum = supremum
        self._node = cache(self._find_node)
        self._cell = cache(self._find_cell)
        self._saddlepoint = cache(self._find_saddlepoint)
        self.centre = float(anchor.coefficients[row])
        point = self._node(0).point
        # The sides on which the confidence interval is unbounded, whatever its level.
        self.open_sides: tuple[int, ...]
        if supremum is None:
            self.open_sides = ()
        elif point.information < 1e-7 or supremum - anchor.at.log_likelihood < 1e-7:
            self.open_sides = (GREATER, LESS)
        else:
            self.open_sides = (LESS,) if point.score > 0 else (GREATER,)
        self._is_level = len(self.open_sides) == 2
        self.standard_error = 1.0 if self._is_level else 1 / math.sqrt(point.information)
        # A large study's fits are slow, and its confidence limits lie close to the first one.
        self._spacing = min(max(0.02 / self.standard_error, self.standard_error / 5), 0.5)
        # Beyond this distance from the centre, the p-value is bounded rather than computed.
        self.reach = 20 + 20 * self.standard_error

    def at(self, psi: float) -> Point:
        """The profile at `psi`, interpolated between the nodes on each side of it."""
        if self._is_level:
            return Point(0.0, 0.0, 0.0, 0.0)
        place = _clipped(psi - self.centre, self.reach) / self._spacing
        # psi lies the fraction t of the way from the node `near` to the next one outward.
        near = int(place)
        t = abs(place - near)
        if t == 0:
            return self._node(near).point
        way = 1 if place > 0 else -1
        a, b, c, d, e, f, log_det, rise = self._cell(near, way)
        # The quintic, and its first two derivatives in t.
        height = a + t * (b + t * (c + t * (d + t * (e + t * f))))
        slope = b + t * (2 * c + t * (3 * d + t * (4 * e + t * 5 * f)))
        curvature = 2 * c + t * (6 * d + t * (12 * e + t * 20 * f))
        width = way * self._spacing
        return Point(height, slope / width, max(-curvature / width**2, 1e-12), log_det + t * rise)

    def saddlepoint_tail(self, psi: float, side: int) -> float:
        """The p-value for the coefficient being `psi`, against the alternative on this `side`."""
        if side in self.open_sides or side * (psi - self.centre) > self.reach:
            return 1.0
        psi = min(max(psi, self.centre - self.reach), self.centre + self.reach)
        estimate = self._saddlepoint(side)
        if estimate is None:
            if self._supremum is None:
                return 1.0
            # The statistic is at its extreme, whose probability is the likelihood ratio.
            gain = self._supremum - self._anchor.at.log_likelihood
            return math.exp(min(self.at(psi).log_likelihood - gain, 0))
        gap = _NEAR_ESTIMATE / math.sqrt(self.at(estimate).information)
        if abs(psi - estimate) >= gap:
            return self._tail(psi, estimate, side)
        ends = [estimate - gap, estimate + gap]
        return float(np.interp(psi, ends, [self._tail(end, estimate, side) for end in ends]))

    def _tail(self, psi: float, estimate: float, side: int) -> float:
        """Skovgaard's formula, as at the top of this file. `estimate` is its b, and h the span."""
        best = self.at(estimate)
        null = self.at(psi)
        distance = estimate - psi
        span = self._span
        # r^2 = 2 (l - l0). Moving the statistic by h / 2 takes side h b / 2 from each l(b).
        deviance = 2 * (best.log_likelihood - null.log_likelihood) - side * span * distance
        r = math.sqrt(max(deviance, 1e-12))
        # At b, det J is the profile's information times det J0. The caps prevent overflow.
        det_ratio = best.information * math.exp(_clipped(best.log_det - null.log_det, 600))
        # u = (2 / h) sinh(h (b - psi) / 2) sqrt(det J / det J0), or its limit if h is 0.
        length = 2 * math.sinh(min(span * abs(distance) / 2, 300)) / span if span else abs(distance)
        u = length * math.sqrt(det_ratio)
        # Both are positive if the estimate lies toward the alternative.
        r = math.copysign(r, side * distance)
        u = math.copysign(u, side * distance)
        # p = 1 - Phi(r*), but for the taper, which departs from Skovgaard.
        return float(ndtr(-(r + _tapered(r_star(r, u) - r))))

    def _find_saddlepoint(self, side: int) -> float | None:
        """The estimate after the continuity correction, or None if that is infinite."""
        if not self._span:
            return None if self.open_sides else self.centre

        def corrected_score(psi: float) -> float:
            return self.at(psi).score - side * self._span / 2

        # Double the distance from the centre until the score has clearly changed its sign.
        way = math.copysign(1, corrected_score(self.centre))
        distance = self._spacing / 2
        while way * corrected_score(self.centre + way * distance) > -1e-6 * self._span:
            if distance > self.reach:
                return None
            distance *= 2
        return float(brentq(corrected_score, self.centre, self.centre + way * distance, xtol=1e-13))

    def _find_node(self, node: int) -> _Node:
        """The fit with the coefficient held `node` spacings from the centre."""
        fit = self._anchor
        if node:
            # Each fit has a fixed start, so no answer depends on what was asked before.
            nearer = int(node / 8)
            known = self._node(nearer)
            start = known.coefficients + known.slopes * (node - nearer) * self._spacing
            fit = maximise(self._factors, start, self._others)
        at = fit.at
        slopes, log_det = _nuisance(at.information, self._row, self._others)
        point = Point(
            log_likelihood=at.log_likelihood - self._anchor.at.log_likelihood,
            score=float(at.score[self._row]),
            # J[row, row] - J[row, others] inv(J0) J[others, row]
            information=max(float(at.information[self._row] @ slopes), 1e-12),
            log_det=log_det + at.intercepts_log_det,
        )
        return _Node(point, fit.coefficients, slopes)

    def _find_cell(self, near: int, way: int) -> list[float]:
        """Between two nodes: the coefficients of l0 as a quintic in t, then of log det J0, a line.

        The quintic is Hermite's, which has the value and two derivatives of l0 at each end.
        """
        width = way * self._spacing
        start = self._node(near).point
        end = self._node(near + way).point
        # The first three coefficients are those of Taylor's series at t = 0.
        a = start.log_likelihood
        b = start.score * width
        c = -start.information * width**2 / 2
        # The others supply what that quadratic lacks at t = 1, in height, slope and curvature.
        lacking = [
            end.log_likelihood - (a + b + c),
            end.score * width - (b + 2 * c),
            -end.information * width**2 - 2 * c,
        ]
        return [a, b, c, *(_QUINTIC @ lacking).tolist(), start.log_det, end.log_det - start.log_det]


def _nuisance(information: Floats, row: int, others: Floats) -> tuple[Floats, float]:
    """How every coefficient moves with the one in `row`, and log det J0, for J0 along `others`."""
    slopes = np.zeros(len(information))
    log_det = 0.0
    if others.size:
        # The ridge keeps J0 from being singular far toward an infinite estimate.
        nuisance = others.T @ information @ others + 1e-13 * np.eye(others.shape[1])
        triangles, pivots = lu_factor(nuisance, check_finite=False)
        # The others' score stays 0, so their slopes are -inv(J0) J[others, row].
        slopes -= others @ lu_solve((triangles, pivots), information[row] @ others)
        log_det = float(np.log(np.abs(triangles.diagonal())).sum())
    slopes[row] = 1
    return slopes, log_det


def _tapered(correction: float) -> float:
    """r* - r as it is up to `_LARGEST_CORRECTION`, and then falling to 0 at twice that."""
    if correction <= _LARGEST_CORRECTION:
        return correction
    return max(2 * _LARGEST_CORRECTION - correction, 0)


def _clipped(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@dataclass(frozen=True)
class ProfileNull(Null):
    """The distribution of a coefficient's sufficient `statistic`, if the coefficient is `psi`."""

    profile: Profile
    psi: float
    side: int
    statistic: float = 0.0
    exact_limits = "A ratio from a regression has only the saddlepoint approximation to it."

    def moments(self) -> Moments:
        # The score is the statistic less its expectation, and the information is its variance.
        point = self.profile.at(self.psi)
        score = point.score
        # Far toward an infinite estimate, rounding error must not carry the score past 0.
        if any(side * score > 0 for side in self.profile.open_sides):
            score = 0.0
        return Moments.of_excess(self.statistic, score, point.information)

    def supports(self, method: Method) -> Support:
        if method is Method.WALD and not self.profile.open_sides:
            return Support.ON_REQUEST
        return Support.BY_DEFAULT if method is Method.SADDLEPOINT else super().supports(method)

    def saddlepoint_tail(self) -> Tail:
        return Tail(self.profile.saddlepoint_tail(self.psi, self.side), Method.SADDLEPOINT)

    def wald_tail(self) -> Tail:
        deviate = (self.profile.centre - self.psi) / self.profile.standard_error
        return Tail(float(ndtr(-self.side * deviate)), Method.WALD)
