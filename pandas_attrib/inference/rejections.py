"""Fast decisions on whether a test rejects no effect, for the many studies that `power` draws.

Only the decision is needed, so an exact p-value is computed only when it may be close to the level.
Cantelli's inequality settles extreme z-scores for any null distribution. For the rest a cheap
approximation is tried first, and trusted unless an error like those seen in earlier draws could
change the decision.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls.methods import Method, Null, Support

# These constants are judgements; tests compare the decisions with those of the full test. Until so
# many p-values have been computed both ways, the approximation may be off by this log factor.
_COMPARISONS_NEEDED = 12
_UNTESTED_ERROR = math.log(4)
_LEAST_MARGIN = 0.005
# From this variance and level on, the normal tail of a count is well within that factor.
_SMOOTH_VARIANCE = 20
_SMOOTH_LEVEL = 0.001


class Rejections:
    """Decides one-sided tests at `level`, and learns the approximation's error as it goes."""

    def __init__(self, gammas: Sequence[float], level: float, *, is_studentized: bool) -> None:
        self._gammas = sorted(gammas)
        self._level = level
        self._is_studentized = is_studentized
        # log(p / approximate p), by test, method, approximation, and whether gamma is 1.
        self._errors: dict[tuple[int, Method, Method, bool], list[float]] = defaultdict(list)

    def count(self, tests: Sequence[Inference]) -> int:
        """At how many of the gammas, from the least up, all of `tests` reject on one side."""

        def fails(gamma: float) -> bool:
            return not any(
                all(self._rejects(test, place, gamma, side) for place, test in enumerate(tests))
                for side in tests[0].sides
            )

        return bisect_left(self._gammas, True, key=fails)

    def _rejects(self, test: Inference, place: int, gamma: float, side: int) -> bool:
        level = self._level
        no_effect = test.estimand.no_effect
        null = test.estimand.null(no_effect, gamma, side)
        deviate = null.side * null.moments().deviate
        # Cantelli: for z < 0, P(Z >= z) >= z^2 / (1 + z^2), which is then above the level.
        if deviate < -math.sqrt(level / (1 - level)):
            return False
        # For z > 0, P(Z >= z) <= 1 / (1 + z^2), which is then below half the level.
        # The half allows for tests that double a tail. An estimated variance gives no such bound.
        is_extreme = deviate > math.sqrt(2 / level) and not self._is_studentized
        if is_extreme and rejects(null.tail(Method.NORMAL).pvalue, level):
            return True
        method = test.method_at(gamma)
        approximation = self._approximation(null, method)
        if approximation is None:
            return rejects(test.tail(no_effect, gamma, side).pvalue, level)
        errors = self._errors[place, method, approximation, gamma == 1]
        log_approximate = _log(null.tail(approximation).pvalue)
        least, most = _likely_range(errors)
        # The error that would put the p-value exactly at the level.
        decisive_error = math.log(level) - log_approximate
        if not least <= decisive_error <= most:
            return decisive_error > most
        pvalue = test.tail(no_effect, gamma, side).pvalue
        errors.append(_log(pvalue) - log_approximate)
        return rejects(pvalue, level)

    def _approximation(self, null: Null, method: Method) -> Method | None:
        if method not in (Method.EXACT, Method.BOUND):
            return None
        if null.supports(Method.SADDLEPOINT) is not Support.NO:
            return Method.SADDLEPOINT
        # Only counts of events lack a saddlepoint, and their variance shows how normal they are.
        is_smooth = null.moments().variance >= _SMOOTH_VARIANCE and self._level >= _SMOOTH_LEVEL
        return Method.NORMAL if is_smooth else None


def _likely_range(errors: list[float]) -> tuple[float, float]:
    """The range of log errors to allow for: twice as wide as the range seen."""
    if len(errors) < _COMPARISONS_NEEDED:
        return -_UNTESTED_ERROR, _UNTESTED_ERROR
    least = min(errors)
    most = max(errors)
    margin = (most - least) / 2 + _LEAST_MARGIN
    return least - margin, most + margin


def _log(pvalue: float) -> float:
    return math.log(max(pvalue, 5e-324))
