"""`compare`, and the family that it returns."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib import options
from pandas_attrib.arrays import Floats
from pandas_attrib.errors import UnavailableError, warn
from pandas_attrib.inference.adjusted_sensitivity import adjusted_sensitivity_values
from pandas_attrib.inference.closed_testing import RULES
from pandas_attrib.inference.sensitivity_value import sensitivity_value
from pandas_attrib.inference.settings import rejects
from pandas_attrib.progress import reports_progress, tracked
from pandas_attrib.results.base import Result
from pandas_attrib.results.family.equal_effects import equal_effects, require_subgroups
from pandas_attrib.results.family.forest import plot_family
from pandas_attrib.results.family.members import Answers, Family, Member, index_of, labels_of
from pandas_attrib.results.family.summary import said_once, summarise_family
from pandas_attrib.results.findings import interval_at
from pandas_attrib.results.hypothesis import ChiSquareTest
from pandas_attrib.results.sensitivity import or_nan
from pandas_attrib.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@reports_progress("Comparison")
def compare(
    members: Mapping[Any, Result] | pd.Series,
    *,
    gamma: float | Mapping[Any, float] | pd.Series | None = None,
    alpha: float = 0.05,
    combine: str = "bonferroni",
    simultaneous: bool = True,
) -> "FamilyResult":
    """Put several results in one table, corrected for their number.

    Parameters
    ----------
    members : mapping or Series
        Results of any kinds, by name. ``groupby(...).apply`` gives such a Series.
    gamma : float or mapping, optional
        The hidden bias allowed for: one for all, or one by name. A member that is given none keeps
        its own.
    alpha : float
        The chance of any false rejection in the family. It replaces the members' own levels.
    combine : {"bonferroni", "fisher", "truncated-product"}
        The rule for closed testing. With "bonferroni" that is Holm's procedure, which holds for
        any members. The others need independent members: disjoint sets, or evidence factors.

    Returns
    -------
    FamilyResult

    Examples
    --------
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
    """
    names, results = _checked_members(members)
    levels = list(members.index.names) if isinstance(members, pd.Series) else [None]
    if not isinstance(simultaneous, bool | np.bool_):
        raise ValueError(f"simultaneous must be True or False; got {simultaneous!r}.")
    combine = options.one_of("combine", combine, [*RULES, "holm"])
    family = FamilyResult(
        names=names,
        levels=levels,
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


class FamilyResult(Stored):
    """Several results, corrected for their number. Get one from `compare`.

    Each member keeps its own test and alternative. A family is immutable, and can be pickled.
    """

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs)
        self._index = index_of(inputs["names"], inputs["levels"])
        self._alpha, self._rule = inputs["alpha"], RULES[inputs["combine"]]
        self._labels, self._is_simultaneous = (
            labels_of(self._index),
            inputs.get("simultaneous", True),
        )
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
        """A row per member.

        The columns are ``estimate``; the simultaneous limits ``lower, upper``, each pair at alpha
        over the number of members; ``pvalue``, the member's own; ``pvalue_adjusted``, from closed
        testing; and ``sensitivity_value``, the gamma, common to all members, at which the adjusted
        p-value reaches alpha. An answer that a member refuses is NaN, with a warning that says why.
        """
        for member in self._members:
            for refusal in member.refusals:
                warn(f"{member.label}: {refusal}")
        rows = [member.answers for member in self._members]
        return pd.DataFrame(rows, index=self._index.copy(), dtype=float)

    @property
    @reports_progress("Comparison")
    def pvalue(self) -> float:
        """The combined p-value for no effect in any member."""
        return self._rule.combined(self._pvalues())

    @reports_progress("Comparison")
    def sensitivity_value(self) -> float:
        """The gamma, common to all members, at which `pvalue` reaches alpha; 1.0 if it is above."""
        return self._sensitivity_value

    @reports_progress("Comparison")
    def sensitivity(self, gammas: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The adjusted p-values: a row for each gamma, common to all, and a column per member.

        By default the gammas run past every member's sensitivity value.
        """
        values = self._sensitivity_values if gammas is None else np.ones(1)
        strongest = self._results[np.argmax(np.where(np.isinf(values), 0, values))]
        grid = strongest._with_settings(alpha=self._alpha)._checked_gammas(gammas)
        rows = [self._rule.adjusted(self._pvalues(gamma)) for gamma in grid]
        return pd.DataFrame(rows, pd.Index(grid, name="gamma"), self._index.copy())

    @reports_progress("Comparison")
    def test_equal_effects(self) -> ChiSquareTest:
        """Test that disjoint subgroups have the same effect."""
        return self._equal_effects

    @reports_progress("Comparison")
    def summary(self, alpha: float | None = None) -> "Summary":
        """The table, then the finding and what it assumes, by default at the family's own alpha."""
        if alpha is not None:
            inputs = self._inputs | {"alpha": options.proportion("alpha", alpha)}
            return FamilyResult(**inputs).summary()
        return summarise_family(self._findings, self._sensitivity_value)

    @reports_progress("Comparison")
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a forest plot of the estimates and simultaneous limits, and return the Axes.

        Each scale gets a panel of its own. The panels share the place of `ax`, which becomes the
        first of them; its ``figure`` holds them all. The numbers stand to the right, so give a
        figure of your own ``layout="constrained"``.
        """
        return plot_family(self._findings, ax)

    def __repr__(self) -> str:
        return f"<FamilyResult of {len(self._index):,}, {self._inputs['combine']}; see .summary()>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary().as_text())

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

    @cached_property
    def _equal_effects(self) -> ChiSquareTest:
        require_subgroups(self._labels, self._results)
        return equal_effects([result._inference for result in self._results])

    @cached_property
    def _findings(self) -> Family:
        members, combine = self._members, self._inputs["combine"]
        try:
            interaction = self._equal_effects
        except UnavailableError:
            interaction = None
        return Family(
            members, combine, self._alpha, self._is_simultaneous, self.pvalue, interaction
        )

    @cached_property
    def _members(self) -> list[Member]:
        pvalues, values = self._pvalues(), self._sensitivity_values
        adjusted = self._rule.adjusted(pvalues)
        members, results = [], tracked(self._results, "confidence intervals")
        for label, result, *tests in zip(
            self._labels, results, pvalues, adjusted, values, strict=True
        ):
            refusals: set[str] = set()
            sizes = [or_nan(partial(getattr, result, x), refusals) for x in Answers._fields[:3]]
            answers = Answers(*map(float, sizes + tests))
            is_rejected = rejects(answers.pvalue_adjusted, self._alpha)
            interval = interval_at(inference := result._inference, result.gamma, refusals)
            members.append(Member(label, inference, answers, interval, is_rejected, refusals))
        return members


def _checked_members(members: Any) -> tuple[list[Hashable], list[Result]]:
    if not isinstance(members, Mapping | pd.Series):
        raise TypeError(
            'members must be a mapping or a Series of results by name, such as {"death": first, '
            f'"stroke": second}}; got a {type(members).__name__}. In groupby(...).apply, return '
            "the result itself."
        )
    if len(members) == 0:
        raise ValueError("members is empty. Give at least one result.")
    for name, result in members.items():
        if not isinstance(result, Result):
            raise TypeError(
                f"The member {name!r} is a {type(result).__name__}, not a result. Give what an "
                "analysis such as df.attrib.effect(...) returns, or leave it out."
            )
    names = list(members.keys())
    index = pd.Index(names, tupleize_cols=False)
    if index.has_duplicates:
        raise ValueError(
            f"The name {names[index.duplicated().argmax()]!r} is repeated among the members. Give "
            "each a name of its own."
        )
    return names, [result for _, result in members.items()]


def _checked_gammas(gamma: Any, members: dict[Hashable, Result]) -> list[float]:
    if isinstance(gamma, Mapping | pd.Series):
        given = dict(gamma.items())
    else:
        given = {} if gamma is None else dict.fromkeys(members, options.at_least("gamma", gamma, 1))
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
