"""`Benchmark`: the measured covariates as a yardstick for gamma, in a table, words and a plot."""

import math
import textwrap
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from pandas_attrib import figures
from pandas_attrib.arrays import Floats
from pandas_attrib.calibration import amplify
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import RefusesOutOfMemory, warn
from pandas_attrib.estimands.strengths import Strengths, strengths_of
from pandas_attrib.report import Report, ShownAsSummary, Table
from pandas_attrib.results.base import Result
from pandas_attrib.results.formats import format_gamma, format_ratio
from pandas_attrib.stored import Stored
from pandas_attrib.study.names import Names, Rename
from pandas_attrib.study.records import People

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from statsmodels.iolib.summary import Summary

_READING = (
    "The odds are the factors by which a term multiplies the odds of treatment and of the higher "
    "or earlier outcome, given the other terms: between its two values, or else over two standard "
    "deviations. Gamma is the hidden bias that they amount to in matched pairs."
)
_NO_BOUND = (
    "This is a yardstick and no bound: what was not measured may be stronger than anything that "
    "was, and several confounders may act together. Correlated terms understate one another, and "
    "one with a long tail can cause more bias than its gamma. The odds are estimates, so a close "
    "call could go either way, and a rare category may seem strong by chance."
)
_SAME_PEOPLE = (
    "The benchmark has no more people than the result. If it was run on what a match kept, the "
    "matched covariates look weaker than they are: run it on the frame before matching."
)
_NUMBERS = ["treatment_odds", "outcome_odds", "gamma"]
# The plot names the strongest terms, one for each of these markers.
_MARKERS = "os^Dv*"
# The characters in a line of the legend, so that two columns fit a figure of 3.5 inches.
_LEGEND_WIDTH = 18

_docs = shared_docs(
    result="""
        result : Result, optional
            A finding about the same treatment and outcome, whose sensitivity value is to be
            judged.""",
    marriages="""
        >>> import statsmodels.api as sm
        >>> df = sm.datasets.fair.load_pandas().data
        >>> formula = "I(affairs > 0) ~ I(religious > 2)"
        >>> benchmark = df.attrib.benchmark(formula, covariates="yrs_married + rate_marriage")
        >>> result = df.attrib.odds_ratio(f"{formula} | yrs_married + rate_marriage")""",
)


