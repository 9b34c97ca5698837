"""Accessor methods for a constant, additive effect."""

from collections.abc import Hashable, Sequence
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.classes import AdditiveResult
from pandas_attrib.results.versions import VersionsResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.reading import read_study
from pandas_attrib.study.versions import read_versions

_SCORE_OPTIONS = """
    statistic : str, default "huber"
        How outcomes are scored. Choose it before seeing the results.

        - "huber": Huber's M-statistic, which resists outliers and suits most studies.
        - "mean": the permutation t-test, for outcomes without long tails.
        - "signed-rank": Wilcoxon's signed-rank statistic, for pairs.
        - "rank-sum": ranks within sets, for two unmatched groups or large strata.
        - "aligned-rank": ranks over the study after subtracting each set's mean, for many small
          strata.
        - "quade": ranks within sets, weighted by the rank of the set's range, for sets with
          several controls.
        - "u(m,lo,hi)", such as "u(8,7,8)": Rosenbaum's U-statistics, which can weight the sets
          with the widest ranges more heavily and so be less sensitive to bias.
    inner : float, default 0
        For "huber": differences of less than this many times the scale count as 0.
    trim : float, default 3
        For "huber": differences are capped at this many times the scale. Infinity gives "mean".
    scale_quantile : float, default 0.5
        For "huber": the quantile of the absolute differences within sets that is the scale. If
        it is 0, that of the nonzero differences is used, with a warning.
    covariates : str or list of column names, optional
        Covariates measured before treatment, such as ``"age + C(site)"``. Least-squares residuals
        on them are scored in place of the outcomes. The regression need not be correct."""


