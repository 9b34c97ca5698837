"""How a table of ratios is written: as text cells, as a summary and as a forest plot."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.ratios.coefficients import Coefficients, Estimate
from pandas_attrib.nulls.methods import DESCRIPTIONS, Method
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results.forest import Row, Scale, plot_forest
from pandas_attrib.results.formats import format_confidence, format_gamma, format_ratio
from pandas_attrib.results.hypothesis import ChiSquareTest
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.survival.follow_up import FollowUp

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFERENCE, _NOT_ESTIMABLE = "1 (reference)", "not estimable"


class _Line(NamedTuple):
    """A line of the table. `effects` is the adjusted ratio and its limits, if it has them."""

    label: str
    counts: tuple[str, ...]
    crude: str
    adjusted: str
    pvalue: str = ""
    sensitivity: str = ""
    effects: tuple[float, ...] | None = None


def term_tests(coefficients: Coefficients) -> pd.DataFrame:
    tests = coefficients.likelihood_ratios
    rows = [vars(ChiSquareTest._of(*test)) for test in tests.values()]
    return pd.DataFrame(rows, pd.Index(map(":".join, tests), name="term"))


class TableText:
    """The table's lines at one confidence level, and the three ways of presenting them."""

    def __init__(self, coefficients: Coefficients, alpha: float) -> None:
        self._coefficients, self._alpha, data = coefficients, alpha, coefficients.data
        self._ratio = f"{coefficients.regression.ratio} ratio"
        # The two groups that are counted, and how many of each a row of the data stands for.
        self._groups: dict[str, Any]
        if isinstance(data, Cases):
            people = data.people
            self._groups = {"Cases": people * data.events, "Controls": people * ~data.events}
        else:
            self._groups = {"Events": data.events, "People": np.ones(len(data.events))}
        self._counted = [f"{name} (n = {x.sum():,.0f})" for name, x in self._groups.items()]
        heading = f"{self._ratio[0].upper()}R ({format_confidence(alpha)} CI)"
        self._crude, self._adjusted = f"Crude {heading}", f"Adjusted {heading}"
        self._lines = list(self._each_line())

    def cells(self) -> pd.DataFrame:
        return pd.DataFrame(
            [[*x.counts, x.crude, x.adjusted, x.pvalue] for x in self._lines],
            index=[line.label for line in self._lines],
            columns=[*self._counted, self._crude, self._adjusted, "P-value"],
        )

    def plot(self, ax: "Axes | None") -> "Axes":
        scale = Scale(f"Adjusted {self._ratio}")
        rows = [
            Row(
                x.label,
                [*x.counts, x.adjusted, x.pvalue],
                scale,
                x.effects,
                x.adjusted != _REFERENCE,
            )
            for x in self._lines
        ]
        headings = [each.replace(" (", "\n(") for each in (*self._counted, self._adjusted)]
        return plot_forest(rows, [*headings, "P-value"], "", ax)

    def summary(self) -> Report:
        coefficients, lines = self._coefficients, self._lines
        tests = [
            [term, f"{statistic:,.2f}", str(df), self._p(pvalue)]
            for term, statistic, df, pvalue in term_tests(coefficients).itertuples()
        ]
        crude = [[x.label, *x.counts, x.crude] for x in lines]
        adjusted = [[x.label, x.adjusted, x.pvalue, x.sensitivity] for x in lines]
        tables = [
            Table(self._facts()),
            Table(crude, ["", *self._counted, self._crude]),
            Table(adjusted, ["", self._adjusted, "p-value", "sensitivity value"]),
            Table(tests, ["", "chi-square", "df", "p-value"], "Likelihood-ratio test of each term"),
        ]
        return Report(f"Crude and adjusted {self._ratio}s", tables, list(self._paragraphs()))

    def _each_line(self) -> Iterator[_Line]:
        coefficients = self._coefficients
        for term, rows in coefficients.terms.items():
            # A True or False is one line, as a 1 or 0 is.
            if (first := coefficients.labels[rows[0]]).reference and (first.name,) != term:
                others = self._counts(1 - np.sum([coefficients.values(x) for x in rows], axis=0))
                is_shown = any(row in coefficients.shown for row in rows)
                text, effects = (_REFERENCE, (1, 1, 1)) if is_shown else (_NOT_ESTIMABLE, None)
                crude = _REFERENCE if any(map(coefficients.has_crude, rows)) else text
                yield _Line(f"{term[0]}[{first.reference}]", others, crude, text, effects=effects)
            yield from map(self._line, rows)

    def _line(self, row: int) -> _Line:
        coefficients, alpha = self._coefficients, self._alpha
        _, label, term, _ = coefficients.labels[row]
        counts: tuple[str, ...] = "", ""
        if coefficients.is_indicator(row):
            counts = self._counts(coefficients.values(row))
        elif (label,) == term:
            label += ", per unit"
        crude = _NOT_ESTIMABLE
        if coefficients.has_crude(row):
            crude = _written(coefficients.crude(row, alpha))
        if row not in coefficients.shown:
            return _Line(label, counts, crude, _NOT_ESTIMABLE)
        adjusted = coefficients.adjusted(row, alpha)
        if (written := _written(adjusted)) == _NOT_ESTIMABLE:
            return _Line(label, counts, crude, written)
        gamma = coefficients.sensitivity_value(row, alpha)
        tests = self._p(adjusted.pvalue), "" if math.isnan(gamma) else format_gamma(gamma)
        return _Line(label, counts, crude, written, *tests, adjusted[:3])

    def _counts(self, indicator: Floats) -> tuple[str, ...]:
        """Cases and controls have percentages. Of events, those would be mistaken for risks."""
        counts = [(indicator @ each, each.sum()) for each in self._groups.values()]
        has_shares = "Cases" in self._groups
        return tuple(f"{n:,.0f}" + f" ({n / total:.1%})" * has_shares for n, total in counts)

    def _p(self, pvalue: float) -> str:
        return "<0.001" if pvalue < 0.001 <= self._alpha else format_pvalue(pvalue, self._alpha)

    def _facts(self) -> list[tuple[str, str]]:
        coefficients, data = self._coefficients, self._coefficients.data
        study, source = data.study, data.study.source
        nobs = data.people.sum() if isinstance(data, Cases) else study.nobs
        method = Method(coefficients.method.replace("auto", "saddlepoint"))
        facts = [
            ("Outcome", source.describe_outcome()),
            ("Observations", f"{nobs:,.0f}"),
            ("Sets", f"{study.n_sets:,}, by {source.sets}" if source.sets else "1 (unmatched)"),
            ("Informative sets", f"{coefficients.regression.n_informative:,}"),
            ("Rows left out", source.describe_left_out()),
            ("Model", coefficients.regression.name),
            ("Method", (DESCRIPTIONS | coefficients.regression.methods)[method]),
        ]
        if isinstance(data, FollowUp) and data.competing_label:
            facts.append(("Competing events", f"{data.competing_label}; ratios are cause-specific"))
        if isinstance(data, FollowUp) and data.censoring_label:
            facts.append(("Read as censoring", data.censoring_label))
        return facts

    def _paragraphs(self) -> Iterator[str]:
        coefficients, regression = self._coefficients, self._coefficients.regression
        has_sets = coefficients.data.study.n_sets > 1
        yield (
            "Each adjusted ratio holds all the other terms fixed, so it means little alone if one "
            "of them is a function of the same variable. A crude ratio allows for no other "
            f"term, and uses the same people.{' Both compare people within sets.' * has_sets} "
            "Confidence intervals and p-values are two-sided, assume no hidden bias, and are not "
            "adjusted for multiple comparisons."
        )
        if any(line.sensitivity for line in self._lines):
            yield (
                "A sensitivity value is the hidden bias, gamma, at which the adjusted confidence "
                "interval reaches 1, or 1 if it already includes 1. " + regression.bias_assumption()
            )
        if any(len(term) > 1 for term in coefficients.terms):
            yield (
                "A term that is also in an interaction has its ratio and its test where the other "
                "variable is 0 or at its reference level. The crude ratio of an interaction allows "
                "for the terms within it."
            )
        several = [rows for term, rows in coefficients.terms.items() if len(term) == 1 < len(rows)]
        if not all(coefficients.is_indicator(rows[0]) for rows in several):
            yield (
                "The columns of a spline or of other contrasts do not compare a category with a "
                "reference. Read the likelihood-ratio test of the whole term."
            )
        estimates = (coefficients.adjusted(row, self._alpha).estimate for row in coefficients.shown)
        if coefficients.method == "wald" and {0, math.inf}.intersection(estimates):
            yield "A ratio of 0 or infinity has no Wald interval, so it has the saddlepoint's."
        yield from coefficients.note_on_ties()
        yield from (f"Warning: {caution}" for caution in coefficients.cautions())
        when = "at all times" if isinstance(coefficients.data, FollowUp) else ""
        where = " and ".join(filter(None, [when, "in every set" * has_sets]))
        assumptions = [regression.assumption(), *[f"Each ratio is the same {where}."] * bool(where)]
        assumptions += ["Censoring is unrelated to prognosis, given the terms."] * bool(when)
        yield "Assumptions: " + " ".join(f"({n}) {x}" for n, x in enumerate(assumptions, start=1))


def _written(ratio: Estimate) -> str:
    """To three significant digits, or more if the confidence interval is narrow."""
    if (ratio.lower, ratio.upper) == (0, math.inf):
        return _NOT_ESTIMABLE
    is_narrow = ratio.lower < ratio.upper < 1.1 * ratio.lower
    digits = 2 - math.floor(math.log10(ratio.upper / ratio.lower - 1)) if is_narrow else 3
    estimate, lower, upper = (format_ratio(each, digits) for each in ratio[:3])
    return f"{estimate} ({lower} to {upper})".replace("inf", "infinity")
