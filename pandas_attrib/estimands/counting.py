"""What the estimands that count people or comparisons have in common."""

import math

from pandas_attrib.estimands import normal_cautions
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.inference.whole_numbers import (
    WholeNumbers,
)
from pandas_attrib.nulls.methods import (
    LESS,
    Method,
)


class CountEstimand(Estimand):
    # What the count is divided by to give `fraction`.
    denominator: int

    @property
    def search(self) -> WholeNumbers:
        return WholeNumbers(*self.extremes)

    def scales(self, effect: float) -> dict[str, float]:
        fraction = effect / self.denominator if self.denominator else 0.0
        return {"attributable": effect, "fraction": fraction}

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        cautions = normal_cautions.for_counts(self, settings) if method is Method.NORMAL else []
        if LESS in settings.sides and self.extremes[0] == 0:
            alpha = settings.one_sided(settings.alpha)
            if rejects(self.null(0, settings.gamma, LESS).tail(method).pvalue, alpha):
                cautions.append(
                    "Even a count of 0 is rejected as too large: the data point to an effect in "
                    "the other direction, against the assumption that there is none. Do not rely "
                    "on the limits; consider the other direction=."
                )
        return cautions


def whole_share(share: float, total: int) -> int:
    """floor(share * total), safe from rounding error: 0.29 of 100 is 29."""
    product = share * total
    return (
        round(product)
        if math.isclose(product, round(product), rel_tol=1e-14)
        else math.floor(product)
    )
