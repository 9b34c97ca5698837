"""What all ratios within sets share: how hidden bias acts on them, and their cautions.

If the ratio is psi and hidden bias is at most gamma, the number of treated events is bounded by
the distributions with odds ratios psi * gamma and psi / gamma (Rosenbaum 2002, JASA 97). So every
estimate and confidence limit under bias is the one without it, divided or multiplied by gamma.
An adjusted ratio is a coefficient of a regression, and bias acts on it in the same way.
"""

import math
from abc import abstractmethod
from functools import cached_property

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import Note, Wording, bias_assumption
from pandas_attrib.inference.positive_numbers import RatioSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.edgeworth import misses_too_often
from pandas_attrib.nulls.methods import GREATER, LESS, Method


class Ratio(Estimand):
    """The base of `CrudeRatio` and `ModelRatio`, which test, and of the ratios that they test."""

    no_effect = 1.0
    extremes = (0.0, math.inf)
    is_ratio = True
    # The row of `params`.
    name: str
    # Whether the ratio allows for covariates.
    is_adjusted = False

    @property
    @abstractmethod
    def search(self) -> RatioSearch: ...

    @abstractmethod
    def _own_wording(self) -> Wording:
        """The wording of this ratio, apart from what a model adds."""

    @abstractmethod
    def _empty_cell(self, side: int) -> str:
        """What the data lack if they give no evidence on `side`."""

    @cached_property
    def wording(self) -> Wording:
        return self._own_wording()

    def scales(self, effect: float) -> dict[str, float]:
        return {self.name: effect}

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        if len(self.search.open_sides) == 2:
            why = "is determined by the covariates, or does not vary, among the people compared"
            name = self.data.source.treatment
            return [f"{name!r} {why}. So any ratio from 0 to infinity fits, and p = 1."]
        if method is Method.NORMAL and any(self._is_coarse(settings, x) for x in settings.sides):
            return [
                "The data hold little information, so the normal approximation may give p-values "
                "that are too small and confidence intervals that are too narrow. "
                'Use method="auto".'
            ]
        return []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        if not self.n_informative or len(self.search.open_sides) != 1:
            return []
        (side,) = self.search.open_sides
        what = {LESS: "upper limit are infinite", GREATER: "lower limit are 0"}[side]
        text = f"{self._why_unbounded(side)}, so the estimate and the {what}."
        if settings.method == "wald":
            text += " There is then no Wald interval, so the default method is used."
        return [Note("empty_cell", text)]

    def _why_unbounded(self, side: int) -> str:
        return self._empty_cell(side)

    def _called(self, ratio: str) -> str:
        return f"adjusted {ratio}" if self.is_adjusted else ratio

    def _first_assumptions(self, treatment: str = "treatment") -> list[str]:
        """What gamma bounds, and any model that this rests on."""
        return [bias_assumption(self.data.n_sets, treatment)]

    def _is_coarse(self, settings: Settings, side: int) -> bool:
        """Whether the statistic is too skewed or too discrete for a normal approximation.

        It is judged where it is used: in the test of no effect, and at the confidence limit.
        """
        level = settings.one_sided(settings.alpha)
        nudge = 0.01
        for odds in (settings.gamma**side, self.limit(1.0, level, side, Method.NORMAL)):
            if not 0 < odds < math.inf:
                continue
            variance = self.null(odds, 1, side).moments().variance
            if variance <= 0:
                return True
            # The third cumulant is the variance's derivative in log odds.
            nudged = self.null(odds, math.exp(nudge), side).moments().variance
            sd = math.sqrt(variance)
            skewness = (nudged / variance - 1) / nudge / sd
            if misses_too_often(level, skewness, 0.5 / sd):
                return True
        return False
