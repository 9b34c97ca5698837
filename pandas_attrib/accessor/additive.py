"""Accessor methods for a constant, additive effect."""

from collections.abc import Hashable, Sequence
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.classes import AdditiveResult
from pandas_attrib.results.versions import VersionsResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_study
from pandas_attrib.study.versions import read_versions


class AdditiveMethods(FrameMethods):
    def additive(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        statistic: str = "huber",
        inner: float = 0,
        trim: float = 3,
        scale_quantile: float = 0.5,
        covariates: str | list[Hashable] | None = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> AdditiveResult:
        """How large is a constant effect?

        Parameters
        ----------
        statistic : str, default "huber"
            One of "huber", "mean", "signed-rank", "rank-sum", "aligned-rank", "quade", or a
            U-statistic such as "u(8,7,8)".
        inner, trim : float, default 0 and 3
            Huber's scores ignore differences below `inner` scales, and cap them at `trim` scales.
        scale_quantile : float, default 0.5
            The quantile of the absolute differences within sets that is Huber's scale.
        covariates : str or list of column names, optional
            Score the least-squares residuals on these, such as ``"age + C(site)"``.

        References
        ----------
        Rosenbaum (2007), Biometrics 63, 456-464.
        Rosenbaum (2002), Statistical Science 17, 286-327.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> cadmium = datasets.load("cadmium")
        >>> formula = "microglobulin ~ exposed | pair"
        >>> result = cadmium.attrib.additive(formula, statistic="signed-rank")
        >>> result.estimate, result.lower, result.upper
        (1360.25, 331.5, 12438.5)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        return AdditiveResult._of(
            "additive",
            read_study(self._frame, columns, scale="number", covariates=covariates),
            settings,
            statistic=statistic,
            inner=inner,
            trim=trim,
            scale_quantile=scale_quantile,
        )

    def versions(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        version: Hashable = None,
        version_sets: Sequence[Names] | None = None,
        statistic: str = "huber",
        inner: float = 0,
        trim: float = 3,
        scale_quantile: float = 0.5,
        covariates: str | list[Hashable] | None = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> VersionsResult:
        """How large is the effect if treatment or control has versions?

        The other options are those of `additive`.

        Parameters
        ----------
        version : column name, optional
            Labels each control's version, or each treated person's, within one match.
        version_sets : list of column names, optional
            In place of `version`: a set column for each version's own match.

        References
        ----------
        Hasegawa, Deshpande, Small and Rosenbaum (2017), Causal inference with two versions of
        treatment.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> group = ["smoker", "never", "former"] * 100
        >>> y = np.tile([2, 0, 1], 100) + np.random.default_rng(0).normal(size=300)
        >>> df = pd.DataFrame({"set": np.arange(300) // 3, "group": group, "y": y})
        >>> result = df.attrib.versions("y ~ I(group == 'smoker') | set", version="group")
        >>> result.lower < 1 and 2 < result.upper
        True
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        return VersionsResult._of(
            "versions",
            read_versions(self._frame, columns, version, version_sets, covariates),
            settings,
            statistic=statistic,
            inner=inner,
            trim=trim,
            scale_quantile=scale_quantile,
        )
