"""The results whose effect is a ratio."""

from typing import TYPE_CHECKING

from pandas_attrib.estimands.hazard_ratio import HazardRatio
from pandas_attrib.results import plots
from pandas_attrib.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RatioResult(Result):
    """The result of `odds_ratio`, and the base of `HazardRatioResult`. No effect is 1.

    `params` and `conf_int` have one row, ``odds_ratio`` or ``hazard_ratio``, which holds the ratio
    and not its logarithm. An empty cell gives an estimate and a limit of 0 or infinity.
    """

    def sensitivity_value(self, value: float = 1, alpha: float | None = None) -> float:
        """The gamma at which the test of `value` stops rejecting; 1.0 if it never rejects."""
        return super().sensitivity_value(value, alpha)


class HazardRatioResult(RatioResult):
    """The result of `hazard_ratio`."""

    _estimand: HazardRatio

    def plot_survival(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's Kaplan-Meier curve, and return the Axes.

        A set's controls together weigh as much as its treated, as in `balance`.
        """
        return plots.plot_survival(self._estimand.curves(), self._estimand.time_label, ax)
