"""How many outcomes did the treatment change?"""

from collections.abc import Hashable
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.estimands.displacement import tie_seed
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.classes import CountResult, EffectResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, read_sets, tally_of
from pandas_attrib.study.reading import read_study, read_tally


class AttributableMethods(FrameMethods):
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
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, caller()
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
            "auto" is case-referent if no set has two events, most sets have one, and the sets do
            not all have one treated person; otherwise it is cohort. Name the design of an unmatched
            study of cases. A case-referent count assumes a rare outcome; `odds_ratio` does not.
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
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, caller()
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
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        return CountResult._of(
            "displacement",
            read_study(self._frame, columns, scale="order", for_quantile=True),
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
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        study = read_study(self._frame, columns, scale="order")
        return CountResult._of(
            "rank_effect", study, settings, statistic=statistic, direction=direction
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
