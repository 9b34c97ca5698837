"""Confidence limits and Hodges-Lehmann estimates of an effect that is a real number.

A limit solves p-value = alpha, and an estimate solves z-score = 0. Both sides share one search, on
``side * value``, in which the evidence against the hypothesis always falls.
"""

import math
from dataclasses import dataclass, replace

from pandas_attrib import options
from pandas_attrib.inference.hypotheses import Nulls, Search
from pandas_attrib.inference.roots import Falling, RootSearch
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls.methods import Method
from pandas_attrib.nulls.normal import critical_deviate, finite_deviate


@dataclass(frozen=True)
class RealNumbers(Search):
    """The search over the real line.

    Set `probes` if the p-value need not be monotone: the interval is then widened to any values
    found beyond its limit that are not rejected. Set `spacing` if the z-score is continuous and
    nearly linear over steps of that length, as in a large study, to find roots by interpolation.
    """

    roots: RootSearch
    probes: bool = False
    spacing: float | None = None

    def checked(self, value: float) -> float:
        if not options.is_number(value):
            raise ValueError(f"value must be a finite number; got {value!r}.")
        return float(value)

    def limit(self, nulls: Nulls, gamma: float, alpha: float, side: int, method: Method) -> float:
        critical = critical_deviate(alpha)
        roots = self.roots.for_side(side)

        def normal_evidence(signed: float) -> float:
            # z - z_alpha, which is positive where the normal approximation rejects.
            null = nulls(side * signed, gamma, side)
            moments = null.moments()
            gap = null.side * moments.deviate - critical
            # With zero variance the z-score is 0 but the p-value is 1, whatever alpha is.
            if moments.variance == 0 and math.isfinite(gap):
                return -abs(gap) - 1
            return gap

        def evidence(signed: float) -> float:
            if method is Method.NORMAL:
                return normal_evidence(signed)
            return evidence_against(nulls(side * signed, gamma, side).tail(method).pvalue, alpha)

        def may_dip(point: float, root: float) -> bool:
            # The other methods are slow, so they run only where the z-score is within this margin
            # of the critical value. The margins are a judgement of the normal tail's error.
            margin = 0.3 if method is Method.SADDLEPOINT else 0.5
            at_limit = max(normal_evidence(root + 3 * roots.tolerance), 0)
            return normal_evidence(point) <= at_limit + margin

        found = math.nan
        if self.spacing:
            found = roots.smooth_root(evidence, normal_evidence, self.spacing)
        if math.isnan(found) and method is Method.NORMAL:
            found = roots.first_root(evidence)
        elif math.isnan(found):
            # A slow test starts from a rough limit by the normal approximation.
            guess = replace(roots, tolerance=roots.step / 100).first_root(normal_evidence)
            found = roots.near(guess).first_root(evidence)
        if self.probes:
            found = roots.earliest_root(evidence, found, may_dip)
        if math.isinf(found):
            _require_falling(normal_evidence, roots)
        # Adding 0 turns the mirrored search's -0.0 into 0.0.
        return side * found + 0.0

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        def deviate(signed: float) -> float:
            null = nulls(side * signed, gamma, side)
            return null.side * null.moments().deviate

        # The effect at which the statistic equals its expectation (Hodges and Lehmann 1963).
        roots = self.roots.for_side(side)
        found = roots.smooth_root(deviate, deviate, self.spacing) if self.spacing else math.nan
        if math.isnan(found):
            found = roots.middle_root(deviate)
        return side * found + 0.0


def evidence_against(pvalue: float, alpha: float) -> float:
    """How far a p-value is from `alpha` as a z-score. It is positive only if the test rejects."""
    gap = abs(finite_deviate(pvalue) - critical_deviate(alpha)) + 1e-12
    return gap if rejects(pvalue, alpha) else -gap


def _require_falling(evidence: Falling, roots: RootSearch) -> None:
    """A test that rejects only at the wrong end would otherwise pass for an unbounded interval."""
    if evidence(roots.start - roots.farthest) < 0 < evidence(roots.start + roots.farthest):
        raise RuntimeError(
            "This statistic rises with the hypothesised effect, so its Null must have the opposite "
            "side: see Hypotheses.null. This is a bug in pandas-attrib; please report it."
        )