class Benchmark(Stored, ShownAsSummary, RefusesOutOfMemory):
    """The hidden bias that each measured covariate would amount to, had it been missed.

    Get one from ``df.attrib.benchmark``, which describes the method; the constructor is not public.
    It is immutable, can be pickled, and holds no rows of the data.
    """

    def __init__(self, *, strengths: Strengths) -> None:
        super().__init__(strengths=strengths)
        self._strengths = strengths

    @classmethod
    def _of(cls, record: People) -> Self:
        strengths = strengths_of(record)
        for caution in strengths.source.cautions:
            warn(caution)
        return cls(strengths=strengths)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each term, strongest first: ``treatment_odds, outcome_odds, gamma``.

        The odds ratios are at least 1, whichever way the term acts. One is infinite if the term
        predicts some people's treatment or outcome perfectly, and gamma is then the other.
        """
        return self._table(Names())[_NUMBERS]

    @_docs
    def summary(self, result: Result | None = None, *, rename: Rename = None) -> "Summary":
        """The table, and in words which covariates are strong enough to explain a finding.

        A term is not called too weak if its long tail could make up the difference, and one with
        infinite odds is not judged.

        Parameters
        ----------
        $result
        $rename

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        See Also
        --------
        plot : The same as a figure.

        Examples
        --------
        $marriages
        >>> print(benchmark.summary(result).extra_txt.splitlines()[0])
        By this yardstick, a confounder as strong as rate_marriage, the strongest term, would not
        explain this finding.
        """
        names = Names(rename)
        source = names.source(self._strengths.source)
        table = self._table(names)
        facts = [
            ("Outcome", source.describe_outcome()),
            ("Treatment", source.describe_treatment()),
            ("Observations", f"{self._strengths.nobs:,}"),
            ("Rows left out", source.describe_left_out()),
            ("Outcome model", self._strengths.outcome_model),
        ]
        paragraphs = [_READING, _NO_BOUND, *(f"Warning: {text}" for text in source.cautions)]
        if result is not None:
            value = self._sensitivity_value(result)
            facts.append(("Sensitivity value", format_gamma(value)))
            verdict = [_verdict(table, value)]
            if self._strengths.nobs <= result.nobs and result._estimand.data.source.sets:
                verdict.append(_SAME_PEOPLE)
            paragraphs = verdict + paragraphs
        rows = table[_NUMBERS].set_axis(_marked(table)).itertuples()
        cells = [[term, *map(format_ratio, numbers)] for term, *numbers in rows]
        header = ["", "treatment odds", "outcome odds", "gamma"]
        return Report("Benchmarks for gamma", [Table(facts), Table(cells, header)], paragraphs)

    @_docs
    def plot(
        self, result: Result | None = None, ax: "Axes | None" = None, *, rename: Rename = None
    ) -> "Axes":
        """Plot each term's two odds ratios, against the confounders that would explain a finding.

        The six strongest terms are named. An infinite odds ratio is drawn open, at the edge.

        Parameters
        ----------
        $result
        $ax
        $rename

        Returns
        -------
        matplotlib.axes.Axes
            Where it was drawn.

        See Also
        --------
        summary : The same in words.

        Examples
        --------
        $marriages
        >>> ax = benchmark.plot(result)

        A confounder in the shaded region could explain the finding. Both covariates lie outside it.
        """
        table = self._table(Names(rename))
        value = 1.0 if result is None else self._sensitivity_value(result)
        odds = table[["treatment_odds", "outcome_odds"]].to_numpy()
        # The axes reach past every term, and past the bend of the curve, where its odds are equal.
        bend = value + math.sqrt(value**2 - 1)
        reach = np.vstack([odds, [bend, bend], [1.5, 1.5]])
        edges = reach.max(axis=0, initial=1, where=np.isfinite(reach)) ** 1.25

        ax = figures.axes(ax, (4.5, 4.5))
        drawn = _draw_terms(ax, _marked(table), odds, edges)
        if 1 < value < math.inf:
            _draw_curve(ax, value, edges)
        ax.set(xlim=(1, edges[0]), ylim=(1, edges[1]))
        ax.set(xlabel="Odds ratio for treatment", ylabel="Odds ratio for outcome")
        figures.log_scale(ax.xaxis)
        figures.log_scale(ax.yaxis)
        if result is not None:
            ax.set_title(figures.plain(_plot_title(value)), fontsize="small")
        ax.legend(
            handles=drawn,
            loc="lower center",
            bbox_to_anchor=(0.5, 1.08),
            ncols=2,
            frameon=False,
            fontsize="small",
            handletextpad=0.1,
            columnspacing=0.5,
        )
        return ax

    def __repr__(self) -> str:
        source = self._strengths.source
        return f"<Benchmark: {source.outcome} ~ {source.treatment}; see .table and .summary()>"

    def _table(self, names: Names) -> pd.DataFrame:
        strengths = self._strengths
        terms = [
            _words(term, columns, names)
            for term, columns in zip(strengths.terms, strengths.columns, strict=True)
        ]
        with np.errstate(over="ignore", divide="ignore"):
            treatment = np.exp(strengths.treatment_log_odds)
            outcome = np.exp(strengths.outcome_log_odds)
            rare_bias = np.exp(strengths.log_rare_bias)
            # (Lambda Delta + 1) / (Lambda + Delta), divided through so that either may be infinite.
            gamma = (1 + 1 / treatment / outcome) / (1 / treatment + 1 / outcome)
        numbers = {"treatment_odds": treatment, "outcome_odds": outcome, "gamma": gamma}
        table = pd.DataFrame(numbers, index=pd.Index(terms, name="term"))
        table["infinite"] = np.isinf(treatment) | np.isinf(outcome)
        table["rare_bias"] = rare_bias
        return table.sort_values("gamma", ascending=False, kind="stable")

    def _sensitivity_value(self, result: Result) -> float:
        if not isinstance(result, Result):
            raise TypeError(
                "result must be the result of one analysis, such as odds_ratio or hazard_ratio; "
                f"got a {type(result).__name__}."
            )
        own = self._strengths.source
        theirs = result._estimand.data.source
        if (own.outcome, own.treatment) != (theirs.outcome, theirs.treatment):
            warn(
                f"The benchmark is for {own.outcome} ~ {own.treatment}, but the result is for "
                f"{theirs.outcome} ~ {theirs.treatment}. Compare them only if these are the same."
            )
        return result.sensitivity_value()


def _words(term: str, columns: tuple[str, ...], names: Names) -> str:
    """A term's own words or else, since it stands for its columns however coded, theirs."""
    if term in names or not any(column in names for column in columns):
        return names(term)
    return " & ".join(map(names, columns))


