"""`compare`, and the `FamilyResult` that it returns: several results, adjusted for their number.

The results are the family's members. Their p-values are adjusted by closed testing, and their
confidence intervals made simultaneous by Bonferroni's inequality.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib import options
from pandas_attrib.arrays import Floats
from pandas_attrib.errors import RefusesOutOfMemory, UnavailableError, refusing_out_of_memory, warn
from pandas_attrib.inference.adjusted_sensitivity import adjusted_sensitivity_values
from pandas_attrib.inference.closed_testing import RULES
from pandas_attrib.inference.sensitivity_value import sensitivity_value
from pandas_attrib.inference.settings import rejects
from pandas_attrib.progress import reports_progress, tracked
from pandas_attrib.report import ShownAsSummary
from pandas_attrib.results.base import Result
from pandas_attrib.results.docstrings import result_docs
from pandas_attrib.results.family.equal_effects import equal_effects, require_subgroups
from pandas_attrib.results.family.factors import (
    Factor,
    flattened,
    headed_labels,
    index_of,
    keys_of,
    labels_of,
)
from pandas_attrib.results.family.forest import plot_family
from pandas_attrib.results.family.members import Answers, Family, Interaction, Member
from pandas_attrib.results.family.summary import said_once, summarise_family
from pandas_attrib.results.findings import interval_at
from pandas_attrib.results.hypothesis import ChiSquareTest
from pandas_attrib.stored import Stored
from pandas_attrib.study.names import Names, Rename

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@refusing_out_of_memory
@reports_progress("Comparison")
def compare(
    members: Mapping[Any, Result | Mapping[Any, Result] | pd.Series] | pd.Series,
    *,
    gamma: float | Mapping[Any, float] | pd.Series | None = None,
    alpha: float = 0.05,
    combine: str = "bonferroni",
    simultaneous: bool = True,
) -> "FamilyResult":
    r"""Put several results in one table, adjusted for multiple testing.

    Use it for several outcomes, subgroups or control groups, chosen before seeing their results.

    Parameters
    ----------
    members : mapping or Series
        Results of any kinds, by name. ``groupby(...).apply`` gives such a Series. For a subgroup
        figure, give each factor a mapping or Series of its own, as in
        ``{"Overall": result, "Sex": {"Women": first, "Men": second}}``.
    gamma : float or mapping, optional
        The hidden bias to allow for: one for all, or one by name. A result that is given none keeps
        its own. A factor's subgroup is named by a pair, such as ``("Sex", "Men")``.
    alpha : float, default 0.05
        The family-wise error rate: the chance of any false rejection. It replaces the results' own
        levels.
    combine : {"bonferroni", "holm", "fisher", "truncated-product"}, default "bonferroni"
        How p-values are combined and adjusted. "bonferroni" and "holm" both give Holm's procedure,
        which holds for any results. The others need independent ones, such as disjoint subgroups or
        evidence factors, and so are refused for a factor beside anything else.
    simultaneous : bool, default True
        Whether the confidence intervals all hold at once with probability ``1 - alpha``. If False,
        each has that coverage by itself, as is usual in a subgroup figure. The p-values are
        adjusted either way.

    Returns
    -------
    FamilyResult
        The table, the combined test, the test of equal effects, a summary and a forest plot.

    Warns
    -----
    DataWarning
        If something was noticed on reading a result's data, such as a subgroup that splits sets.

    See Also
    --------
    FamilyResult.test_equal_effects : The p-value for interaction.
    Result.to_frame : One result as a row, without adjustment.

    Notes
    -----
    The adjustment is by closed testing (Marcus, Peritz and Gabriel 1976): a result's adjusted
    p-value is the largest combined p-value of any subset of results that includes it. A subset of
    :math:`k` is combined by :math:`k \min_i p_i` (Holm 1979), by Fisher's :math:`\prod_i p_i`, or
    by the product of only the :math:`p_i \le 0.2` (Zaykin et al. 2002; Hsu, Small and Rosenbaum
    2013). Each of :math:`K` simultaneous intervals has coverage :math:`1 - \alpha / K`.

    References
    ----------
    Holm, S. (1979). A simple sequentially rejective multiple test procedure. *Scandinavian Journal
    of Statistics* 6, 65-70.

    Hsu, J. Y., Small, D. S. and Rosenbaum, P. R. (2013). Effect modification and design sensitivity
    in observational studies. *Journal of the American Statistical Association* 108, 135-148.

    Marcus, R., Peritz, E. and Gabriel, K. R. (1976). On closed testing procedures with special
    reference to ordered analysis of variance. *Biometrika* 63, 655-660.

    Zaykin, D. V., Zhivotovsky, L. A., Westfall, P. H. and Weir, B. S. (2002). Truncated product
    method for combining p-values. *Genetic Epidemiology* 22, 170-185.

    Examples
    --------
    Drivers' use of a phone just before a crash is compared with their use at four earlier times.

    >>> from pandas_attrib import compare, datasets
    >>> windows = datasets.load("cellphone").groupby("window")[["crash", "on_phone", "driver"]]
    >>> family = compare(windows.apply(lambda d: d.attrib.odds_ratio("crash ~ on_phone | driver")))
    >>> family.table[["estimate", "lower", "upper"]].round(1)
                          estimate  lower  upper
    window
    most_active_day            3.1    2.0    5.0
    one_week_prior             7.8    4.4   15.0
    previous_driving_day       6.0    3.3   11.7
    previous_weekday           6.9    4.0   12.8

    With 95% confidence, all four odds ratios lie in their intervals, and so all are above 1.
    """
    names, results, factors = _checked_members(members)
    if not isinstance(simultaneous, bool | np.bool_):
        raise ValueError(f"simultaneous must be True or False; got {simultaneous!r}.")
    combine = options.one_of("combine", combine, [*RULES, "holm"])
    if factors and len(members) > 1 and combine not in ("bonferroni", "holm"):
        raise ValueError(
            f"combine={combine!r} needs independent results, but the subgroups of "
            f"{factors[0].name!r} share people with the other members. Use "
            'combine="holm", or compare that factor alone.'
        )
    family = FamilyResult(
        names=names,
        levels=["factor", "level"] if factors else keys_of(members),
        factors=[tuple(factor) for factor in factors],
        results=results,
        gammas=_checked_gammas(gamma, dict(zip(names, results, strict=True))),
        alpha=options.proportion("alpha", alpha),
        combine="bonferroni" if combine == "holm" else combine,
        simultaneous=bool(simultaneous),
    )
    on_reading = [
        (label, result._inference, result._estimand.data.source.cautions)
        for label, result in zip(family._labels, results, strict=True)
    ]
    for caution in said_once("In this comparison", on_reading):
        warn(caution)
    return family


class FamilyResult(Stored, ShownAsSummary, RefusesOutOfMemory):
    """Several results, adjusted for multiple testing. Get one from `compare`.

    Each result keeps its own test and alternative. A family is immutable, and can be pickled.
    """

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        self._index = index_of(inputs["names"], inputs["levels"])
        self._alpha = inputs["alpha"]
        self._rule = RULES[inputs["combine"]]
        self._factors = [Factor(*factor) for factor in inputs.get("factors", [])]
        self._labels = self._labels_in(Names())
        self._tests: dict[tuple[int, ...], ChiSquareTest] = {}
        # Families stored before this option existed were all simultaneous.
        self._is_simultaneous = inputs.get("simultaneous", True)
        level = self._alpha / len(self._index) if self._is_simultaneous else self._alpha
        self._results = [
            result._with_settings(gamma=gamma, alpha=level)
            for result, gamma in zip(
                tracked(inputs["results"], "results"), inputs["gammas"], strict=True
            )
        ]

    @property
    @reports_progress("Comparison")
    def table(self) -> pd.DataFrame:
        """A row for each result.

        The columns are ``estimate``; the confidence limits ``lower, upper``, which are simultaneous
        unless ``simultaneous=False``; the unadjusted ``pvalue``; ``pvalue_adjusted``; and
        ``sensitivity_value``, the gamma, common to all results, at which the adjusted p-value
        reaches alpha. An answer that an analysis refuses is NaN, with a warning that says why.

        With factors, the index is ``(factor, level)``, and ``pvalue_interaction`` has each factor's
        `test_equal_effects`, which is not adjusted for the number of factors.
        """
        for member in self._members:
            for refusal in member.refusals:
                warn(f"{member.label}: {refusal}")
        rows = [member.answers for member in self._members]
        table = pd.DataFrame(rows, index=self._index.copy(), dtype=float)
        if not self._factors:
            return table
        pvalues = np.full(len(table), np.nan)
        for interaction in self._interactions(Names()):
            if interaction.test is None:
                warn(f"{interaction.heading}: {interaction.refusal}")
            else:
                pvalues[list(interaction.levels)] = interaction.test.pvalue
        return table.assign(pvalue_interaction=pvalues)

    @property
    @reports_progress("Comparison")
    def pvalue(self) -> float:
        """The combined p-value for the hypothesis that none of the results has an effect."""
        return self._rule.combined(self._pvalues())

    @reports_progress("Comparison")
    @result_docs
    def sensitivity_value(self) -> float:
        """The gamma, common to all results, at which the combined `pvalue` reaches alpha.

        Returns
        -------
        float
            1.0 if the combined test does not reject even without bias.

        See Also
        --------
        table : Each result's own sensitivity value, after adjustment.

        Examples
        --------
        $two_subgroups
        >>> round(family.sensitivity_value(), 2)
        1.8

        Under any smaller hidden bias, there is evidence of an effect in at least one age group.
        """
        return self._sensitivity_value

    @reports_progress("Comparison")
    @result_docs
    def sensitivity(self, gammas: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The adjusted p-values at each of several gammas, common to all results.

        Parameters
        ----------
        $gammas

        Returns
        -------
        DataFrame
            A row for each gamma, and a column for each result.

        See Also
        --------
        sensitivity_value : The gamma at which the combined test stops rejecting.

        Examples
        --------
        $two_subgroups
        >>> family.sensitivity([1, 1.5, 2]).round(3)
               younger  older
        gamma
        1.0      0.000   0.48
        1.5      0.009   1.00
        2.0      0.114   1.00

        The effect among the younger withstands a hidden bias of 1.5, but not of 2.
        """
        values = self._sensitivity_values if gammas is None else np.ones(1)
        strongest = self._results[np.argmax(np.where(np.isinf(values), 0, values))]
        grid = strongest._with_settings(alpha=self._alpha)._checked_gammas(gammas)
        rows = [self._rule.adjusted(self._pvalues(gamma)) for gamma in grid]
        return pd.DataFrame(rows, pd.Index(grid, name="gamma"), self._index.copy())

    @reports_progress("Comparison")
    @result_docs
    def test_equal_effects(self, factor: Hashable = None) -> ChiSquareTest:
        r"""Test that disjoint subgroups have the same effect: the p-value for interaction.

        The results must be one analysis, run on subgroups that share no people. Results keep no
        ids, so overlap is detected only if some add up to others, or if they repeat each other's
        values of a continuous outcome. Do not split a set, nor assign a whole set to the subgroup
        of its treated person: match exactly on what defines the subgroups.

        Parameters
        ----------
        factor : name, optional
            The factor whose subgroups are compared. It is needed if the family has several.

        Returns
        -------
        ChiSquareTest
            With ``statistic``, ``df`` and ``pvalue``.

        Raises
        ------
        ValueError
            For counts, which grow with the subgroup; for results that differ in their analysis,
            outcome, treatment, covariates or options; if the results seem to share people;
            and with fewer than two informative subgroups.

        See Also
        --------
        plot : A forest plot, which shows this p-value if ``simultaneous=False``.

        Notes
        -----
        Let :math:`z_k(\theta)` be the z-score of subgroup :math:`k`'s own test that its effect is
        :math:`\theta`. The statistic for :math:`K` subgroups is

        .. math:: \min_\theta \sum_{k=1}^K z_k(\theta)^2,

        and it is referred to chi-square with :math:`K - 1` degrees of freedom, which is a
        large-sample approximation. A t statistic is first converted to the z-score with the same
        tail probability, and that of an adjusted odds or hazard ratio is capped at the one that its
        saddlepoint mid-p-value gives. Under hidden bias each z-score is the smallest that gamma
        allows, and is 0 inside the range of estimates.

        Examples
        --------
        $two_subgroups
        >>> test = family.test_equal_effects()
        >>> round(test.statistic, 2), test.df, round(test.pvalue, 3)
        (6.56, 1, 0.01)

        The odds ratios, 4.0 and 1.3, differ by more than chance would explain.
        """
        places = {each.name: each.places for each in self._factors}
        if factor is None and len(places) <= 1:
            return self._equal_effects(next(iter(places.values()), range(len(self._results))))
        if factor not in places:
            allowed = (
                f"one of {', '.join(map(repr, places))}"
                if places
                else "left out, since this family has none"
            )
            raise ValueError(f"factor must be {allowed}; got {factor!r}.")
        return self._equal_effects(places[factor])

    @reports_progress("Comparison")
    @result_docs
    def summary(self, alpha: float | None = None, *, rename: Rename = None) -> "Summary":
        """What was compared, a row for each result, and the conclusion in words.

        For results that may be subgroups it also gives the test of equal effects.

        Parameters
        ----------
        alpha : float, optional
            The family-wise error rate. By default, the family's own.
        $rename

        Returns
        -------
        $returns_summary

        See Also
        --------
        table : The rows, unrounded.

        Examples
        --------
        $two_subgroups
        >>> print(family.summary().tables[1])
                 sets  estimate  lower  upper  largest p  adjusted p  sens. value
        younger   200      4.00   1.80   10.1    2.4e-05     4.8e-05         1.80
        older     150      1.27  0.648   2.54       0.48        0.48         1.00

        Only among the younger is there evidence of an effect, once both tests are allowed for.
        """
        if alpha is not None:
            inputs = self._inputs | {"alpha": options.proportion("alpha", alpha)}
            return FamilyResult(**inputs).summary(rename=rename)
        return summarise_family(self._findings(rename), self._sensitivity_value)

    @reports_progress("Comparison")
    @result_docs
    def plot(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """Draw a forest plot, with each result's people, events, confidence interval and p-value.

        Each scale gets a panel of its own. The panels share the place of `ax`, which becomes the
        first of them. The numbers stand to the right, so give a figure of your own
        ``layout="constrained"``. In a narrow one the type shrinks, down to 6 points, and then the
        counts are left out. Each factor has a heading with its p-value for interaction. For other
        subgroups with ``simultaneous=False``, that is in the title.

        Parameters
        ----------
        $ax
        $rename

        Returns
        -------
        $returns_axes

        See Also
        --------
        test_equal_effects : The p-value for interaction.

        Examples
        --------
        $two_subgroups
        >>> ax = family.plot()

        The younger group's square is filled, since its adjusted p-value is below 0.05.
        """
        return plot_family(self._findings(rename), ax)

    def __repr__(self) -> str:
        return f"<FamilyResult of {len(self._index):,}, {self._inputs['combine']}; see .summary()>"

    def _pvalues(self, gamma: float | None = None) -> Floats:
        results = tracked(self._results, "p-values" + (f" at gamma {gamma:.3g}" if gamma else ""))
        return np.array([x._inference.no_effect_pvalue(gamma or x.gamma) for x in results])

    @cached_property
    def _sensitivity_value(self) -> float:
        return sensitivity_value(lambda at: self._rule.combined(self._pvalues(at)), self._alpha)

    @cached_property
    def _sensitivity_values(self) -> Floats:
        inferences = [result._inference for result in self._results]
        return adjusted_sensitivity_values(inferences, self._rule, self._alpha, tracked)

    def _labels_in(self, words: Names) -> list[str]:
        if not self._factors:
            return labels_of(self._index, words)
        headed = headed_labels(self._inputs["names"], self._factors, words)
        return [heading if level is None else f"{heading}: {level}" for heading, level in headed]

    def _equal_effects(self, places: Sequence[int]) -> ChiSquareTest:
        key = tuple(places)
        if key not in self._tests:
            results = [self._results[place] for place in places]
            require_subgroups([self._labels[place] for place in places], results)
            self._tests[key] = equal_effects([result._inference for result in results])
        return self._tests[key]

    def _test_or_refusal(self, places: Sequence[int]) -> tuple[ChiSquareTest | None, str]:
        try:
            return self._equal_effects(places), ""
        except UnavailableError as error:
            return None, str(error)

    def _interactions(self, words: Names) -> Iterator[Interaction]:
        for factor in self._factors:
            headed = headed_labels(self._inputs["names"], [factor], words)
            heading, _ = headed[factor.places[0]]
            levels = {place: str(headed[place][1]) for place in factor.places}
            yield Interaction(heading, levels, *self._test_or_refusal(factor.places))

    def _findings(self, rename: Rename) -> Family:
        words = Names(rename)
        labels = self._labels_in(words)
        members = [
            member._replace(label=label, inference=result._renamed(rename)._inference)
            for member, label, result in zip(self._members, labels, self._results, strict=True)
        ]
        # Factors share people, so there is no test across them.
        test = None if self._factors else self._test_or_refusal(range(len(members)))[0]
        return Family(
            members,
            self._inputs["combine"],
            self._alpha,
            self._is_simultaneous,
            self.pvalue,
            test,
            list(self._interactions(words)),
        )

    @cached_property
    def _members(self) -> list[Member]:
        pvalues = self._pvalues()
        values = self._sensitivity_values
        adjusted = self._rule.adjusted(pvalues)
        members = []
        results = tracked(self._results, "confidence intervals")
        for label, result, *tests in zip(
            self._labels, results, pvalues, adjusted, values, strict=True
        ):
            refusals: set[str] = set()
            inference = result._inference
            interval = interval_at(inference, result.gamma, refusals)
            estimate = np.clip(inference.estimand.no_effect, *interval.estimates)
            answers = Answers(*map(float, [estimate, *interval.limits, *tests]))
            is_rejected = rejects(answers.pvalue_adjusted, self._alpha)
            members.append(Member(label, inference, answers, interval, is_rejected, refusals))
        return members


def _checked_members(members: Any) -> tuple[list[Hashable], list[Result], list[Factor]]:
    if not isinstance(members, Mapping | pd.Series):
        raise TypeError(
            'members must be a mapping or a Series of results by name, such as {"death": first, '
            f'"stroke": second}}; got a {type(members).__name__}. In groupby(...).apply, return '
            "the result itself."
        )
    if len(members) == 0:
        raise ValueError("members is empty. Give at least one result.")
    named, factors = flattened(members)
    for name, result in named:
        if not isinstance(result, Result):
            raise TypeError(
                f"In members, {name!r} is a {type(result).__name__}, not a result. Give what an "
                "analysis such as df.attrib.effect(...) returns, or leave it out."
            )
    names = [name for name, _ in named]
    index = pd.Index(names, tupleize_cols=False)
    if index.has_duplicates:
        raise ValueError(
            f"The name {names[index.duplicated().argmax()]!r} is repeated among the members. Give "
            "each a name of its own."
        )
    return names, [result for _, result in named], factors


def _checked_gammas(gamma: Any, members: dict[Hashable, Result]) -> list[float]:
    if isinstance(gamma, Mapping | pd.Series):
        given = dict(gamma.items())
    else:
        given = {} if gamma is None else dict.fromkeys(members, options.at_least("gamma", gamma, 1))
    # Beside factors, a result that is in none has the name (name, "").
    given = {(x, "") if (x, "") in members else x: value for x, value in given.items()}
    for name in given:
        if name not in members:
            raise ValueError(
                f"gamma names {name!r}, which is not a member. Use the members' names, such as "
                f"{next(iter(members))!r}."
            )
    gammas = []
    for name, result in tracked(members.items(), "results checked"):
        try:
            gammas.append(result._checked_gamma(given.get(name)))
        except ValueError as error:
            raise ValueError(f"For the member {name!r}: {error}") from None
    return gammas
