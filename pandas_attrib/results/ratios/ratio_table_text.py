"""How a table of ratios is written: as text cells, as a summary and as a forest plot."""

import html
import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Floats
from pandas_attrib.estimands.ratios.coefficients import Coefficients, Estimate, Term
from pandas_attrib.estimands.ratios.hazard_text import COARSE_TIMES
from pandas_attrib.estimands.wording import crossover_notes, format_confidence
from pandas_attrib.nulls.methods import DESCRIPTIONS, Method
from pandas_attrib.progress import tracked
from pandas_attrib.report import Report, Table, escape_latex, export, format_pvalue
from pandas_attrib.results.forest import Row, Scale, plot_forest
from pandas_attrib.results.formats import format_gamma, format_ratio
from pandas_attrib.results.hypothesis import ChiSquareTest
from pandas_attrib.results.summaries import matched_facts
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.names import Names
from pandas_attrib.study.survival.follow_up import FollowUp

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFERENCE = "1 (reference)"
_NOT_ESTIMABLE = "not estimable"
# A footnote with more names than this would crowd out a plot.
_MOST_IN_PLOT = 12


class _Line(NamedTuple):
    """A line of the table. `effects` is the adjusted ratio and its limits, if it has them."""

    label: str
    counts: tuple[str, ...]
    crude: str
    adjusted: str
    pvalue: str = ""
    sensitivity: str = ""
    effects: tuple[float, ...] | None = None
    is_reference: bool = False
    # Where the adjusted ratio holds, if its term is in an interaction: "sex = F".
    held_at: str = ""

    @property
    def adjusted_label(self) -> str:
        return f"{self.label}, at {self.held_at}" if self.held_at else self.label


def term_tests(coefficients: Coefficients) -> pd.DataFrame:
    tests = _tests_by_term(coefficients)
    rows = [vars(test) for test in tests.values()]
    return pd.DataFrame(rows, pd.Index(map(":".join, tests), name="term"))


def _tests_by_term(coefficients: Coefficients) -> dict[Term, ChiSquareTest]:
    tests = coefficients.likelihood_ratios
    return {term: ChiSquareTest._of(*test) for term, test in tests.items()}


def held_at(coefficients: Coefficients, term: Term, names: Names) -> str:
    """The values of the other variables at which the ratios of a term in an interaction hold."""
    return " and ".join(_baseline(part, names) for part in coefficients.held_at(term))