def _marked(table: pd.DataFrame) -> list[str]:
    """The terms, each with any reason to doubt its gamma."""
    has_long_tail = table["rare_bias"].round(2) > table["gamma"].round(2)
    marks = np.select([table["infinite"], has_long_tail], [" (infinite)", " (long tail)"], "")
    return [term + mark for term, mark in zip(table.index, marks, strict=True)]


def _verdict(table: pd.DataFrame, sensitivity_value: float) -> str:
    """Name the terms on either side of the sensitivity value, and those that cannot be placed."""
    if sensitivity_value == 1:
        return (
            "The result is not significant even without hidden bias, so there is no finding to "
            "explain. A confounder could still be hiding an effect."
        )
    is_enough = table["gamma"] >= sensitivity_value
    is_understated = (table["rare_bias"] >= sensitivity_value) & ~is_enough & ~table["infinite"]
    is_judged = ~is_understated & ~table["infinite"]
    enough = table.index[is_judged & is_enough]
    too_weak = table.index[is_judged & ~is_enough]
    opening = "By this yardstick, a confounder as strong as"
    sentences = []
    if len(enough) and len(too_weak):
        sentences.append(
            f"{opening} {too_weak[0]} would not explain this finding; one as strong as "
            f"{enough[-1]} could. Of the {len(table):,} terms, {len(enough):,} would be strong "
            "enough."
        )
    elif len(enough):
        rank = ", the weakest term," if is_judged.all() else ""
        sentences.append(f"{opening} {enough[-1]}{rank} could explain this finding.")
    elif len(too_weak):
        rank = ", the strongest term," if is_judged.all() else ""
        sentences.append(f"{opening} {too_weak[0]}{rank} would not explain this finding.")
    if is_understated.any():
        sentences.append(
            f"A confounder like {_any_of(table.index[is_understated])} is not ruled out: a term "
            "with a long tail can cause more bias than its gamma, above all if the event is rare."
        )
    if table["infinite"].any():
        sentences.append(
            f"Nothing is concluded from {_any_of(table.index[table['infinite']])}: infinite odds "
            "can come from a category of a few people."
        )
    return " ".join(sentences)


def _any_of(terms: pd.Index) -> str:
    if len(terms) <= 3:
        return " or ".join(terms)
    return f"{terms[0]}, {terms[1]} or {len(terms) - 2:,} other terms"


def _plot_title(sensitivity_value: float) -> str:
    if sensitivity_value == 1:
        return "Not significant even without hidden bias"
    if math.isinf(sensitivity_value):
        return "Significant under any hidden bias"
    return (
        f"Shaded: could explain the finding ({figures.GAMMA} = {format_gamma(sensitivity_value)})"
    )


def _draw_terms(ax: "Axes", terms: list[str], odds: Floats, edges: Floats) -> list["Line2D"]:
    """Draw a point for each row of `odds`, and return those for the legend."""
    points = np.minimum(odds, edges)
    drawn = []
    for row, marker in enumerate(_MARKERS[: len(terms)]):
        is_infinite = np.isinf(odds[row]).any()
        drawn += ax.plot(
            *points[row],
            marker,
            label=figures.plain(textwrap.fill(terms[row], _LEGEND_WIDTH, break_long_words=False)),
            color=figures.INK,
            fillstyle="none" if is_infinite else "full",
            clip_on=False,
            zorder=4,
        )
    others = points[len(_MARKERS) :]
    if len(others):
        label = f"{len(others):,} weaker"
        drawn += ax.plot(*others.T, ".", label=label, color=figures.GUIDE, ms=4, clip_on=False)
    return drawn


def _draw_curve(ax: "Axes", gamma: float, edges: Floats) -> None:
    """The pairs of odds ratios that amount to `gamma`, from the top edge to the right one."""
    right, top = edges
    # The curve is symmetric, so the same function says where it meets the top.
    treatment = gamma + np.geomspace(amplify(gamma, top) - gamma, right - gamma, 200)
    outcome = amplify(gamma, treatment)
    ax.fill_between(treatment, outcome, top, color=figures.SHADE, linewidth=0)
    ax.plot(treatment, outcome, color=figures.ACCENT)
