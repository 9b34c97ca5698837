"""What ``df.attrib.balance`` returns: a balance table, a paper's table 1, a summary and plots."""

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError, UnavailableError
from pandas_attrib.matching.cells import CellFormat, fixed
from pandas_attrib.matching.differences import BALANCED, LOGIT
from pandas_attrib.matching.logit_check import describe_flags
from pandas_attrib.matching.messages import first_few
from pandas_attrib.matching.plots import love_plot, overlap_plot
from pandas_attrib.report import Report, Table, export
from pandas_attrib.stored import Stored
from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.formulas.roles import as_names
from pandas_attrib.study.names import Names, Rename
from pandas_attrib.study.records import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Words(NamedTuple):
    """What a design calls the column that divides the groups, the groups, and their members."""

    column: str
    headings: tuple[str, str]
    group: str
    member: str


_COHORT = _Words("Treatment", ("Treated", "Control"), "Treated", "treated person")
_CASE_CONTROL = _Words("Outcome", ("Cases", "Controls"), "Cases", "case")

_with_example = shared_docs(
    example="""
        >>> import pandas_attrib
        >>> from statsmodels.datasets import anes96
        >>> df = anes96.load_pandas().data.assign(college=lambda d: d["educ"] >= 6)
        >>> df["pair"] = df.attrib.match("college ~ age + income", max_std_diff="auto")
        >>> balance = df.attrib.balance("college ~ age + income | pair")"""
)


