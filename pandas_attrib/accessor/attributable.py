"""The accessor methods for attributable effects, which count the outcomes a treatment changed."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.estimands.displacement import tie_seed
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.classes import CountResult, EffectResult
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.matched_sets import MatchedSets, read_sets, tally_of
from pandas_attrib.study.reading import read_study, read_tally

_EFFECT_OPTIONS = """
    design : {"auto", "cohort", "case-control", "case-crossover", "case-case"}, default "auto"
        How the people were sampled. "case-control" and "case-crossover" are analysed alike, under
        Rosenbaum's name "case-referent", which is also accepted. "auto" picks that design if no
        set has two events, most sets have one, and the sets do not all have one treated person.
        Otherwise it picks "cohort", so name the design of an unmatched study of cases.
    direction : {"cause", "prevent"}, default "cause"
        Whether to count the events caused or, in a cohort, the events prevented.
    calibration : {"worst", "average"}, default "worst"
        Whether `gamma` bounds the bias in every set or, for pairs, only their average bias.
        The average is bounded only from above, so `alternative` must then be "greater", and
        ``pvalue_min`` and ``estimate_high`` come from `min_probability` alone.
    min_probability : float, default 0
        With ``calibration="average"``, a lower bound in every discordant pair on the probability
        that the person with the event is the treated one. It cannot exceed ``gamma / (1 + gamma)``.
    unbounded : float, default 0
        For pairs, the share of the discordant ones whose bias has no bound.
    monotone : bool, default True
        Whether to assume that the treatment acts in one direction only. If False, the count is
        net: events caused less events prevented. That needs a cohort or one case-case table.
    target : {"treated", "controls", "all"}, default "treated"
        With ``monotone=False``, whose net effect to count. For "all", the row ``fraction`` is the
        average treatment effect."""


class AttributableMethods(FrameMethods):
    @shared_docs()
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
        """Tabulate matched sets with a binary outcome, as 2x2 tables with a count of each.

        Use it to check how a study is read, or to reduce it to counts that can be shared or
        analysed without the rows.

        Parameters
        ----------
        $formula
        $treated
        $event
        $missing
        $unit
        $freq

        Returns
        -------
        MatchedSets
            Its `counts` has a row for each distinct table, and its `table` has a row for each set.

        See Also
        --------
        effect : The number of events that the treatment caused, straight from the frame.
        pandas_attrib.attributable_effect, pandas_attrib.odds_ratio : Analyses of the counts.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> datasets.load("pylori").attrib.sets("mi ~ seropositive | pair").counts
           size  treated  events  treated_events  count
        0     2        0       1               0    179
        1     2        1       1               0     67
        2     2        1       1               1     91
        3     2        2       1               1    173

        Each pair has one case. In 91 pairs only the case was exposed, and in 67 only the control.
        """
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, freq, caller()
        )
        return read_sets(self._frame, columns)

    @shared_docs(options=_EFFECT_OPTIONS)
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
        r"""Attributable effect: the number of events among the treated that the treatment caused.

        The outcome is binary. In a study of cases, it is 1 for a case and the treatment is the
        exposure.

        Parameters
        ----------
        $formula
        $options
        $gamma
        $alpha
        $method
        $greater
        $treated
        $event
        $missing
        $unit
        $freq

        Returns
        -------
        EffectResult
            Its `lower`, `upper` and `estimate` are numbers of events, and its `pvalue` is for no
            effect. By default the row ``fraction`` of `params` is a share of the treated events.

        Warns
        -----
        DataWarning
            If the design was guessed to be a cohort but the sets look like a case-control study,
            or if the data contradict the assumed direction of the effect.

        See Also
        --------
        odds_ratio : The conditional odds ratio, which assumes no direction and no rare outcome.
        average_effect, risk_ratio : The risk difference and risk ratio in a cohort.
        displacement, rank_effect : Attributable effects for an ordered outcome.
        pandas_attrib.attributable_effect : The same analysis from counts alone.

        Notes
        -----
        Let person :math:`i` have treatment :math:`Z_i`, and outcome :math:`r_{Ti}` if treated and
        :math:`r_{Ci}` if not. The attributable effect is :math:`A = \sum_i Z_i (r_{Ti} - r_{Ci})`.
        It describes the people in the study, not a population. By default the treatment is assumed
        never to prevent an event.

        If :math:`T` treated people had the event, :math:`T - A` would have had it anyway. Under a
        hidden bias of at most :math:`\Gamma`, that number is bounded by a sum over the sets of
        extended hypergeometric variables with odds ratio :math:`\Gamma`. The p-value for
        :math:`A \le a` is the largest tail probability at :math:`T - a`, over all the ways to share
        :math:`a` events among the sets. The lower confidence limit is the smallest :math:`a` that
        is not rejected. With :math:`a = 0` this is the exact McNemar, Fisher or Mantel-Haenszel
        test.

        In a case-control study the count assumes that the outcome is rare, among the exposed too.
        In a case-case study it assumes that the exposure neither causes nor prevents cases of the
        comparison type, and does not change a case's type.

        References
        ----------
        Rosenbaum, P. R. (2002). Attributing effects to treatment in matched observational studies.
        *Journal of the American Statistical Association* 97, 183-192.

        Rosenbaum, P. R. (2005). Attributable effects in case²-studies. *Biometrics* 61, 246-253.

        Hasegawa, R. and Small, D. (2017). Sensitivity analysis for matched pair analysis of binary
        data: from worst case to average case analysis. *Biometrics* 73, 1424-1432.

        Rigdon, J. and Hudgens, M. G. (2015). Randomization inference for treatment effects on a
        binary outcome. *Statistics in Medicine* 34, 924-935.

        Examples
        --------
        In 207 pairs of women, one planned a hospital birth and the other a home birth.

        >>> from pandas_attrib import datasets
        >>> result = datasets.load("home_birth").attrib.effect("induced ~ hospital | pair")
        >>> result.lower, result.estimate, result.upper
        (20, 28, 35)
        >>> round(result.sensitivity_value(), 2)
        2.64

        With 95% confidence, at least 20 of the 35 inductions in the hospital group were caused by
        that choice, if there is no hidden bias. To explain away the whole effect, a hidden bias
        would have to multiply the odds of choosing the hospital by more than 2.6.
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

    @shared_docs()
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
        r"""Displacement effect: the number of treated people who were pushed past a quantile.

        The quantile is that of the outcomes which everyone would have had without treatment. Only
        the order of the outcomes matters, so they may be infinite, dates, durations or an ordered
        categorical.

        Parameters
        ----------
        $formula
        quantile : float, optional
            The threshold lies just above order statistic ``floor(quantile * N)`` of the N people.
            By default it is the median.
        k : int, optional
            That order statistic, in place of `quantile`.
        direction : {"increase", "decrease"}, default "increase"
            Whether to count people pushed above the threshold or below it.
        ties : {"conservative", "random"}, default "conservative"
            Whether ties at the threshold are resolved to give the widest confidence interval, or
            are broken once at random.
        rng : int or numpy.random.Generator, optional
            The seed or generator for ``ties="random"``.
        $gamma
        $alpha
        $method
        $greater
        $treated
        $missing
        $unit

        Returns
        -------
        CountResult
            Its `lower`, `upper` and `estimate` are numbers of people, and its `pvalue` is for no
            displacement. The row ``fraction`` of `params` is a share of the treated.

        See Also
        --------
        effect : The same count for a fixed threshold, as in ``"I(y > 10) ~ z | set"``.
        rank_effect : An attributable effect that needs no threshold.
        additive : A constant effect, in the outcome's units.

        Notes
        -----
        Let :math:`\theta` lie between order statistics :math:`k` and :math:`k + 1` of the
        :math:`N` outcomes without treatment, :math:`r_{Ci}`. A treated person with outcome
        :math:`r_{Ti}` is displaced if :math:`r_{Ci} < \theta < r_{Ti}`. Effects may differ from
        person to person, but the treatment is assumed never to lower an outcome.

        If :math:`a` people were displaced, the :math:`N - k + a` largest observed outcomes are
        those above :math:`\theta`. Taking them as events, the hypothesis is tested as in `effect`.
        The confidence limits are the most extreme values of :math:`a` that are not rejected.

        ``test(a)`` and ``sensitivity_value(a)`` are for exactly `a` displacements. With ties, a
        rejected count can lie between two plausible ones, so for a claim of "at least so many" use
        the confidence limit.

        References
        ----------
        Rosenbaum, P. R. (2002). Attributing effects to treatment in matched observational studies.
        *Journal of the American Statistical Association* 97, 183-192. Section 7.

        Examples
        --------
        A marker of kidney damage was measured in 23 cadmium workers and their matched controls.

        >>> from pandas_attrib import datasets
        >>> cadmium = datasets.load("cadmium")
        >>> result = cadmium.attrib.displacement("microglobulin ~ exposed | pair", quantile=0.8)
        >>> result.sensitivity([1, 2, 3])["lower"].tolist()
        [8, 7, 0]

        With 95% confidence, cadmium pushed at least 8 workers above the 80th percentile if there is
        no hidden bias, and at least 7 if gamma is 2. At a gamma of 3 there might be none.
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

    @shared_docs()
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
        r"""Attributable effect for the Wilcoxon and Mann-Whitney statistics.

        It is the number of comparisons that favour the treated only because of the treatment. It
        needs neither a threshold nor a constant effect.

        Parameters
        ----------
        $formula
        statistic : {"auto", "signed-rank", "mann-whitney"}, default "auto"
            "signed-rank" counts the positive Walsh averages of the differences within pairs.
            "mann-whitney" counts the times that a treated person is above a control in the same
            set. "auto" is the first for pairs, and otherwise the second.
        direction : {"increase", "decrease"}, default "increase"
            The direction in which the treatment is assumed to move outcomes.
        $gamma
        $alpha
        $method
        $greater
        $treated
        $missing
        $unit

        Returns
        -------
        CountResult
            Its `lower`, `upper` and `estimate` are numbers of comparisons, and its `pvalue` is for
            no effect. The row ``fraction`` of `params` is a share of all the comparisons.

        See Also
        --------
        displacement : The number of people who were pushed past a quantile.
        additive : The usual rank tests, with a confidence interval for a constant effect.

        Notes
        -----
        Let :math:`V` comparisons favour the treated, of which :math:`A` would not have done so
        without treatment. The treatment is assumed never to lower an outcome. Then :math:`V - A`
        has the statistic's usual null distribution, and the p-value for :math:`A \le a` is the
        largest probability of a value of at least :math:`V - a` under a bias of at most gamma.

        A tied comparison counts as unfavourable for the lower confidence limit, and as favourable
        for the upper. About half of the comparisons favour the treated by chance, so even an
        overwhelming effect gives an estimated fraction near 0.5.

        Mann-Whitney comparisons accept any outcome that `displacement` does. Walsh averages need
        finite numbers.

        References
        ----------
        Rosenbaum, P. R. (2001). Effects attributable to treatment: inference in experiments and
        observational studies with a discrete pivot. *Biometrika* 88, 219-231.

        Rosenbaum, P. R. (2003). Exact confidence intervals for nonconstant effects by inverting the
        signed rank test. *The American Statistician* 57, 132-138.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> datasets.load("cadmium").attrib.rank_effect("microglobulin ~ exposed | pair").lower
        70

        The 23 pairs give 276 Walsh averages. With 95% confidence, at least 70 of them were positive
        because of cadmium, if there is no hidden bias.
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, None, missing, unit, None, caller()
        )
        study = read_study(self._frame, columns, scale="order")
        return CountResult._of(
            "rank_effect", study, settings, statistic=statistic, direction=direction
        )