class AdditiveMethods(FrameMethods):
    @shared_docs(scores=_SCORE_OPTIONS)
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
        r"""Estimate a constant, additive treatment effect, with a sensitivity analysis.

        The outcome is a finite number. Sets may have any shape, or the study may be two unmatched
        groups.

        Parameters
        ----------
        $formula
        $scores
        $gamma
        $alpha
        $method
        $two_sided
        $treated
        $missing
        $unit

        Returns
        -------
        AdditiveResult
            The Hodges-Lehmann estimate and the confidence interval, in the outcome's units, and
            the p-value for no effect.

        Warns
        -----
        DataWarning
            If so many outcomes tie that no constant effect fits them, or that Huber's scale is 0.

        See Also
        --------
        average_effect : The average effect, which lets effects differ between people.
        versions : This analysis when the treatment or the control has several versions.
        displacement, rank_effect : Counts of effects that need not be constant.

        Notes
        -----
        The hypothesis is that treatment adds the same :math:`\tau` to everyone's outcome. With
        outcomes :math:`y` and treatment indicators :math:`z`, the values :math:`y - \tau z` are
        then fixed whoever is treated. They are turned into scores :math:`q`, and the statistic is

        .. math:: T = \sum_i \sum_j z_{ij} q_{ij}

        over the people :math:`j` of each set :math:`i`. Huber's score in a set of :math:`n` is
        :math:`q_j = \sum_k \psi(d_{jk} / s) / n`, where :math:`d_{jk}` is the difference between
        two people's values and :math:`s` is the scale. The odd function :math:`\psi` is 0 up to
        `inner`, and rises linearly to 1 at `trim`.

        The p-value is the largest tail probability of :math:`T` over the distributions of
        :math:`z` that `gamma` allows. The confidence interval holds every :math:`\tau` that is not
        rejected, and a limit is infinite if the study is too small to reject any. The estimate
        makes :math:`T` equal to its null expectation, so under hidden bias it is a range. Sets
        without both a treated person and a control are left out and counted.

        References
        ----------
        Rosenbaum, P. R. (2007). Sensitivity analysis for M-estimates, tests, and confidence
        intervals in matched observational studies. *Biometrics* 63, 456-464.

        Maritz, J. S. (1979). A note on exact robust confidence intervals for location.
        *Biometrika* 66, 163-166.

        Rosenbaum, P. R. (2002). Covariance adjustment in randomized experiments and observational
        studies. *Statistical Science* 17, 286-327.

        Rosenbaum, P. R. (2011). A new U-statistic with superior design sensitivity in matched
        observational studies. *Biometrics* 67, 1017-1027.

        Examples
        --------
        Each of 23 cadmium workers is paired with a hospital worker. The outcome is a protein that
        signals kidney damage.

        >>> from pandas_attrib import datasets
        >>> cadmium = datasets.load("cadmium")
        >>> formula = "microglobulin ~ exposed | pair"
        >>> result = cadmium.attrib.additive(formula, statistic="signed-rank")
        >>> result.estimate, result.lower, result.upper
        (1360.25, 331.5, 12438.5)

        If there is no hidden bias, cadmium raises the level by an estimated 1,360, with a 95%
        confidence interval of 332 to 12,439.

        >>> round(result.sensitivity_value(), 1)
        3.4

        To explain this away, a hidden bias would have to make one member of a pair 3.4 times as
        likely as the other to be the one exposed.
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

    @shared_docs(scores=_SCORE_OPTIONS)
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
        r"""Estimate an additive effect when the treatment or the control has several versions.

        Controls may be people who never smoked or who gave up, say, and the effect may depend on
        which. This gives the usual confidence interval for one constant effect, and a second that
        covers the effect of every version.

        Parameters
        ----------
        $formula
        version : column name, optional
            Labels each control's version, or each treated person's, within one match. A version
            is analysed with its own people and all of the other group.
        version_sets : list of column names, optional
            In place of `version`: a set column for each version's own match, which is missing for
            people outside that match.
        $scores
        $gamma
        $alpha
        $method
        $two_sided
        $treated
        $missing
        $unit

        Returns
        -------
        VersionsResult
            Its ``conf_int()`` has both intervals. Its `lower`, `upper`, `pvalue` and sensitivity
            value belong to the one that covers every version. `constant` and `by_version` hold the
            separate additive analyses, whose intervals are not simultaneous.

        See Also
        --------
        additive : The analysis of one constant effect, and the definitions of the statistics.

        Notes
        -----
        The hypothesis is that each version :math:`v` adds its own constant :math:`\tau_v` to the
        outcome. Let :math:`I_c` be the confidence interval of `additive` for the main comparison,
        and :math:`I_v` that for version :math:`v` alone. The second interval is the shortest that
        contains

        .. math:: I_c \cup \bigcup_v I_v.

        It covers every :math:`\tau_v` with probability at least :math:`1 - \alpha`. Both intervals
        can be reported with no correction for multiple testing, because :math:`I_c` makes a claim
        only if the versions have equal effects. The p-value tests the hypothesis that the effects
        are neither all above 0 nor all below it. `VersionsResult.test` asks about the smallest and
        the largest effect only once a constant one is rejected, which keeps its level at alpha.

        References
        ----------
        Hasegawa, R. B., Deshpande, S. K., Small, D. S. and Rosenbaum, P. R. (2017). Causal
        inference with two versions of treatment. arXiv:1705.03918.

        Examples
        --------
        Each simulated smoker is matched to someone who never smoked and to a former smoker. The
        true effect is 2 against the first and 1 against the second.

        >>> import numpy as np, pandas as pd
        >>> group = ["smoker", "never", "former"] * 100
        >>> y = np.tile([2, 0, 1], 100) + np.random.default_rng(0).normal(size=300)
        >>> df = pd.DataFrame({"set": np.arange(300) // 3, "group": group, "y": y})
        >>> result = df.attrib.versions("y ~ I(group == 'smoker') | set", version="group")
        >>> result.conf_int().round(2)
                  lower  upper
        constant   1.12   1.66
        versions   0.60   2.19

        The interval for one constant effect misses both true effects. The second covers both, and
        still excludes 0: smoking raises the outcome whichever controls it is compared with.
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
