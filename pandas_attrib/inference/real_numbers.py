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
        def normal_evidence(signed: float) -> float:
            null = nulls(side * signed, gamma, side)
            moments = null.moments()
            gap = null.side * moments.deviate - critical
            # With zero variance the z-score is 0 but the p-value is 1, whatever alpha is.
            return -abs(gap) - 1 if moments.variance == 0 and math.isfinite(gap) else gap

        def evidence(signed: float) -> float:
            return evidence_against(nulls(side * signed, gamma, side).tail(method).pvalue, alpha)

        def may_dip(point: float, root: float) -> bool:
            # The other methods are slow, so they run only where the z-score is within this margin
            # of the critical value. The margins are a judgement of the normal tail's error.
            margin = 0.3 if method is Method.SADDLEPOINT else 0.5
            return (
                normal_evidence(point)
                <= max(normal_evidence(root + 3 * roots.tolerance), 0) + margin
            )

        critical, roots = critical_deviate(alpha), self.roots.for_side(side)
        final = normal_evidence if method is Method.NORMAL else evidence
        found = (
            roots.smooth_root(final, normal_evidence, self.spacing) if self.spacing else math.nan
        )
        if math.isnan(found) and method is Method.NORMAL:
            found = roots.first_root(final)
        elif math.isnan(found):
            guess = replace(roots, tolerance=roots.step / 100).first_root(normal_evidence)
            found = roots.near(guess).first_root(final)
        if self.probes:
            found = roots.earliest_root(final, found, may_dip)
        if math.isinf(found):
            _require_falling(normal_evidence, roots)
        # Adding 0 turns the mirrored search's -0.0 into 0.0.
        return side * found + 0.0

    def estimate(self, nulls: Nulls, gamma: float, side: int) -> float:
        def deviate(signed: float) -> float:
            null = nulls(side * signed, gamma, side)
            return null.side * null.moments().deviate

        roots = self.roots.for_side(side)
        found = roots.smooth_root(deviate, deviate, self.spacing) if self.spacing else math.nan
        return side * (roots.middle_root(deviate) if math.isnan(found) else found) + 0.0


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
