"""The check that decides whether a mean of set differences may be referred to Student's t.

It looks at the terms at t's own confidence limits, since that is where a wrong tail would matter.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from scipy.special import stdtrit

from pandas_attrib.arrays import Floats
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.nulls.mean_of_sets import SetDifferences, flaw_in_terms
from pandas_attrib.nulls.methods import GREATER, LESS

# The default method is chosen at both limits of the usual 95% interval, so that a p-value does not
# depend on alpha or on the alternative.
LEVEL_CHECKED = 0.025
# The check also fails if one person, had they been treated, would add this share to the variance.
# At that share, such a person among four controls raises a 5% error rate to about 5.5%, by a normal
# calculation. Under bias, the test in such sets is conservative enough without this check.
_OUTLIER_SHARE = 1 / 3


class StudentCheck:
    """`has_outlier` takes a value of the effect, a side, and the size of a term that is large."""

    def __init__(
        self,
        differences: SetDifferences,
        roots: RootSearch,
        has_outlier: Callable[[float, int, float], bool],
    ) -> None:
        self._differences = differences
        self._roots = roots
        self._has_outlier = has_outlier
        self.flaw = cache(self._find_flaw)

    def first_flaw(self, gamma: float) -> str | None:
        """Why Student's t fails at some bias up to `gamma`, if it does.

        The first such bias is bracketed by doubling and then by bisection, only as far as this
        answer needs. Every call follows the same path, so the method changes at most once.
        """
        found = self._flaw_of_interval(1.0)
        if found:
            return found
        sound = 1.0
        unsound = math.inf
        while sound < gamma < unsound and unsound > 1.001 * sound:
            bias = min(2 * sound, (sound + unsound) / 2)
            flaw = self._flaw_of_interval(bias)
            if flaw:
                unsound = bias
                found = flaw
            else:
                sound = bias
        return None if gamma <= sound else found

    def _flaw_of_interval(self, gamma: float) -> str | None:
        return self.flaw(gamma, LEVEL_CHECKED, GREATER) or self.flaw(gamma, LEVEL_CHECKED, LESS)

    def _find_flaw(self, gamma: float, level: float, side: int) -> str | None:
        """What is wrong with Student's t at its own confidence limit, if anything."""
        differences = self._differences
        critical = -float(stdtrit(differences.freedom, level))

        def terms(value: float) -> Floats:
            return differences.terms(differences.signed(value, side), gamma)

        def excess(signed: float) -> float:
            return differences.moments_of(terms(side * signed), side * signed).deviate - critical

        # The check changes slowly with the limit, so a hundredth of a set's deviation is enough.
        roots = self._roots.for_side(side)
        deviation = roots.step / 2 * math.sqrt(len(differences.shares))
        root = replace(roots, step=deviation / 2, tolerance=deviation / 100).first_root(excess)
        limit = side * root if math.isfinite(root) else 0.0
        at_limit = terms(limit)
        flaw = flaw_in_terms(at_limit, level)
        if flaw or gamma > 1 or differences.others.max() == 1:
            return flaw
        # An outlier among several controls is diluted, so the terms do not show it.
        large = math.sqrt(_OUTLIER_SHARE * len(at_limit) * at_limit.var())
        return "One person's outcome is extreme" if self._has_outlier(limit, side, large) else None
