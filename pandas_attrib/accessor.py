"""``df.attrib``: signatures and docstrings. Each method hands over at once."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike
from patsy import EvalEnvironment

from pandas_attrib import matching
from pandas_attrib.models.base import Settings
from pandas_attrib.models.displacement import tie_seed
from pandas_attrib.results.additive import AdditiveResult
from pandas_attrib.results.counts import CountResult, EffectResult
from pandas_attrib.results.versions import VersionsResult
from pandas_attrib.study.formula import Columns
from pandas_attrib.study.reading import read_study, read_tally
from pandas_attrib.study.sets import MatchedSets, read_sets, tally_of
from pandas_attrib.study.versions import read_versions

Names = Hashable | list[Hashable]


@pd.api.extensions.register_dataframe_accessor("attrib")
class AttribAccessor:
    """Randomization inference for a long frame, with a row per person. Use it as ``df.attrib``.

    The methods share these parameters.

    Parameters
    ----------
    formula : str, optional
        ``"outcome ~ treatment | set"``. Without sets the study is one unmatched stratum. Terms may
        be expressions such as ``I(bmi > cutoff)``, which are evaluated as Python.
    outcome, treatment, sets : column names, optional
        In place of `formula`, and never evaluated. `sets` may be a list.
    treated, event : optional
        The value that means 1, where a column's coding is not obvious.
    missing : {"drop", "raise"}
        What to do with rows that lack an outcome or treatment. Rows without a set are unmatched:
        left out and counted.
    unit : column name, optional
        Identifies people, so that a person who appears twice is refused.
    gamma : float, default 1
        The hidden bias to allow for: the largest factor by which the odds of treatment differ
        between two people in a set.
    alpha : float, default 0.05
        The limits have confidence ``1 - alpha``.
    method : {"auto", "exact", "normal"}
        "auto" is exact wherever that is feasible. "normal" is the papers' approximation.
    alternative : {"greater", "less", "two-sided"}
        Whether to find the lower limit, the upper limit or both.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def sets(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
        freq: Hashable = None,
    ) -> MatchedSets:
        """What do the matched sets look like?

        Parameters
        ----------
        freq : column name, optional
            How many people each row stands for.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> sets = datasets.load("pylori").attrib.sets("mi ~ seropositive | pair")
        >>> sets.counts["count"].tolist()
        [179, 67, 91, 173]
        """
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, _caller()
        )
        return read_sets(self._frame, columns)

    def effect(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        design: str = "auto",
        direction: str = "cause",
        calibration: str = "worst",
        min_probability: float = 0,
        unbounded: float = 0,
        monotone: bool = True,
        target: str = "treated",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "greater",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
        freq: Hashable = None,
    ) -> EffectResult:
        """How many events did the treatment cause?

        In a study of cases, the outcome is 1 for a case and the treatment is the exposure.

        Parameters
        ----------
        design : {"auto", "cohort", "case-referent", "case-case"}
            How the people were sampled; "case-control" and "case-crossover" mean "case-referent".
            "auto" is case-referent if no set has two events and the sets do not all have one
            treated person, and otherwise cohort. Name the design of an unmatched study of cases.
        direction : {"cause", "prevent"}
            Whether to count events caused or, in a cohort, events prevented.
        calibration : {"worst", "average"}
            Whether `gamma` bounds the bias of every pair, or the pairs' average bias.
        min_probability : float, default 0
            Under an average bias, the least chance that a pair's one event is the treated one.
        unbounded : float, default 0
            The share of discordant pairs whose bias has no limit.
        monotone : bool, default True
            If False, the treatment may both cause and prevent events, and the count is net.
        target : {"treated", "controls", "all"}
            Whose net effect to count. For "all", ``fraction`` is the average treatment effect.
        freq : column name, optional
            How many people each row stands for.

        References
        ----------
        Rosenbaum (2002), Journal of the American Statistical Association 97, 183-192.
        Rosenbaum (2005), Attributable effects in case-squared studies, Biometrics 61, 246-253.
        Hasegawa and Small (2017), Biometrics 73, 1424-1432.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("pylori").attrib.effect("mi ~ seropositive | pair")
        >>> result.lower, round(result.pvalue, 4)
        (3, 0.0335)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, _caller()
        )
        return EffectResult._of(
            "effect",
            read_tally(self._frame, columns),
            settings,
            design=design,
            direction=direction,
            calibration=calibration,
            min_probability=min_probability,
            unbounded=unbounded,
            monotone=monotone,
            target=target,
        )

    def displacement(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        quantile: float | None = None,
        k: int | None = None,
        direction: str = "increase",
        ties: str = "conservative",
        rng: Any = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "greater",
        treated: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> CountResult:
        """How many treated people were pushed past a quantile of the outcomes without treatment?

        Only the outcome's order matters, so it may be infinite or an ordered categorical.

        Parameters
        ----------
        quantile : float, default 0.5
            The threshold lies just above order statistic ``floor(quantile * N)`` of N people.
        k : int, optional
            That order statistic, in place of `quantile`.
        direction : {"increase", "decrease"}
            Whether to count people pushed above the threshold or below it.
        ties : {"conservative", "random"}
            Count ties at the threshold against each limit, or break them once at random.
        rng : int or numpy.random.Generator, optional
            The source of randomness for ``ties="random"``.

        References
        ----------
        Rosenbaum (2002), Journal of the American Statistical Association 97, 183-192, section 7.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> cadmium = datasets.load("cadmium")
        >>> cadmium.attrib.displacement("microglobulin ~ exposed | pair", quantile=0.8).lower
        8
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, _caller()
        )
        return CountResult._of(
            "displacement",
            read_study(self._frame, columns, scale="order"),
            settings,
            quantile=quantile,
            k=k,
            direction=direction,
            ties=ties,
            seed=tie_seed(ties, rng),
        )

    def rank_effect(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        statistic: str = "auto",
        direction: str = "increase",
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "greater",
        treated: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> CountResult:
        """How many comparisons of treated with controls did the treatment turn?

        Parameters
        ----------
        statistic : {"auto", "signed-rank", "mann-whitney"}
            Count Walsh averages of pair differences, or treated-over-control comparisons within
            sets. "auto" is signed-rank for pairs.
        direction : {"increase", "decrease"}
            Which way the treatment moves outcomes.

        References
        ----------
        Rosenbaum (2001), Biometrika 88, 219-231.
        Rosenbaum (2003), The American Statistician 57, 132-138.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> datasets.load("cadmium").attrib.rank_effect("microglobulin ~ exposed | pair").lower
        70
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, _caller()
        )
        study = read_study(self._frame, columns, scale="order")
        return CountResult._of(
            "rank_effect", study, settings, statistic=statistic, direction=direction
        )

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
            formula, outcome, treatment, sets, treated, None, missing, unit, None, _caller()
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
            formula, outcome, treatment, sets, treated, None, missing, unit, None, _caller()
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

    def match(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: list[Hashable] | None = None,
        kind: str = "pair",
        controls: int = 1,
        max_controls: int | None = None,
        max_treated: int | None = None,
        distance: str | ArrayLike = "robust-mahalanobis",
        caliper: float | None = None,
        exact: Names = None,
        treated: Any = None,
    ) -> pd.Series:
        """Which sets should be formed? Optimal matching without replacement.

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex"``, or the column names as `treatment` and `covariates`.
        kind : {"pair", "full"}
            Give each treated person `controls` controls, or use everyone in sets that have one
            treated person or one control.
        max_controls, max_treated : int, optional
            The most of each in a set of a full match.
        distance : {"robust-mahalanobis", "mahalanobis", "propensity"} or array_like
            An array has a row per treated person and a column per control, in the frame's order,
            with ``inf`` for a forbidden link. The formula is then ``"treatment ~ 1"``.
        caliper : float, optional
            The widest link, in standard deviations of the logit of the propensity score.
        exact : column name or list of them, optional
            Columns to match exactly.

        Returns
        -------
        pandas.Series
            Nullable integer set ids on the frame's index, missing for the unmatched.

        References
        ----------
        Rosenbaum (1991), Journal of the Royal Statistical Society B 53, 597-610.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [30, 60, 58, 45, 31]})
        >>> df.attrib.match("z ~ age", distance="mahalanobis").tolist()
        [1, 2, 2, <NA>, 1]
        """
        return matching.match(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            treated=treated,
            kind=kind,
            controls=controls,
            max_controls=max_controls,
            max_treated=max_treated,
            distance=distance,
            caliper=caliper,
            exact=exact,
            namespace=_caller(),
        )

    def balance(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: list[Hashable] | None = None,
        sets: Names = None,
        treated: Any = None,
    ) -> matching.BalanceResult:
        """Did matching balance the covariates?

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex | set"``, or the column names as `treatment`, `covariates`
            and `sets`.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [30, 60, 58, 45, 31]})
        >>> matched = df.assign(set=df.attrib.match("z ~ age"))
        >>> matched.attrib.balance("z ~ age | set").table.index.tolist()
        ['age']
        """
        return matching.balance(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            sets=sets,
            treated=treated,
            namespace=_caller(),
        )


def attributable_effect(
    sets: MatchedSets,
    *,
    design: str = "auto",
    direction: str = "cause",
    calibration: str = "worst",
    min_probability: float = 0,
    unbounded: float = 0,
    monotone: bool = True,
    target: str = "treated",
    gamma: float = 1,
    alpha: float = 0.05,
    method: str = "auto",
    alternative: str = "greater",
) -> EffectResult:
    """``df.attrib.effect`` for people who hold only counts. It takes the same options.

    Examples
    --------
    >>> from pandas_attrib import MatchedSets, attributable_effect
    >>> attributable_effect(MatchedSets.from_table([[16, 5], [14, 18]])).lower
    2
    """
    return EffectResult._of(
        "effect",
        tally_of(sets),
        Settings.checked(gamma, alpha, method, alternative),
        design=design,
        direction=direction,
        calibration=calibration,
        min_probability=min_probability,
        unbounded=unbounded,
        monotone=monotone,
        target=target,
    )


def _caller() -> EvalEnvironment:
    """The names that the caller of an accessor method can see."""
    return EvalEnvironment.capture(2)