class TableText:
    """The table's lines at one confidence level, and the three ways of presenting them."""

    def __init__(self, coefficients: Coefficients, alpha: float, names: Names) -> None:
        self._names = names
        self._coefficients = coefficients
        self._alpha = alpha
        regression = coefficients.regression
        self._ratio = f"{regression.ratio} ratio"
        self._totals = _count(coefficients.data, np.ones(coefficients.data.study.nobs))
        # Each heading has two parts, so that a plot can put them on two lines.
        level = f"({format_confidence(alpha)} CI)"
        self._counted = [(group, f"(n = {total:,.0f})") for group, total in self._totals.items()]
        self._crude = (f"Crude {regression.abbreviation}", level)
        self._adjusted = (f"Adjusted {regression.abbreviation}", level)
        self._lines = list(self._each_line())

    def describe(self, output: str | None) -> pd.DataFrame | str:
        cells = pd.DataFrame(
            [[*x.counts, x.crude, x.adjusted, x.pvalue] for x in self._lines],
            index=[line.adjusted_label for line in self._lines],
            columns=[*map(" ".join, [*self._counted, self._crude, self._adjusted]), "P-value"],
        )
        note = self._footnote()
        if not note:
            return export(cells, output)
        cells.attrs["footnote"] = note
        if output is None:
            return cells
        endings = {
            "latex": f"\n\n{escape_latex(note)}",
            "html": f'\n<p class="tex2jax_ignore mathjax_ignore">{html.escape(note)}</p>',
            "csv": Table([[note]]).as_csv(),
        }
        return f"{export(cells, output)}{endings[output]}"

    def plot(self, ax: "Axes | None") -> "Axes":
        scale = Scale(f"Adjusted {self._ratio}")
        rows = [
            Row(
                x.adjusted_label,
                [*x.counts, x.adjusted, x.pvalue],
                scale,
                x.effects,
                not x.is_reference,
            )
            for x in self._lines
        ]
        headings = map("\n".join, [*self._counted, self._adjusted])
        return plot_forest(rows, [*headings, "P-value"], "", ax, note=self._footnote(_MOST_IN_PLOT))

    def summary(self) -> Report:
        tests = [
            [self._term_name(term), f"{test.statistic:,.2f}", str(test.df), self._p(test.pvalue)]
            for term, test in self._tests.items()
        ]
        crude = [[x.label, *x.counts, x.crude] for x in self._lines if x.crude]
        adjusted = [[x.adjusted_label, x.adjusted, x.pvalue, x.sensitivity] for x in self._lines]
        tables = [
            Table(self._facts()),
            Table(crude, ["", *map(" ".join, [*self._counted, self._crude])]),
            Table(adjusted, ["", " ".join(self._adjusted), "p-value", "sensitivity value"]),
            Table(tests, ["", "chi-square", "df", "p-value"], "Likelihood-ratio test of each term"),
        ]
        return Report(f"Crude and adjusted {self._ratio}s", tables, list(self._paragraphs()))

    def _each_line(self) -> Iterator[_Line]:
        coefficients = self._coefficients
        for row in tracked(coefficients.reported, "coefficients"):
            label = coefficients.labels[row]
            rows = coefficients.terms[label.term]
            where = held_at(coefficients, label.term, self._names)
            if coefficients.is_spline(label.term):
                if row == rows[0]:
                    yield self._spline_line(label.term)._replace(held_at=where)
                continue
            # A True or False is one line, as a 1 or 0 is.
            if row == rows[0] and label.kind == "level" and label.reference is not None:
                part = label.parts[0]._replace(level=label.reference)
                yield self._reference_line(self._names.label(part.name, [part]), rows)
            yield self._line(row)._replace(held_at=where)

    @cached_property
    def _tests(self) -> dict[Term, ChiSquareTest]:
        return _tests_by_term(self._coefficients)

    def _term_name(self, term: Term) -> str:
        """A spline stands for its column, so that column's words serve unless it has its own."""
        names = self._names
        if ":".join(term) in names:
            return names.term(term)
        words = {factor: names(factor) for factor in term}
        for part in self._coefficients.labels[self._coefficients.terms[term][0]].parts:
            is_of_one_column = part.kind == "basis" and len(part.columns) == 1
            if is_of_one_column and part.columns[0] in names and part.factor not in names:
                words[part.factor] = names(part.columns[0])
        return Names(words).term(term)

    def _spline_line(self, term: Term) -> _Line:
        name = self._term_name(term)
        test = self._tests.get(term)
        if test is None:
            return _Line(name, ("", ""), "", _NOT_ESTIMABLE)
        return _Line(name, ("", ""), "", f"joint test, {test.df} df", self._p(test.pvalue))

    def _footnote(self, most: int | None = None) -> str:
        """It names the terms that are only adjusted for, or the first `most` of them."""
        coefficients = self._coefficients
        others = [term for term in coefficients.terms if term not in coefficients.reported_terms]
        if not others:
            return ""
        named = ", ".join(map(self._term_name, others[:most]))
        rest = f" and {len(others) - most} more" if most and len(others) > most else ""
        return f"Adjusted ratios also allow for {named}{rest}."

    def _reference_line(self, name: str, rows: tuple[int, ...]) -> _Line:
        coefficients = self._coefficients
        counts = self._counts(1 - np.sum([coefficients.values(row) for row in rows], axis=0))
        if any(row in coefficients.shown for row in rows):
            return _Line(name, counts, _REFERENCE, _REFERENCE, effects=(1, 1, 1), is_reference=True)
        crude = _REFERENCE if any(map(coefficients.has_crude, rows)) else _NOT_ESTIMABLE
        return _Line(name, counts, crude, _NOT_ESTIMABLE)

    def _line(self, row: int) -> _Line:
        coefficients = self._coefficients
        label = coefficients.labels[row]
        name = self._names.label(label.name, label.parts)
        counts: tuple[str, ...] = ("", "")
        if coefficients.is_indicator(row):
            counts = self._counts(coefficients.values(row))
        elif label.kind == "number":
            name += ", per unit"
        crude = _NOT_ESTIMABLE
        if coefficients.has_crude(row):
            crude = _written(coefficients.crude(row, self._alpha))
        adjusted = coefficients.adjusted(row, self._alpha) if row in coefficients.shown else None
        if adjusted is None or adjusted.is_unbounded:
            return _Line(name, counts, crude, _NOT_ESTIMABLE)
        pvalue = self._p(coefficients.pvalue(row))
        gamma = coefficients.sensitivity_value(row, self._alpha)
        sensitivity = "" if math.isnan(gamma) else format_gamma(gamma)
        return _Line(name, counts, crude, _written(adjusted), pvalue, sensitivity, adjusted)

    def _counts(self, indicator: Floats) -> tuple[str, ...]:
        """Cases and controls have percentages. Of events, those would be mistaken for risks."""
        counts = _count(self._coefficients.data, indicator)
        if isinstance(self._coefficients.data, FollowUp):
            return tuple(f"{n:,.0f}" for n in counts.values())
        return tuple(f"{n:,.0f} ({n / self._totals[group]:.1%})" for group, n in counts.items())

    def _p(self, pvalue: float) -> str:
        return "<0.001" if pvalue < 0.001 <= self._alpha else format_pvalue(pvalue, self._alpha)

    def _facts(self) -> list[tuple[str, str]]:
        data = self._coefficients.data
        regression = self._coefficients.regression
        source = self._names.source(data.study.source)
        asked = self._coefficients.settings.method
        method = Method.SADDLEPOINT if asked == "auto" else Method(asked)
        sets = f"{data.study.n_sets:,}, by {source.sets}" if source.sets else "1 (unmatched)"
        facts = [
            ("Outcome", source.describe_outcome()),
            ("Observations", f"{self._coefficients.nobs:,}"),
            ("Sets", sets),
            ("Informative sets", f"{regression.n_informative:,}"),
            *matched_facts(source, "case-referent" if isinstance(data, Cases) else "cohort"),
            ("Rows left out", source.describe_left_out()),
            ("Model", regression.name),
            ("Method", (DESCRIPTIONS | regression.methods)[method]),
        ]
        if isinstance(data, FollowUp) and data.competing_label:
            facts.append(("Competing events", f"{data.competing_label}; ratios are cause-specific"))
        if isinstance(data, FollowUp) and data.censoring_label:
            facts.append(("Read as censoring", data.censoring_label))
        return facts

    def _paragraphs(self) -> Iterator[str]:
        coefficients = self._coefficients
        data = coefficients.data
        if self._footnote():
            yield self._footnote()
        within = " Both compare people within sets." if data.study.n_sets > 1 else ""
        yield (
            "Each adjusted ratio holds all the other terms fixed, so it means little alone if one "
            "of them is a function of the same variable. A crude ratio allows for no other "
            f"term, and uses the same people.{within} Confidence intervals and p-values are "
            "two-sided, assume no hidden bias, and are not adjusted for multiple comparisons."
        )
        if isinstance(data, FollowUp) and data.person is not None:
            yield "Someone whose category changes during follow-up is counted under each of them."
        if any(line.sensitivity for line in self._lines):
            yield (
                "A sensitivity value is the hidden bias, gamma, at which the adjusted confidence "
                "interval reaches 1, or 1 if it already includes 1. "
                + coefficients.regression.bias_assumption()
            )
        if any(len(term) > 1 for term in coefficients.terms):
            yield (
                "A term that is also in an interaction has its adjusted ratio and its test at the "
                "value of the other variable that its row gives. Its crude ratio and counts are "
                "for everyone. The crude ratio of an interaction allows for the terms within it."
            )
        if any(map(coefficients.is_spline, coefficients.reported_terms)):
            yield (
                "A spline has no one ratio. Its p-value is the likelihood-ratio test of all its "
                "columns together. For a spline of one column that is in no interaction, curve() "
                "and plot_curve() give the ratio at each value."
            )
        if any(coefficients.labels[row].kind == "contrast" for row in coefficients.reported):
            yield (
                "The columns of contrasts do not compare a category with a reference. Read the "
                "likelihood-ratio test of the whole term."
            )
        estimates = (line.effects[0] for line in self._lines if line.effects)
        if coefficients.settings.method == "wald" and {0, math.inf}.intersection(estimates):
            yield "A ratio of 0 or infinity has no Wald interval, so it has the saddlepoint's."
        affected = coefficients.first_affected_by_ties()
        if affected:
            row, (efron, exact) = affected
            label = coefficients.labels[row]
            name = self._names.label(label.name, label.parts)
            split = "" if coefficients.is_indicator(row) else " above its median"
            yield (
                "Tied event times affect the estimates. The crude ratio for "
                f"{name!r}{split} is {efron:#.3g} by Efron's rule, and "
                f'{exact:#.3g} with ties="exact". {COARSE_TIMES}'
            )
        yield from crossover_notes(data.study.source)
        yield from (f"Warning: {caution}" for caution in coefficients.cautions())
        numbered = (f"({n}) {text}" for n, text in enumerate(self._assumptions(), start=1))
        yield f"Assumptions: {' '.join(numbered)}"

    def _assumptions(self) -> Iterator[str]:
        data = self._coefficients.data
        yield self._coefficients.regression.assumption()
        if isinstance(data, FollowUp):
            in_sets = " and in every set" if data.study.n_sets > 1 else ""
            yield f"Each ratio is the same at all times{in_sets}."
            yield "Censoring is unrelated to prognosis, given the terms."
        elif data.study.n_sets > 1:
            yield "Each ratio is the same in every set."


