"""The `Result` that every analysis returns: its estimates, tests, summary and plots.

The numbers come from an `Inference`, which inverts the estimand's test. This module checks the
user's arguments, and labels the answers.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pandas_attrib import options
from pandas_attrib.errors import warn
from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.progress import reports_progress, tracked
from pandas_attrib.report import ShownAsSummary
from pandas_attrib.results import findings, plots, summaries
from pandas_attrib.results.docstrings import result_docs
from pandas_attrib.results.hypothesis import HypothesisTest
from pandas_attrib.results.planning import Planning
from pandas_attrib.results.sensitivity import default_gammas, or_nan, sensitivity_row
from pandas_attrib.stored import Stored
from pandas_attrib.study.names import Names, Rename

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Result(Stored, ShownAsSummary, Planning):
    """The result of an analysis. Get one from ``df.attrib``; the constructor is not public.

    Every answer comes from one test of a hypothesised effect, whose p-value is the largest that a
    hidden bias of at most `gamma` allows (Rosenbaum 2002). A result is immutable, can be pickled,
    and computes each answer when it is first asked for.

    References
    ----------
    Rosenbaum, P. R. (2002). *Observational Studies*, 2nd edition, chapters 4 and 5. Springer.
    """

    def __init__(
        self,
        *,
        analysis: str,
        data: Any,
        settings: dict[str, Any],
        choices: dict[str, Any],
        estimand: Estimand | None = None,
    ) -> None:
        super().__init__(analysis=analysis, data=data, settings=settings, choices=choices)
        self._settings = Settings(**settings)
        self._estimand = estimand or ESTIMANDS[analysis](data, self._settings, **choices)
        self._inference = Inference(self._estimand, self._settings)
        self._inference.require_method(self.gamma)

    @classmethod
    def _of(cls, analysis: str, data: Any, settings: Settings, **choices: Any) -> Self:
        """Run an analysis and issue its warnings, which opening a stored result does not."""
        result = cls(analysis=analysis, data=data, settings=vars(settings), choices=choices)
        for caution in findings.cautions(result._inference):
            warn(caution)
        return result

    @property
    def gamma(self) -> float:
        """The hidden bias allowed for: the largest ratio of odds of treatment within a set."""
        return self._settings.gamma

    @property
    def alpha(self) -> float:
        """The significance level. The confidence interval has coverage ``1 - alpha``."""
        return self._settings.alpha

    @property
    def alternative(self) -> str:
        """ "two-sided", "greater" (only a lower confidence limit) or "less" (only an upper)."""
        return self._settings.alternative

    @property
    def method(self) -> str:
        """How p-values are computed at `gamma`, such as "exact", "saddlepoint" or "normal"."""
        return self._inference.method_at(self.gamma).value

    @property
    def design(self) -> str:
        """The design analysed: "cohort", "case-referent" (case-control) or "case-case"."""
        return self._estimand.design

    @property
    def nobs(self) -> int:
        """The number of people analysed."""
        return self._estimand.data.nobs

    @property
    def n_sets(self) -> int:
        """The number of sets analysed; 1 for an unmatched study."""
        return self._estimand.data.n_sets

    @property
    def pvalue(self) -> float:
        """The largest p-value for no effect under a bias of at most `gamma`."""
        return self._inference.no_effect_pvalue(self.gamma)

    @property
    def lower(self) -> float:
        """The lower confidence limit. With ``alternative="less"``, the least possible effect."""
        return self._inference.limit(self.gamma, self.alpha, GREATER)

    @property
    def upper(self) -> float:
        """The upper confidence limit. With ``alternative="greater"``, the largest possible."""
        return self._inference.limit(self.gamma, self.alpha, LESS)

    @property
    def estimate_range(self) -> tuple[float, float]:
        """The lowest and highest estimate under a bias of at most `gamma`.

        Each is the effect at which the statistic equals its expectation (Hodges and Lehmann) or, in
        the rare case that this lies beyond a confidence limit, that limit.
        """
        return self._inference.estimate_range(self.gamma)

    @property
    def estimate(self) -> float:
        """The point of `estimate_range` nearest to no effect."""
        low, high = self.estimate_range
        none = self._estimand.no_effect
        return low if low >= none else high if high <= none else type(high)(none)

    @property
    def params(self) -> pd.Series:
        """`estimate`, labelled as statsmodels would."""
        return pd.Series(self._estimand.scales(self.estimate), dtype=float)

    @property
    def pvalues(self) -> pd.Series:
        """`pvalue`, labelled like `params`."""
        return pd.Series(
            dict.fromkeys(self._estimand.scales(self._estimand.no_effect), self.pvalue)
        )

    @result_docs
    def conf_int(self, alpha: float | None = None, gamma: float | None = None) -> pd.DataFrame:
        """The confidence interval: the effects that `test` does not reject.

        Parameters
        ----------
        $own_alpha
        $own_gamma

        Returns
        -------
        DataFrame
            The columns ``lower, upper``, with a row for each of `params`. For a one-sided
            alternative the other limit is the most extreme effect that is logically possible.

        See Also
        --------
        sensitivity : The interval at several values of gamma.
        test : The test that the interval inverts.

        Examples
        --------
        $births
        >>> result.conf_int(gamma=2).round(2)
                      lower  upper
        attributable   6.00   35.0
        fraction       0.17    1.0

        Even if hidden bias doubled one woman's odds of choosing the hospital, at least 6 of the 35
        inductions, or 17%, are attributable to that choice.
        """
        alpha = self._checked_alpha(alpha)
        gamma = self._checked_gamma(gamma)
        sides = {"lower": GREATER, "upper": LESS}
        limits = {
            name: self._estimand.scales(self._inference.limit(gamma, alpha, side))
            for name, side in sides.items()
        }
        return pd.DataFrame(limits, dtype=float)

    @result_docs
    def test(self, value: float, gamma: float | None = None) -> HypothesisTest:
        r"""Test the hypothesis that the effect is `value`, against the result's alternative.

        Parameters
        ----------
        value : float
            The hypothesised effect: a whole number for a count, and a positive one for a ratio.
        $own_gamma

        Returns
        -------
        HypothesisTest
            The p-value, and the statistic with its null expectation and variance.

        See Also
        --------
        conf_int : The values that this test does not reject.
        sensitivity_value : The gamma at which it stops rejecting.

        Notes
        -----
        The p-value is the largest over all treatment assignment probabilities :math:`\pi` such
        that, for any two people :math:`j, k` in one set,

        .. math:: \frac{\pi_j / (1 - \pi_j)}{\pi_k / (1 - \pi_k)} \le \Gamma.

        A two-sided p-value is twice the smaller of the one-sided ones, and at most 1.

        Examples
        --------
        $births
        >>> round(result.test(19).pvalue, 3), round(result.test(20).pvalue, 3)
        (0.047, 0.067)

        That only 19 inductions are attributable is rejected at the 5% level. That 20 are is not, so
        20 is the lower confidence limit.
        """
        value = self._estimand.search.checked(value)
        gamma = self._checked_gamma(gamma)
        possible = min(max(value, self._estimand.extremes[0]), self._estimand.extremes[1])
        side = self._inference.stronger_side(value, gamma)
        moments = self._estimand.null(possible, gamma, side).moments()
        return HypothesisTest(
            value=value,
            gamma=gamma,
            statistic=moments.statistic,
            expectation=moments.expectation,
            variance=moments.variance,
            deviate=moments.deviate,
            pvalue=self._inference.pvalue(value, gamma),
            method=self._inference.tail(value, gamma, side).method.value,
        )

    @reports_progress("Sensitivity analysis")
    @result_docs
    def sensitivity(self, gammas: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The sensitivity analysis: p-values, estimates and confidence limits by gamma.

        Parameters
        ----------
        $gammas

        Returns
        -------
        DataFrame
            A row for each gamma. ``pvalue_min, pvalue_max`` bound the p-value for no effect,
            ``estimate_low, estimate_high`` bound the estimate, ``lower, upper`` are the confidence
            limits, and ``method`` says how they were computed.

        Warns
        -----
        DataWarning
            If the analysis refuses an answer, which is then NaN.

        See Also
        --------
        sensitivity_value : The gamma at which ``pvalue_max`` reaches alpha.
        plot_sensitivity : The same as a figure.

        Examples
        --------
        $births
        >>> result.sensitivity([1, 2, 3])[["pvalue_max", "lower"]].round(3)
               pvalue_max  lower
        gamma
        1.0         0.000     20
        2.0         0.008      6
        3.0         0.096      0

        A hidden bias of 2 cannot explain the association, but one of 3 can.
        """
        grid = self._checked_gammas(gammas)
        refusals: set[str] = set()
        rows = [
            {"pvalue_min": self._inference.smallest_pvalue(at)}
            | self._sensitivity_row(at, refusals)
            for at in tracked(grid, "values of gamma")
        ]
        for refusal in refusals:
            warn(refusal)
        return pd.DataFrame(rows, index=pd.Index(grid, name="gamma"))

    @result_docs
    def sensitivity_value(self, value: float = 0, alpha: float | None = None) -> float:
        """The smallest hidden bias, gamma, at which a hypothesis is no longer rejected.

        Parameters
        ----------
        value : float, default 0
            The hypothesised effect. The default is no effect.
        $own_alpha

        Returns
        -------
        float
            1.0 if the hypothesis is not rejected even without bias, and infinity if it always is.

        See Also
        --------
        sensitivity : The p-value and the confidence interval at each gamma.
        pandas_attrib.amplify : Reads gamma as an unobserved covariate's two odds ratios.

        References
        ----------
        Zhao, Q. (2019). On sensitivity value of pair-matched observational studies. *Journal of the
        American Statistical Association* 114, 713-722.

        Examples
        --------
        $births
        >>> round(result.sensitivity_value(), 2)
        2.64

        To explain the association, something unmeasured would have to make one woman's odds of
        choosing the hospital 2.64 times her match's.
        """
        value = self._estimand.search.checked(value)
        alpha = self._checked_alpha(alpha)
        gamma = self._inference.sensitivity_value_of(value, alpha)
        just_below = max(gamma * (1 - 1e-6), 1.0)
        if (
            value != self._estimand.no_effect
            and 1 < gamma < math.inf
            and not self._inference.rejects_all_beyond(value, just_below, alpha)
        ):
            warn(
                f"This is the sensitivity value of exactly {value:,}. A count further from the "
                "data becomes plausible at a smaller gamma, so for a claim of at least or at most "
                "so many, read the limits from sensitivity() instead."
            )
        return gamma

    @reports_progress("Summary")
    @result_docs
    def summary(self, alpha: float | None = None, *, rename: Rename = None) -> "Summary":
        """Tables of the study, estimate and sensitivity analysis, and the conclusion in words.

        Parameters
        ----------
        $own_alpha
        $rename

        Returns
        -------
        $returns_summary

        See Also
        --------
        to_frame : The main numbers, unrounded.

        Examples
        --------
        $births
        >>> print(result.summary().tables[-2])
                          estimate      lower      upper
        attributable            28         20         35
        fraction              0.80       0.57       1.00

        An estimated 28 of the 35 inductions are attributable, and at least 20 with 95% confidence.
        """
        return self._with_settings(alpha=self._checked_alpha(alpha))._summarise(rename)

    @result_docs
    def to_frame(self) -> pd.DataFrame:
        """The result as one row, for ``groupby(...).apply`` and ``pandas.concat``.

        Returns
        -------
        DataFrame
            What was analysed and with which settings, then ``estimate, pvalue, estimate_low,
            estimate_high, lower, upper, method, sensitivity_value``. The columns ``treated`` and
            ``event`` follow where that level was given, or is not simply 1 or True.

        Warns
        -----
        DataWarning
            If the analysis refuses an answer, which is then NaN.

        See Also
        --------
        pandas_attrib.compare : Several results in one table, adjusted for multiple testing.

        Examples
        --------
        $births
        >>> result.to_frame()[["outcome", "n_sets", "estimate", "lower"]]
           outcome  n_sets  estimate  lower
        0  induced     207        28     20

        An estimated 28 inductions are attributable, and at least 20 with 95% confidence.
        """
        source = self._estimand.data.source
        refusals: set[str] = set()
        row = {
            "analysis": self._inputs["analysis"],
            "outcome": source.outcome,
            "treatment": source.treatment,
            "design": self.design,
            "nobs": self.nobs,
            "n_sets": self.n_sets,
            "gamma": self.gamma,
            "alpha": self.alpha,
            "alternative": self.alternative,
            "estimate": or_nan(lambda: self.estimate, refusals),
            **self._sensitivity_row(self.gamma, refusals),
            "sensitivity_value": self._inference.sensitivity_value,
        }
        levels = {"treated": source.treated_value, "event": source.event_value}
        row |= {name: level for name, level in levels.items() if level is not None}
        for refusal in refusals:
            warn(refusal)
        return pd.DataFrame([row]).rename(columns={"pvalue_max": "pvalue"})

    @reports_progress("Plot")
    @result_docs
    def plot_sensitivity(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """Plot the confidence limits and the estimates against gamma.

        An analysis that has no confidence limits plots its largest p-value instead.

        Parameters
        ----------
        $ax
        $rename

        Returns
        -------
        $returns_axes

        See Also
        --------
        sensitivity : The same as a table.

        Examples
        --------
        $births
        >>> ax = result.plot_sensitivity()

        The lower limit falls from 20, and reaches 0 at the sensitivity value, 2.63.
        """
        return plots.plot_sensitivity(self._renamed(rename)._inference, ax)

    @reports_progress("Plot")
    @result_docs
    def plot_pvalues(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """Plot the p-value against the hypothesised effect, at the result's gamma.

        Parameters
        ----------
        $ax
        $rename

        Returns
        -------
        $returns_axes

        See Also
        --------
        test : One point of the curve.

        Examples
        --------
        $births
        >>> ax = result.plot_pvalues()

        The curve rises above 0.05 at 20, the lower confidence limit.
        """
        return plots.plot_pvalues(self._renamed(rename)._inference, ax)

    def __repr__(self) -> str:
        source = self._estimand.data.source
        return (
            f"<{type(self).__name__}: {source.outcome} ~ {source.treatment}, {self.design}, "
            f"gamma={self.gamma:g}, {self.method}; see .summary()>"
        )

    def _summarise(self, rename: Rename) -> "Summary":
        return summaries.summarise(self._renamed(rename)._inference)

    def _renamed(self, rename: Rename) -> Self:
        """The same analysis and answers, for printing with other names."""
        if rename is None:
            return self
        data = Names(rename).record(self._inputs["data"])
        renamed = type(self)(**self._inputs | {"data": data})
        renamed._inference = self._inference.with_wording_of(renamed._estimand)
        return renamed

    def _with_settings(self, **changes: float) -> Self:
        """The same analysis at another gamma or alpha."""
        settings = self._inputs["settings"] | changes
        if settings == self._inputs["settings"]:
            return self
        return type(self)(**self._inputs | {"settings": settings}, estimand=self._estimand)

    def _sensitivity_row(self, gamma: float, refusals: set[str]) -> dict[str, Any]:
        return sensitivity_row(self._inference, gamma, refusals)

    def _checked_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else options.proportion("alpha", alpha)

    def _checked_gamma(self, gamma: float | None) -> float:
        gamma = self.gamma if gamma is None else options.at_least("gamma", gamma, 1)
        self._inference.require_method(gamma)
        return gamma

    def _checked_gammas(self, gammas: Iterable[float] | float | None) -> list[float]:
        if gammas is None:
            return default_gammas(self._inference)
        listed = list(gammas) if np.iterable(gammas) else [gammas]
        if not listed:
            raise ValueError("gammas must hold at least one number of at least 1.")
        return [options.at_least("gamma", gamma, 1) for gamma in listed]
