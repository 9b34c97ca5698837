"""The result of `versions`: two simultaneous intervals, and the three-step test."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pandas_attrib.estimands.additive import Additive
from pandas_attrib.estimands.versions import Versions
from pandas_attrib.inference.answers import Inference, IntersectionUnion
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.progress import reports_progress
from pandas_attrib.results import plots, summaries
from pandas_attrib.results.base import Result
from pandas_attrib.results.classes import AdditiveResult
from pandas_attrib.results.hypothesis import HypothesisTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class VersionsTest(HypothesisTest):
    """The version method's test of one value (Hasegawa et al. 2017, section 5.2).

    The chance that any of its three rejections is false is at most alpha. The moments are those of
    the main comparison, and `pvalue` is the one that the ``versions`` interval inverts.

    Attributes
    ----------
    reject_constant, pvalue_constant : bool, float
        Step 1: the effect is not this constant.
    reject_min, pvalue_min : bool, float
        Step 2: the smallest of the versions' effects is above this value.
    reject_max, pvalue_max : bool, float
        Step 3: the largest of the versions' effects is below this value.
    """

    reject_constant: bool
    reject_min: bool
    reject_max: bool
    pvalue_constant: float
    pvalue_min: float
    pvalue_max: float


class VersionsResult(Result):
    """The result of `versions`.

    `params`, `pvalues` and `conf_int` have the rows ``constant`` and ``versions``. `lower`,
    `upper`, `pvalue`, the estimates and the sensitivity value are those of ``versions``, which
    hold whether or not the versions differ; `constant` has those of the main comparison.
    """

    _estimand: Versions

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        estimands = [self._estimand.constant, *self._estimand.by_version.values()]
        parts = [self._part(each, self._settings.method) for each in estimands]
        if self._settings.method == "auto, format 1" and any(x.method != "exact" for x in parts):
            parts = [self._part(each, "normal") for each in estimands]
        self._constant = parts[0]
        self._by_version = dict(zip(self._estimand.by_version, parts[1:], strict=True))
        self._inference = IntersectionUnion(
            self._estimand, self._settings, [x._inference for x in parts]
        )

    @property
    def constant(self) -> AdditiveResult:
        """The main comparison, which ignores versions."""
        return self._constant

    @property
    def by_version(self) -> dict[str, AdditiveResult]:
        """Each version's own comparison, by its label or set column. Not simultaneous."""
        return dict(self._by_version)

    @property
    def params(self) -> pd.Series:
        """The estimates nearest to no effect."""
        return pd.Series({"constant": self.constant.estimate, "versions": self.estimate})

    @property
    def pvalues(self) -> pd.Series:
        """The p-values for no effect at all, and for no consistent effect: one sign for all."""
        return pd.Series({"constant": self.constant.pvalue, "versions": self.pvalue})

    def conf_int(self, alpha: float | None = None, gamma: float | None = None) -> pd.DataFrame:
        """The two simultaneous intervals: for a constant effect, and for every version's effect."""
        both = [self.constant.conf_int(alpha, gamma), super().conf_int(alpha, gamma)]
        return pd.concat(both).set_axis(["constant", "versions"])

    def test(self, value: float, gamma: float | None = None) -> VersionsTest:
        """Test `value` as the constant effect, and as the least and greatest version's effect."""
        hull = super().test(value, gamma)
        constant = self.constant._inference.pvalue(hull.value, hull.gamma)

        def every_version(side: int) -> float:
            if side not in self._settings.sides:
                return 1.0
            tails = [
                part._inference.tail(hull.value, hull.gamma, side).pvalue
                for part in self._by_version.values()
            ]
            return max(constant, min(1.0, len(self._settings.sides) * max(tails)))

        least, greatest = every_version(GREATER), every_version(LESS)
        return VersionsTest(
            **asdict(hull),
            reject_constant=rejects(constant, self.alpha),
            reject_min=rejects(least, self.alpha),
            reject_max=rejects(greatest, self.alpha),
            pvalue_constant=constant,
            pvalue_min=least,
            pvalue_max=greatest,
        )

    def sensitivity(self, gammas: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The usual table for the ``versions`` interval, with the constant effect's beside it.

        The added columns are ``constant_pvalue, constant_lower, constant_upper``.
        """
        return super().sensitivity(gammas)

    @reports_progress("Plot")
    def plot_sensitivity(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the nested intervals at several gammas, and return the Axes."""
        return plots.plot_versions(*self._inferences(), ax)

    def _summarise(self) -> "Summary":
        return summaries.summarise_versions(*self._inferences())

    def _inferences(self) -> tuple[Inference, Inference, dict[str, Inference]]:
        by_version = {name: part._inference for name, part in self._by_version.items()}
        return self._inference, self.constant._inference, by_version

    def _part(self, estimand: Additive, method: str) -> AdditiveResult:
        settings, choices = self._inputs["settings"] | {"method": method}, self._inputs["choices"]
        return AdditiveResult(
            analysis="additive",
            data=estimand.data,
            settings=settings,
            choices=choices,
            estimand=estimand,
        )

    def _sensitivity_row(self, gamma: float, refusals: set[str]) -> dict[str, Any]:
        constant = self.constant._inference
        lower, upper = constant.interval(gamma)
        return super()._sensitivity_row(gamma, refusals) | {
            "constant_pvalue": constant.no_effect_pvalue(gamma),
            "constant_lower": lower,
            "constant_upper": upper,
        }