def _baseline(part: Part, names: Names) -> str:
    """Where all the columns of a factor are 0."""
    if part.reference is not None:
        whole = part._replace(kind="level", level=part.reference).name
        return f"{names(part.factor)} = {names(whole) if whole in names else part.reference}"
    if part.kind == "number":
        return f"{names(part.factor)} = 0"
    return f"0 in each column of {names(part.factor)}"


def _count(data: Cases | FollowUp, indicator: Floats) -> dict[str, Any]:
    """The table's two counts, in the rows of the data where `indicator` is 1."""
    if isinstance(data, Cases):
        people = indicator * data.people
        return {"Cases": people @ data.events, "Controls": people @ ~data.events}
    # A person counts once, however many of these rows they have.
    person = np.cumsum(data.is_first)
    n_people = np.count_nonzero(np.bincount(person, indicator))
    return {"Events": indicator @ data.events, "People": n_people}


def _written(ratio: Estimate) -> str:
    """To three significant digits, or more if the confidence interval is narrow."""
    if ratio.is_unbounded:
        return _NOT_ESTIMABLE
    is_narrow = ratio.lower < ratio.upper < 1.1 * ratio.lower
    digits = 2 - math.floor(math.log10(ratio.upper / ratio.lower - 1)) if is_narrow else 3
    estimate, lower, upper = (
        "infinity" if math.isinf(each) else format_ratio(each, digits) for each in ratio
    )
    return f"{estimate} ({lower} to {upper})"
