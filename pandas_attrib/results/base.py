"""The result protocol, written once."""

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
from pandas_attrib.results import findings, plots, summaries
from pandas_attrib.results.hypothesis import HypothesisTest
from pandas_attrib.results.planning import Planning
from pandas_attrib.results.sensitivity import default_gammas, or_nan, sensitivity_row
from pandas_attrib.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Result(Stored, Planning):
    """What every analysis returns. Get one from ``df.attrib``; the constructor is not public.

    A result is immutable, can be pickled, and finds its limits when they are first asked for.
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
        """Run an analysis, and give its warnings. Opening a stored result gives none."""
        result = cls(analysis=analysis, data=data, settings=vars(settings), choices=choices)
        for caution in findings.cautions(result._inference):
            warn(caution)
        return result

    @property
    def gamma(self) -> float:
        """The hidden bias allowed for: the most that odds of treatment differ within a set."""
        return self._settings.gamma

    @property
    def alpha(self) -> float:
        """The level of the tests; the limits have confidence ``1 - alpha``."""
        return self._settings.alpha

    @property
    def alternative(self) -> str:
        """Which limits are found: "greater" (the lower), "less" (the upper) or "two-sided"."""
        return self._settings.alternative

    @property
    def method(self) -> str:
        """The method at `gamma`: "exact", "bound", "saddlepoint" or "normal"."""
        return self._inference.method_at(self.gamma).value

    @property
    def design(self) -> str:
        """The design analysed: "cohort", "case-referent" or "case-case"."""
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
        """The lower confidence limit, itself included."""
        return self._inference.limit(self.gamma, self.alpha, GREATER)

    @property
    def upper(self) -> float:
        """The upper confidence limit, itself included."""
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

    def conf_int(self, alpha: float | None = None, gamma: float | None = None) -> pd.DataFrame:
        """The limits as a frame with columns ``lower, upper``, by default at the result's level."""
        alpha, gamma = self._checked_alpha(alpha), self._checked_gamma(gamma)
        sides = {"lower": GREATER, "upper": LESS}
        limits = {
            name: self._estimand.scales(self._inference.limit(gamma, alpha, side))
            for name, side in sides.items()
        }
        return pd.DataFrame(limits, dtype=float)

    def test(self, value: float, gamma: float | None = None) -> HypothesisTest:
        """Test that the effect is `value`, against the result's alternative."""
        value, gamma = self._estimand.search.checked(value), self._checked_gamma(gamma)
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
    def sensitivity(self, gammas: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The inference under each of several biases, one row per gamma.

        The columns are ``pvalue_min, pvalue_max`` (for no effect), ``estimate_low, estimate_high,
        lower, upper`` and ``method``. By default the gammas run a little past the sensitivity
        value. An answer that this analysis refuses is NaN, with a warning that says why.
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

    def sensitivity_value(self, value: float = 0, alpha: float | None = None) -> float:
        """The gamma at which the test of `value` stops rejecting; 1.0 if it never rejects."""
        value, alpha = self._estimand.search.checked(value), self._checked_alpha(alpha)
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
    def summary(self, alpha: float | None = None) -> "Summary":
        """The study, the inference and its sensitivity, then the finding and its assumptions.

        `alpha` sets the level of its limits and tests; by default it is the result's own.
        """
        return self._with_settings(alpha=self._checked_alpha(alpha))._summarise()

    def to_frame(self) -> pd.DataFrame:
        """The result as one tidy row, for ``groupby(...).apply`` and ``concat``."""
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
    def plot_sensitivity(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the limits and estimates against gamma, and return the Axes."""
        return plots.plot_sensitivity(self._inference, ax)

    @reports_progress("Plot")
    def plot_pvalues(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the p-value against the hypothesised effect, and return the Axes."""
        return plots.plot_pvalues(self._inference, ax)

    def __repr__(self) -> str:
        source = self._estimand.data.source
        return (
            f"<{type(self).__name__}: {source.outcome} ~ {source.treatment}, {self.design}, "
            f"gamma={self.gamma:g}, {self.method}; see .summary()>"
        )

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary().as_text())

    def _summarise(self) -> "Summary":
        return summaries.summarise(self._inference)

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
