"""The result of `versions`: two simultaneous confidence intervals, and the three-step test.

One interval is for a constant effect. The other holds every version's effect, and is the smallest
interval that contains the first and each version's own (Hasegawa et al. 2017).
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from pandas_attrib.estimands.additive.additive import Additive
from pandas_attrib.estimands.additive.versions import Versions
from pandas_attrib.inference.answers import Inference, IntersectionUnion
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.progress import reports_progress
from pandas_attrib.results import plots, summaries
from pandas_attrib.results.base import Result
from pandas_attrib.results.classes import AdditiveResult
from pandas_attrib.results.docstrings import result_docs
from pandas_attrib.results.hypothesis import HypothesisTest
from pandas_attrib.study.names import Names, Rename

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
        # In format 1, "auto" gave all the comparisons one method.
        shares_method = self._settings.is_format_1 and self._settings.method == "auto"
        if shares_method and any(part.method != Method.EXACT for part in parts):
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
        """The p-values for no effect at all, and for versions' effects not all of one sign."""
        return pd.Series({"constant": self.constant.pvalue, "versions": self.pvalue})

    @result_docs
    def conf_int(self, alpha: float | None = None, gamma: float | None = None) -> pd.DataFrame:
        """Two simultaneous confidence intervals: for a constant effect, and for every version's.

        Parameters
        ----------
        $own_alpha
        $own_gamma

        Returns
        -------
        DataFrame
            The columns ``lower, upper``, and the rows ``constant`` and ``versions``. The second
            interval contains the first.

        See Also
        --------
        by_version : Each version's own result.

        Examples
        --------
        $two_versions
        >>> result.conf_int().round(1)
                  lower  upper
        constant    0.9    1.4
        versions    0.7    1.7

        If the kind of control does not matter, the effect lies in the first interval. Whether or
        not it matters, the effect against each kind lies in the second.
        """
        both = [self.constant.conf_int(alpha, gamma), super().conf_int(alpha, gamma)]
        return pd.concat(both).set_axis(["constant", "versions"])

    @result_docs
    def test(self, value: float, gamma: float | None = None) -> VersionsTest:
        """Test `value` as the constant effect, and as the smallest and largest version's effect.

        Parameters
        ----------
        value : float
            The hypothesised effect, in the outcome's units.
        $own_gamma

        Returns
        -------
        VersionsTest
            The three tests. The chance that any of them rejects falsely is at most alpha.

        See Also
        --------
        conf_int : The values that these tests do not reject.

        References
        ----------
        Hasegawa, R. B., Deshpande, S. K., Small, D. S. and Rosenbaum, P. R. (2017). Causal
        inference with two versions of treatment, section 5.2. arXiv:1705.03918.

        Examples
        --------
        $two_versions
        >>> test = result.test(0)
        >>> test.reject_constant, test.reject_min, test.reject_max
        (True, True, False)

        The effect is not 0, and even the smaller of the two versions' effects is above 0.
        """
        overall = super().test(value, gamma)
        constant = self.constant._inference.pvalue(overall.value, overall.gamma)

        def every_version(side: int) -> float:
            if side not in self._settings.sides:
                return 1.0
            tails = [
                part._inference.tail(overall.value, overall.gamma, side).pvalue
                for part in self._by_version.values()
            ]
            return max(constant, min(1.0, len(self._settings.sides) * max(tails)))

        least = every_version(GREATER)
        greatest = every_version(LESS)
        return VersionsTest(
            **asdict(overall),
            reject_constant=rejects(constant, self.alpha),
            reject_min=rejects(least, self.alpha),
            reject_max=rejects(greatest, self.alpha),
            pvalue_constant=constant,
            pvalue_min=least,
            pvalue_max=greatest,
        )

    @result_docs
    def sensitivity(self, gammas: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The sensitivity analysis for every version's effect, and for a constant effect.

        Parameters
        ----------
        $gammas

        Returns
        -------
        DataFrame
            A row for each gamma. The columns are those of `Result.sensitivity`, for the
            ``versions`` interval, and ``constant_pvalue, constant_lower, constant_upper``.

        See Also
        --------
        plot_sensitivity : The same as a figure.

        Examples
        --------
        $two_versions
        >>> result.sensitivity([1, 2])[["lower", "constant_lower"]].round(1)
               lower  constant_lower
        gamma
        1.0      0.7             0.9
        2.0      0.3             0.5

        Under a hidden bias of 2 the effect is still positive, against either kind of control.
        """
        return super().sensitivity(gammas)

    @reports_progress("Plot")
    @result_docs
    def plot_sensitivity(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """Plot the nested confidence intervals at several values of gamma.

        Parameters
        ----------
        $ax
        $rename

        Returns
        -------
        $returns_axes

        See Also
        --------
        sensitivity : The simultaneous intervals as a table.

        Examples
        --------
        $two_versions
        >>> ax = result.plot_sensitivity()

        The thick lines are the two simultaneous intervals, and the thin ones each version's own.
        """
        return plots.plot_versions(*self._inferences(rename), ax)

    def _summarise(self, rename: Rename) -> "Summary":
        return summaries.summarise_versions(*self._inferences(rename))

    def _inferences(self, rename: Rename) -> tuple[Inference, Inference, dict[str, Inference]]:
        names = Names(rename)
        by_version = {names(name): part._inference for name, part in self._by_version.items()}
        if len(by_version) < len(self._by_version):
            raise ValueError("rename gives two versions the same words. Give each its own.")
        return self._renamed(rename)._inference, self.constant._inference, by_version

    def _part(self, estimand: Additive, method: str) -> AdditiveResult:
        settings = self._inputs["settings"] | {"method": method}
        choices = self._inputs["choices"]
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