@shared_docs(options=_EFFECT_OPTIONS)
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
    r"""Attributable effect from counts: the number of treated events that the treatment caused.

    This is ``df.attrib.effect`` for a published table, or for counts made in a database.

    Parameters
    ----------
    sets : MatchedSets
        The 2x2 tables of the sets. If it declares a design, ``design="auto"`` uses that one.
    $options
    $gamma
    $alpha
    $method
    $greater

    Returns
    -------
    EffectResult
        Its `lower`, `upper` and `estimate` are numbers of events, and its `pvalue` is for no
        effect.

    See Also
    --------
    MatchedSets : Builds the counts from tables, pairs or a frame.
    odds_ratio : The conditional odds ratio from the same counts.
    pandas_attrib.accessor.AttribAccessor.effect : The same analysis from a row per person.

    Notes
    -----
    If :math:`T` treated people had the event and the treatment caused :math:`A` of those events,
    :math:`T - A` would have happened anyway. The p-value for :math:`A \le a` tests the remaining
    :math:`T - a` events for no effect. It is the largest over all the ways to share :math:`a`
    events among the sets, and over all hidden biases of at most gamma. By default the treatment is
    assumed never to prevent an event, and a case-control study also needs a rare outcome.

    References
    ----------
    Rosenbaum, P. R. (2001). Effects attributable to treatment: inference in experiments and
    observational studies with a discrete pivot. *Biometrika* 88, 219-231.

    Rosenbaum, P. R. (2002). Attributing effects to treatment in matched observational studies.
    *Journal of the American Statistical Association* 97, 183-192.

    Examples
    --------
    Of the people who went onto the tracks of the London Underground, 16 of 21 died at stations
    without a pit under the rails, and 14 of 32 at stations with one.

    >>> from pandas_attrib import MatchedSets, attributable_effect
    >>> attributable_effect(MatchedSets.from_table([[16, 5], [14, 18]])).lower
    2

    With 95% confidence, the lack of a pit caused at least 2 of the 16 deaths, if there is no hidden
    bias.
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