@_with_example
class BalanceResult(Stored):
    """Covariate balance before and after matching, from ``df.attrib.balance``.

    After matching, each treated person has weight 1, and the controls of a set together weigh as
    much as its treated people. A standardised difference is the treated mean less the control
    mean, over the root of the average of the two groups' variances before matching. Where a number
    is missing for some people, its figures are those of the observed values.

    Examples
    --------
    $example
    >>> balance.table.filter(like="std_diff").abs().round(2)
               std_diff_before  std_diff_after
    covariate
    age                   0.18             0.0
    income                0.69             0.0

    College graduates' incomes were 0.69 standard deviations higher before matching.
    """

    @property
    def table(self) -> pd.DataFrame:
        """A row per covariate, or per category of one.

        The columns are ``treated_before`` and ``control_before`` (means), ``std_diff_before``,
        ``var_ratio_before`` (treated over control; NaN for a two-valued covariate), and the same
        four with ``_after`` if sets were named. Durations, and dates since 1970, are in days.
        """
        index = pd.Index(self._inputs["covariates"], name="covariate")
        return pd.DataFrame(self._inputs["columns"], index=index, copy=True)

    @_with_example
    def to_frame(self) -> pd.DataFrame:
        """The same as `table`, for ``groupby(...).apply`` and ``concat``.

        Returns
        -------
        pandas.DataFrame
            A row per covariate, with the columns of `table`.

        See Also
        --------
        describe : The figures as text, for a paper.

        Examples
        --------
        $example
        >>> balance.to_frame()["treated_before"].round(1).to_dict()
        {'age': 45.2, 'income': 18.7}

        These are the means of the college graduates, before matching.
        """
        return self.table

    @_with_example
    def describe(
        self,
        *,
        median: Hashable | list[Hashable] = None,
        labels: Sequence[str] = _COHORT.headings,
        output: str | None = None,
        rename: Rename = None,
    ) -> pd.DataFrame | str:
        """A paper's table 1: the two groups before and after matching, as text.

        Parameters
        ----------
        median : covariate name or list of them, optional
            Covariates to show as ``median [Q1, Q3]``, as suits a skewed one. Their standardised
            differences are still those of the means.
        labels : pair of str, default ("Treated", "Control")
            The headings of the treated group and of the controls. In a case-control study they are
            by default "Cases" and "Controls".
        output : {"latex", "html", "csv"}, optional
            Return text in this format, with every special character escaped, in place of the
            frame. The LaTeX needs the package ``booktabs``.
        $rename

        Returns
        -------
        pandas.DataFrame or str
            The group sizes, then a row per covariate: ``mean (SD)``, or ``count (percent)`` for an
            indicator. Dates, years and durations are printed as such.

        See Also
        --------
        table : The figures as numbers.

        Notes
        -----
        Where the controls' weights differ, as in a full match, their heading says so, and their
        counts are weighted to add up to their number. A number that is sometimes missing is
        described among those who have it, and another row counts those who do not.

        Examples
        --------
        $example
        >>> balance.describe(median="income", labels=("College", "Others"))["Before matching"]
                          College             Others Std. diff.
        n                     354                590
        age           45.2 (14.7)        48.2 (17.3)     -0.185
        income  20.0 [16.0, 22.0]  16.0 [12.0, 20.0]      0.690

        The middle half of the graduates were in income bands 16 to 22.
        """
        inputs = self._inputs
        table = self.table
        self._stored("deviations", "table 1", "0.1.0")
        if labels is _COHORT.headings:
            labels = self._words.headings
        is_pair = isinstance(labels, list | tuple) and len(labels) == len(set(labels)) == 2
        if not is_pair or "Std. diff." in labels:
            raise ValueError(
                "labels must be two different headings, for the treated and then the controls, as "
                f'in ("Smokers", "Others"); got {labels!r}.'
            )
        medians = self._positions_for_median(median)
        columns = {}
        for stage in self._stages:
            title = f"{stage.title()} matching"
            sizes = inputs["everyone" if stage == "before" else "matched"]
            for group, label, size in zip(("treated", "control"), labels, sizes, strict=True):
                name = f"{group}_{stage}"
                weighted = name == "control_after" and inputs["effective_controls"] < size - 1e-6
                cells = self._cells(name, size, weighted, medians)
                columns[title, f"{label}, weighted" if weighted else label] = [f"{size:,}", *cells]
            columns[title, "Std. diff."] = ["", *(fixed(x, 3) for x in table[f"std_diff_{stage}"])]
        rows = [
            f"{words} (mean filled in)" if name in self._filled_in else words
            for name, words in zip(table.index, self._labels(Names(rename)), strict=True)
        ]
        return export(pd.DataFrame(columns, index=["n", *rows]), output)

    @_with_example
    def summary(self, *, rename: Rename = None) -> Summary:
        """Who was matched, how well the groups balance, and how close people are within sets.

        It flags a propensity logit that still differs by more than its standard error, whose
        variance ratio is outside 1/2 to 2, or whose distribution differs by more than chance.

        Parameters
        ----------
        $rename

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.

        See Also
        --------
        describe : A paper's table 1.

        Examples
        --------
        $example
        >>> print(balance.summary().tables[0])
        Treatment:         college
        Sets:              295 in pair
        Treated matched:   295 of 354
        Controls matched:  295 of 590 (effective number 295.0)

        For 59 graduates there were too few controls like them.
        """
        names = Names(rename)
        table = self.table.set_axis(self._labels(names))
        score = self._inputs.get("propensity", {})
        shown = table
        formats = self._formats
        if "columns" in score:
            shown = pd.concat([table, pd.DataFrame(score["columns"], index=[LOGIT])[table.columns]])
            formats.append(CellFormat("number", 1, 1))
        tables = [Table(self._facts(names))]
        header = ["Covariate", *self._words.headings, "Std. diff.", "Var. ratio"]
        for stage in self._stages:
            figures = zip(formats, shown.filter(like=stage).itertuples(), strict=True)
            rows = [
                [name, *form.means(treated, control), fixed(difference, 3), fixed(ratio, 2)]
                for form, (name, treated, control, difference, ratio) in figures
            ]
            tables.append(Table(rows, header, f"{stage.title()} matching"))
        paragraphs = [
            _finding(table, self._stages),
            *_flags(score, self._stages),
            *self._closeness(table.index),
            *self._gaps_and_omissions(),
            *_score_notes(score),
            " ".join(self._method()),
        ]
        return Report("Covariate balance", tables, paragraphs)

    @_with_example
    def plot(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """The Love plot: standardised differences before and after matching.

        Parameters
        ----------
        $ax
        $rename

        Returns
        -------
        matplotlib.axes.Axes
            The plot, with a line for each covariate.

        See Also
        --------
        plot_overlap : The distribution of the propensity score in each group.

        Examples
        --------
        $example
        >>> ax = balance.plot()

        A point inside the grey band is a difference of less than 0.1, which is the usual aim.
        """
        columns = {stage: self._inputs["columns"][f"std_diff_{stage}"] for stage in self._stages}
        differences = pd.DataFrame(columns, index=self._labels(Names(rename)))
        return love_plot(differences, " minus ".join(self._words.headings).lower(), ax)

    @_with_example
    def plot_overlap(self, ax: "Axes | None" = None, *, rename: Rename = None) -> "Axes":
        """Histograms of the fitted propensity score in each group, before and after matching.

        Parameters
        ----------
        $ax
        $rename

        Returns
        -------
        matplotlib.axes.Axes
            The plot, with the treated above the line and the controls below.

        See Also
        --------
        plot : The standardised difference of each covariate.

        Examples
        --------
        $example
        >>> ax = balance.plot_overlap()

        After a good match, the two shaded histograms are mirror images.
        """
        score = self._stored("propensity", "the overlap plot", "0.1.0")
        if "failure" in score:
            raise UnavailableError(f"There is no propensity score to plot. {score['failure']}")
        treatment = self._source(Names(rename)).describe_treatment()
        is_renamed = treatment != self._source(Names()).describe_treatment()
        groups = [f"Treated ({treatment})" if is_renamed else "Treated", "Controls"]
        return overlap_plot(score["edges"], score["shares"], self._stages, groups, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _stages(self) -> tuple[str, ...]:
        if self._inputs.get("only_sets"):
            return ("after",)
        return ("before", "after") if "sets" in self._inputs else ("before",)

    @property
    def _words(self) -> _Words:
        return _CASE_CONTROL if self._inputs.get("design") == "case-control" else _COHORT

    def _labels(self, names: Names) -> list[str]:
        """Each covariate's words. Formats 1 to 3 kept only whole labels, without their parts."""
        labels = self._inputs["covariates"]
        every_part = self._inputs.get("parts", [()] * len(labels))
        return [
            names.label(label, [Part(*part) for part in parts])
            for label, parts in zip(labels, every_part, strict=True)
        ]

    def _source(self, names: Names) -> Source:
        inputs = self._inputs
        source = Source("", inputs["treatment"], inputs.get("sets"), inputs["treated_value"])
        return names.source(source)

    @property
    def _formats(self) -> list[CellFormat]:
        table = self.table
        kinds = self._inputs.get("kinds", ["number"] * len(table))
        spreads = self._inputs.get("deviations", {}).get("sd_pooled", np.ones(len(table)))
        sizes = table[["treated_before", "control_before"]].abs().max(axis=1)
        return list(map(CellFormat, kinds, spreads, sizes))

    @property
    def _filled_in(self) -> list[str]:
        """The covariates whose figures include filled-in means, as those from 0.2.0 do."""
        names = self._inputs["covariates"]
        return [] if "observed" in self._inputs else [x for x in names if f"{x} (missing)" in names]

    def _stored(self, key: str, purpose: str, release: str) -> Any:
        if key not in self._inputs:
            raise UnavailableError(
                f"This result was stored by pandas-attrib {release}, which did not keep what "
                f"{purpose} needs. Run df.attrib.balance on the data again."
            )
        return self._inputs[key]

    def _positions_for_median(self, median: Any) -> list[int]:
        names = self._inputs["covariates"]
        asked = list(map(str, as_names(median)))
        allowed = [
            x for x, flag in zip(names, self._inputs["is_indicator"], strict=True) if not flag
        ]
        wrong = [repr(name) for name in asked if name not in allowed]
        if wrong:
            raise DataError(
                f"median= names {first_few(wrong)}, but takes only the table's covariates that are "
                f"not indicators: {first_few(allowed, 20) or 'here, none'}."
            )
        return list(map(names.index, asked))

    def _cells(self, group: str, size: int, weighted: bool, medians: list[int]) -> list[str]:
        """One group's column of table 1."""
        inputs = self._inputs
        cells = []
        for at, form in enumerate(self._formats):
            mean = inputs["columns"][group][at]
            if at in medians:
                quartiles = self._stored("quartiles", "median=", "0.2.0")[group][at]
                cells.append(form.median_and_quartiles(*quartiles))
            elif inputs["is_indicator"][at] and not np.isnan(mean):
                known = size * inputs["observed"][group][at] if "observed" in inputs else size
                cells.append(f"{mean * known:,.{int(weighted)}f} ({mean:.1%})")
            else:
                cells.append(form.mean_and_sd(mean, inputs["deviations"][f"sd_{group}"][at]))
        return cells

    def _closeness(self, labels: pd.Index) -> list[str]:
        """How far apart people are within sets, which balanced means do not show."""
        inputs = self._inputs
        score = self._inputs.get("propensity", {})
        if "within_sets" not in inputs:
            return []
        gaps = pd.Series(inputs["within_sets"], labels)
        gaps = (gaps / inputs["deviations"]["sd_pooled"]).dropna()
        if gaps.empty:
            return []
        figures = [f"{gaps.max():.2f} on {gaps.idxmax()}"]
        if len(gaps) > 1:
            figures[0] += ", the most of any covariate"
        spread = score["columns"]["sd_pooled"][0] if "columns" in score else 0
        if spread > 0:
            figures.insert(0, f"{score['within_sets'] / spread:.2f} on the {LOGIT}")
        return [
            f"Within sets, the root mean square difference between a {self._words.member} and a "
            f"control, in standard deviations, is {' and '.join(figures)}. Two people taken at "
            "random from balanced groups would differ by about 1.4."
        ]

    def _method(self) -> Iterator[str]:
        if "after" in self._stages:
            group = self._words.group.lower()
            yield f"After matching, a set's controls are weighted to count as much as its {group}."
        if "before" in self._stages:
            yield "Differences are in pooled standard deviations before matching."
        else:
            yield (
                "The frame holds only the sets, so differences are in pooled standard deviations "
                "of its rows. Someone who is in several sets counts in each."
            )
        yield "Balance says nothing about covariates that were not measured."

    def _gaps_and_omissions(self) -> list[str]:
        """How missing values were handled, and what an earlier release did not keep."""
        if "observed" in self._inputs:
            has_gaps = min(x.min() for x in self._inputs["observed"].values()) < 1
            note = "Where a number is missing, its figures are those of the observed values."
            return [note] if has_gaps else []
        note = (
            "This result was stored by an earlier release. It lacks medians, the units of dates, "
            f"the checks of the {LOGIT}, and closeness within sets."
        )
        if self._filled_in:
            note += (
                f" The mean was filled in for {first_few(self._filled_in)}, which can make a "
                "difference look smaller than it is."
            )
        return [f"{note} Run df.attrib.balance on the data again."]

    def _facts(self, names: Names) -> list[tuple[str, str]]:
        inputs = self._inputs
        all_treated, all_controls = inputs["everyone"]
        source = self._source(names)
        group = self._words.group
        facts = [(self._words.column, source.describe_treatment())]
        if "sets" in inputs:
            facts.append(("Sets", f"{inputs['n_sets']:,} in {source.sets}"))
        if self._stages == ("before", "after"):
            treated, controls = inputs["matched"]
            effective = f"effective number {inputs['effective_controls']:,.1f}"
            facts += [
                (f"{group} matched", f"{treated:,} of {all_treated:,}"),
                ("Controls matched", f"{controls:,} of {all_controls:,} ({effective})"),
            ]
        else:
            facts += [(group, f"{all_treated:,}"), ("Controls", f"{all_controls:,}")]
        count = inputs.get("in_one_sided_sets")
        if count:
            facts.append(
                ("Counted as unmatched", f"{count:,} (set lacks {group.lower()} or controls)")
            )
        count = inputs["missing_treatment"]
        if count:
            facts.append(("Rows left out", f"{count:,} (missing {self._words.column.lower()})"))
        return facts


def _finding(table: pd.DataFrame, stages: tuple[str, ...]) -> str:
    # With one stage, these are the same.
    before = table[f"std_diff_{stages[0]}"].abs()
    after = table[f"std_diff_{stages[-1]}"].abs()
    if after.isna().all() or before.isna().all():
        return "Standardised differences need at least two treated people and two controls."
    largest = (
        f"The largest absolute standardised difference is {before.max():.3f} ({before.idxmax()})"
    )
    above = f"Of {after.count()} differences, the number above {BALANCED}"
    if len(stages) == 1:
        return f"{largest}. {above} is {(before > BALANCED).sum()}."
    return (
        f"{largest} before matching and {after.max():.3f} ({after.idxmax()}) after. {above} goes "
        f"from {(before > BALANCED).sum()} to {(after > BALANCED).sum()}."
    )


def _flags(score: dict[str, Any], stages: tuple[str, ...]) -> list[str]:
    flags = dict(score.get("flags", {}))
    if "before" not in stages:
        # This one is judged against the ratio before matching.
        flags.pop("variance", None)
    sentences = describe_flags(flags)
    if not sentences:
        return []
    remedy = 'Match with max_std_diff="auto", or adjust with covariates= in the analysis.'
    return [f"Caution: {' '.join(sentences)} {remedy}"]


def _score_notes(score: dict[str, Any]) -> list[str]:
    if "columns" not in score:
        return [f"No {LOGIT} is shown. {score['failure']}"] if score else []
    note = f"The {LOGIT} is fitted to the covariates, and is not counted among them."
    count = score["separated"]
    if count:
        note += f" It leaves out {count:,} of the rows, whose covariates occur in one group only."
    return [note]
